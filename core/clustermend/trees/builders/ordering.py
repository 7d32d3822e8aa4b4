"""Ordering clusters and cutting them into batches, so that likely partners share a batch.

The order decides only how many joins can be proved safe within the batches. A poor order costs
time, but never makes an exact tree inexact.
"""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Linkage, Rows
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.forest import membership_matrix
from clustermend.trees.builders.neighbours import Neighbours
from clustermend.trees.builders.products import tiles, unit_rows
from clustermend.trees.tree import Tree

# A batch is large enough to multiply efficiently, and small enough for its square matrix to be
# cheap. The range leaves room to end it between two groups. The last batch may be smaller.
MIN_BATCH_SIZE = 256
MAX_BATCH_SIZE = 1024

# There is one pivot for this many rows, which sets the cost of ordering by pivots.
_ROWS_PER_PIVOT = 16
# Pivots are drawn in this many rounds, so that later ones can cover what earlier ones missed.
_PIVOT_ROUNDS = 8
# This many rows are sampled to judge whether pivots suit the data.
_SAMPLE_SIZE = 64
# Pivots are tried only if this fraction of the sample lies in groups, as they find nothing else.
_MIN_GROUPED_FRACTION = 0.5
# Pivots must put this fraction of the sample in one batch with their nearest neighbour. Below it,
# as with sentence embeddings, neighbour lists make as many joins in less time.
_MIN_SAME_BATCH_FRACTION = 0.8


class BatchOrder(NamedTuple):
    """A permutation of the rows, and the consecutive slices of it that are the batches."""

    order: Rows
    batches: list[slice]

    @classmethod
    def cut(cls, order: Rows, gaps: Floats) -> "BatchOrder":
        """Cut an order into batches, each ending at the widest gap that the size limits allow.

        `gaps[i]` is the distance between `order[i]` and the rows before it.
        """
        batches = []
        start = 0
        while len(order) - start > MAX_BATCH_SIZE:
            earliest, latest = start + MIN_BATCH_SIZE, start + MAX_BATCH_SIZE
            end = earliest + int(gaps[earliest : latest + 1].argmax())
            batches.append(slice(start, end))
            start = end
        return cls(order, [*batches, slice(start, len(order))])

    def batch_of(self) -> Ints:
        """Return the number of each row's batch."""
        batch = np.empty(len(self.order), np.int32)
        for number, part in enumerate(self.batches):
            batch[self.order[part]] = number
        return batch

    def same_batch_fraction(self, rows: Rows, others: Rows) -> float:
        """Return the fraction of the pairs (`rows[i]`, `others[i]`) that share a batch."""
        batch = self.batch_of()
        return float(np.mean(batch[rows] == batch[others]))


def order_by_neighbours(lists: Neighbours, labels: Ints) -> BatchOrder:
    """Order clusters as Prim's algorithm visits the neighbour graph, from the closest pair on.

    A tight group thus comes out in one run, and a chain in the order in which it joins. `labels`
    maps each row of the lists to its current cluster, which is placed where its first row is met.
    """
    spanning_forest = _minimum_spanning_forest(lists)
    # Memoryviews are faster to index than arrays.
    starts = spanning_forest.indptr.data
    neighbours, lengths = spanning_forest.indices.data, spanning_forest.data.data
    is_visited = bytearray(len(labels))
    order, gaps = [], []
    for seed in np.argsort(-lists.similarity[:, 0], kind="stable").tolist():
        frontier = [] if is_visited[seed] else [(np.inf, seed)]
        while frontier:
            gap, row = heappop(frontier)
            is_visited[row] = True
            order.append(row)
            gaps.append(gap)
            for edge in range(starts[row], starts[row + 1]):
                if not is_visited[neighbours[edge]]:
                    heappush(frontier, (lengths[edge], neighbours[edge]))
    _, first_visit = np.unique(labels[order], return_index=True)
    return BatchOrder.cut(np.argsort(first_visit), np.array(gaps)[np.sort(first_visit)])


