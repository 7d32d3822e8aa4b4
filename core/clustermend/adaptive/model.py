"""The adaptive model's edits: what each report moves, and what is remembered of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clustermend.adaptive import weights
from clustermend.adaptive.cuts import divide
from clustermend.adaptive.judge import Judge, Network
from clustermend.adaptive.memory import (
    CUT_OFF,
    JOINS,
    SEAM,
    SURE,
    TRUST,
    bonds,
    drop_broken,
    editable,
    indices,
    links_within,
    write_link,
)
from clustermend.adaptive.merging import Meeting, leaves_no_room
from clustermend.arrays import Ints, Pair
from clustermend.evidence import Evidence
from clustermend.groups import Group, unite

_FITTED = Network(weights.HIDDEN, weights.BIAS, weights.OUTPUT)
_OPERATOR = 12 * SURE
_FEW = 8  # A merge says next to nothing of any one member of a larger cluster.


@dataclass(frozen=True, slots=True)
class AdaptiveModel:
    """A `Model` that remembers. `eta` is the share of each cluster that a merge vouches for."""

    eta: Fraction
    judge: Judge = _FITTED
    reads_features: bool = True

    def split(
        self, cluster: Group, evidence: Evidence, stamp: int, apart: Pair | None = None
    ) -> list[Group]:
        links = [] if cluster.memory is None else links_within(cluster.memory)
        pair = None if apart is None else indices(cluster, apart)
        tied = bonds(len(cluster), links, pair) if links else None
        if tied is not None and not tied.any():
            tied = None  # All are tied together, and this report is the newer.
        parts = divide(cluster, evidence, self.judge, tied, pair)
        if links or pair:
            cluster = editable(cluster)
            memory = cluster.recall()
            drop_broken(memory, links, parts)
            if pair:
                write_link(memory[pair[0]], memory[pair[1]], stamp, together=False)
        groups = _groups(cluster, parts)
        for piece in sorted(groups, key=len)[:-1]:
            if len(piece) > 1:
                piece.memory = piece.recall()
                piece.memory[:, SEAM] = CUT_OFF
        return groups

    def merge(
        self, a: Group, b: Group, evidence: Evidence, stamp: int, together: Pair | None = None
    ) -> list[Group]:
        meeting = Meeting.of(a, b, together, self.eta)
        parts = meeting.left_out(evidence)
        union, memory = meeting.union, meeting.union.recall()
        self._vouch(meeting, parts, stamp)
        if meeting.links:
            drop_broken(
                memory, meeting.links, np.zeros(len(union), int) if parts is None else parts
            )
        if pair := meeting.pair:
            write_link(memory[pair[0]], memory[pair[1]], stamp, together=True)
        if parts is not None:
            return _groups(union, parts)
        union.pure = meeting.is_pure(a) and meeting.is_pure(b)
        return [union]

    def place(self, joined: Sequence[Group], left: Sequence[Group], stamp: int) -> list[Group]:
        everyone = editable(unite([*joined, *left]))
        memory, parts = everyone.recall(), np.zeros(len(everyone), int)
        for number, group in enumerate(left, 1):
            parts[everyone.rows.searchsorted(group.rows)] = number
        drop_broken(memory, links_within(memory), parts)
        # A majority that receives others is not itself vouched for.
        host = 2 * len(joined[0]) > sum(map(len, joined))
        for group in joined[host:]:
            memory[everyone.rows.searchsorted(group.rows), TRUST] += _OPERATOR
        return _groups(everyone, parts)

    def confirm(self, groups: Sequence[Group], pair: Pair, stamp: int) -> list[Group]:
        learnt = [editable(group) for group in groups]
        first, second = (
            group.recall()[group.rows.searchsorted(row)]
            for group, row in zip((learnt[0], learnt[-1]), pair, strict=True)
        )
        write_link(first, second, stamp, together=len(groups) == 1)
        return [
            old if np.array_equal(old.recall(), new.recall()) else new
            for old, new in zip(groups, learnt, strict=True)
        ]

    def _vouch(self, meeting: Meeting, parts: Ints | None, stamp: int) -> None:
        """Note a merge in the memory of those who took part. A large host's stays as it is."""
        memory, newcomers, hosts = meeting.union.recall(), meeting.in_b, ~meeting.in_b
        if parts is not None:
            newcomers, hosts = newcomers & (parts == 0), hosts & (parts == 0)
        memory[:, TRUST] += newcomers * self._vouching(len(meeting.b))
        memory[:, JOINS] += newcomers
        returning = meeting.b.memory is not None and meeting.b.memory[:, SEAM].max() < 0
        memory[newcomers, SEAM] = -stamp if returning else stamp
        if len(meeting.a) < _FEW:
            unsure = hosts & (memory[:, TRUST] < SURE)
            memory[:, TRUST] += unsure * self._vouching(len(meeting.a))

    def _vouching(self, size: int) -> int:
        """The trust that a merge gives each member of a side."""
        return SURE if leaves_no_room(self.eta, size) else SURE // size


def _groups(everyone: Group, parts: Ints) -> list[Group]:
    return [everyone.take(parts == number) for number in np.bincount(parts).nonzero()[0].tolist()]
