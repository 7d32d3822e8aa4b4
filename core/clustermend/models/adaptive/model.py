"""`AdaptiveModel`, which carries out each report and records it in the items' memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from clustermend.data.arrays import Ints, Mask, Pair
from clustermend.decisions import Decisions
from clustermend.models.adaptive import weights
from clustermend.models.adaptive.constraints import constrained_merge, constrained_split
from clustermend.models.adaptive.cuts import split_labels
from clustermend.models.adaptive.memory import CUT_OFF, FULL_TRUST, JOINS, MERGE_STAMP, TRUST
from clustermend.models.adaptive.merging import MERGED, MergeContext, covers_whole_cluster
from clustermend.models.adaptive.scorer import Network, Scorer
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group, Proposal, unite

_SPLIT_SCORER = Network(*weights.SPLITTING)
_MERGE_SCORER = Network(*weights.CROSSING)

# The trust that a move or a forced merge gives. The penalty for this much trust exceeds the
# scorer's highest log-odds, so those items are cut off last. A lower value would let a confident
# scorer undo an operator's work. A higher one would take more reports to correct an operator's
# mistake.
_OPERATOR_TRUST = 12 * FULL_TRUST
# The larger side of a merge gains trust only if it has fewer members than this. A merge says almost
# nothing about any one member of a large cluster, and changing every member's memory would copy all
# of it into the edit's history.
_SMALL_CLUSTER_SIZE = 8


@dataclass(frozen=True, slots=True)
class AdaptiveModel:
    """A `Model` that remembers earlier reports and respects decisions.

    Attributes:
        eta: the share of each cluster that a merge report vouches for.
        scorer: gives the log-odds that a piece is foreign to the cluster being split.
        merge_scorer: gives the log-odds that a member follows the item that a merge names.
    """

    eta: Fraction
    scorer: Scorer = _SPLIT_SCORER
    merge_scorer: Scorer = _MERGE_SCORER
    reads_features: bool = True
    obeys_decisions: bool = True

    def split(
        self,
        cluster: Group,
        evidence: Evidence,
        stamp: int,
        apart: Pair | None = None,
        decisions: Decisions | None = None,
    ) -> Proposal:
        pair = None if apart is None else tuple(cluster.rows.searchsorted(apart).tolist())
        parts, kept, overrules = self._choose_parts(cluster, evidence, pair, decisions)
        if overrules and (reset := _without_operator_trust(cluster)):
            # The split overrules a decision in any case, and an operator's trust may only have
            # pushed the cut onto innocent items. So split again without that trust, and keep the
            # first result only if the items that it cuts off look foreign in their own right.
            cluster = reset
            other_parts, other_kept, _ = self._choose_parts(cluster, evidence, pair, decisions)
            if (_is_cut_off(parts) & ~_is_cut_off(other_parts)).any():
                parts, kept = other_parts, other_kept
        groups = _groups_by_label(cluster, parts)
        if cluster.memory is not None:
            _reset_trust_after_split(groups)
        for piece in sorted(groups, key=len)[:-1]:
            if len(piece) > 1:
                piece.memory = piece.memory_or_zeros()
                piece.memory[:, MERGE_STAMP] = CUT_OFF
        return Proposal(groups, kept)

    def merge(
        self,
        a: Group,
        b: Group,
        evidence: Evidence,
        stamp: int,
        together: Sequence[int] = (),
        decisions: Decisions | None = None,
    ) -> Proposal:
        context = MergeContext.of(a, b, together, self.eta)
        parts = context.choose_parts(evidence, self.merge_scorer)
        kept: list[int] = []
        if decisions:
            parts, kept = constrained_merge(context, decisions, parts, evidence)
        self._remember_merge(context, parts, stamp)
        if parts.any():
            return Proposal(_groups_by_label(context.union, parts), kept)
        context.union.pure = context.is_pure(a) and context.is_pure(b)
        return Proposal([context.union], kept)

    def force_merge(
        self, joined: Sequence[Group], left: Sequence[Group], stamp: int
    ) -> list[Group]:
        whole = unite(joined)
        whole.memory = whole.memory_or_zeros()
        # If the first group is a majority that merely receives the others, it gains no trust,
        # because nobody has looked at its members.
        has_majority = 2 * len(joined[0]) > len(whole)
        for group in joined[1:] if has_majority else joined:
            whole.memory[whole.rows.searchsorted(group.rows), TRUST] += _OPERATOR_TRUST
        return [whole, *(Group(group.rows, False, group.memory) for group in left)]

    def _choose_parts(
        self,
        cluster: Group,
        evidence: Evidence,
        apart: Pair | None,
        decisions: Decisions | None,
    ) -> tuple[Ints, list[int], bool]:
        """Guess at a split and adjust it to the decisions. Returns as `constrained_split` does."""
        cut = partial(split_labels, cluster, evidence, self.scorer, apart=apart)
        guess = cut(None)
        if not decisions:
            return guess, [], False
        return constrained_split(cluster.rows, decisions, guess, apart, cut)

    def _remember_merge(self, context: MergeContext, parts: Ints, stamp: int) -> None:
        """Record a merge in the memory of the merged items.

        The larger side's memory changes only if that side is small, or for a named item.
        """
        memory = context.union.memory_or_zeros()
        merged = parts == MERGED
        newcomers = context.in_b & merged
        hosts = ~context.in_b & merged
        memory[:, JOINS] += newcomers
        is_returning = context.b.memory is not None and context.b.memory[:, MERGE_STAMP].max() < 0
        memory[newcomers, MERGE_STAMP] = -stamp if is_returning else stamp
        if context.named:
            # The report is about the named items alone. They get only half trust, because either
            # may be a stray in its cluster.
            memory[context.named, TRUST] += FULL_TRUST // 2
            return
        memory[:, TRUST] += newcomers * self._trust_for(len(context.b))
        if len(context.a) < _SMALL_CLUSTER_SIZE:
            lacks_trust = hosts & (memory[:, TRUST] < FULL_TRUST)
            memory[:, TRUST] += lacks_trust * self._trust_for(len(context.a))

    def _trust_for(self, size: int) -> int:
        """Return the trust that a merge gives to each member of a side of this size."""
        return FULL_TRUST if covers_whole_cluster(self.eta, size) else FULL_TRUST // size


def _without_operator_trust(cluster: Group) -> Group | None:
    """Return a copy without the trust from moves and forced merges, or None if there is none."""
    memory = cluster.memory_or_zeros().copy()
    if memory[:, TRUST].max() < _OPERATOR_TRUST:
        return None
    memory[:, TRUST] %= _OPERATOR_TRUST
    return Group(cluster.rows, cluster.pure, memory)


def _reset_trust_after_split(parts: list[Group]) -> None:
    """Reset the trust of items that a split has separated from most of the trusted members.

    Their trust said that they belong with the cluster as it was. If they kept it, they would be
    hidden as strays in whichever cluster their part joins, until every other member had been tried.
    A part whose members are all fully trusted is left alone, and so is an operator's trust.
    """
    trusts = [part.memory_or_zeros()[:, TRUST] for part in parts]
    counts = [np.count_nonzero(trust >= FULL_TRUST) for trust in trusts]
    for trust, count in zip(trusts, counts, strict=True):
        if count < len(trust) and 2 * count < sum(counts):
            trust[trust < _OPERATOR_TRUST] = 0


def _is_cut_off(parts: Ints) -> Mask:
    """Mark the members that are outside the largest part."""
    is_outside: Mask = parts != np.bincount(parts).argmax()
    return is_outside


def _groups_by_label(group: Group, parts: Ints) -> list[Group]:
    """Divide a group into one group for each label in `parts`."""
    return [group.take(parts == label) for label in np.bincount(parts).nonzero()[0].tolist()]
