"""The search behind the threshold merge: connect the closest pairs of items one by one.

Only the edges of the maximum spanning tree ever join two connected components. The search therefore
builds that tree and replays its edges in order. Prim's algorithm needs one row of similarities at a
time, so m items take O(m²) time and O(m) memory. Equally close pairs are connected in the order of
(lower row, higher row).
"""

from collections.abc import Callable

import numpy as np

from clustermend.data.arrays import Floats, Mask
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Points, Similarity, Vectors

# Up to this many items, the whole similarity matrix is computed at once. For more items, each row
# is computed when it is needed, to limit memory.
_MAX_DENSE_ITEMS = 4096


def first_component(similarity: Similarity, from_a: Mask, need_a: int, need_b: int) -> Mask:
    """Connect the closest pairs until one component has enough items of two clusters.

    `from_a` marks the items of the first cluster. Returns a mask of the first component to hold
    `need_a` of the marked items and `need_b` of the unmarked ones.
    """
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
    """Return the edges of the maximum spanning tree, closest pair first."""
    m = len(similarity)
    read_row = _row_reader(similarity)
    items = np.arange(m)
    outside = np.ones(m, bool)
    # These hold each outside item's best edge to the tree. The edge between items i < j has the
    # code i * m + j, so that comparing codes breaks ties.
    best_score = np.full(m, -np.inf)
    best_code = np.zeros(m, np.int64)
    newest = 0
    edges = []
    for _ in range(m - 1):
        outside[newest] = False
        best_score[newest] = -np.inf
        score = read_row(newest)
        code = np.minimum(items, newest) * m + np.maximum(items, newest)
        better = outside & ((score > best_score) | ((score == best_score) & (code < best_code)))
        best_score[better] = score[better]
        best_code[better] = code[better]
        tied = np.flatnonzero(best_score == best_score.max())
        newest = int(tied[best_code[tied].argmin()])
        edges.append((-best_score.item(newest), best_code.item(newest)))
    return [divmod(edge_code, m) for _, edge_code in sorted(edges)]


def _row_reader(similarity: Similarity) -> Callable[[int], Floats]:
    """Return a function that gives one item's similarity to every item."""
    if len(similarity) <= _MAX_DENSE_ITEMS:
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
