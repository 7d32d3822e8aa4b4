"""The adaptive model's four edits."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clustermend.adaptive.cuts import divide
from clustermend.adaptive.memory import (
    DOUBT,
    SEAM,
    SURE,
    TRUST,
    Link,
    bonds,
    drop_broken,
    editable,
    links_within,
    write_link,
)
from clustermend.arrays import Ints, Mask, Pair
from clustermend.evidence import Evidence
from clustermend.groups import Group, unite


@dataclass(frozen=True, slots=True)
class AdaptiveModel:
    eta: Fraction
    reads_features: bool = True

    def split(
        self, cluster: Group, evidence: Evidence, stamp: int, apart: Pair | None = None
    ) -> list[Group]:
        cluster = editable(cluster)
        memory = cluster.recall()
        links = links_within(memory)
        pair = None if apart is None else _indices(cluster, apart)
        tied = bonds(len(cluster), links, pair) if links else None
        parts = divide(cluster, evidence, tied if tied is not None and tied.any() else None, pair)
        drop_broken(memory, links, parts)
        stays = parts == np.bincount(parts).argmax()
        memory[:, DOUBT] = (memory[:, DOUBT] + 1) * stays
        if pair is not None:
            write_link(memory[pair[0]], memory[pair[1]], stamp, together=False)
            memory[pair, TRUST] = 0
        return _groups(cluster, parts)

    def merge(
        self, a: Group, b: Group, evidence: Evidence, stamp: int, together: Pair | None = None
    ) -> list[Group]:
        union = editable(unite([a, b]))
        memory = union.recall()
        in_b = np.zeros(len(union), bool)
        in_b[union.rows.searchsorted(b.rows)] = True
        pair = None if together is None else _indices(union, together)
        links = links_within(memory)
        out = self._kept_apart(union, in_b, links, pair)
        parts = out * (1 + in_b)
        drop_broken(memory, links, parts)
        for side, size in ((~in_b, len(a)), (in_b, len(b))):
            memory[side & ~out, TRUST] += self._vouching(size)
        memory[(in_b if len(b) <= len(a) else ~in_b) & ~out, SEAM] = stamp
        if pair is not None:
            write_link(memory[pair[0]], memory[pair[1]], stamp, together=True)
        return _groups(union, parts)

    def place(self, joined: Sequence[Group], left: Sequence[Group], stamp: int) -> list[Group]:
        everyone = editable(unite([*joined, *left]))
        memory, parts = everyone.recall(), np.zeros(len(everyone), int)
        for number, group in enumerate(left, 1):
            parts[everyone.rows.searchsorted(group.rows)] = number
        drop_broken(memory, links_within(memory), parts)
        for group in sorted(joined, key=len)[:-1]:
            memory[everyone.rows.searchsorted(group.rows), TRUST] += 4 * SURE
        return _groups(everyone, parts)

    def confirm(self, groups: Sequence[Group], pair: Pair, stamp: int) -> list[Group]:
        learnt = [editable(group) for group in groups]
        first, second = (
            group.recall()[group.index(row)]
            for group, row in zip((learnt[0], learnt[-1]), pair, strict=True)
        )
        write_link(first, second, stamp, together=len(groups) == 1)
        return [
            old if np.array_equal(old.recall(), new.recall()) else new
            for old, new in zip(groups, learnt, strict=True)
        ]

    def _vouching(self, size: int) -> int:
        return SURE if self.eta * size > size - 1 else SURE // size if size < 8 else 0

    def _kept_apart(self, union: Group, in_b: Mask, links: list[Link], pair: Pair | None) -> Mask:
        out = np.zeros(len(union), bool)
        if all(link.together for link in links):
            return out
        tied, trust = bonds(len(union), links), union.recall()[:, TRUST]
        sizes, sides = np.bincount(tied), np.bincount(in_b)

        def vouched(item: int) -> bool:
            if pair is not None:
                return tied[item] in tied[list(pair)]
            side = sides.item(int(in_b[item]))
            return bool(trust[item] >= SURE or sizes.item(tied[item]) >= (1 - self.eta) * side)

        for link in links:
            ends = link.holder, link.other
            if not link.together and not out[list(ends)].any():
                if free := [item for item in ends if not vouched(item)]:
                    out |= tied == tied[min(free, key=trust.item)]
        return out


def _indices(group: Group, rows: Pair) -> Pair:
    first, second = group.rows.searchsorted(rows).tolist()
    return first, second


def _groups(everyone: Group, parts: Ints) -> list[Group]:
    return [everyone.take(parts == number) for number in sorted(set(parts.tolist()))]
