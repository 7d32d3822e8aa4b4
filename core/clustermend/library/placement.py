"""Placing among items whose features are all at hand, as the library's are."""

from typing import Any

import numpy as np

from clustermend.data.similarity import Points, Similarity, Vectors
from clustermend.library.partition import Partition
from clustermend.neighbours.factory import make_index
from clustermend.neighbours.index import NeighbourIndex
from clustermend.placement.candidates import (
    NEIGHBOURS,
    Candidate,
    Likeness,
    best_scored,
    compare,
    point_likeness,
    scores_likeness,
    vector_likeness,
)
from clustermend.placement.rule import Rule, learn_rule, trial_rows


class Locator:
    """Finds candidates for rows of `similarity`, which may have some that are in no cluster yet."""

    def __init__(self, similarity: Similarity, partition: Partition) -> None:
        self.similarity, self._partition, self._known = similarity, partition, len(partition)
        self._index: NeighbourIndex | None = None

    def admit(self, row: int) -> None:
        """Count the next row among the known ones."""
        self._known = row + 1
        if self._index is not None:
            self._index.add(np.array([row]), self.similarity.data[[row]])

    def neighbours(self, row: int) -> tuple[list[int], Likeness]:
        """The nearest known rows, which may include this one, and its likeness to any."""
        similarity, own = self.similarity, np.array([row])
        if isinstance(similarity, Vectors):
            (nearest,) = self._indexed().search(
                similarity.data[own], NEIGHBOURS + (row < self._known)
            )
            compare_by = point_likeness if isinstance(similarity, Points) else vector_likeness
            likeness = compare_by(similarity.data[own], similarity.data.__getitem__)
        else:
            nearest, likeness = best_scored(scores := self._scores(row)), scores_likeness(scores)
        return nearest, likeness

    def candidates(self, row: int) -> list[Candidate[Any]]:
        (nearest, likeness), partition = self.neighbours(row), self._partition
        homes = {other: partition.cluster_of(other) for other in nearest}
        return compare(likeness, homes, lambda cluster: partition.groups[cluster].rows, row)

    def learn(self, measure: str) -> Rule:
        rows = trial_rows(range(self._known))
        return learn_rule(
            [(self._partition.cluster_of(row), self.candidates(row)) for row in rows], measure
        )

    def _scores(self, row: int) -> dict[int, float]:
        line = self.similarity.data[[row]]
        others, values = (
            (range(line.size), line[0])
            if isinstance(line, np.ndarray)
            else (line.indices.tolist(), line.data)
        )
        each = zip(others, values.tolist(), strict=True)
        return {other: value for other, value in each if other < self._known and other != row}

    def _indexed(self) -> NeighbourIndex:
        if self._index is None or self._index.is_worn:
            data, order = self.similarity.data, np.random.default_rng(0).permutation(self._known)
            chunks = (
                (rows, data[rows]) for rows in np.array_split(order, len(order) // 50_000 + 1)
            )
            is_sparse = not isinstance(data, np.ndarray)
            self._index = make_index(
                chunks, self._known, data.shape[1], is_sparse, isinstance(self.similarity, Points)
            )
        return self._index
