"""Two ways to make joins that neighbour lists prove safe, without another pass over all pairs.

`join_reciprocal_pairs` joins reciprocal nearest neighbours. `join_batches` runs the
nearest-neighbour chain within each batch, with outside bounds that are taken from the lists.
"""

import numpy as np

from clustermend.data.arrays import Floats, Ints
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.dense import safe_joins
from clustermend.trees.builders.forest import Joins
from clustermend.trees.builders.neighbours import Neighbours
from clustermend.trees.builders.ordering import BatchOrder
from clustermend.trees.builders.products import all_products, paired_products
from clustermend.trees.builders.progress import Progress, silent

# Data that needs more passes of pairing than this forms a chain, which a sweep follows faster.
_MAX_PAIRING_PASSES = 64


def best_listed_in_other_batch(lists: Neighbours, batch_of: Ints) -> Floats:
    """Return each row's highest similarity to a listed neighbour in another batch, or -inf."""
    is_elsewhere = batch_of[lists.rows] != batch_of[:, None]
    best: Floats = lists.similarity.max(axis=1, where=is_elsewhere, initial=-np.inf)
    return best


def join_batches(
    data: Matrix,
    sizes: Floats,
    batch_order: BatchOrder,
    outside_bound: Floats,
    progress: Progress = silent,
) -> Joins:
    """Return the safe joins within each batch.

    `outside_bound` is an upper bound on each cluster's similarity to those in other batches.
    """
    all_joins = []
    for batch in batch_order.batches:
        rows = batch_order.order[batch]
        joins = safe_joins(all_products(data[rows]), sizes[rows], outside_bound[rows])
        all_joins.append(joins.renumbered(rows))
        progress(batch.stop / len(sizes))
    return Joins.concatenate(all_joins)


def join_reciprocal_pairs(data: Matrix, sizes: Floats, lists: Neighbours) -> Joins:
    """Return disjoint joins of reciprocal nearest neighbours, given exact neighbour lists.

    This works in passes. When a cluster's nearest neighbour joins another, the union is usually
    less similar, so the cluster may get a new nearest neighbour and pair with it in the next pass.

    A cluster that is not in a list is no nearer than the list's last entry, and by reducibility
    neither is a union of two such clusters. So a list still shows the true nearest neighbour as
    long as its best entry is at least that bound.
    """
    m = len(sizes)
    values = lists.similarity.copy()
    unlisted_bound = lists.similarity[:, -1]
    # This marks the entries of `values` that have been updated to the similarity with a union.
    is_updated = np.zeros(values.shape, bool)
    partner = np.full(m, -1)  # The cluster that each one has joined, or -1.
    nearest = np.full(m, -1)  # Each one's nearest neighbour if that is known and unjoined, or -1.
    best_value = values[:, 0].copy()

    # The closest pair of all is always safe, so there is progress even if ties hide all the others.
    kept = values[:, 0].argmax(axis=0, keepdims=True)
    absorbed = lists.rows[kept, 0]
    passes = []
    while len(kept):
        passes.append(Joins(kept, absorbed, best_value[kept]))
        if len(passes) > _MAX_PAIRING_PASSES:
            break
        partner[kept], partner[absorbed] = absorbed, kept
        nearest[kept] = nearest[absorbed] = -1

        # Find the nearest neighbour of every unjoined cluster in the first pass, and later only of
        # those whose nearest neighbour has just joined.
        if len(passes) == 1:
            rows = np.flatnonzero(partner < 0)
        else:
            rows = np.flatnonzero((nearest >= 0) & (partner[nearest] >= 0))
        while len(rows):
            column = values[rows].argmax(axis=1)
            other = lists.rows[rows, column]
            best_value[rows] = values[rows, column]
            is_certain = best_value[rows] >= unlisted_bound[rows]
            is_unjoined = partner[other] < 0
            nearest[rows] = np.where(is_certain & is_unjoined, other, -1)

            # If the best entry has joined, replace its value by the union's and look again.
            is_stale = is_certain & ~is_unjoined & ~is_updated[rows, column]
            rows, column, listed = rows[is_stale], column[is_stale], other[is_stale]
            joined = partner[listed]
            share = sizes[joined] / (sizes[listed] + sizes[joined])
            values[rows, column] += share * (paired_products(data, rows, joined) - best_value[rows])
            is_updated[rows, column] = True

        kept = np.flatnonzero((nearest > np.arange(m)) & (nearest[nearest] == np.arange(m)))
        absorbed = nearest[kept]
    return Joins.concatenate(passes)
