"""Joins that neighbour lists prove, with no further pass over the data."""

import numpy as np

from clustermend.data.arrays import Floats, Ints
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.dense import certain_joins
from clustermend.trees.builders.forest import Joins
from clustermend.trees.builders.neighbours import Neighbours
from clustermend.trees.builders.ordering import BatchOrder
from clustermend.trees.builders.products import all_products, paired_products
from clustermend.trees.builders.progress import Progress, silent


def listed_outside(lists: Neighbours, batch: Ints) -> Floats:
    """Each row's best listed similarity to a row of another batch."""
    elsewhere = batch[lists.rows] != batch[:, None]
    best: Floats = lists.similarity.max(axis=1, where=elsewhere, initial=-np.inf)
    return best


def join_batches(
    data: Matrix,
    sizes: Floats,
    batch_order: BatchOrder,
    outside: Floats,
    progress: Progress = silent,
) -> Joins:
    """The joins within each batch, given a bound on each cluster's similarity to other batches."""
    found = []
    for part in batch_order.batches:
        rows = batch_order.order[part]
        found.append(
            certain_joins(all_products(data[rows]), sizes[rows], outside[rows]).among(rows)
        )
        progress(part.stop / len(sizes))
    return Joins(*map(np.concatenate, zip(*found, strict=True)))


def pair_up(data: Matrix, sizes: Floats, lists: Neighbours) -> Joins:
    """Pair clusters that are each other's nearest, and again as their rivals pair off.

    A cluster that is not in a list is no nearer than the list's last entry, and neither is a
    union of two such. So a list stays good while its best entry is at least that bound.
    """
    m = len(sizes)
    values, bound = lists.similarity.copy(), lists.similarity[:, -1]
    # Marks the values that have been updated to the similarity with a newly joined pair.
    revised = np.zeros(values.shape, bool)
    partner, choice = np.full(m, -1), np.full(m, -1)
    # The closest pair of all is always right, so there is progress even if ties hide the rest.
    kept = values[:, 0].argmax(axis=0, keepdims=True)
    gone, level = lists.rows[kept, 0], values[:, 0].copy()
    found = []
    while len(kept):
        found.append(Joins(kept, gone, level[kept]))
        partner[kept], partner[gone] = gone, kept
        choice[kept] = choice[gone] = -1
        rows = np.flatnonzero(
            partner < 0 if len(found) == 1 else (choice >= 0) & (partner[choice] >= 0)
        )
        # So many rounds mean that the data is a chain, which the sweep follows at less cost.
        if len(found) > 64:
            break
        while len(rows):
            place = values[rows].argmax(axis=1)
            other, level[rows] = lists.rows[rows, place], values[rows, place]
            sure, single = level[rows] >= bound[rows], partner[other] < 0
            choice[rows] = np.where(sure & single, other, -1)
            outdated = sure & ~single & ~revised[rows, place]
            rows, place, a = rows[outdated], place[outdated], other[outdated]
            b = partner[a]
            share = sizes[b] / (sizes[a] + sizes[b])
            values[rows, place] += share * (paired_products(data, rows, b) - level[rows])
            revised[rows, place] = True
        kept = np.flatnonzero((choice > np.arange(m)) & (choice[choice] == np.arange(m)))
        gone = choice[kept]
    return Joins(*map(np.concatenate, zip(*found, strict=True)))
