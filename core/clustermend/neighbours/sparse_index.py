"""A neighbour index of sparse vectors, such as those of texts."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints
from clustermend.data.similarity import Matrix
from clustermend.neighbours.index import Chunk, NeighbourIndex, best

# A query reads the lists of its rarest terms, up to so many entries. More finds a neighbour that
# shares only common terms, and takes longer.
_MOST_ENTRIES = 55_000
# Of more entries than this, only those of the rows that come most often are weighed.
_MOST_WEIGHED = 25_000
_FEW_ENOUGH = 100  # entries for each list


class _List(NamedTuple):
    """Ascending places that have a term, their weights for it, and the query's."""

    places: Any
    weights: Any
    factor: float


class InvertedIndex(NeighbourIndex):
    """For each term, the rows that have it: in one matrix, or if they came later, in lists."""

    def __init__(self, chunks: Iterable[Chunk], width: int) -> None:
        super().__init__()
        parts = [sparse.csr_array((0, width), dtype=np.float32)]
        for rows, vectors in chunks:
            self._enter(rows)
            parts.append(sparse.csr_array(vectors, dtype=np.float32))
        matrix = sparse.vstack(parts, format="csr")
        del parts
        matrix = matrix.tocsc()
        self._starts, self._weights = matrix.indptr, matrix.data
        self._places = matrix.indices.astype(np.int32, copy=False)
        self._later_lists: dict[int, tuple[array[int], array[float]]] = {}
        self._sums = np.zeros(0, np.float32)  # A query works in this, and clears it again.

    @property
    def nbytes(self) -> int:
        arrays = self._starts, self._places, self._weights, self._sums
        return super().nbytes + sum(one.nbytes for one in arrays)

    def _insert(self, places: range, vectors: Matrix) -> None:
        terms, weights = vectors.indices.tolist(), vectors.data.tolist()
        for place, (start, end) in zip(places, pairwise(vectors.indptr.tolist()), strict=True):
            for term, weight in zip(terms[start:end], weights[start:end], strict=True):
                if (lists := self._later_lists.get(term)) is None:
                    lists = self._later_lists[term] = array("i"), array("f")
                lists[0].append(place)
                lists[1].append(weight)

    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        found = []
        for start, end in pairwise(vectors.indptr.tolist()):
            lists = self._rarest(vectors.indices[start:end], vectors.data[start:end])
            places = np.frombuffer(b"".join([one.places for one in lists]), np.int32)
            weigh = self._weigh_all if len(places) <= _MOST_WEIGHED else _weigh_the_frequent
            found.append(best(*weigh(places, lists, k), k) if lists else [])
        return found

    def _rarest(self, terms: Ints, factors: Floats) -> list[_List]:
        starts, ends = self._starts[terms].tolist(), self._starts[terms + 1].tolist()
        later = [*map(self._later_lists.get, terms.tolist())]
        lengths = [
            end - start + (len(new[0]) if new else 0)
            for start, end, new in zip(starts, ends, later, strict=True)
        ]
        lists, total = list[_List](), 0
        for at in sorted(range(len(lengths)), key=lengths.__getitem__):
            if (total := total + lengths[at]) > _MOST_ENTRIES and lists:
                break
            if (span := slice(starts[at], ends[at])).start < span.stop:
                lists.append(_List(self._places[span], self._weights[span], factors.item(at)))
            if new := later[at]:
                lists.append(_List(*new, factors.item(at)))
        return lists

    def _weigh_all(self, places: Ints, lists: Sequence[_List], k: int) -> tuple[Ints, Floats]:
        if len(self._sums) < len(self._rows):
            self._sums = np.zeros(len(self._rows) * 5 // 4 + 16, np.float32)
        products = np.array([one.factor for one in lists], np.float32)
        products = products.repeat([len(one.places) for one in lists])
        products *= np.frombuffer(b"".join([one.weights for one in lists]), np.float32)
        np.add.at(self._sums, places, products)
        scores, self._sums[places] = self._sums[places], 0
        # A row is here once for each term that it shares, so the best k are among k times so many.
        if len(places) > (enough := k * len(lists)):
            top = np.argpartition(-scores, enough)[:enough]
            places, scores = places[top], scores[top]
        distinct, first = np.unique(places, return_index=True)
        return distinct, scores[first]


def _weigh_the_frequent(places: Ints, lists: Sequence[_List], k: int) -> tuple[Ints, Floats]:
    places = np.sort(places)
    # Each pass drops one copy of every row, for as long as that leaves enough rows.
    while len(places) > _FEW_ENOUGH * len(lists):
        again = places.take(np.flatnonzero(places[1:] == places[:-1]))
        if len(again) < k * len(lists) and len(np.unique(again)) < k:
            break
        places = again
    places = np.unique(places)
    scores = np.zeros(len(places), np.float32)
    for one in lists:
        listed = np.asarray(one.places)
        at = listed[:-1].searchsorted(places)
        scores += np.asarray(one.weights)[at] * (listed[at] == places) * one.factor
    return places, scores
