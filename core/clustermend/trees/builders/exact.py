"""Exact average linkage: the right method for each kind and size of similarity."""

import numpy as np

from clustermend.data.arrays import Ints, Linkage
from clustermend.data.similarity import Similarity, Vectors
from clustermend.trees.builders.dense import dense_joins
from clustermend.trees.builders.forest import Forest, means, totals
from clustermend.trees.builders.graph import link_graph, summed
from clustermend.trees.builders.products import shared_columns
from clustermend.trees.builders.progress import Progress, silent
from clustermend.trees.builders.small import SMALL, small_linkage
from clustermend.trees.builders.vectors import link_vectors


def exact_linkage(
    similarity: Similarity, groups: Ints | None = None, progress: Progress = silent
) -> Linkage:
    """The tree of the items or, given each item's group (numbered from 0), of the groups."""
    n, data = len(similarity), similarity.data
    if groups is None and n <= SMALL:
        return small_linkage(similarity)
    items = np.ones(n)
    forest = Forest(items if groups is None else totals(groups, items))
    if isinstance(similarity, Vectors):
        data = (
            shared_columns(data) if groups is None else means(shared_columns(data), groups, items)
        )
        link_vectors(forest, forest.leaves, data, progress)
    elif isinstance(data, np.ndarray):
        if groups is not None:
            data = means(means(data, groups, items).T, groups, items)
        matrix = np.array(data, np.float64, order="C")
        forest.join(forest.leaves, dense_joins(matrix, forest.leaves.sizes, progress=progress))
    else:
        link_graph(forest, data if groups is None else summed(data, groups), progress)
    return forest.linkage()
