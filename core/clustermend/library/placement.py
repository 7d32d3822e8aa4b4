"""Finding candidate clusters for new rows when all the features are in memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from clustermend.data.similarity import Points, Similarity, Vectors
from clustermend.library.partition import Partition
from clustermend.neighbours.factory import make_index
from clustermend.neighbours.index import NeighbourIndex
from clustermend.placement.candidates import (
    NEIGHBOURS,
    Candidate,
    SimilarityToRows,
    find_candidates,
    similarity_from_point,
    similarity_from_scores,
    similarity_from_vector,
    top_scored_rows,
)
from clustermend.placement.rule import Rule, learn_rule, trial_rows

# The index takes the vectors in chunks of about this many rows, so they are not all copied at once.
_INDEX_CHUNK_ROWS = 50_000


class CandidateFinder:
    """The neighbour search of a `Clustering`, and the placement candidates that follow from it.

    `similarity` may end in rows that are being added, and are in no cluster yet. Such a row can be
    looked up, but does not appear as a neighbour of other rows until `admit` is called.
    """

    def __init__(self, similarity: Similarity, partition: Partition) -> None:
        self.similarity = similarity
        self._partition = partition
        self._clustered_rows = len(partition)
        self._index: NeighbourIndex | None = None

    def admit(self, row: int) -> None:
        """Make the next row available as a neighbour, once it is in a cluster."""
        self._clustered_rows = row + 1
        if self._index is not None:
            self._index.add(np.array([row]), self.similarity.data[[row]])

    def neighbours(self, row: int) -> tuple[list[int], SimilarityToRows]:
        """Return a row's nearest rows, which may include itself, and its similarity function."""
        similarity = self.similarity
        if not isinstance(similarity, Vectors):
            scores = self._pair_scores(row)
            return top_scored_rows(scores), similarity_from_scores(scores)
        vector = similarity.data[np.array([row])]
        # A row that is in the index finds itself, so ask for one more.
        count = NEIGHBOURS + 1 if row < self._clustered_rows else NEIGHBOURS
        (nearest,) = self._current_index().search(vector, count)
        make_function = (
            similarity_from_point if isinstance(similarity, Points) else similarity_from_vector
        )
        return nearest, make_function(vector, similarity.data.__getitem__)

    def candidates(self, row: int) -> list[Candidate[Any]]:
        """Return the clusters that a row might join, leaving the row itself out of them."""
        partition = self._partition
        nearest, similarity_to = self.neighbours(row)
        cluster_of = {other: partition.cluster_of(other) for other in nearest}
        return find_candidates(
            similarity_to, cluster_of, lambda cluster: partition.groups[cluster].rows, row
        )

    def learn(self, measure: str) -> Rule:
        """Learn the placement rule from the current clusters."""
        rows = trial_rows(range(self._clustered_rows))
        trials = [(self._partition.cluster_of(row), self.candidates(row)) for row in rows]
        return learn_rule(trials, measure)

    def _pair_scores(self, row: int) -> dict[int, float]:
        """Return a row's pair scores with the other rows that are in clusters."""
        matrix_row = self.similarity.data[[row]]
        scores: Iterable[tuple[int, float]]
        if isinstance(matrix_row, np.ndarray):
            scores = enumerate(matrix_row[0].tolist())
        else:
            scores = zip(matrix_row.indices.tolist(), matrix_row.data.tolist(), strict=True)
        return {
            other: score for other, score in scores if other < self._clustered_rows and other != row
        }

    def _current_index(self) -> NeighbourIndex:
        """Return the neighbour index, building it first if it is missing or due for a rebuild."""
        if self._index is None or self._index.needs_rebuild:
            data = self.similarity.data
            order = np.random.default_rng(0).permutation(self._clustered_rows)
            blocks = np.array_split(order, len(order) // _INDEX_CHUNK_ROWS + 1)
            chunks = ((rows, data[rows]) for rows in blocks)
            is_sparse = not isinstance(data, np.ndarray)
            by_distance = isinstance(self.similarity, Points)
            self._index = make_index(
                chunks, self._clustered_rows, data.shape[1], is_sparse, by_distance
            )
        return self._index
