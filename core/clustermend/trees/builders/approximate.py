"""Approximate average linkage of vectors, from the neighbour lists that `regions` finds.

Each round lists every cluster's nearest few, orders the clusters along those lists, and makes the
joins within each batch, at their true average similarity. The exact builder proves that nothing
outside a batch is nearer, whereas this builder trusts the lists. The weakest joins are postponed,
so that a cluster whose neighbour was missed gets another chance in the next round's search. The
top of the tree is built exactly.
"""

from math import ceil

import numpy as np

from clustermend.data.arrays import Floats, Ints, Linkage
from clustermend.data.labels import rows_by_code
from clustermend.data.similarity import Matrix, Similarity
from clustermend.trees import builders
from clustermend.trees.builders.exact import exact_linkage
from clustermend.trees.builders.forest import Forest, Joins, mean_by_label, sum_by_label
from clustermend.trees.builders.neighbours import Neighbours, nearest_outside
from clustermend.trees.builders.ordering import BatchOrder, order_by_neighbours
from clustermend.trees.builders.pairing import best_listed_in_other_batch, join_batches
from clustermend.trees.builders.products import shared_columns
from clustermend.trees.builders.progress import Progress, silent, stage
from clustermend.trees.builders.regions import nearest_regions, rerank, search, search_regions
from clustermend.trees.builders.vectors import link_vectors

MAX_EXACT_CLUSTERS = 20_000
"""Once at most this many clusters are left, the exact builder is fast enough and takes over."""

# This is the length of a neighbour list. Longer lists would cost more time and memory.
_NEIGHBOURS = 8
# Ordering takes 400 bytes for each cluster. So the clusters are ordered in *slabs*, sets of whole
# regions with about this many clusters at most.
_SLAB_SIZE = 1_000_000
# This fraction of the clusters, those whose nearest neighbour is least similar, wait for a later
# round.
_POSTPONED_FRACTION = 0.1
# The similarity below which joins wait is estimated from a sample of this many clusters.
_SAMPLE_SIZE = 128


def build(similarity: Similarity, kind: str = "global", progress: Progress = silent) -> Linkage:
    """Build a "global" or "robust" tree of all vectors approximately. This needs Faiss."""
    return builders.build(similarity, kind, progress, search, approximate_linkage)


