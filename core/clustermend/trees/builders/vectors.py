"""Exact average linkage of vectors, in memory proportional to the vectors.

The average similarity between two clusters is the dot product of their mean vectors, so a cluster
is one row. Each round computes the products of all pairs about once, in blocks, and turns them
into as many joins as they prove:

- If the data falls into groups that a few pivots can find, it *sweeps* them one after another.
- Otherwise it lists each cluster's nearest few, and *pairs* those that are each other's nearest.
  If that removes under a third, it sweeps along the lists (groups, chains), or follows the
  closest pairs (hubs, identical records).

So the rounds shrink geometrically. The last few thousand clusters finish on their full matrix.
"""

import numpy as np

from clustermend.data.arrays import Floats, Linkage
from clustermend.data.similarity import Matrix, Vectors
from clustermend.trees.builders.dense import dense_joins
from clustermend.trees.builders.forest import Clusters, Forest, means
from clustermend.trees.builders.hubs import join_hubs
from clustermend.trees.builders.neighbours import nearest
from clustermend.trees.builders.ordering import by_neighbours, by_pivots
from clustermend.trees.builders.pairing import join_batches, listed_outside, pair_up
from clustermend.trees.builders.products import all_products
from clustermend.trees.builders.progress import Progress, silent, stage
from clustermend.trees.builders.sweep import sweep

LISTED = 12
FULL_MATRIX = 3072
# A round ends early once at most the first share of its clusters remains. If batches have proved
# useless for this data, the second share is enough, as the steps that are left cost more.
_PLENTY, _ENOUGH = 0.6, 0.8


def link_vectors(forest: Forest, clusters: Clusters, data: Matrix, progress: Progress) -> None:
    """Join clusters, whose mean vectors are the rows of `data`, until one is left."""
    left, pivots_pay = 1.0, isinstance(data, np.ndarray)
    while (before := len(clusters)) > FULL_MATRIX:
        report = stage(progress, 1 - left, 1 - 0.3 * left)
        if pivots_pay and (batch_order := by_pivots(data, _link_centres)):
            order, batches = batch_order
            data = data[order]
            clusters, data = sweep(forest, clusters[order], data, batches, report)
            pivots_pay = len(clusters) <= _PLENTY * before
        else:
            clusters, data = _list_and_join(forest, clusters, data, report)
            pivots_pay = False
        left *= 0.3
    finishing = stage(progress, 1 - left, 1)
    forest.join(clusters, dense_joins(all_products(data), clusters.sizes, progress=finishing))


def _list_and_join(
    forest: Forest, clusters: Clusters, data: Matrix, progress: Progress
) -> tuple[Clusters, Matrix]:
    """One round from neighbour lists: steps of rising cost, until few enough clusters remain."""
    lists, first = nearest(Vectors(data), LISTED, stage(progress, 0, 0.6)), clusters.sizes

    def leaves_at_most(share: float) -> bool:
        return len(clusters) <= max(share * len(first), FULL_MATRIX)

    clusters, labels = forest.join(clusters, pair_up(data, first, lists))
    data, sizes = means(data, labels, first), clusters.sizes
    if leaves_at_most(_PLENTY):
        return clusters, data

    batch_order = by_neighbours(lists, labels)
    local = batch_order.keeps(labels[:, None], labels[lists.rows]) > 0.5
    outside = np.maximum(
        listed_outside(lists, batch_order.batch_of()[labels]), lists.similarity[:, -1]
    )
    outside = means(outside, labels, first)
    clusters, moved = forest.join(clusters, join_batches(data, sizes, batch_order, outside))
    data, labels = means(data, moved, sizes), moved[labels]
    if leaves_at_most(_PLENTY if local else _ENOUGH):
        return clusters, data

    if not local:
        heads = labels[np.argsort(-lists.similarity[:, 0], kind="stable")]
        clusters, data, moved = join_hubs(forest, clusters, data, heads, stage(progress, 0.6, 0.8))
        labels = moved[labels]
        if leaves_at_most(_ENOUGH):
            return clusters, data

    order, batches = by_neighbours(lists, labels)
    data = data[order]
    return sweep(forest, clusters[order], data, batches, stage(progress, 0.8, 1))


def _link_centres(centres: Floats) -> Linkage:
    forest = Forest(np.ones(len(centres)))
    link_vectors(forest, forest.leaves, centres, silent)
    return forest.linkage()
