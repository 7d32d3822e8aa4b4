"""A user who knows the truth and draws each request uniformly from the feasible ones.

A split is feasible if the cluster touches two true clusters. A merge is feasible if some true
cluster holds a share η of each of the two clusters: both *back* it. The feasible merges are never
listed, as there may be billions. Each true cluster keeps its backers and weighs as many pairs as
they make. For η ≤ 0.5 a pair may back several, and counts only under the first of them.

Items whose truth is None are invisible to the user: shares and errors are of the others.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from random import Random
from typing import Any, Literal, NamedTuple

import numpy as np

from clustermend.data.arrays import Ints, Rows
from clustermend.data.labels import as_list, encode, rows_by_code
from clustermend.measures import Errors
from clustermend.models.registry import exact
from clustermend.options import DEFAULT_ETA
from clustermend.simulation.sampling import Pool, Weights

UNAUDITED = -1
# How many pairs to draw, in search of two clusters that should not be merged.
_TRIES = 100


class Request(NamedTuple):
    """A split of one cluster or a merge of two. A `mistaken` one is not feasible."""

    kind: Literal["split", "merge"]
    clusters: tuple[Any, ...]
    mistaken: bool = False


class _Seen(NamedTuple):
    """What the user keeps of a cluster."""

    size: int
    touched: int  # how many true clusters
    backs: list[int]
    pairs: int  # its term of δcc


def check_mistakes(share: float) -> None:
    if not 0 <= share < 1:
        raise ValueError(f"mistakes is a share of requests, from 0 to below 1, not {share}")


def truth_codes(truth: Iterable[Hashable], items: int) -> Ints:
    """True clusters numbered from 0, or UNAUDITED."""
    numbers: dict[Hashable, int] = {}
    true = [
        UNAUDITED if label is None else numbers.setdefault(label, len(numbers))
        for label in as_list(truth)
    ]
    if len(true) != items:
        raise ValueError(f"there are {items} labels but {len(true)} true labels")
    return np.array(true, np.int64)


class SimulatedUser:
    """Makes requests, and is told what became of them. An edit costs the size of its clusters.

    Args:
        labels: each row's cluster id at the start.
        truth: each row's true cluster, or None if it was not audited.
        eta: the share of each cluster that a merge vouches for. 0 is the unrestricted model, in
            which one item of each is enough.
        mistakes: the chance that a request is not feasible. A coin decides between the split of
            a cluster that is right and the merge of two that should not be merged.
        seed: the same seed and edits give the same requests, whatever the clusters are called.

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
        numbers = range(self._truth.max(initial=UNAUDITED) + 1)
        self._eta = exact(eta).as_integer_ratio()
        self._mistakes, self._random = mistakes, Random(seed)
        self._seen: dict[Hashable, _Seen] = {}
        self._audited, self._mixed, self._right = Pool(), Pool(), Pool()
        self._backers = [Pool() for _ in numbers]
        self._pairs_of_backers = Weights(len(numbers))
        self._cells = 0  # pairs of a cluster and a true cluster that touch
        self._pairs = int((np.bincount(self._truth + 1)[1:] ** 2).sum())
        self.observe((), dict(zip(ids, rows_by_code(codes), strict=True)))

    @property
    def errors(self) -> Errors:
        """The errors of the clustering as it now stands."""
        cells = self._cells
        return Errors(cells - len(self._audited), cells - len(self._backers), self._pairs)

    @property
    def satisfied(self) -> bool:
        """Whether the clustering is the truth, which is when no request is feasible."""
        return self._pairs == 0

    def request(self) -> Request | None:
        """The next request, or None once the user is satisfied."""
        if self.satisfied:
            return None
        errs = self._mistakes and self._random.random() < self._mistakes
        return (self._mistake() if errs else None) or self._feasible()

    def observe(self, gone: Iterable[Hashable], came: Mapping[Any, Rows]) -> None:
        """Hear that some clusters were replaced by others. An id may be among both."""
        for cluster in gone:
            self._forget(cluster)
        for cluster, rows in came.items():
            self._meet(cluster, rows)

    def _feasible(self) -> Request:
        splits, weights = len(self._mixed), self._pairs_of_backers
        while True:
            point = self._random.randrange(splits + weights.total)
            if point < splits:
                return Request("split", (self._mixed[point],))
            true = weights.find(point - splits)
            pair = self._two_of(self._backers[true])
            if min(self._backed_by_both(pair)) == true:
                return Request("merge", pair)

    def _mistake(self) -> Request | None:
        if len(self._audited) > 1 and (not self._right or self._random.random() < 0.5):
            for _ in range(_TRIES):
                if not self._backed_by_both(pair := self._two_of(self._audited)):
                    return Request("merge", pair, mistaken=True)
        if self._right:
            return Request("split", (self._random.choice(self._right),), mistaken=True)
        return None

    def _two_of(self, pool: Pool) -> tuple[Hashable, Hashable]:
        first, second = divmod(self._random.randrange(len(pool) * (len(pool) - 1)), len(pool) - 1)
        return pool[first], pool[second + (second >= first)]

    def _backed_by_both(self, pair: tuple[Hashable, Hashable]) -> set[int]:
        return set(self._seen[pair[0]].backs).intersection(self._seen[pair[1]].backs)

    def _meet(self, cluster: Hashable, rows: Rows) -> None:
        counts = Counter(self._truth.take(rows).tolist())
        size = len(rows) - counts.pop(UNAUDITED, 0)
        if not size:
            return
        numerator, denominator = self._eta
        backs = [true for true, count in counts.items() if count * denominator >= numerator * size]
        pairs = size * size - 2 * sum([count * count for count in counts.values()])
        self._seen[cluster] = _Seen(size, len(counts), backs, pairs)
        self._cells += len(counts)
        self._pairs += pairs
        self._audited.put(cluster)
        if size > 1:
            (self._mixed if len(counts) > 1 else self._right).put(cluster)
        for true in backs:
            backers = self._backers[true]
            self._pairs_of_backers.add(true, len(backers))
            backers.put(cluster)

    def _forget(self, cluster: Hashable) -> None:
        if (seen := self._seen.pop(cluster, None)) is None:
            return
        self._cells -= seen.touched
        self._pairs -= seen.pairs
        self._audited.drop(cluster)
        if seen.size > 1:
            (self._mixed if seen.touched > 1 else self._right).drop(cluster)
        for true in seen.backs:
            backers = self._backers[true]
            backers.drop(cluster)
            self._pairs_of_backers.add(true, -len(backers))
