"""Finding the clusters that a new item might join, and measuring its similarity to each."""

from collections.abc import Callable, Hashable, Mapping
from itertools import islice
from math import ceil
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from clustermend.data.arrays import Floats, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Matrix

_Id = TypeVar("_Id", bound=Hashable)

NEIGHBOURS = 10
"""The number of nearest items whose clusters are considered."""
CANDIDATES = 3
"""The number of clusters that are scored. More seldom change the choice, and each must be read."""
# The item is compared with at most this many members of a candidate, however large the cluster is.
_SAMPLE_SIZE = 24

SimilarityToRows: TypeAlias = Callable[[list[int]], Floats]
"""A function that returns one item's similarity to each of the given rows."""


class Candidate(NamedTuple, Generic[_Id]):
    """A cluster that an item might join.

    Attributes:
        mean: the item's mean similarity to a sample of the cluster's members.
        closest: the item's highest similarity to a sampled member or a neighbour in the cluster.
    """

    cluster: _Id
    mean: float
    closest: float


def sample_rows(members: Rows) -> list[int]:
    """Return an evenly spaced sample of a cluster's rows."""
    if not len(members):
        return []
    sample: list[int] = members[:: ceil(len(members) / _SAMPLE_SIZE)].tolist()
    return sample


def find_candidates(
    similarity_to: SimilarityToRows,
    cluster_of: Mapping[int, _Id],
    members: Callable[[_Id], Rows],
    own_row: int = -1,
    limit: int = CANDIDATES,
) -> list[Candidate[_Id]]:
    """Return the clusters of an item's nearest neighbours, with the item's similarity to each.

    Args:
        similarity_to: returns the item's similarity to the given rows.
        cluster_of: the cluster of each neighbour, by row.
        members: returns a cluster's rows.
        own_row: the item's row if it is stored, so that it is not compared with itself.
        limit: the most candidates to return. Those with the closest neighbours are chosen.
    """
    rows = [row for row in cluster_of if row != own_row]
    if not rows:
        return []
    closest: dict[_Id, float] = {}
    for negated, row in sorted(zip((-similarity_to(rows)).tolist(), rows, strict=True)):
        closest.setdefault(cluster_of[row], -negated)
    samples = {
        cluster: [row for row in sample_rows(members(cluster)) if row != own_row]
        for cluster in islice(closest, limit)
    }
    # One call covers all the samples, because each call has to read features.
    values = iter(similarity_to([row for sample in samples.values() for row in sample]).tolist())
    candidates = []
    for cluster, sample in samples.items():
        scores = list(islice(values, len(sample))) or [closest[cluster]]
        candidates.append(
            Candidate(cluster, sum(scores) / len(scores), max(closest[cluster], *scores))
        )
    return candidates


def similarity_from_point(point: Matrix, read: Callable[[list[int]], Matrix]) -> SimilarityToRows:
    """Return the similarity function of an item that is compared by Euclidean distance.

    `point` is a matrix of one row, and `read` returns the points of the given rows.
    """
    origin = point[0] if isinstance(point, np.ndarray) else None
    own = Centroids.of(point, origin)

    def similarity_to(rows: list[int]) -> Floats:
        if not rows:
            return np.zeros(0)
        similarities: Floats = own.similarities(Centroids.of(read(rows), origin))[0]
        return similarities

    return similarity_to


def similarity_from_vector(vector: Matrix, read: Callable[[list[int]], Matrix]) -> SimilarityToRows:
    """Return the similarity function of an item that is compared by dot product.

    `vector` is a matrix of one row, and `read` returns the vectors of the given rows.
    """
    if isinstance(vector, np.ndarray):
        return lambda rows: read(rows) @ vector[0] if rows else np.zeros(0)
    # The extra entry matches no term. It is what a search past the item's last term finds.
    terms, weights = np.append(vector.indices, -1), np.append(vector.data, 0)

    def similarity_to(rows: list[int]) -> Floats:
        if not rows:
            return np.zeros(0)
        others = read(rows)
        at = terms[:-1].searchsorted(others.indices)
        products = others.data * weights[at] * (terms[at] == others.indices)
        row_of_entry = np.arange(len(rows)).repeat(np.diff(others.indptr))
        return np.bincount(row_of_entry, products, len(rows)).astype(float)

    return similarity_to


def similarity_from_scores(scores: Mapping[int, float]) -> SimilarityToRows:
    """Return the similarity function of an item that has pair scores. A missing score is 0."""
    return lambda rows: np.array([scores.get(row, 0.0) for row in rows], np.float64)


def top_scored_rows(scores: Mapping[int, float]) -> list[int]:
    """Return the neighbours of an item that has pair scores: its best rows with scores above 0."""
    positive = (row for row in scores if scores[row] > 0)
    return sorted(positive, key=lambda row: (-scores[row], row))[:NEIGHBOURS]
