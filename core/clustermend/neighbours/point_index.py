"""A neighbour index of points, dense or sparse, that compares a query with all of them."""

from collections.abc import Iterable

import numpy as np

from clustermend.data.arrays import Floats
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Matrix
from clustermend.neighbours.index import Chunk, NeighbourIndex, best
from clustermend.trees.builders.products import stack


class PointIndex(NeighbourIndex):
    def __init__(self, chunks: Iterable[Chunk]) -> None:
        super().__init__()
        self._blocks: list[Centroids] = []
        self._origin: Floats | None = None
        for rows, points in chunks:
            self._insert(self._enter(rows), points)

    @property
    def nbytes(self) -> int:
        numbers = sum(block.centres.size + block.squares.size for block in self._blocks)
        return super().nbytes + 8 * int(numbers)

    def _insert(self, places: range, vectors: Matrix) -> None:
        if self._origin is None and isinstance(vectors, np.ndarray):
            self._origin = np.median(vectors, axis=0)
        blocks = self._blocks
        blocks.append(Centroids.of(vectors, self._origin))
        # Blocks of like size are joined, so that they stay few.
        while len(blocks) > 1 and 2 * blocks[-1].shape[0] > blocks[-2].shape[0]:
            blocks[-2:] = [stack(blocks[-2:])]

    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        places, found = np.arange(len(self._rows)), []
        for at in range(0, vectors.shape[0], 32):
            asked = Centroids.of(vectors[at : at + 32], self._origin)
            blocks = [asked.similarities(block) for block in self._blocks]
            found += [
                best(places, row, k) for row in np.hstack([np.empty((asked.shape[0], 0)), *blocks])
            ]
        return found
