"""The clusters that an item might join, and how alike it is to each."""

from collections.abc import Callable, Hashable, Mapping
from itertools import islice
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from clustermend.data.arrays import Floats, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Matrix

_Id = TypeVar("_Id", bound=Hashable)

NEIGHBOURS = 10
"""So many of the nearest items name the candidates."""
CANDIDATES = 3
"""Of their clusters, so many are scored. More seldom change the choice, and each must be read."""
_SAMPLE = 24  # So many members stand for a cluster.

Likeness: TypeAlias = Callable[[list[int]], Floats]
"""One item's similarity to each of some rows."""


class Candidate(NamedTuple, Generic[_Id]):
    """A cluster, with an item's mean similarity to its members, and that to the closest."""

    cluster: _Id
    mean: float
    closest: float


def sample_of(members: Rows) -> list[int]:
    found: list[int] = members[:: -(-len(members) // _SAMPLE)].tolist() if len(members) else []
    return found


def compare(
    likeness: Likeness,
    homes: Mapping[int, _Id],
    members: Callable[[_Id], Rows],
    without: int = -1,
    most: int = CANDIDATES,
) -> list[Candidate[_Id]]:
    """The clusters of an item's nearest neighbours.

    Args:
        homes: the cluster of each neighbour's row.
        without: the item's own row, if it is stored.
    """
    rows = [row for row in homes if row != without]
    if not rows:
        return []
    closest: dict[_Id, float] = {}
    for value, row in sorted(zip((-likeness(rows)).tolist(), rows, strict=True)):
        closest.setdefault(homes[row], -value)
    samples = {
        cluster: [row for row in sample_of(members(cluster)) if row != without]
        for cluster in islice(closest, most)
    }
    values = iter(likeness([row for sample in samples.values() for row in sample]).tolist())
    found = []
    for cluster, sample in samples.items():
        own = list(islice(values, len(sample))) or [closest[cluster]]
        found.append(Candidate(cluster, sum(own) / len(own), max(closest[cluster], *own)))
    return found


def point_likeness(point: Matrix, read: Callable[[list[int]], Matrix]) -> Likeness:
    """As `vector_likeness`, by distance."""
    origin = point[0] if isinstance(point, np.ndarray) else None
    own = Centroids.of(point, origin)
    return lambda rows: (
        own.similarities(Centroids.of(read(rows), origin))[0] if rows else np.zeros(0)
    )


def vector_likeness(vector: Matrix, read: Callable[[list[int]], Matrix]) -> Likeness:
    """For an item that has a vector, as a matrix of one row. `read` gives the vectors of rows."""
    if isinstance(vector, np.ndarray):
        return lambda rows: read(rows) @ vector[0] if rows else np.zeros(0)
    terms, weights = np.append(vector.indices, -1), np.append(vector.data, 0)

    def likeness(rows: list[int]) -> Floats:
        if not rows:
            return np.zeros(0)
        others = read(rows)
        at = terms[:-1].searchsorted(others.indices)
        products = others.data * weights[at] * (terms[at] == others.indices)
        owners = np.arange(len(rows)).repeat(np.diff(others.indptr))
        return np.bincount(owners, products, len(rows)).astype(float)

    return likeness


def scores_likeness(scores: Mapping[int, float]) -> Likeness:
    """For an item that has scores with some rows. With any other it has 0."""
    return lambda rows: np.array([scores.get(row, 0.0) for row in rows], np.float64)


def best_scored(scores: Mapping[int, float]) -> list[int]:
    """The neighbours of such an item."""
    positive = (row for row in scores if scores[row] > 0)
    return sorted(positive, key=lambda row: (-scores[row], row))[:NEIGHBOURS]
