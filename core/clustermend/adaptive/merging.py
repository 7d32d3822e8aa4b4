"""Who takes part in a merge, and who is left out."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clustermend.adaptive.memory import (
    CUT_OFF,
    JOINS,
    SEAM,
    SURE,
    TRUST,
    Link,
    bonds,
    indices,
    links_within,
)
from clustermend.adaptive.strangers import close_in_tree, compare, far_in_tree
from clustermend.arrays import Ints, Mask, Pair
from clustermend.evidence import Evidence
from clustermend.groups import Group, unite

_GUESSES = 2  # joins without proof that a cluster gets, when merges vouch for half or less
_GUESSES_IF_PLAIN = 8
_MOST_SET_FREE = 64


def leaves_no_room(eta: Fraction, size: int) -> bool:
    """Whether a share η of so many items, and at least one, is all of them."""
    return size == 1 or eta.numerator * size > eta.denominator * (size - 1)


@dataclass(frozen=True, slots=True, eq=False)
class Meeting:
    """The two clusters of a merge report; `b` is not the larger.

    Attributes:
        union: their members, with a memory that may be written to.
        in_b: which of those come from `b`.
        pair: where the items that the report names stand in the union, if it names any.
    """

    a: Group
    b: Group
    union: Group
    in_b: Mask
    pair: Pair | None
    links: list[Link]
    eta: Fraction

    @classmethod
    def of(cls, a: Group, b: Group, together: Pair | None, eta: Fraction) -> "Meeting":
        if len(a) < len(b):
            a, b = b, a
        union = unite([a, b])
        union.memory = union.recall()
        in_b = np.zeros(len(union), bool)
        in_b[union.rows.searchsorted(b.rows)] = True
        pair = None if together is None else indices(union, together)
        return cls(a, b, union, in_b, pair, links_within(union.memory), eta)

    def is_pure(self, side: Group) -> bool:
        """Whether a side was known to be pure, or this report shows that it is."""
        return side.pure or leaves_no_room(self.eta, len(side))

    def left_out(self, evidence: Evidence) -> Ints | None:
        """Each member's part, where 0 is the merged cluster. None if that is everyone."""
        out = None
        if self.pair is not None:
            out = self._beside_the_pair(self.pair, evidence)
        elif not (self.is_pure(self.a) and self.is_pure(self.b)):
            if 2 * self.eta.numerator > self.eta.denominator:
                out = self._strangers(evidence)
            elif (parts := self._without_majority(evidence)) is not None:
                return parts
        if self.links:
            out = self._obeying_links(self.in_b & False if out is None else out, evidence)
        return out * (1 + self.in_b) if out is not None and out.any() else None

    def _strangers(self, evidence: Evidence) -> Mask | None:
        far = far_in_tree(self.a, self.b, self.union.rows, self.eta, evidence)
        return None if far is None else far & (self.union.recall()[:, TRUST] < SURE)

    def _beside_the_pair(self, pair: Pair, evidence: Evidence) -> Mask | None:
        """If the clusters are unlike, a named item that is drawn to the other moves alone."""
        if len(self.a) == 1:
            return None
        seen = compare(self.union.rows, self.in_b, evidence)
        stray = max(pair, key=seen.pull.item)
        if not seen.unlike or seen.pull[stray] <= 0:
            return None
        out: Mask = self.in_b == self.in_b[stray]
        out[stray] = False
        return out

    def _without_majority(self, evidence: Evidence) -> Ints | None:
        """The parts when the report may rest on one item of each side; None to risk a join.

        Risks are rationed, and otherwise items are set free, the most drawn to the other side
        first. Single items and what is made of them are pure, so in the end every join is safe.
        """
        in_b, rows, joins = self.in_b, self.union.rows, self.union.recall()[:, JOINS]
        if joins[in_b].max() < _GUESSES_IF_PLAIN and close_in_tree(rows, evidence):
            return None
        seen = compare(rows, in_b, evidence)
        taken_in = 0 if self.is_pure(self.a) else joins[~in_b].sum()
        if max(joins[in_b].max(), taken_in) < _GUESSES and (len(self.b) == 1 or not seen.unlike):
            return None
        doubtful = np.where(in_b, not self.is_pure(self.b), not self.is_pure(self.a)).nonzero()[0]
        ranked = doubtful[np.lexsort((-seen.pull[doubtful], joins[doubtful]))]
        plain = seen.pull[ranked[0]] > seen.margin / 2 and seen.unlike and not joins[ranked[0]]
        free = ranked[: _MOST_SET_FREE if joins[doubtful].any() and not plain else 1]
        tied = bonds(len(rows), self.links)
        parts: Ints = np.where(np.isin(tied, tied[free]), 3 + tied, 1 + in_b)
        return parts if len(np.unique(parts)) > 2 else None

    def _obeying_links(self, out: Mask, evidence: Evidence) -> Mask:
        """Keep bonds whole, and leave out one end of each link that says apart.

        The merge overrules such a link if neither end can go: it is named, or most of its side,
        or has been merged back since and would only change places with the other.
        """
        memory, in_b = self.union.recall(), self.in_b
        tied = bonds(len(out), self.links)
        out = ~np.isin(tied, tied[~out])
        clashes = [(link.holder, link.other) for link in self.links if not link.together]
        if not clashes:
            return out
        vouched = ~np.isin(memory[:, SEAM], (0, CUT_OFF)) & (memory[:, TRUST] >= SURE)
        fit = compare(self.union.rows, in_b, evidence).to_other

        def can_go(item: int) -> bool:
            if self.pair is not None:
                return tied[item] not in tied[list(self.pair)]
            side = in_b == in_b[item]
            return bool(2 * (side & (out | (tied == tied[item]))).sum() <= side.sum())

        for ends in clashes:
            if not out[list(ends)].any() and (free := list(filter(can_go, ends))):
                item = min(free, key=lambda end: (vouched[end], fit[end]))
                if self.pair or len(free) == 2 or not vouched[item]:
                    out |= tied == tied[item]
        return out
