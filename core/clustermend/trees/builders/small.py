"""Average linkage of a few hundred items at most, where call overhead matters most.

Most edits on a local tree build it here, so this is a hot path.
"""

from functools import cache
from itertools import combinations

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Linkage, Mask
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Similarity, Vectors
from clustermend.trees.builders.products import all_products

MAX_SMALL_ITEMS = 512
"""Up to this many items, SciPy on the full double-precision matrix is the fastest method."""

# Up to this many items, plain Python finishes before SciPy has checked its arguments.
_MAX_PURE_PYTHON_ITEMS = 8
# Sparse vectors with up to this many cells are made dense, to avoid a sparse product's overhead.
_MAX_DENSIFIED_CELLS = 2**15


def small_linkage(similarity: Similarity) -> Linkage:
    """Build the exact average-linkage tree of at most `MAX_SMALL_ITEMS` items."""
    n, data = len(similarity), similarity.data
    if n < 2:
        return np.empty((0, 4))
    is_sparse_vectors = isinstance(similarity, Vectors) and sparse.issparse(data)
    if is_sparse_vectors and n * data.shape[1] <= _MAX_DENSIFIED_CELLS:
        similarity = Vectors(data.toarray())
    matrix = all_products(data) if isinstance(data, Centroids) else similarity.matrix()
    if n <= _MAX_PURE_PYTHON_ITEMS:
        return _naive_linkage(matrix)
    from scipy.cluster import hierarchy

    # SciPy expects distances, so measure down from the highest score and shift the heights back.
    scores = matrix[above_diagonal(n)]
    highest = scores.max()
    tree: Linkage = hierarchy.linkage(highest - scores, "average")
    tree[:, 2] += 1 - highest
    return tree


def _naive_linkage(matrix: Floats) -> Linkage:
    """Join the closest pair until one cluster is left, in O(n³). A tie goes to the first pair."""
    n = len(matrix)
    scores = matrix.tolist()
    active = list(range(n))
    node_of = list(range(n))
    size = [1] * n
    tree = []
    height = -np.inf
    for new_node in range(n, 2 * n - 1):
        best = -np.inf
        for i, j in combinations(active, 2):
            if scores[i][j] > best:
                best, a, b = scores[i][j], i, j
        # The union takes the place of a, with the size-weighted mean of both rows.
        active.remove(b)
        size[a] += size[b]
        row_a, row_b = scores[a], scores[b]
        share_of_b = size[b] / size[a]
        for i in active:
            row_a[i] = scores[i][a] = row_a[i] + share_of_b * (row_b[i] - row_a[i])
        height = max(height, 1 - best)  # Rounding must not put a join below an earlier one.
        tree.append((*sorted((node_of[a], node_of[b])), height, size[a]))
        node_of[a] = new_node
    return np.array(tree, np.float64)


def above_diagonal(n: int) -> Mask:
    """Return the (n, n) mask of the strict upper triangle, for n up to `MAX_SMALL_ITEMS`.

    The mask is a view of a cached array, and must not be written to.
    """
    return _upper_triangle()[:n, :n]


@cache
def _upper_triangle() -> Mask:
    return ~np.tri(MAX_SMALL_ITEMS, dtype=bool)
