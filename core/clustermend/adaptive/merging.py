"""Who takes part in a merge, and who is left out."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clustermend.adaptive.memory import (
    CUT_OFF,
    FULL_TRUST,
    JOINS,
    MERGE_STAMP,
    TRUST,
    Link,
    indices,
    links_within,
    must_link_groups,
)
from clustermend.adaptive.outliers import close_in_tree, compare, far_in_tree
from clustermend.arrays import Mask, Pair
from clustermend.evidence import Evidence
from clustermend.groups import Group, unite

# These three matter only at an η of a half or less, where a merge may rest on one shared item.
# A cluster is joined whole, without proof that it is pure, so many times. More save reports while
# such merges are right, and spread the error further when they are not.
_UNPROVEN_JOINS = 2
# The same, where the global tree is sure of the two clusters, which makes a mistake less likely.
_UNPROVEN_JOINS_IF_CLOSE = 8
# After that, a merge sets up to so many items free. More take a mixed cluster apart in fewer
# reports, and each free item then needs a merge of its own.
_MOST_SET_FREE = 64


def covers_whole_cluster(eta: Fraction, size: int) -> bool:
    """Whether a share η of so many items, and at least one, is all of them."""
    return size == 1 or eta.numerator * size > eta.denominator * (size - 1)


class MergeParts(NamedTuple):
    """The outcome of a merge that does not simply join both clusters, as masks over their union.

    Attributes:
        merged: the members that are joined. There may be none.
        left_out: each other cluster that results. Some may be empty.
    """

    merged: Mask
    left_out: list[Mask]


@dataclass(frozen=True, slots=True, eq=False)
class MergeContext:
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
    def of(cls, a: Group, b: Group, together: Pair | None, eta: Fraction) -> "MergeContext":
        if len(a) < len(b):
            a, b = b, a
        union = unite([a, b])
        union.memory = union.memory_or_zeros()
        in_b = np.zeros(len(union), bool)
        in_b[union.rows.searchsorted(b.rows)] = True
        pair = None if together is None else indices(union, together)
        return cls(a, b, union, in_b, pair, links_within(union.memory), eta)

    def is_pure(self, side: Group) -> bool:
        """Whether a side was known to be pure, or this report shows that it is."""
        return side.pure or covers_whole_cluster(self.eta, len(side))

    def parts(self, evidence: Evidence) -> MergeParts | None:
        """Who is merged and who is left out. None if everyone is merged."""
        out = None
        if self.pair is not None:
            out = self._rest_if_stray(self.pair, evidence)
        elif not (self.is_pure(self.a) and self.is_pure(self.b)):
            if 2 * self.eta.numerator > self.eta.denominator:
                out = self._outliers(evidence)
            elif (parts := self._without_majority(evidence)) is not None:
                return parts
        if self.links:
            out = self._obeying_links(np.zeros_like(self.in_b) if out is None else out, evidence)
        if out is None or not out.any():
            return None
        return MergeParts(merged=~out, left_out=self._by_side(out))

    def _by_side(self, members: Mask) -> list[Mask]:
        return [members & ~self.in_b, members & self.in_b]

    def _outliers(self, evidence: Evidence) -> Mask | None:
        far = far_in_tree(self.a, self.b, self.union.rows, self.eta, evidence)
        return None if far is None else far & (self.union.memory_or_zeros()[:, TRUST] < FULL_TRUST)

    def _rest_if_stray(self, pair: Pair, evidence: Evidence) -> Mask | None:
        """The rest of a named item's cluster, if that item should move alone.

        It should if the two clusters are unlike, and it is closer to the other than to its own.
        """
        if len(self.a) == 1:
            return None
        comparison = compare(self.union.rows, self.in_b, evidence)
        stray = max(pair, key=comparison.pull.item)
        if not comparison.unlike or comparison.pull[stray] <= 0:
            return None
        out: Mask = self.in_b == self.in_b[stray]
        out[stray] = False
        return out

    def _without_majority(self, evidence: Evidence) -> MergeParts | None:
        """The parts when the report may rest on one item of each side; None to risk a whole join.

        A cluster gets only a few such joins. After them, items are set free instead, those closest
        to the other side first. Single items are pure, and so is whatever is merged from pure
        clusters, so in the end every join is safe.
        """
        in_b, rows, joins = self.in_b, self.union.rows, self.union.memory_or_zeros()[:, JOINS]
        if joins[in_b].max() < _UNPROVEN_JOINS_IF_CLOSE and close_in_tree(rows, evidence):
            return None
        comparison = compare(rows, in_b, evidence)
        taken_in = 0 if self.is_pure(self.a) else joins[~in_b].sum()
        has_joins_left = max(joins[in_b].max(), taken_in) < _UNPROVEN_JOINS
        if has_joins_left and (len(self.b) == 1 or not comparison.unlike):
            return None
        impure = np.where(in_b, not self.is_pure(self.b), not self.is_pure(self.a)).nonzero()[0]
        ranked = impure[np.lexsort((-comparison.pull[impure], joins[impure]))]
        # One item is enough if it plainly explains the report: it is halfway to the other side.
        is_drawn = comparison.pull[ranked[0]] > comparison.margin / 2
        is_plain_stray = is_drawn and comparison.unlike and not joins[ranked[0]]
        chosen = ranked[: _MOST_SET_FREE if joins[impure].any() and not is_plain_stray else 1]
        must_link = must_link_groups(len(rows), self.links)
        freed = [must_link == group for group in np.unique(must_link[chosen])]
        left_out = [*self._by_side(~np.any(freed, axis=0)), *freed]
        if sum(part.any() for part in left_out) <= 2:  # That would be the same two clusters.
            return None
        return MergeParts(merged=np.zeros_like(in_b), left_out=left_out)

    def _obeying_links(self, out: Mask, evidence: Evidence) -> Mask:
        """Keep must-link groups whole, and leave out one end of each link that says "apart".

        If neither end can be left out, the merge overrules the link. An end has to stay if:

        - the report names it, or an item that it is tied to;
        - leaving it out would leave out more than half of its cluster; or
        - the other end has to stay, and this one was left out before and has been merged back.
        """
        memory, in_b = self.union.memory_or_zeros(), self.in_b
        must_link = must_link_groups(len(out), self.links)
        out = ~np.isin(must_link, must_link[~out])
        cannot_link = [(link.holder, link.other) for link in self.links if not link.together]
        if not cannot_link:
            return out
        merged_since = ~np.isin(memory[:, MERGE_STAMP], (0, CUT_OFF))
        merged_back = merged_since & (memory[:, TRUST] >= FULL_TRUST)
        fit = compare(self.union.rows, in_b, evidence).to_other

        def can_leave(item: int) -> bool:
            if self.pair is not None:
                return must_link[item] not in must_link[list(self.pair)]
            side = in_b == in_b[item]
            return bool(2 * (side & (out | (must_link == must_link[item]))).sum() <= side.sum())

        for ends in cannot_link:
            if not out[list(ends)].any() and (free := list(filter(can_leave, ends))):
                item = min(free, key=lambda end: (merged_back[end], fit[end]))
                if self.pair or len(free) == 2 or not merged_back[item]:
                    out |= must_link == must_link[item]
        return out
