"""Who takes part in a merge, and who is left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clustermend.data.arrays import Ints, Mask
from clustermend.models.adaptive.crossing import staying
from clustermend.models.adaptive.memory import FULL_TRUST, JOINS, TRUST
from clustermend.models.adaptive.outliers import close_in_tree, compare, far_in_tree
from clustermend.models.adaptive.scorer import Scorer
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group, unite

MERGED, REST_OF_A, REST_OF_B = range(3)
"""The labels of a merge's parts. Items that are set free get higher ones."""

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


@dataclass(frozen=True, slots=True, eq=False)
class MergeContext:
    """The two clusters of a merge report; `b` is not the larger.

    Attributes:
        union: their members, with a memory that may be written to.
        in_b: which of those come from `b`.
        named: where the items that the report names stand in the union.
    """

    a: Group
    b: Group
    union: Group
    in_b: Mask
    named: list[int]
    eta: Fraction

    @classmethod
    def of(cls, a: Group, b: Group, together: Sequence[int], eta: Fraction) -> "MergeContext":
        if len(a) < len(b):
            a, b = b, a
        union = unite([a, b])
        union.memory = union.memory_or_zeros()
        named = union.rows.searchsorted(together).tolist() if together else []
        return cls(a, b, union, union.marking(b.rows), named, eta)

    def is_pure(self, side: Group) -> bool:
        """Whether a side was known to be pure, or this report shows that it is."""
        return side.pure or covers_whole_cluster(self.eta, len(side))

    def parts(self, evidence: Evidence, scorer: Scorer) -> Ints:
        """A label for each member's part."""
        out = None
        if self.named:
            out = staying(self.union, self.in_b, self.named, evidence, scorer)
        elif not (self.is_pure(self.a) and self.is_pure(self.b)):
            if 2 * self.eta.numerator > self.eta.denominator:
                out = self._outliers(evidence)
            elif (parts := self._without_majority(evidence)) is not None:
                return parts
        return np.zeros(len(self.in_b), int) if out is None else self.leaving_out(out)

    def leaving_out(self, out: Mask) -> Ints:
        """The parts if these members stay in their clusters, and the others are merged."""
        return np.where(out, np.where(self.in_b, REST_OF_B, REST_OF_A), MERGED)

    def _outliers(self, evidence: Evidence) -> Mask | None:
        far = far_in_tree(self.a, self.b, self.union.rows, self.eta, evidence)
        return None if far is None else far & (self.union.memory_or_zeros()[:, TRUST] < FULL_TRUST)

    def _without_majority(self, evidence: Evidence) -> Ints | None:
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
        parts = self.leaving_out(np.ones_like(in_b))
        parts[np.sort(chosen)] = REST_OF_B + 1 + np.arange(len(chosen))
        return parts if len(np.unique(parts)) > 2 else None  # Two would be the same clusters.
