"""Choosing which members of two clusters a merge joins, and which it leaves out.

A merge normally joins both clusters whole. There are three exceptions:

- The report names items, and one of them looks like a stray in its cluster. See `item_merge`.
- The global tree shows clearly that a few members are outliers. They stay behind.
- η is 0.5 or less, so the report may rest on a single item of each cluster. Joining such clusters
  whole could spread the error, so after a few joins a merge detaches single items instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clustermend.data.arrays import Ints, Mask
from clustermend.models.adaptive.comparison import close_in_tree, compare_clusters, outliers_in_tree
from clustermend.models.adaptive.item_merge import members_left_behind
from clustermend.models.adaptive.memory import FULL_TRUST, JOINS, TRUST
from clustermend.models.adaptive.scorer import Scorer
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group, unite

MERGED, REST_OF_A, REST_OF_B = range(3)
"""The labels of a merge's parts. Each detached item gets a higher label of its own."""

# The next three limits apply only if η is 0.5 or less.

# The number of times that a cluster is joined whole without proof that it is pure. A higher limit
# saves reports when such merges are right, and spreads the error further when they are wrong.
_MAX_UNPROVEN_JOINS = 2
# The limit on unproven joins if the clusters are close in the global tree, which makes a mistake
# less likely.
_MAX_UNPROVEN_JOINS_IF_CLOSE = 8
# Once its joins are used up, a merge detaches at most this many items as singletons. A higher limit
# takes a mixed cluster apart in fewer reports, but each detached item needs a merge of its own.
_MAX_DETACHED = 64


def covers_whole_cluster(eta: Fraction, size: int) -> bool:
    """Return whether a share η of a cluster, rounded up and at least one item, is all of it."""
    return size == 1 or eta.numerator * size > eta.denominator * (size - 1)


@dataclass(frozen=True, slots=True, eq=False)
class MergeContext:
    """The two clusters of a merge report.

    Attributes:
        a, b: the clusters. `a` is at least as large as `b`.
        union: the members of both, with a memory array that may be modified.
        in_b: a mask over the union that marks the members of `b`.
        named: the indices in the union of the items that the report names.
    """

    a: Group
    b: Group
    union: Group
    in_b: Mask
    named: list[int]
    eta: Fraction

    @classmethod
    def of(cls, a: Group, b: Group, together: Sequence[int], eta: Fraction) -> "MergeContext":
        """Build the context of a merge. `together` has the rows that the report names, if any."""
        if len(a) < len(b):
            a, b = b, a
        union = unite([a, b])
        union.memory = union.memory_or_zeros()
        named = union.rows.searchsorted(together).tolist() if together else []
        return cls(a, b, union, union.mask_of(b.rows), named, eta)

    def is_pure(self, side: Group) -> bool:
        """Return whether a side was marked pure, or this report vouches for all its members."""
        return side.pure or covers_whole_cluster(self.eta, len(side))

    def choose_parts(self, evidence: Evidence, scorer: Scorer) -> Ints:
        """Return the label of each member's part, without regard to decisions."""
        left_out = None
        if self.named:
            left_out = members_left_behind(self.union, self.in_b, self.named, evidence, scorer)
        elif not (self.is_pure(self.a) and self.is_pure(self.b)):
            eta_is_majority = 2 * self.eta.numerator > self.eta.denominator
            if eta_is_majority:
                left_out = self._untrusted_outliers(evidence)
            elif (parts := self._parts_for_low_eta(evidence)) is not None:
                return parts
        if left_out is None:
            return np.zeros(len(self.in_b), int)  # Every member has the label MERGED.
        return self.leaving_out(left_out)

    def leaving_out(self, left_out: Mask) -> Ints:
        """Return the part labels if the marked members stay behind and the others are merged."""
        return np.where(left_out, np.where(self.in_b, REST_OF_B, REST_OF_A), MERGED)

    def _untrusted_outliers(self, evidence: Evidence) -> Mask | None:
        """Mark the global tree's outliers, except those that a merge has fully vouched for."""
        outliers = outliers_in_tree(self.a, self.b, self.union.rows, self.eta, evidence)
        if outliers is None:
            return None
        return outliers & (self.union.memory_or_zeros()[:, TRUST] < FULL_TRUST)

    def _parts_for_low_eta(self, evidence: Evidence) -> Ints | None:
        """Return the part labels for a report that may rest on one item of each side.

        None means that the merge should take the risk of joining both clusters whole. A cluster
        gets only a few such joins. After that, items are detached instead, starting with those most
        similar to the other side. Single items are pure, and so is any merge of pure clusters, so
        in the end every join is safe.
        """
        in_b, rows = self.in_b, self.union.rows
        joins = self.union.memory_or_zeros()[:, JOINS]
        if joins[in_b].max() < _MAX_UNPROVEN_JOINS_IF_CLOSE and close_in_tree(rows, evidence):
            return None
        comparison = compare_clusters(rows, in_b, evidence)
        joins_into_a = 0 if self.is_pure(self.a) else joins[~in_b].sum()
        has_joins_left = max(joins[in_b].max(), joins_into_a) < _MAX_UNPROVEN_JOINS
        if has_joins_left and (len(self.b) == 1 or not comparison.is_significant):
            return None

        # Rank the members of the impure sides: fewest joins first, then by pull to the other side.
        impure = np.where(in_b, not self.is_pure(self.b), not self.is_pure(self.a)).nonzero()[0]
        ranked = impure[np.lexsort((-comparison.pull[impure], joins[impure]))]
        # Detaching one item is enough if that item clearly explains the report, by being at least
        # halfway to the other side.
        is_pulled_across = comparison.pull[ranked[0]] > comparison.margin / 2
        is_clear_stray = is_pulled_across and comparison.is_significant and not joins[ranked[0]]
        count = _MAX_DETACHED if joins[impure].any() and not is_clear_stray else 1
        detached = ranked[:count]
        parts = self.leaving_out(np.ones_like(in_b))
        parts[np.sort(detached)] = REST_OF_B + 1 + np.arange(len(detached))
        # With only two parts, the result would be the same two clusters again.
        return parts if len(np.unique(parts)) > 2 else None
