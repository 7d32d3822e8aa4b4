"""An inverted index of sparse vectors, such as the tf-idf vectors of texts.

A column of the vectors is a *term*, and a term's *posting list* holds the stored vectors that have
it. A query adds up partial dot products from the posting lists of its rarest terms.
"""

from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints
from clustermend.data.similarity import Matrix
from clustermend.neighbours.index import Chunk, NeighbourIndex, top_k

# A query reads posting lists, rarest term first, up to this many postings in all. A higher limit
# would find neighbours that share only common terms, but would take longer.
_MAX_POSTINGS_READ = 55_000
# If a query has read more postings than this, scoring them all is slow. Only the vectors that occur
# in the most lists are scored then.
_MAX_POSTINGS_SCORED = 25_000
# That selection stops once the postings left are at most this many for each list.
_TARGET_POSTINGS_PER_LIST = 100


class _PostingList(NamedTuple):
    """The postings of one term of a query.

    Attributes:
        slots: the slots of the vectors that have the term, ascending, as a buffer of int32.
        weights: those vectors' weights for the term, as a buffer of float32.
        query_weight: the query's weight for the term.
    """

    slots: Any
    weights: Any
    query_weight: float


class InvertedIndex(NeighbourIndex):
    """An approximate index of sparse vectors, with a posting list for each term.

    The postings of the initial vectors are the columns of one CSC matrix. Those of vectors that
    are added later go in growable arrays beside it.
    """

    def __init__(self, chunks: Iterable[Chunk], width: int) -> None:
        super().__init__()
        parts = [sparse.csr_array((0, width), dtype=np.float32)]
        for rows, vectors in chunks:
            self._allocate_slots(rows)
            parts.append(sparse.csr_array(vectors, dtype=np.float32))
        matrix = sparse.vstack(parts, format="csr")
        del parts  # Free this copy before the conversion makes another.
        matrix = matrix.tocsc()
        self._term_starts = matrix.indptr
        self._slots = matrix.indices.astype(np.int32, copy=False)
        self._weights = matrix.data
        self._added_postings: dict[int, tuple[array[int], array[float]]] = {}
        # A query accumulates each slot's score here, and resets the entries to zero afterwards.
        self._accumulator = np.zeros(0, np.float32)

    @property
    def nbytes(self) -> int:
        arrays = self._term_starts, self._slots, self._weights, self._accumulator
        return super().nbytes + sum(part.nbytes for part in arrays)

    def _insert(self, slots: range, vectors: Matrix) -> None:
        terms, weights = vectors.indices.tolist(), vectors.data.tolist()
        for slot, (start, end) in zip(slots, pairwise(vectors.indptr.tolist()), strict=True):
            for term, weight in zip(terms[start:end], weights[start:end], strict=True):
                postings = self._added_postings.get(term)
                if postings is None:
                    postings = self._added_postings[term] = array("i"), array("f")
                postings[0].append(slot)
                postings[1].append(weight)

    def _nearest(self, vectors: Matrix, k: int) -> list[list[int]]:
        hits: list[list[int]] = []
        for start, end in pairwise(vectors.indptr.tolist()):
            lists = self._rarest_lists(vectors.indices[start:end], vectors.data[start:end])
            if not lists:
                hits.append([])
                continue
            slots = np.frombuffer(b"".join([postings.slots for postings in lists]), np.int32)
            if len(slots) <= _MAX_POSTINGS_SCORED:
                candidates, scores = self._score_all(slots, lists, k)
            else:
                candidates, scores = _score_most_frequent(slots, lists, k)
            hits.append(top_k(candidates, scores, k))
        return hits

    def _rarest_lists(self, terms: Ints, query_weights: Floats) -> list[_PostingList]:
        """Return the posting lists of a query's rarest terms, up to `_MAX_POSTINGS_READ` postings.

        The rarest term that has any postings is always included. A term gives two lists if it has
        both initial and added postings.
        """
        starts, ends = self._term_starts[terms].tolist(), self._term_starts[terms + 1].tolist()
        added = [*map(self._added_postings.get, terms.tolist())]
        lengths = [
            end - start + (len(new[0]) if new else 0)
            for start, end, new in zip(starts, ends, added, strict=True)
        ]
        lists: list[_PostingList] = []
        total = 0
        for i in sorted(range(len(lengths)), key=lengths.__getitem__):
            total += lengths[i]
            if total > _MAX_POSTINGS_READ and lists:
                break
            query_weight = query_weights.item(i)
            if starts[i] < ends[i]:
                span = slice(starts[i], ends[i])
                lists.append(_PostingList(self._slots[span], self._weights[span], query_weight))
            if new := added[i]:
                lists.append(_PostingList(*new, query_weight))
        return lists

    def _score_all(self, slots: Ints, lists: Sequence[_PostingList], k: int) -> tuple[Ints, Floats]:
        """Score every posting, and return distinct slots that include the best k, with scores.

        `slots` is the concatenation of the lists' slots.
        """
        if len(self._accumulator) < len(self._row_in_slot):
            self._accumulator = np.zeros(len(self._row_in_slot) * 5 // 4 + 16, np.float32)
        products = np.array([postings.query_weight for postings in lists], np.float32)
        products = products.repeat([len(postings.slots) for postings in lists])
        products *= np.frombuffer(b"".join([postings.weights for postings in lists]), np.float32)
        np.add.at(self._accumulator, slots, products)
        scores = self._accumulator[slots]
        self._accumulator[slots] = 0
        # A slot occurs at most once in each list, so this many top postings hold the best k slots.
        enough = k * len(lists)
        if len(slots) > enough:
            top = np.argpartition(-scores, enough)[:enough]
            slots, scores = slots[top], scores[top]
        distinct, first = np.unique(slots, return_index=True)
        return distinct, scores[first]


def _score_most_frequent(slots: Ints, lists: Sequence[_PostingList], k: int) -> tuple[Ints, Floats]:
    """Return the slots that occur in the most posting lists, with their scores.

    `slots` is the concatenation of the lists' slots.
    """
    slots = np.sort(slots)
    # Each pass drops one occurrence of every slot, as long as that leaves k distinct slots.
    while len(slots) > _TARGET_POSTINGS_PER_LIST * len(lists):
        repeated = slots.take(np.flatnonzero(slots[1:] == slots[:-1]))
        if len(repeated) < k * len(lists) and len(np.unique(repeated)) < k:
            break
        slots = repeated
    slots = np.unique(slots)
    scores = np.zeros(len(slots), np.float32)
    for postings in lists:
        listed = np.asarray(postings.slots)
        index = listed[:-1].searchsorted(slots)  # Leaving out the last keeps the index in range.
        is_listed = listed[index] == slots
        scores += np.asarray(postings.weights)[index] * is_listed * postings.query_weight
    return slots, scores
