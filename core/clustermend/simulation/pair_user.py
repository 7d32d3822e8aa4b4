"""A user who sees items and not clusters, as end users do, and reports one wrong pair at a time.

Each pair that is wrongly together or wrongly apart is as likely as any other. The pairs are never
listed: each true cluster weighs as many as its items are in, and one is drawn from there.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from random import Random
from typing import Any, Literal, NamedTuple

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.data.labels import encode, rows_by_code
from clustermend.measures import Errors
from clustermend.simulation.sampling import Weights
from clustermend.simulation.user import UNAUDITED, check_mistakes, truth_codes

_TRIES = 100  # How many items to draw, in search of a pair that is right.


class PairRequest(NamedTuple):
    """That two rows belong apart, or together. A `mistaken` one is untrue."""

    kind: Literal["split", "merge"]
    rows: tuple[int, int]
    mistaken: bool = False


class PairUser:
    """As `SimulatedUser`, without η. A mistake is a report on a pair that is right.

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
        self._kin = [self._audited[some] for some in rows_by_code(self._truth[self._audited])]
        self._mistakes, self._random = mistakes, Random(seed)
        self._members: dict[Hashable, Rows] = {}
        # For each row: its cluster's first audited row, and the wrong pairs that it is in.
        self._home, self._wrong = np.zeros((2, len(codes)), np.int64)
        self._named: dict[int, Hashable] = {}
        self._weights, self._cells = Weights(len(self._kin)), 0
        self.observe((), dict(zip(ids, rows_by_code(codes), strict=True)))

    @property
    def errors(self) -> Errors:
        """The errors of the clustering as it now stands."""
        cells = self._cells
        return Errors(cells - len(self._members), cells - len(self._kin), self._weights.total)

    def request(self) -> PairRequest | None:
        """The next request, or None once the clustering is the truth."""
        if not self._weights.total:
            return None
        errs = self._mistakes and self._random.random() < self._mistakes
        if mistake := errs and self._mistake():
            return mistake
        kin = self._kin[self._weights.find(self._random.randrange(self._weights.total))]
        (row,) = self._random.choices(kin.tolist(), self._wrong[kin].tolist())
        return self._report(row, np.setxor1d(kin, self._mates(row), assume_unique=True))

    def observe(self, gone: Iterable[Hashable], came: Mapping[Any, Rows]) -> None:
        """Hear that some clusters were replaced by others. An id may be among both."""
        for cluster in gone:
            if (rows := self._members.pop(cluster, None)) is not None:
                self._count(rows, -1)
        for cluster, everyone in came.items():
            if len(rows := everyone[self._truth[everyone] != UNAUDITED]):
                self._members[cluster], self._named[rows.item(0)] = rows, cluster
                self._home[rows] = rows[0]
                self._count(rows, 1)

    def _count(self, rows: Rows, sign: int) -> None:
        true = self._truth[rows].tolist()
        counts = Counter(true)
        wrong = {t: len(rows) + len(self._kin[t]) - 2 * count for t, count in counts.items()}
        self._wrong[rows] = [wrong[t] for t in true]
        self._cells += sign * len(counts)
        for t, count in counts.items():
            self._weights.add(t, sign * count * wrong[t])

    def _mates(self, row: int) -> Rows:
        return self._members[self._named[self._home.item(row)]]

    def _report(self, row: int, others: Rows, mistaken: bool = False) -> PairRequest:
        other = others.item(self._random.randrange(len(others)))
        kind: Any = "split" if self._home[row] == self._home[other] else "merge"
        return PairRequest(kind, (min(row, other), max(row, other)), mistaken)

    def _mistake(self) -> PairRequest | None:
        """A coin decides between parting two of a kind, and joining two strangers."""
        parts = self._random.random() < 0.5
        for _ in range(_TRIES):
            row = self._audited.item(self._random.randrange(len(self._audited)))
            kin, mates = self._kin[self._truth[row]], self._mates(row)
            if parts:
                others = np.setdiff1d(np.intersect1d(kin, mates), [row])
            else:
                drawn = self._random.choices(self._audited, k=4)
                others = np.setdiff1d(drawn, np.union1d(kin, mates))
            if len(others):
                return self._report(row, others, mistaken=True)
        return None
