"""The base class of the nearest-neighbour indexes."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.similarity import Matrix

Chunk: TypeAlias = tuple[Rows, Matrix]
"""A batch of rows, and a matrix with the vector of each."""

# An index is due for a rebuild when its additions and removals exceed half its initial size plus
# this number, which keeps a small index from being rebuilt all the time.
_MIN_CHANGES_BEFORE_REBUILD = 20_000


class NeighbourIndex(ABC):
    """An index that finds the stored rows whose vectors are most similar to a query vector.

    Its ranking may be approximate, so callers score the rows that it returns once more. An index
    only grows: a removed row is filtered out of the results, but keeps its memory. Build a new
    index when `needs_rebuild` is true.

    Subclasses know a vector by its *slot*, which counts the vectors in order of insertion.
    """

    def __init__(self) -> None:
        self._removed: set[int] = set()
        self._row_in_slot = array("i")
        self._added_since_build = 0

    @property
    def nbytes(self) -> int:
        """The memory that the index's arrays take, in bytes."""
        return len(self._row_in_slot) * self._row_in_slot.itemsize

    @property
    def needs_rebuild(self) -> bool:
        """Whether the index has changed so much that a new one would be smaller or faster."""
        initial_size = len(self._row_in_slot) - self._added_since_build
        changes = self._added_since_build + len(self._removed)
        return changes > _MIN_CHANGES_BEFORE_REBUILD + initial_size // 2

    def add(self, rows: Rows, vectors: Matrix) -> None:
        """Add rows with their vectors.

        A row's vector never changes, so adding a row again is harmless: it merely takes two slots.
        """
        self._removed.difference_update(rows.tolist())
        self._added_since_build += len(rows)
        self._insert(self._allocate_slots(rows), vectors)

    def rows(self) -> list[int]:
        """Return the rows that are in the index and not removed, in ascending order."""
        rows: list[int] = np.setdiff1d(self._row_in_slot, [*self._removed]).tolist()
        return rows

    def remove(self, rows: Iterable[int]) -> None:
        """Leave these rows out of all results, until they are added again."""
        self._removed.update(rows)

    def search(self, vectors: Matrix, k: int) -> list[list[int]]:
        """Return, for each query vector, up to k distinct rows, the most similar first."""
        # Removed and repeated rows are dropped from the hits, so ask for more until each query has
        # k rows left or has exhausted the index.
        limit = k
        while True:
            hits = self._nearest(vectors, limit)
            results = [self._live_rows(slots)[:k] for slots in hits]
            if all(
                len(rows) == k or len(slots) < limit
                for rows, slots in zip(results, hits, strict=True)
            ):
                return results
            limit *= 4

    def _live_rows(self, slots: list[int]) -> list[int]:
        """Return the rows in these slots, in order, without repeats and without removed rows."""
        distinct = dict.fromkeys([self._row_in_slot[slot] for slot in slots])
        return [row for row in distinct if row not in self._removed]

    def _allocate_slots(self, rows: Rows) -> range:
        """Give the rows the next free slots, and return those slots."""
        self._row_in_slot.extend(rows.tolist())
        return range(len(self._row_in_slot) - len(rows), len(self._row_in_slot))

    @abstractmethod
    def _insert(self, slots: range, vectors: Matrix) -> None:
        """Store vectors in slots that have just been allocated."""

    @abstractmethod
    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        """Return up to k slots for each query, best first. Slots of removed rows are included."""


def top_k(slots: Ints, scores: Floats, k: int) -> list[int]:
    """Return the k slots with the highest scores, best first."""
    if len(scores) > k:
        top = np.argpartition(-scores, k)[:k]
        slots, scores = slots[top], scores[top]
    ranked: list[int] = slots[np.lexsort((slots, -scores))].tolist()
    return ranked
