"""Exact average linkage: the choice of a method for each kind and size of input."""

import numpy as np

from clustermend.data.arrays import Ints, Linkage
from clustermend.data.similarity import Similarity, Vectors
from clustermend.trees.builders.dense import dense_joins
from clustermend.trees.builders.forest import Forest, mean_by_label, sum_by_label
from clustermend.trees.builders.graph import contract, link_graph
from clustermend.trees.builders.products import shared_columns
from clustermend.trees.builders.progress import Progress, silent
from clustermend.trees.builders.small import MAX_SMALL_ITEMS, small_linkage
from clustermend.trees.builders.vectors import link_vectors


def exact_linkage(
    similarity: Similarity, groups: Ints | None = None, progress: Progress = silent
) -> Linkage:
    """Build the exact average-linkage tree.

    If `groups` gives each item's group, numbered from 0, the leaves of the tree are those groups.
    Similarities are still averaged over the items, but the tree's sizes count groups.
    """
    n, data = len(similarity), similarity.data
    if groups is None and n <= MAX_SMALL_ITEMS:
        return small_linkage(similarity)
    item_sizes = np.ones(n)
    forest = Forest(item_sizes if groups is None else sum_by_label(groups, item_sizes))
    if isinstance(similarity, Vectors):
        data = shared_columns(data)
        if groups is not None:
            data = mean_by_label(data, groups, item_sizes)
        link_vectors(forest, forest.leaves, data, progress)
    elif isinstance(data, np.ndarray):
        if groups is not None:
            # Average the rows of each group, and then its columns.
            data = mean_by_label(mean_by_label(data, groups, item_sizes).T, groups, item_sizes)
        matrix = np.array(data, np.float64, order="C")
        forest.join(forest.leaves, dense_joins(matrix, forest.leaves.sizes, progress=progress))
    else:
        link_graph(forest, data if groups is None else contract(data, groups), progress)
    return forest.linkage()
