"""Neighbour indexes of dense vectors."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from clustermend.data.similarity import Matrix
from clustermend.neighbours.index import Chunk, NeighbourIndex, best

_PROBES = 24  # Of the cells nearest to a query, so many are searched.
_POINTS_A_CELL = 40  # The fewest that k-means should be given.


class FlatIndex(NeighbourIndex):
    """It compares a query with every vector."""

    def __init__(self, chunks: Iterable[Chunk], width: int) -> None:
        super().__init__()
        self._vectors = np.empty((0, width), np.float32)
        for rows, vectors in chunks:
            self._insert(self._enter(rows), vectors)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._vectors.nbytes

    def _insert(self, places: range, vectors: Matrix) -> None:
        if places.stop > len(self._vectors):
            shape = places.stop * 5 // 4 + 16, self._vectors.shape[1]
            self._vectors = np.resize(self._vectors, shape)
        self._vectors[places.start : places.stop] = vectors

    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        places, stored = np.arange(len(self._rows)), self._vectors[: len(self._rows)].T
        blocks = (vectors[at : at + 32].astype(np.float32) for at in range(0, len(vectors), 32))
        return [best(places, scores, k) for block in blocks for scores in block @ stored]


class CellIndex(NeighbourIndex):
    """Faiss's inverted file: k-means cells, with one byte for each number of a vector.

    Points keep single precision, as near ones would get the same bytes.
    """

    def __init__(self, chunks: Iterable[Chunk], items: int, width: int, by_distance: bool) -> None:
        import faiss  # Here, so that the module can be imported without the extra.

        super().__init__()
        rest, sample, cells = iter(chunks), [], int(2 * items**0.5)
        for chunk in rest:
            sample.append(chunk)
            if sum(len(rows) for rows, _ in sample) >= _POINTS_A_CELL * cells:
                break
        self._origin = np.median(sample[0][1], axis=0) * by_distance
        points = np.concatenate([self._moved(vectors) for _, vectors in sample])
        cells = max(min(cells, len(points) // _POINTS_A_CELL), 1)
        codes, metric = (
            ("Flat", faiss.METRIC_L2) if by_distance else ("SQ8", faiss.METRIC_INNER_PRODUCT)
        )
        index: Any = faiss.index_factory(width, f"IVF{cells},{codes}", metric)
        index.nprobe, self._index = _PROBES, index
        index.train(points)
        for rows, vectors in chain(sample, rest):
            self._insert(self._enter(rows), vectors)

    @property
    def nbytes(self) -> int:
        index = self._index
        cells = index.ntotal * (index.code_size + 8) + index.nlist * index.d * 4
        return super().nbytes + int(cells)

    def _insert(self, places: range, vectors: Matrix) -> None:
        self._index.add(self._moved(vectors))  # It counts them as we do.

    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        _, found = self._index.search(self._moved(vectors), k)
        return [[place for place in places if place >= 0] for places in found.tolist()]

    def _moved(self, vectors: Matrix) -> Matrix:
        return np.ascontiguousarray(vectors - self._origin, np.float32)
