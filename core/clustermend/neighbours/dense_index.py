"""Neighbour indexes of dense vectors: an exact one for few vectors, and an approximate one."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from clustermend.data.similarity import Matrix
from clustermend.neighbours.index import Chunk, NeighbourIndex, top_k

# Brute force scores this many queries at once, which bounds the size of the score matrix.
_QUERY_BLOCK = 32
# A query searches this many of its nearest cells. More would miss fewer neighbours, but be slower.
_PROBED_CELLS = 24
# k-means needs about this many training vectors for each cell to place the cells well.
_MIN_TRAINING_VECTORS_PER_CELL = 40


class FlatIndex(NeighbourIndex):
    """A brute-force index, which computes a query's dot product with every stored vector."""

    def __init__(self, chunks: Iterable[Chunk], width: int) -> None:
        super().__init__()
        self._vectors = np.empty((0, width), np.float32)
        for rows, vectors in chunks:
            self._insert(self._allocate_slots(rows), vectors)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._vectors.nbytes

    def _insert(self, slots: range, vectors: Matrix) -> None:
        if slots.stop > len(self._vectors):
            # Leave spare capacity, so that most insertions copy nothing.
            shape = slots.stop * 5 // 4 + 16, self._vectors.shape[1]
            self._vectors = np.resize(self._vectors, shape)
        self._vectors[slots.start : slots.stop] = vectors

    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        slots = np.arange(len(self._row_in_slot))
        stored = self._vectors[: len(slots)].T
        hits = []
        for start in range(0, len(vectors), _QUERY_BLOCK):
            queries = vectors[start : start + _QUERY_BLOCK].astype(np.float32)
            hits += [top_k(slots, scores, k) for scores in queries @ stored]
        return hits


class CellIndex(NeighbourIndex):
    """An approximate index: a Faiss inverted file (IVF) over k-means cells.

    Vectors that are compared by dot product are quantised to one byte for each dimension. Points
    that are compared by distance keep single precision, as close points would get the same bytes.
    """

    def __init__(self, chunks: Iterable[Chunk], items: int, width: int, by_distance: bool) -> None:
        import faiss  # Faiss is optional, so the module must be importable without it.

        super().__init__()
        cells = int(2 * items**0.5)
        remaining_chunks = iter(chunks)
        training_chunks = []
        for chunk in remaining_chunks:
            training_chunks.append(chunk)
            count = sum(len(rows) for rows, _ in training_chunks)
            if count >= _MIN_TRAINING_VECTORS_PER_CELL * cells:
                break

        # Points are centred, so that their distances survive single precision. A shift would
        # change dot products, so other vectors stay where they are.
        median = np.median(training_chunks[0][1], axis=0)
        self._origin = median if by_distance else np.zeros_like(median)
        training = np.concatenate([self._for_faiss(vectors) for _, vectors in training_chunks])
        cells = max(min(cells, len(training) // _MIN_TRAINING_VECTORS_PER_CELL), 1)
        if by_distance:
            encoding, metric = "Flat", faiss.METRIC_L2
        else:
            encoding, metric = "SQ8", faiss.METRIC_INNER_PRODUCT
        index: Any = faiss.index_factory(width, f"IVF{cells},{encoding}", metric)
        index.nprobe = _PROBED_CELLS
        index.train(training)
        self._index = index
        for rows, vectors in chain(training_chunks, remaining_chunks):
            self._insert(self._allocate_slots(rows), vectors)

    @property
    def nbytes(self) -> int:
        index = self._index
        codes_and_ids = index.ntotal * (index.code_size + 8)
        cell_centres = index.nlist * index.d * 4
        return super().nbytes + int(codes_and_ids + cell_centres)

    def _insert(self, slots: range, vectors: Matrix) -> None:
        # Faiss numbers vectors in order of insertion, so its ids are the slots.
        self._index.add(self._for_faiss(vectors))

    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        _, hits = self._index.search(self._for_faiss(vectors), k)
        return [[slot for slot in slots if slot >= 0] for slots in hits.tolist()]

    def _for_faiss(self, vectors: Matrix) -> Matrix:
        return np.ascontiguousarray(vectors - self._origin, np.float32)
