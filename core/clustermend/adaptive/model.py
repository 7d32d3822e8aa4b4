"""The adaptive model's edits: what each report moves, and what is remembered of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clustermend.adaptive import weights
from clustermend.adaptive.cuts import divide
from clustermend.adaptive.memory import (
    CUT_OFF,
    FULL_TRUST,
    JOINS,
    MERGE_STAMP,
    TRUST,
    drop_broken,
    editable,
    indices,
    links_within,
    must_link_groups,
    write_link,
)
from clustermend.adaptive.merging import MergeContext, MergeParts, covers_whole_cluster
from clustermend.adaptive.scorer import Network, Scorer
from clustermend.arrays import Ints, Pair
from clustermend.evidence import Evidence
from clustermend.groups import Group, unite

_FITTED = Network(weights.HIDDEN, weights.BIAS, weights.OUTPUT)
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
    scorer: Scorer = _FITTED
    reads_features: bool = True

    def split(
        self, cluster: Group, evidence: Evidence, stamp: int, apart: Pair | None = None
    ) -> list[Group]:
        links = [] if cluster.memory is None else links_within(cluster.memory)
        pair = None if apart is None else indices(cluster, apart)
        must_link = must_link_groups(len(cluster), links, pair) if links else None
        if must_link is not None and not must_link.any():
            must_link = None  # Links tie all the members; this newer report overrules them.
        parts = divide(cluster, evidence, self.scorer, must_link, pair)
        if links or pair:
            cluster = editable(cluster)
            memory = cluster.memory_or_zeros()
            drop_broken(memory, links, parts)
            if pair:
                write_link(memory[pair[0]], memory[pair[1]], stamp, together=False)
        groups = _groups(cluster, parts)
        for piece in sorted(groups, key=len)[:-1]:
            if len(piece) > 1:
                piece.memory = piece.memory_or_zeros()
                piece.memory[:, MERGE_STAMP] = CUT_OFF
        return groups

    def merge(
        self, a: Group, b: Group, evidence: Evidence, stamp: int, together: Pair | None = None
    ) -> list[Group]:
        context = MergeContext.of(a, b, together, self.eta)
        parts = context.parts(evidence)
        union, memory = context.union, context.union.memory_or_zeros()
        self._vouch(context, parts, stamp)
        masks = [np.ones(len(union), bool)] if parts is None else [parts.merged, *parts.left_out]
        if context.links:
            drop_broken(memory, context.links, np.argmax(masks, axis=0))
        if pair := context.pair:
            write_link(memory[pair[0]], memory[pair[1]], stamp, together=True)
        if parts is not None:
            return [union.take(mask) for mask in masks if mask.any()]
        union.pure = context.is_pure(a) and context.is_pure(b)
        return [union]

    def force_merge(
        self, joined: Sequence[Group], left: Sequence[Group], stamp: int
    ) -> list[Group]:
        everyone = editable(unite([*joined, *left]))
        memory, parts = everyone.memory_or_zeros(), np.zeros(len(everyone), int)
        for label, group in enumerate(left, 1):
            parts[everyone.rows.searchsorted(group.rows)] = label
        drop_broken(memory, links_within(memory), parts)
        # A majority that only receives others gains no trust: nobody has looked at its members.
        has_majority = 2 * len(joined[0]) > sum(map(len, joined))
        for group in joined[1:] if has_majority else joined:
            memory[everyone.rows.searchsorted(group.rows), TRUST] += _OPERATOR_TRUST
        return _groups(everyone, parts)

    def confirm(self, groups: Sequence[Group], pair: Pair, stamp: int) -> list[Group]:
        updated = [editable(group) for group in groups]
        first, second = (
            group.memory_or_zeros()[group.rows.searchsorted(row)]
            for group, row in zip((updated[0], updated[-1]), pair, strict=True)
        )
        write_link(first, second, stamp, together=len(groups) == 1)
        return [
            old if np.array_equal(old.memory_or_zeros(), new.memory_or_zeros()) else new
            for old, new in zip(groups, updated, strict=True)
        ]

    def _vouch(self, context: MergeContext, parts: MergeParts | None, stamp: int) -> None:
        """Note a merge in the memory of those who took part. A large host's stays as it is."""
        memory, newcomers, hosts = context.union.memory_or_zeros(), context.in_b, ~context.in_b
        if parts is not None:
            newcomers, hosts = newcomers & parts.merged, hosts & parts.merged
        memory[:, TRUST] += newcomers * self._trust_for(len(context.b))
        memory[:, JOINS] += newcomers
        returning = context.b.memory is not None and context.b.memory[:, MERGE_STAMP].max() < 0
        memory[newcomers, MERGE_STAMP] = -stamp if returning else stamp
        if len(context.a) < _SMALL_HOST:
            unsure = hosts & (memory[:, TRUST] < FULL_TRUST)
            memory[:, TRUST] += unsure * self._trust_for(len(context.a))

    def _trust_for(self, size: int) -> int:
        """The trust that a merge gives each member of a side."""
        return FULL_TRUST if covers_whole_cluster(self.eta, size) else FULL_TRUST // size


def _groups(everyone: Group, parts: Ints) -> list[Group]:
    return [everyone.take(parts == label) for label in np.bincount(parts).nonzero()[0].tolist()]
