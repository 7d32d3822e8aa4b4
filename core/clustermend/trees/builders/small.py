"""Average linkage of a few items, where overhead is all. Every edit on a local tree comes here."""

from functools import cache
from itertools import combinations

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Linkage, Mask
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Similarity, Vectors
from clustermend.trees.builders.products import all_products

SMALL = 512
"""Up to this many items SciPy is quickest, on the full matrix in double precision."""

_TINY = 8  # Up to this many, plain Python is done before SciPy has checked its arguments.


def small_linkage(similarity: Similarity) -> Linkage:
    """The tree of at most `SMALL` items."""
    n, data = len(similarity), similarity.data
    if n < 2:
        return np.empty((0, 4))
    if isinstance(similarity, Vectors) and sparse.issparse(data) and n * data.shape[1] <= 2**15:
        similarity = Vectors(data.toarray())
    matrix = all_products(data) if isinstance(data, Centroids) else similarity.matrix()
    if n <= _TINY:
        return _closest_first(matrix)
    from scipy.cluster import hierarchy

    scores = matrix[above_diagonal(n)]
    top = scores.max()
    tree: Linkage = hierarchy.linkage(top - scores, "average")
    tree[:, 2] += 1 - top
    return tree


def _closest_first(matrix: Floats) -> Linkage:
    """The definition itself. Among equally close pairs the first is taken."""
    n, scores = len(matrix), matrix.tolist()
    left, node, size = list(range(n)), list(range(n)), [1] * n
    tree, height = [], -np.inf
    for new in range(n, 2 * n - 1):
        best = -np.inf
        for i, j in combinations(left, 2):
            if scores[i][j] > best:
                best, a, b = scores[i][j], i, j
        left.remove(b)
        size[a] += size[b]
        kept, gone, share = scores[a], scores[b], size[b] / size[a]
        for i in left:
            kept[i] = scores[i][a] = kept[i] + share * (gone[i] - kept[i])
        height = max(height, 1 - best)
        tree.append((*sorted((node[a], node[b])), height, size[a]))
        node[a] = new
    return np.array(tree, np.float64)


def above_diagonal(n: int) -> Mask:
    """Marks each pair once, among at most SMALL items."""
    return _triangle()[:n, :n]


@cache
def _triangle() -> Mask:
    return ~np.tri(SMALL, dtype=bool)
