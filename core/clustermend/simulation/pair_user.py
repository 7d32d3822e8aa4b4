"""A simulated user who sees items and not clusters, as end users do, and reports wrong pairs.

A pair of items is *wrong* if it is wrongly together or wrongly apart, and every wrong pair is
equally likely to be reported. The pairs are never listed. The user draws a true cluster, weighted
by the number of wrong pairs that its items are in, then one of its items, weighted in the same way,
and then one of that item's wrong partners.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from random import Random
from typing import Any, Literal, NamedTuple

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.data.labels import encode, rows_by_code
from clustermend.measures import Errors
from clustermend.simulation.sampling import FenwickTree
from clustermend.simulation.user import UNAUDITED, check_mistakes, truth_codes

# A mistaken request needs a pair that is right. There may be none, so the search for one gives up
# after this many random items.
_MAX_MISTAKE_DRAWS = 100


class PairRequest(NamedTuple):
    """A request to split or to merge two rows. It is `mistaken` if the truth disagrees."""

    kind: Literal["split", "merge"]
    rows: tuple[int, int]
    mistaken: bool = False


class PairUser:
    """A simulated user who reports one wrong pair of items at a time.

    Call `request` for the next request, and then `observe` with the edit that it led to.

    Args:
        labels: each row's cluster id at the start.
        truth: each row's true cluster, or None if it was not audited.
        mistakes: the probability that a request is about a pair that is right already.
        seed: the random seed.

    >>> PairUser(["a", "a", "b"], truth=[1, 2, 3]).request()
    PairRequest(kind='split', rows=(0, 1), mistaken=False)
    """

    def __init__(
        self,
        labels: Iterable[Hashable],
        truth: Iterable[Hashable],
        mistakes: float = 0.0,
        seed: int = 0,
    ) -> None:
        check_mistakes(mistakes)
        ids, codes = encode(labels)
        self._truth = truth_codes(truth, len(codes))
        self._audited = np.flatnonzero(self._truth != UNAUDITED)
        self._true_members = [
            self._audited[indexes] for indexes in rows_by_code(self._truth[self._audited])
        ]
        self._mistakes = mistakes
        self._random = Random(seed)
        self._members: dict[Hashable, Rows] = {}  # Only audited members are kept.
        # An array cannot hold arbitrary ids, so a cluster is represented by its first audited row.
        self._representative_of = np.zeros(len(codes), np.int64)
        self._id_by_representative: dict[int, Hashable] = {}
        # These count the wrong pairs that each row is in, and their sum for each true cluster.
        self._wrong_pairs = np.zeros(len(codes), np.int64)
        self._weights = FenwickTree(len(self._true_members))
        # This counts the non-empty cells in the table of clusters against true clusters.
        self._cells = 0
        self.observe((), dict(zip(ids, rows_by_code(codes), strict=True)))

    @property
    def errors(self) -> Errors:
        """The current errors of the clustering."""
        cells = self._cells
        return Errors(
            cells - len(self._members), cells - len(self._true_members), self._weights.total
        )

    def request(self) -> PairRequest | None:
        """Return the next request, or None once the clustering equals the true one."""
        if not self._weights.total:
            return None
        makes_mistake = self._mistakes > 0 and self._random.random() < self._mistakes
        if makes_mistake and (mistake := self._draw_mistake()):
            return mistake
        point = self._random.randrange(self._weights.total)
        true_members = self._true_members[self._weights.find(point)]
        (row,) = self._random.choices(
            true_members.tolist(), self._wrong_pairs[true_members].tolist()
        )
        wrong_partners = np.setxor1d(true_members, self._cluster_members(row), assume_unique=True)
        return self._draw_request(row, wrong_partners)

    def observe(self, gone: Iterable[Hashable], came: Mapping[Any, Rows]) -> None:
        """Tell the user of an edit that replaced the clusters in `gone` by those in `came`.

        `came` maps each cluster's id to its rows. An id may be in both arguments.
        """
        for cluster in gone:
            if (rows := self._members.pop(cluster, None)) is not None:
                self._count_errors(rows, -1)
        for cluster, all_rows in came.items():
            rows = all_rows[self._truth[all_rows] != UNAUDITED]
            if len(rows):
                self._members[cluster] = rows
                self._id_by_representative[rows.item(0)] = cluster
                self._representative_of[rows] = rows[0]
                self._count_errors(rows, 1)

    def _count_errors(self, rows: Rows, sign: int) -> None:
        """Add a cluster's errors to the counts if `sign` is 1, or subtract them if it is -1."""
        true = self._truth[rows].tolist()
        counts = Counter(true)
        # A row's wrong partners are in its cluster or in its true cluster, but not in both.
        wrong = {
            t: len(rows) + len(self._true_members[t]) - 2 * count for t, count in counts.items()
        }
        self._wrong_pairs[rows] = [wrong[t] for t in true]
        self._cells += sign * len(counts)
        for t, count in counts.items():
            self._weights.add(t, sign * count * wrong[t])

    def _cluster_members(self, row: int) -> Rows:
        """Return the audited members of a row's cluster, including the row."""
        return self._members[self._id_by_representative[self._representative_of.item(row)]]

    def _draw_request(self, row: int, others: Rows, mistaken: bool = False) -> PairRequest:
        """Return the request to split or merge `row` and a random one of `others`."""
        other = others.item(self._random.randrange(len(others)))
        are_together = self._representative_of[row] == self._representative_of[other]
        pair = min(row, other), max(row, other)
        return PairRequest("split" if are_together else "merge", pair, mistaken)

    def _draw_mistake(self) -> PairRequest | None:
        """Draw a request about a pair that is right, or return None if no such pair is found.

        Splitting a pair that belongs together is as likely as merging one that belongs apart.
        """
        is_split = self._random.random() < 0.5
        for _ in range(_MAX_MISTAKE_DRAWS):
            row = self._audited.item(self._random.randrange(len(self._audited)))
            true_members = self._true_members[self._truth[row]]
            members = self._cluster_members(row)
            if is_split:
                others = np.setdiff1d(np.intersect1d(true_members, members), [row])
            else:
                drawn = self._random.choices(self._audited, k=4)
                others = np.setdiff1d(drawn, np.union1d(true_members, members))
            if len(others):
                return self._draw_request(row, others, mistaken=True)
        return None
