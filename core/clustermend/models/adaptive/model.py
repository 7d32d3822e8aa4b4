"""The adaptive model's edits: what each report moves, and what is remembered of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from clustermend.data.arrays import Ints, Mask, Pair
from clustermend.decisions import Decisions
from clustermend.models.adaptive import weights
from clustermend.models.adaptive.cuts import divide
from clustermend.models.adaptive.memory import CUT_OFF, FULL_TRUST, JOINS, MERGE_STAMP, TRUST
from clustermend.models.adaptive.merging import MERGED, MergeContext, covers_whole_cluster
from clustermend.models.adaptive.obeying import obedient_merge, obedient_split
from clustermend.models.adaptive.scorer import Network, Scorer
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group, Proposal, unite

_SPLITTING, _CROSSING = Network(*weights.SPLITTING), Network(*weights.CROSSING)
# The trust that a move or a forced merge gives. Its penalty then exceeds the scorer's greatest
# log-odds, so those items are cut off last. Less would let a confident scorer undo an operator's
# work; more would take further reports to correct an operator's mistake.
_OPERATOR_TRUST = 12 * FULL_TRUST
# The larger side of a merge gains trust only below this size. A merge says next to nothing of any
# one member of a large cluster, and to note it would put all their memory in the edit's history.
_SMALL_HOST = 8


@dataclass(frozen=True, slots=True)
class AdaptiveModel:
    """A `Model` that remembers. `eta` is the share of each cluster that a merge vouches for."""

    eta: Fraction
    scorer: Scorer = _SPLITTING
    crossing: Scorer = _CROSSING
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
        cut = partial(divide, cluster, evidence, self.scorer, apart=pair)
        parts, kept = cut(None), list[int]()
        if decisions:
            parts, kept, is_overruling = obedient_split(cluster.rows, decisions, parts, pair, cut)
            if is_overruling and (plain := _without_operators_trust(cluster)):
                # An operator's work is spared only for items that look foreign in their own right.
                cluster, cut = plain, partial(divide, plain, evidence, self.scorer, apart=pair)
                others, heeded, _ = obedient_split(plain.rows, decisions, cut(None), pair, cut)
                if (_is_cut_off(parts) & ~_is_cut_off(others)).any():
                    parts, kept = others, heeded
        groups = _groups(cluster, parts)
        if cluster.memory is not None:
            _doubt_the_scattered(groups)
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
        parts, kept = context.parts(evidence, self.crossing), list[int]()
        if decisions:
            parts, kept = obedient_merge(context, decisions, parts, evidence)
        self._vouch(context, parts, stamp)
        if parts.any():
            return Proposal(_groups(context.union, parts), kept)
        context.union.pure = context.is_pure(a) and context.is_pure(b)
        return Proposal([context.union], kept)

    def force_merge(
        self, joined: Sequence[Group], left: Sequence[Group], stamp: int
    ) -> list[Group]:
        whole = unite(joined)
        whole.memory = whole.memory_or_zeros()
        # A majority that only receives others gains no trust: nobody has looked at its members.
        has_majority = 2 * len(joined[0]) > len(whole)
        for group in joined[1:] if has_majority else joined:
            whole.memory[whole.rows.searchsorted(group.rows), TRUST] += _OPERATOR_TRUST
        return [whole, *(Group(group.rows, False, group.memory) for group in left)]

    def _vouch(self, context: MergeContext, parts: Ints, stamp: int) -> None:
        """Note a merge in the memory of those who took part. A large host's stays as it is."""
        memory, merged = context.union.memory_or_zeros(), parts == MERGED
        newcomers, hosts = context.in_b & merged, ~context.in_b & merged
        memory[:, JOINS] += newcomers
        returning = context.b.memory is not None and context.b.memory[:, MERGE_STAMP].max() < 0
        memory[newcomers, MERGE_STAMP] = -stamp if returning else stamp
        if context.named:  # It speaks of those items alone, and either may be a stray.
            memory[context.named, TRUST] += FULL_TRUST // 2
            return
        memory[:, TRUST] += newcomers * self._trust_for(len(context.b))
        if len(context.a) < _SMALL_HOST:
            unsure = hosts & (memory[:, TRUST] < FULL_TRUST)
            memory[:, TRUST] += unsure * self._trust_for(len(context.a))

    def _trust_for(self, size: int) -> int:
        """The trust that a merge gives each member of a side."""
        return FULL_TRUST if covers_whole_cluster(self.eta, size) else FULL_TRUST // size


def _without_operators_trust(cluster: Group) -> Group | None:
    """None if no member has any."""
    memory = cluster.memory_or_zeros().copy()
    if memory[:, TRUST].max() < _OPERATOR_TRUST:
        return None
    memory[:, TRUST] %= _OPERATOR_TRUST
    return Group(cluster.rows, cluster.pure, memory)


def _doubt_the_scattered(parts: list[Group]) -> None:
    """Take the trust of those who are parted from most of the trusted, and are with others now.

    It said that they belong with the cluster as it was. Kept, it would hide them as strays in
    whichever cluster their part joins, until every other member had been tried.
    """
    trusts = [part.memory_or_zeros()[:, TRUST] for part in parts]
    counts = [np.count_nonzero(trust >= FULL_TRUST) for trust in trusts]
    for trust, count in zip(trusts, counts, strict=True):
        if count < len(trust) and 2 * count < sum(counts):
            trust[trust < _OPERATOR_TRUST] = 0


def _is_cut_off(parts: Ints) -> Mask:
    is_outside: Mask = parts != np.bincount(parts).argmax()
    return is_outside


def _groups(everyone: Group, parts: Ints) -> list[Group]:
    return [everyone.take(parts == label) for label in np.bincount(parts).nonzero()[0].tolist()]
