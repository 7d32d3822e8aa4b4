"""Approximate average linkage of vectors, from a neighbour graph that Faiss finds.

Each round lists every cluster's nearest few, lines the clusters up along those lists, and joins
them batch by batch, at their true average similarity. The exact builder proves that nothing
outside a batch is nearer; this one trusts the lists. Only the better joins are made in a round,
so a cluster whose neighbour was missed can wait for the next search. The top of the tree is exact.
"""

import numpy as np

from clustermend.data.arrays import Floats, Ints, Linkage
from clustermend.data.labels import rows_by_code
from clustermend.data.similarity import Matrix, Similarity
from clustermend.trees import builders
from clustermend.trees.builders.exact import exact_linkage
from clustermend.trees.builders.forest import Forest, Joins, means, totals
from clustermend.trees.builders.neighbours import Neighbours, nearest_outside
from clustermend.trees.builders.ordering import BatchOrder, by_neighbours
from clustermend.trees.builders.pairing import join_batches, listed_outside
from clustermend.trees.builders.products import shared_columns
from clustermend.trees.builders.progress import Progress, silent, stage
from clustermend.trees.builders.regions import nearest_regions, ranked, search, search_regions
from clustermend.trees.builders.vectors import link_vectors

EXACT_TOP = 20_000
"""The last so many clusters are joined exactly."""

_LISTED = 8
_SLAB = 1_000_000  # So many clusters are lined up at once, which takes 400 bytes for each.
# This share of the clusters, those whose nearest neighbour is least similar, wait for a later
# round.
_WAITING = 0.1


def build(similarity: Similarity, kind: str = "global", progress: Progress = silent) -> Linkage:
    """As `builders.build`, but approximate. It needs Faiss."""
    return builders.build(similarity, kind, progress, search, approximate_linkage)


def approximate_linkage(
    similarity: Similarity, groups: Ints | None = None, progress: Progress = silent
) -> Linkage:
    """The tree of the vectors or, given each one's group, of the groups."""
    items = np.ones(len(similarity))
    sizes = items if groups is None else totals(groups, items)
    if len(sizes) <= EXACT_TOP:
        return exact_linkage(similarity, groups, progress)
    forest, data = Forest(sizes), shared_columns(similarity.data)
    data = data if groups is None else means(data, groups, items)
    clusters, left = forest.leaves, 1.0
    while len(clusters) > EXACT_TOP:
        sizes, report = clusters.sizes, stage(progress, 1 - left, 1 - 0.4 * left)
        regions = nearest_regions(data)
        lists = search_regions(data, regions, _LISTED, stage(report, 0, 0.6))
        slabs = regions[:, 0] % -(-len(sizes) // _SLAB)
        clusters, labels = forest.join(clusters, _joins(data, sizes, lists, slabs, len(sizes) // 5))
        data, sizes = means(data, labels, sizes), clusters.sizes
        report(0.85)
        # A search is expensive, so its lists are used for a second round of joins.
        if len(clusters) > EXACT_TOP:
            lists = _inherited(data, lists, labels)
            slabs = slabs[np.unique(labels, return_index=True)[1]]
            clusters, labels = forest.join(clusters, _joins(data, sizes, lists, slabs, 0))
            data = means(data, labels, sizes)
        left *= 0.4
    link_vectors(forest, clusters, data, stage(progress, 1 - left, 1))
    return forest.linkage()


def _joins(data: Matrix, sizes: Floats, lists: Neighbours, slabs: Ints, least: int) -> Joins:
    """The joins that the lists vouch for or, if they are fewer than `least`, that many others."""
    m = len(sizes)
    batch_order = _lined_up(lists, slabs)
    # The floor comes from an exact sample: lists that miss neighbours would set it too low.
    _, truly_nearest = nearest_outside(data, np.random.default_rng(m).choice(m, 128, replace=False))
    floor = np.quantile(truly_nearest, _WAITING, method="lower")
    outside = np.maximum(listed_outside(lists, batch_order.batch_of()), floor)
    # Allow for the lists and the batches rounding their sums differently.
    outside -= 100 * np.finfo(outside.dtype).eps * np.abs(outside)
    joins = join_batches(data, sizes, batch_order, outside)
    if len(joins.kept) >= least:
        return joins
    # Hubs hold each other up across batches: take the best joins that the batches offer.
    joins = join_batches(data, sizes, batch_order, np.full_like(outside, -np.inf))
    best = np.sort(np.argsort(-joins.similarity, kind="stable")[:least])
    return Joins(joins.kept[best], joins.gone[best], joins.similarity[best])


def _lined_up(lists: Neighbours, slabs: Ints) -> BatchOrder:
    """Slab after slab. Neighbours in different slabs wait for a round that draws other regions."""
    orders, batches, start = [], [], 0
    place = np.empty(len(slabs), np.int32)
    for rows in filter(len, rows_by_code(slabs)):
        place[rows], others = np.arange(len(rows)), lists.rows[rows]
        is_inside = slabs[others] == slabs[rows[0]]
        own = Neighbours(place[others], np.where(is_inside, lists.similarity[rows], -np.inf))
        order, parts = by_neighbours(own, np.arange(len(rows)))
        orders.append(rows[order])
        batches += [slice(start + part.start, start + part.stop) for part in parts]
        start += len(rows)
    return BatchOrder(np.concatenate(orders), batches)


def _inherited(data: Matrix, lists: Neighbours, labels: Ints) -> Neighbours:
    """Lists for the clusters after a round, from those of each one's first and last part."""
    parts, ends = np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))
    listed = np.where(np.isfinite(lists.similarity), labels.astype(np.int32)[lists.rows], -1)
    others = np.hstack([listed[parts[np.append(0, ends[:-1])]], listed[parts[ends - 1]]])
    others.sort(axis=1)
    others[:, 1:][others[:, 1:] == others[:, :-1]] = -1
    return ranked(data, others, _LISTED)