def approximate_linkage(
    similarity: Similarity, groups: Ints | None = None, progress: Progress = silent
) -> Linkage:
    """Build an approximate average-linkage tree of vectors.

    If `groups` gives each item's group, numbered from 0, the leaves of the tree are those groups.
    """
    item_sizes = np.ones(len(similarity))
    sizes = item_sizes if groups is None else sum_by_label(groups, item_sizes)
    if len(sizes) <= MAX_EXACT_CLUSTERS:
        return exact_linkage(similarity, groups, progress)
    forest = Forest(sizes)
    clusters = forest.leaves
    data = shared_columns(similarity.data)
    if groups is not None:
        data = mean_by_label(data, groups, item_sizes)
    work_left = 1.0  # For progress reports, each round is taken to do 60% of the remaining work.
    while len(clusters) > MAX_EXACT_CLUSTERS:
        round_progress = stage(progress, 1 - work_left, 1 - 0.4 * work_left)
        regions = nearest_regions(data)
        lists = search_regions(data, regions, _NEIGHBOURS, stage(round_progress, 0, 0.6))
        slab_of = regions[:, 0] % ceil(len(clusters) / _SLAB_SIZE)

        # Every round removes at least a fifth of the clusters, so that the rounds stay few.
        sizes = clusters.sizes
        joins = _find_joins(data, sizes, lists, slab_of, min_joins=len(sizes) // 5)
        clusters, labels = forest.join(clusters, joins)
        data = mean_by_label(data, labels, sizes)
        round_progress(0.85)

        # A search is expensive, so its lists are used for a second set of joins.
        if len(clusters) > MAX_EXACT_CLUSTERS:
            lists = _inherit_lists(data, lists, labels)
            slab_of = slab_of[np.unique(labels, return_index=True)[1]]
            sizes = clusters.sizes
            joins = _find_joins(data, sizes, lists, slab_of, min_joins=0)
            clusters, labels = forest.join(clusters, joins)
            data = mean_by_label(data, labels, sizes)
        work_left *= 0.4
    link_vectors(forest, clusters, data, stage(progress, 1 - work_left, 1))
    return forest.linkage()


def _find_joins(
    data: Matrix, sizes: Floats, lists: Neighbours, slab_of: Ints, min_joins: int
) -> Joins:
    """Return the joins within batches that are safe if the neighbour lists are right.

    If those are fewer than `min_joins`, return instead the best `min_joins` joins within batches,
    whether they are safe or not.
    """
    m = len(sizes)
    batch_order = _order_by_slab(lists, slab_of)
    # Joins below the floor are postponed. The floor comes from an exact search for a sample,
    # because lists that miss neighbours would set it too low.
    sample = np.random.default_rng(m).choice(m, _SAMPLE_SIZE, replace=False)
    _, nearest_similarity = nearest_outside(data, sample)
    floor = np.quantile(nearest_similarity, _POSTPONED_FRACTION, method="lower")
    outside_bound = np.maximum(best_listed_in_other_batch(lists, batch_order.batch_of()), floor)
    # Allow for the lists and the batches rounding their sums differently.
    outside_bound -= 100 * np.finfo(outside_bound.dtype).eps * np.abs(outside_bound)
    joins = join_batches(data, sizes, batch_order, outside_bound)
    if len(joins.kept) >= min_joins:
        return joins
    # Hubs are blocking joins across batches, so ignore the bounds.
    joins = join_batches(data, sizes, batch_order, np.full_like(outside_bound, -np.inf))
    best = np.sort(np.argsort(-joins.similarity, kind="stable")[:min_joins])
    return Joins(joins.kept[best], joins.absorbed[best], joins.similarity[best])


def _order_by_slab(lists: Neighbours, slab_of: Ints) -> BatchOrder:
    """Order each slab's clusters by their neighbours, and concatenate the slabs.

    Neighbours in different slabs never share a batch. They wait for a later round, which draws
    other regions.
    """
    orders, batches = [], []
    start = 0
    index_in_slab = np.empty(len(slab_of), np.int32)
    for rows in filter(len, rows_by_code(slab_of)):
        index_in_slab[rows] = np.arange(len(rows))
        neighbours = lists.rows[rows]
        is_in_slab = slab_of[neighbours] == slab_of[rows[0]]
        similarity = np.where(is_in_slab, lists.similarity[rows], -np.inf)
        slab_lists = Neighbours(index_in_slab[neighbours], similarity)
        order, slab_batches = order_by_neighbours(slab_lists, np.arange(len(rows)))
        orders.append(rows[order])
        batches += [slice(start + batch.start, start + batch.stop) for batch in slab_batches]
        start += len(rows)
    return BatchOrder(np.concatenate(orders), batches)


def _inherit_lists(data: Matrix, lists: Neighbours, labels: Ints) -> Neighbours:
    """Make neighbour lists for the clusters that remain after joins, without a new search.

    `labels` maps the old clusters to the new ones, whose mean vectors are in `data`. A new
    cluster's candidates are the listed neighbours of its first and its last old cluster.
    """
    by_label = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels))
    first_part, last_part = by_label[np.append(0, ends[:-1])], by_label[ends - 1]
    listed = np.where(np.isfinite(lists.similarity), labels.astype(np.int32)[lists.rows], -1)
    candidates = np.hstack([listed[first_part], listed[last_part]])
    # Blank out the duplicates in each row.
    candidates.sort(axis=1)
    candidates[:, 1:][candidates[:, 1:] == candidates[:, :-1]] = -1
    return rerank(data, candidates, _NEIGHBOURS)
