"""Exact average linkage of vectors, in memory proportional to the vectors.

The average similarity between two clusters is the dot product of their mean vectors, so a cluster
is one row. Each round lists every cluster's nearest few in one pass of blocked products, then:

1. *pairs* clusters that the lists prove to be each other's nearest. On most data that removes
   over a third of them, so the passes shrink geometrically;
2. if it removes fewer (hubs, chains, identical records), *sweeps* a window along the clusters,
   with neighbours side by side, and makes all the joins in it that nothing outside can forestall.

The last few thousand clusters are finished on their full matrix.
"""

from heapq import heappop, heappush

import numpy as np
from scipy import sparse

from clustermend.arrays import Floats, Ints, Rows
from clustermend.builders.dense import dense_joins
from clustermend.builders.forest import Clusters, Forest, Joins, means
from clustermend.builders.neighbours import Neighbours, nearest
from clustermend.builders.products import all_products, paired_products, products, stack, tiles
from clustermend.builders.progress import Progress, stage
from clustermend.similarity import Matrix, Vectors

LISTED = 12
WINDOW = 768
FULL_MATRIX = 3072


def link_vectors(forest: Forest, clusters: Clusters, data: Matrix, progress: Progress) -> None:
    """Join clusters, whose mean vectors are the rows of `data`, until one is left."""
    left = 1.0
    while (before := len(clusters)) > FULL_MATRIX:
        lists = nearest(Vectors(data), LISTED, stage(progress, 1 - left, 1 - 0.5 * left))
        sizes = clusters.sizes
        clusters, labels = forest.join(clusters, pair_up(data, sizes, lists))
        if len(clusters) <= max(0.67 * before, FULL_MATRIX):
            data = means(data, labels, sizes)
        else:
            order = neighbourly_order(lists, labels)
            data = means(data, np.argsort(order)[labels], sizes)
            sweeping = stage(progress, 1 - 0.5 * left, 1 - 0.4 * left)
            clusters, data = _sweep(forest, clusters[order], data, sweeping)
        left *= 0.4
    finishing = stage(progress, 1 - left, 1)
    forest.join(clusters, dense_joins(all_products(data), clusters.sizes, progress=finishing))


def pair_up(data: Matrix, sizes: Floats, lists: Neighbours) -> Joins:
    """Pair clusters that are each other's nearest, and again as their rivals pair off.

    A cluster that is not in a list is no nearer than the list's last entry, and neither is a
    union of two such. So a list stays good while its best entry is at least that bound.
    """
    m = len(sizes)
    values, bound = lists.similarity.copy(), lists.similarity[:, -1]
    revised = np.zeros(values.shape, bool)  # whether a value is the one to a union
    partner, choice = np.full(m, -1), np.full(m, -1)
    # The closest pair of all is always right, so there is progress even if ties hide the rest.
    kept = values[:, 0].argmax(keepdims=True)
    gone, level = lists.rows[kept, 0], values[:, 0].copy()
    found = []
    while len(kept):
        found.append(Joins(kept, gone, level[kept]))
        partner[kept], partner[gone] = gone, kept
        choice[kept] = choice[gone] = -1
        rows = np.flatnonzero(
            partner < 0 if len(found) == 1 else (choice >= 0) & (partner[choice] >= 0)
        )
        if len(found) > 64:  # a chain: the sweep follows it at less cost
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


def neighbourly_order(lists: Neighbours, labels: Ints) -> Rows:
    """The labels as Prim's algorithm meets them in the lists' graph, from its closest pair on.

    A tight group comes out in one run, and a chain in the order in which it joins.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    n, m = len(labels), int(labels.max()) + 1
    rows, places = np.nonzero(np.isfinite(lists.similarity))
    closeness = lists.similarity[rows, places].astype(np.float64)
    length = closeness.max(initial=0) + np.abs(closeness).max(initial=1e-300) - closeness
    ends = (rows.astype(np.int32), lists.rows[rows, places])
    tree = minimum_spanning_tree(sparse.csr_array((length, ends), (n, n)))
    tree = sparse.csr_array(tree + tree.T)
    first, other, edge = tree.indptr.data, tree.indices.data, tree.data.data
    seen, order = bytearray(n), []
    for seed in np.argsort(-lists.similarity[:, 0], kind="stable").tolist():
        frontier = [] if seen[seed] else [(0.0, seed)]
        while frontier:
            _, row = heappop(frontier)
            seen[row] = True
            order.append(row)
            for at in range(first[row], first[row + 1]):
                if not seen[other[at]]:
                    heappush(frontier, (edge[at], other[at]))
    _, met = np.unique(labels[order], return_index=True)
    return np.argsort(met)


def _sweep(
    forest: Forest, clusters: Clusters, data: Matrix, progress: Progress
) -> tuple[Clusters, Matrix]:
    """Make the joins that are certain within each window. Returns the clusters that remain."""
    window, inside = clusters[:0], data[:0]
    passed, behind = clusters[:0], []
    for batch in tiles(len(clusters), WINDOW):
        window, inside = window + clusters[batch], stack([inside, data[batch]])
        ahead = (
            data[batch.stop + t.start : batch.stop + t.stop]
            for t in tiles(len(clusters) - batch.stop)
        )
        outside = np.full(len(window), -np.inf, data.dtype)
        for others in (*behind, *ahead):
            np.maximum(outside, products(others, inside).max(axis=0, initial=-np.inf), out=outside)
        sizes = window.sizes
        window, labels = forest.join(window, dense_joins(products(inside, inside), sizes, outside))
        inside = means(inside.astype(np.float64), labels, sizes).astype(data.dtype)
        # Those most drawn to the next batch stay for it: a chain's head, a group cut in two.
        pull = products(data[batch.stop : batch.stop + WINDOW], inside).max(axis=0, initial=-np.inf)
        stay, leave = np.split(np.argsort(-pull, kind="stable"), [WINDOW // 4])
        passed += window[leave]
        behind.append(inside[leave])
        window, inside = window[stay], inside[stay]
        progress(batch.stop / len(clusters))
    return passed + window, stack([*behind, inside])
