"""Exact average linkage: the right method for each kind and size of similarity."""

from functools import cache

import numpy as np

from clustermend.arrays import Ints, Linkage, Mask
from clustermend.builders.dense import dense_joins
from clustermend.builders.forest import Forest, means
from clustermend.builders.graph import link_graph, summed
from clustermend.builders.products import checked
from clustermend.builders.progress import Progress, silent
from clustermend.builders.vectors import link_vectors
from clustermend.similarity import Similarity, Vectors

SMALL = 512
"""Up to this many items SciPy is quickest, on the full matrix in double precision."""


def exact_linkage(
    similarity: Similarity, groups: Ints | None = None, progress: Progress = silent
) -> Linkage:
    """The tree of the items or, given each item's group (numbered from 0), of the groups."""
    n, data = len(similarity), similarity.data
    if groups is None and n <= SMALL:
        return _small_linkage(similarity)
    items = np.ones(n)
    forest = Forest(items if groups is None else np.bincount(groups, items))
    if isinstance(similarity, Vectors):
        data = checked(data) if groups is None else means(checked(data), groups, items)
        link_vectors(forest, forest.leaves, data, progress)
    elif isinstance(data, np.ndarray):
        if groups is not None:
            data = means(means(data, groups, items).T, groups, items)
        matrix = np.array(data, np.float64, order="C")
        forest.join(forest.leaves, dense_joins(matrix, forest.leaves.sizes, progress=progress))
    else:
        link_graph(forest, data if groups is None else summed(data, groups), progress)
    return forest.linkage()


def _small_linkage(similarity: Similarity) -> Linkage:
    n = len(similarity)
    if n < 2:
        return np.empty((0, 4))
    matrix = similarity.matrix()
    if n == 2:
        return np.array([[0, 1, 1 - matrix.item(0, 1), 2]])
    from scipy.cluster import hierarchy

    scores = matrix[_above_diagonal()[:n, :n]]
    top = scores.max()
    tree: Linkage = hierarchy.linkage(top - scores, "average")
    tree[:, 2] += 1 - top
    return tree


@cache
def _above_diagonal() -> Mask:
    return ~np.tri(SMALL, dtype=bool)
