"""Exact average linkage of vectors, in memory proportional to the vectors.

The average similarity between two clusters is the dot product of their mean vectors. So a cluster
is one row of a matrix, and no matrix of all pairs has to be kept.

The builder works in rounds. A round computes the product of every pair about once, in blocks, and
makes as many joins as those products prove safe. There are two kinds of round:

- If dense vectors fall into groups that random pivots can find, the round orders the clusters by
  pivot (`ordering`) and sweeps over them (`sweep`).
- Otherwise it lists each cluster's nearest neighbours (`neighbours`), and joins the reciprocal
  ones. If that removes too few clusters, it goes on to costlier steps, which suit groups and chains
  (`pairing`, `sweep`) or hubs and identical records (`hubs`).

The number of clusters thus falls geometrically. The last few thousand are joined on their full
matrix (`dense`).
"""

import numpy as np

from clustermend.data.arrays import Floats, Linkage
from clustermend.data.similarity import Matrix, Vectors
from clustermend.trees.builders.dense import dense_joins
from clustermend.trees.builders.forest import Clusters, Forest, mean_by_label
from clustermend.trees.builders.hubs import join_hubs
from clustermend.trees.builders.neighbours import exact_neighbours
from clustermend.trees.builders.ordering import order_by_neighbours, order_by_pivots
from clustermend.trees.builders.pairing import (
    best_listed_in_other_batch,
    join_batches,
    join_reciprocal_pairs,
)
from clustermend.trees.builders.products import all_products
from clustermend.trees.builders.progress import Progress, silent, stage
from clustermend.trees.builders.sweep import sweep

MAX_FULL_MATRIX = 3072
"""Up to this many clusters are joined on their full matrix, which is then small enough to hold."""

# This is the length of a neighbour list. Longer lists prove more joins, but cost more to keep up.
_NEIGHBOURS = 12
# A round skips its remaining steps once at most this fraction of its clusters is left.
_TARGET_FRACTION = 0.6
# If the batches separate most neighbours, the remaining steps cost more, so this fraction will do.
_RELAXED_TARGET_FRACTION = 0.8


def link_vectors(forest: Forest, clusters: Clusters, data: Matrix, progress: Progress) -> None:
    """Join clusters, whose mean vectors are the rows of `data`, until one is left."""
    try_pivots = isinstance(data, np.ndarray)
    work_left = 1.0  # For progress reports, each round is taken to do 70% of the remaining work.
    while len(clusters) > MAX_FULL_MATRIX:
        count_before = len(clusters)
        round_progress = stage(progress, 1 - work_left, 1 - 0.3 * work_left)
        if try_pivots and (batch_order := order_by_pivots(data, _link_centres)):
            order, batches = batch_order
            data = data[order]
            clusters, data = sweep(forest, clusters[order], data, batches, round_progress)
            try_pivots = len(clusters) <= _TARGET_FRACTION * count_before
        else:
            clusters, data = _neighbour_round(forest, clusters, data, round_progress)
            try_pivots = False
        work_left *= 0.3
    final_progress = stage(progress, 1 - work_left, 1)
    forest.join(clusters, dense_joins(all_products(data), clusters.sizes, progress=final_progress))


def _neighbour_round(
    forest: Forest, clusters: Clusters, data: Matrix, progress: Progress
) -> tuple[Clusters, Matrix]:
    """Run one round from neighbour lists. Return the remaining clusters and their mean vectors.

    The steps rise in cost, and the round ends as soon as few enough clusters remain. The lists keep
    the numbers that the clusters had at the start, and `labels` maps those to the current numbers.
    """
    lists = exact_neighbours(Vectors(data), _NEIGHBOURS, stage(progress, 0, 0.6))
    initial_sizes = clusters.sizes

    def has_shrunk_to(fraction: float) -> bool:
        return len(clusters) <= max(fraction * len(initial_sizes), MAX_FULL_MATRIX)

    # 1. Join reciprocal nearest neighbours.
    clusters, labels = forest.join(clusters, join_reciprocal_pairs(data, initial_sizes, lists))
    data = mean_by_label(data, labels, initial_sizes)
    if has_shrunk_to(_TARGET_FRACTION):
        return clusters, data

    # 2. Put neighbours in the same batch, and join within batches. A cluster in another batch is
    # either in the list, or no nearer than the list's last entry, which gives the outside bound.
    batch_order = order_by_neighbours(lists, labels)
    batches_fit = batch_order.same_batch_fraction(labels[:, None], labels[lists.rows]) > 0.5
    best_listed = best_listed_in_other_batch(lists, batch_order.batch_of()[labels])
    outside_bound = np.maximum(best_listed, lists.similarity[:, -1])
    outside_bound = mean_by_label(outside_bound, labels, initial_sizes)
    sizes = clusters.sizes
    joins = join_batches(data, sizes, batch_order, outside_bound)
    clusters, new_index = forest.join(clusters, joins)
    data = mean_by_label(data, new_index, sizes)
    labels = new_index[labels]
    if has_shrunk_to(_TARGET_FRACTION if batches_fit else _RELAXED_TARGET_FRACTION):
        return clusters, data

    # 3. If the batches separate most neighbours, the likely cause is hubs.
    if not batches_fit:
        leaders = labels[np.argsort(-lists.similarity[:, 0], kind="stable")]
        hub_progress = stage(progress, 0.6, 0.8)
        clusters, data, new_index = join_hubs(forest, clusters, data, leaders, hub_progress)
        labels = new_index[labels]
        if has_shrunk_to(_RELAXED_TARGET_FRACTION):
            return clusters, data

    # 4. Sweep, which computes tighter bounds than the lists give.
    order, batches = order_by_neighbours(lists, labels)
    data = data[order]
    return sweep(forest, clusters[order], data, batches, stage(progress, 0.8, 1))


def _link_centres(centres: Floats) -> Linkage:
    """Build the tree of the cells' centres for `order_by_pivots`."""
    forest = Forest(np.ones(len(centres)))
    link_vectors(forest, forest.leaves, centres, silent)
    return forest.linkage()
