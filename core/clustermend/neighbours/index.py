"""An index that finds the stored rows which are most like a vector.

Its scores may be rough, so callers compare the rows that it gives once more. An index only ever
grows: a removed row is passed over. Make a new one when it `is_worn`.
"""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.similarity import Matrix

Chunk: TypeAlias = tuple[Rows, Matrix]
"""Some rows, and their vectors."""

_CHANGES_UNTIL_WORN = 20_000


class NeighbourIndex(ABC):
    def __init__(self) -> None:
        self._gone: set[int] = set()
        self._rows = array("i")  # In the order of their coming. Subclasses know them by place.
        self._later = 0

    @property
    def nbytes(self) -> int:
        """The memory of its arrays."""
        return len(self._rows) * self._rows.itemsize

    @property
    def is_worn(self) -> bool:
        """Whether it has changed so much that a new one would be smaller or quicker."""
        first = len(self._rows) - self._later
        return self._later + len(self._gone) > _CHANGES_UNTIL_WORN + first // 2

    def add(self, rows: Rows, vectors: Matrix) -> None:
        """A row's vector never changes, so one that comes again is merely there twice."""
        self._gone.difference_update(rows.tolist())
        self._later += len(rows)
        self._insert(self._enter(rows), vectors)

    def rows(self) -> list[int]:
        """All that it holds, ascending."""
        found: list[int] = np.setdiff1d(self._rows, [*self._gone]).tolist()
        return found

    def remove(self, rows: Iterable[int]) -> None:
        self._gone.update(rows)

    def search(self, vectors: Matrix, k: int) -> list[list[int]]:
        """For each vector, up to k rows, the most alike first."""
        wanted = k
        while True:
            found = [[self._rows[at] for at in some] for some in self._nearest(vectors, wanted)]
            kept = [[r for r in dict.fromkeys(rows) if r not in self._gone][:k] for rows in found]
            if all(len(a) == k or len(b) < wanted for a, b in zip(kept, found, strict=True)):
                return kept
            wanted *= 4

    def _enter(self, rows: Rows) -> range:
        """Give rows the next places."""
        self._rows.extend(rows.tolist())
        return range(len(self._rows) - len(rows), len(self._rows))

    @abstractmethod
    def _insert(self, places: range, vectors: Matrix) -> None: ...

    @abstractmethod
    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        """As `search`, but it gives places, and those of removed rows too."""


def best(places: Ints, scores: Floats, k: int) -> list[int]:
    """The k places with the highest scores, in that order."""
    if len(scores) > k:
        top = np.argpartition(-scores, k)[:k]
        places, scores = places[top], scores[top]
    found: list[int] = places[np.lexsort((places, -scores))].tolist()
    return found
