"""Connecting the closest pairs one by one, as the threshold merge does.

Only the edges of the maximum spanning tree ever join two components, so the search builds that
tree (Prim, one row of similarities at a time: O(m²) time, O(m) memory) and replays it in order.
Equally close pairs connect in the order of (lower row, higher row).
"""

from collections.abc import Callable

import numpy as np

from clustermend.data.arrays import Floats, Mask
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Points, Similarity, Vectors

_DENSE_ITEMS = 4096


def first_component(similarity: Similarity, from_a: Mask, need_a: int, need_b: int) -> Mask:
    """The first component to hold `need_a` of the items in `from_a` and `need_b` of the others."""
    members = [[item] for item in range(len(from_a))]
    component = list(range(len(from_a)))
    count_a = from_a.astype(int).tolist()
    for i, j in _spanning_edges(similarity):
        small, large = sorted((component[i], component[j]), key=lambda c: len(members[c]))
        for item in members[small]:
            component[item] = large
        members[large] += members[small]
        count_a[large] += count_a[small]
        if count_a[large] >= need_a and len(members[large]) - count_a[large] >= need_b:
            break
    inside: Mask = np.array(component) == large
    return inside


def _spanning_edges(similarity: Similarity) -> list[tuple[int, int]]:
    """The edges of the maximum spanning tree, closest first."""
    m, row_of = len(similarity), _row_reader(similarity)
    items = np.arange(m)
    outside, newest = np.ones(m, bool), 0
    score, pair = np.full(m, -np.inf), np.zeros(m, np.int64)  # each item's best edge to the tree
    edges = []
    for _ in range(m - 1):
        outside[newest], score[newest] = False, -np.inf
        offered = row_of(newest)
        offered_pair = np.minimum(items, newest) * m + np.maximum(items, newest)
        better = outside & ((offered > score) | ((offered == score) & (offered_pair < pair)))
        score[better], pair[better] = offered[better], offered_pair[better]
        tied = np.flatnonzero(score == score.max())
        newest = int(tied[pair[tied].argmin()])
        edges.append((-score.item(newest), pair.item(newest)))
    return [divmod(code, m) for _, code in sorted(edges)]


def _row_reader(similarity: Similarity) -> Callable[[int], Floats]:
    if len(similarity) <= _DENSE_ITEMS:
        return similarity.matrix().__getitem__
    if isinstance(similarity, Points):
        points = Centroids.of(similarity.data)
        return lambda item: points.similarities(points[[item]])[:, 0]
    data = similarity.data.astype(np.float64, copy=False)

    def stored_row(item: int) -> Floats:
        return np.ravel(data[item] if isinstance(data, np.ndarray) else data[[item]].toarray())

    if isinstance(similarity, Vectors):
        return lambda item: np.asarray(data @ stored_row(item))
    return stored_row
