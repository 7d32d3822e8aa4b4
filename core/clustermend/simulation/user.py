"""The paper's user, who knows the truth and draws each request uniformly from the feasible ones.

A split is *feasible* if the cluster has items of two or more true clusters. A cluster *matches* a
true cluster if at least a share η of its items belong to that true cluster. A merge is feasible if
both clusters match the same true cluster.

The feasible merges are never listed, as there may be billions. Instead, the user keeps the matching
clusters of each true cluster, and draws a true cluster with a weight equal to the number of pairs
among them. For η ≤ 0.5 a pair of clusters may match several true clusters. It then counts only
under the first of them, so that it is no more likely than any other pair.

The user does not see items whose truth is None, so shares and errors count only the other items.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from random import Random
from typing import Any, Literal, NamedTuple

import numpy as np

from clustermend.data.arrays import Ints, Rows
from clustermend.data.labels import as_list, encode, rows_by_code
from clustermend.measures import Errors
from clustermend.models.registry import exact_fraction
from clustermend.options import DEFAULT_ETA
from clustermend.simulation.sampling import FenwickTree, IndexedSet

UNAUDITED = -1
"""The code of an item that has no true label."""

# A mistaken merge needs two clusters that should stay apart. There may be none, so the search for
# them gives up after this many random pairs.
_MAX_MISTAKE_DRAWS = 100


class Request(NamedTuple):
    """A request to split one cluster or to merge two. It is `mistaken` if it is not feasible."""

    kind: Literal["split", "merge"]
    clusters: tuple[Any, ...]
    mistaken: bool = False


class _ClusterSummary(NamedTuple):
    """What the user remembers of a cluster.

    Attributes:
        size: the number of its audited items.
        true_cluster_count: the number of true clusters that it has items of.
        matches: the true clusters that hold at least a share η of it.
        pair_errors: its term in the sum that gives δcc.
    """

    size: int
    true_cluster_count: int
    matches: list[int]
    pair_errors: int


def check_mistakes(share: float) -> None:
    """Raise a ValueError unless the share of mistaken requests is at least 0 and below 1."""
    if not 0 <= share < 1:
        raise ValueError(f"mistakes is a share of requests, from 0 to below 1, not {share}")


def truth_codes(truth: Iterable[Hashable], items: int) -> Ints:
    """Return each item's true cluster, numbered from 0, or UNAUDITED if its label is missing."""
    numbers: dict[Hashable, int] = {}
    true = [
        UNAUDITED if label is None else numbers.setdefault(label, len(numbers))
        for label in as_list(truth)
    ]
    if len(true) != items:
        raise ValueError(f"there are {items} labels but {len(true)} true labels")
    return np.array(true, np.int64)