def _minimum_spanning_forest(lists: Neighbours) -> Matrix:
    """Return the symmetric matrix of edge lengths of the neighbour graph's spanning forest."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    n = len(lists.rows)
    is_listed = np.isfinite(lists.similarity)
    similarity = lists.similarity[is_listed].astype(np.float64)
    # The lengths must be above zero, because a sparse matrix takes zero for "no edge".
    length = similarity.max(initial=0) + np.abs(similarity).max(initial=1e-300) - similarity
    starts = np.concatenate([[0], np.cumsum(is_listed.sum(axis=1))]).astype(np.int32)
    graph = sparse.csr_array((length, lists.rows[is_listed], starts), (n, n))
    forest = minimum_spanning_tree(graph, overwrite=True)
    return sparse.csr_array(forest + forest.T)


def order_by_pivots(data: Floats, link: Callable[[Floats], Linkage]) -> BatchOrder | None:
    """Order dense rows by cell, where a *cell* holds the rows nearest to one random pivot.

    The cells are put in the leaf order of the tree that `link` builds from their centres. This
    costs about an eighth of the n² products of all pairs. Returns None if a sample shows that the
    order would separate many rows from their nearest neighbours.
    """
    random = np.random.default_rng(0)
    sample = random.choice(len(data), min(_SAMPLE_SIZE, len(data)), replace=False)
    nearest, grouped_fraction = _examine_sample(data, sample)
    if grouped_fraction < _MIN_GROUPED_FRACTION:
        return None
    cell_of = _assign_cells(data, random)
    centres = unit_rows(membership_matrix(cell_of, np.ones(len(data), data.dtype)) @ data)
    tree = Tree.from_linkage(link(centres))
    trial = _order_by_cell(tree, cell_of)
    if trial.same_batch_fraction(sample, nearest) < _MIN_SAME_BATCH_FRACTION:
        return None
    # Reassign the rows to the nearest centre, which represents a cell better than its pivot does.
    cell_of, _ = _most_similar(data, centres)
    return _order_by_cell(tree, cell_of)


def _assign_cells(data: Floats, random: np.random.Generator) -> Ints:
    """Draw pivots and return each row's cell, numbered from 0.

    Each round draws from a shrinking pool of the rows that are least similar to any pivot so far.
    """
    n = len(data)
    per_round = max(n // (_ROWS_PER_PIVOT * _PIVOT_ROUNDS), 1)
    lengths = np.sqrt(np.vecdot(data, data))
    cell_of = np.zeros(n, int)
    best = np.full(n, -np.inf, data.dtype)
    for round_number in range(_PIVOT_ROUNDS):
        cosine_to_pivot = np.divide(best, lengths, out=np.ones_like(best), where=lengths > 0)
        pool_size = max(int(n * 0.7**round_number), per_round)
        pool = np.argsort(cosine_to_pivot, kind="stable")[:pool_size]
        pivots = unit_rows(data[random.choice(pool, per_round, replace=False)])
        pivot, value = _most_similar(data, pivots)
        is_better = value > best
        cell_of[is_better] = round_number * per_round + pivot[is_better]
        best[is_better] = value[is_better]
    return np.unique(cell_of, return_inverse=True)[1]


def _order_by_cell(tree: Tree, cell_of: Ints) -> BatchOrder:
    """Order rows by their cells' positions in the tree, with join heights as the gaps."""
    position = tree.position[cell_of]
    order = np.argsort(position, kind="stable")
    position = position[order]
    gaps = np.full(len(cell_of), -np.inf)
    cell_starts = np.flatnonzero(np.diff(position)) + 1
    if len(cell_starts):
        heights = tree.height[: position[-1]]
        gaps[cell_starts] = np.maximum.reduceat(heights, position[cell_starts - 1])
    return BatchOrder.cut(order, gaps)


def _examine_sample(data: Floats, sample: Rows) -> tuple[Rows, float]:
    """Return each sampled row's nearest neighbour, and the fraction of the sample in groups.

    A row counts as being in a group if its 7th and 8th nearest neighbours resemble each other: at
    least halfway from the row's mean similarity to its similarity with the 8th.
    """
    nearest = []
    grouped = 0
    for row, similarities in zip(sample, data[sample] @ data.T, strict=True):
        mean = similarities.mean()
        similarities[row] = -np.inf
        top = np.flatnonzero(similarities >= np.sort(similarities)[-8])
        first, *_, seventh, eighth = top[np.argsort(-similarities[top], kind="stable")[:8]]
        nearest.append(first)
        if data[seventh] @ data[eighth] >= (mean + similarities[eighth]) / 2:
            grouped += 1
    return np.array(nearest), grouped / len(sample)


def _most_similar(data: Floats, targets: Floats) -> tuple[Rows, Floats]:
    """Return the index of each row's most similar target, and that similarity."""
    indexes, values = [], []
    for part in tiles(len(data), max(2**20 // len(targets), 256)):
        block = data[part] @ targets.T
        best = block.argmax(axis=1)
        indexes.append(best)
        values.append(block[np.arange(len(block)), best])
    return np.concatenate(indexes), np.concatenate(values)
