"""The exact neighbour index for points that are compared by Euclidean distance."""

from collections.abc import Iterable

import numpy as np

from clustermend.data.arrays import Floats
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Matrix
from clustermend.neighbours.index import Chunk, NeighbourIndex, top_k
from clustermend.trees.builders.products import stack

# This many queries are scored at once, which bounds the size of the score matrix.
_QUERY_BLOCK = 32


class PointIndex(NeighbourIndex):
    """A brute-force index of dense or sparse points, which compares a query with every point."""

    def __init__(self, chunks: Iterable[Chunk]) -> None:
        super().__init__()
        self._blocks: list[Centroids] = []
        self._origin: Floats | None = None
        for rows, points in chunks:
            self._insert(self._allocate_slots(rows), points)

    @property
    def nbytes(self) -> int:
        numbers = sum(block.centres.size + block.squared_norms.size for block in self._blocks)
        return super().nbytes + 8 * int(numbers)

    def _insert(self, slots: range, vectors: Matrix) -> None:
        if self._origin is None and isinstance(vectors, np.ndarray):
            self._origin = np.median(vectors, axis=0)
        blocks = self._blocks
        blocks.append(Centroids.of(vectors, self._origin))
        # Blocks of similar size are concatenated, so that their number stays logarithmic.
        while len(blocks) > 1 and 2 * blocks[-1].shape[0] > blocks[-2].shape[0]:
            blocks[-2:] = [stack(blocks[-2:])]

    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        slots = np.arange(len(self._row_in_slot))
        hits = []
        for start in range(0, vectors.shape[0], _QUERY_BLOCK):
            queries = Centroids.of(vectors[start : start + _QUERY_BLOCK], self._origin)
            no_scores = np.empty((queries.shape[0], 0))  # An empty index has no blocks to stack.
            scores = [queries.similarities(block) for block in self._blocks]
            hits += [top_k(slots, row, k) for row in np.hstack([no_scores, *scores])]
        return hits