class SimulatedUser:
    """A simulated user who asks for splits and merges of whole clusters.

    Call `request` for the next request, and then `observe` with the edit that it led to. Observing
    an edit takes time in proportion to the size of its clusters.

    Args:
        labels: each row's cluster id at the start.
        truth: each row's true cluster, or None if it was not audited.
        eta: the share of each of two clusters that must belong to one true cluster for the user to
            ask for their merge. With 0, the unrestricted model, one item of each is enough.
        mistakes: the probability that a request is not feasible. A mistake is, with equal chances,
            the split of a pure cluster or the merge of two that should stay apart.
        seed: the random seed. The same seed and edits give the same requests, whatever the
            clusters' ids are.

    >>> user = SimulatedUser(["a", "a", "b"], truth=[1, 2, 2], eta=0.7)
    >>> user.request()
    Request(kind='split', clusters=('a',), mistaken=False)
    >>> user.observe(["a"], {"a": np.array([0]), "c": np.array([1])})
    >>> user.errors
    Errors(over=0, under=1, pairs=2)
    """

    def __init__(
        self,
        labels: Iterable[Hashable],
        truth: Iterable[Hashable],
        eta: float = DEFAULT_ETA,
        mistakes: float = 0.0,
        seed: int = 0,
    ) -> None:
        if not 0 <= eta <= 1:
            raise ValueError(f"eta is a share of a cluster, from 0 (unrestricted) to 1, not {eta}")
        check_mistakes(mistakes)
        ids, codes = encode(labels)
        self._truth = truth_codes(truth, len(codes))
        true_clusters = range(self._truth.max(initial=UNAUDITED) + 1)
        self._eta = exact_fraction(eta).as_integer_ratio()
        self._mistakes = mistakes
        self._random = Random(seed)
        self._summaries: dict[Hashable, _ClusterSummary] = {}
        # These hold the clusters that have an audited item. Those that have two or more are also
        # either mixed or pure.
        self._audited = IndexedSet()
        self._mixed = IndexedSet()
        self._pure = IndexedSet()
        # For each true cluster, these hold its matching clusters and the number of their pairs.
        self._matching = [IndexedSet() for _ in true_clusters]
        self._merge_counts = FenwickTree(len(true_clusters))
        # This counts the non-empty cells in the table of clusters against true clusters.
        self._cells = 0
        # δcc is the sum of the true clusters' squared sizes, plus a term for each cluster.
        self._pair_errors = int((np.bincount(self._truth + 1)[1:] ** 2).sum())
        self.observe((), dict(zip(ids, rows_by_code(codes), strict=True)))

    @property
    def errors(self) -> Errors:
        """The current errors of the clustering."""
        cells = self._cells
        return Errors(cells - len(self._audited), cells - len(self._matching), self._pair_errors)

    @property
    def satisfied(self) -> bool:
        """Whether the clustering equals the true one, in which case no request is feasible."""
        return self._pair_errors == 0

    def request(self) -> Request | None:
        """Return the next request, or None once the user is satisfied."""
        if self.satisfied:
            return None
        makes_mistake = self._mistakes > 0 and self._random.random() < self._mistakes
        if makes_mistake and (mistake := self._draw_mistake()):
            return mistake
        return self._draw_feasible()

    def observe(self, gone: Iterable[Hashable], came: Mapping[Any, Rows]) -> None:
        """Tell the user of an edit that replaced the clusters in `gone` by those in `came`.

        `came` maps each cluster's id to its rows. An id may be in both arguments.
        """
        for cluster in gone:
            self._remove_cluster(cluster)
        for cluster, rows in came.items():
            self._add_cluster(cluster, rows)

    def _draw_feasible(self) -> Request:
        """Draw uniformly from all the feasible splits and merges."""
        splits, weights = len(self._mixed), self._merge_counts
        while True:
            point = self._random.randrange(splits + weights.total)
            if point < splits:
                return Request("split", (self._mixed[point],))
            true = weights.find(point - splits)
            pair = self._draw_pair(self._matching[true])
            # Reject a pair that counts under an earlier true cluster, and draw again.
            if min(self._common_matches(pair)) == true:
                return Request("merge", pair)

    def _draw_mistake(self) -> Request | None:
        """Draw a request that is not feasible, or return None if none is found."""
        if len(self._audited) > 1 and (not self._pure or self._random.random() < 0.5):
            for _ in range(_MAX_MISTAKE_DRAWS):
                pair = self._draw_pair(self._audited)
                if not self._common_matches(pair):
                    return Request("merge", pair, mistaken=True)
        if self._pure:
            return Request("split", (self._random.choice(self._pure),), mistaken=True)
        return None

    def _draw_pair(self, clusters: IndexedSet) -> tuple[Hashable, Hashable]:
        """Draw two different clusters uniformly."""
        n = len(clusters)
        first, second = divmod(self._random.randrange(n * (n - 1)), n - 1)
        if second >= first:
            second += 1
        return clusters[first], clusters[second]

    def _common_matches(self, pair: tuple[Hashable, Hashable]) -> set[int]:
        """Return the true clusters that both clusters match."""
        first, second = pair
        return set(self._summaries[first].matches).intersection(self._summaries[second].matches)

    def _add_cluster(self, cluster: Hashable, rows: Rows) -> None:
        counts = Counter(self._truth.take(rows).tolist())
        size = len(rows) - counts.pop(UNAUDITED, 0)
        if not size:
            return
        numerator, denominator = self._eta
        matches = [
            true for true, count in counts.items() if count * denominator >= numerator * size
        ]
        pair_errors = size * size - 2 * sum([count * count for count in counts.values()])
        self._summaries[cluster] = _ClusterSummary(size, len(counts), matches, pair_errors)
        self._cells += len(counts)
        self._pair_errors += pair_errors
        self._audited.put(cluster)
        if size > 1:
            (self._mixed if len(counts) > 1 else self._pure).put(cluster)
        for true in matches:
            matching = self._matching[true]
            self._merge_counts.add(true, len(matching))
            matching.put(cluster)

    def _remove_cluster(self, cluster: Hashable) -> None:
        summary = self._summaries.pop(cluster, None)
        if summary is None:
            return
        self._cells -= summary.true_cluster_count
        self._pair_errors -= summary.pair_errors
        self._audited.drop(cluster)
        if summary.size > 1:
            (self._mixed if summary.true_cluster_count > 1 else self._pure).drop(cluster)
        for true in summary.matches:
            matching = self._matching[true]
            matching.drop(cluster)
            self._merge_counts.add(true, -len(matching))
