"""Lining clusters up so that those which will join stand in the same batch.

An order only decides how much a sweep achieves. A poor one costs time, never exactness.
"""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Linkage, Rows
from clustermend.trees.builders.forest import grouping
from clustermend.trees.builders.neighbours import Neighbours
from clustermend.trees.builders.products import directions, tiles
from clustermend.trees.tree import Tree

SHORTEST, LONGEST = 256, 1024
"""The limits of a batch's length."""

_ROWS_A_PIVOT = 16
_PIVOT_ROUNDS = 8
_PROBES = 64
# Pivots must keep this share of the rows in a batch with their nearest. Below it, as with sentence
# embeddings, neighbour lists make as many joins in less time.
_KEPT = 0.8


class BatchOrder(NamedTuple):
    """An order of rows, and the slices of it that are its batches."""

    order: Rows
    batches: list[slice]

    @classmethod
    def cut(cls, order: Rows, gaps: Floats) -> "BatchOrder":
        """End each batch at the widest gap in reach. `gaps[i]` lies before `order[i]`."""
        batches, start = [], 0
        while len(order) - start > LONGEST:
            end = start + SHORTEST + int(gaps[start + SHORTEST : start + LONGEST + 1].argmax())
            batches.append(slice(start, end))
            start = end
        return cls(order, [*batches, slice(start, len(order))])

    def batch_of(self) -> Ints:
        """Each row's batch."""
        batch = np.empty(len(self.order), np.int32)
        for number, part in enumerate(self.batches):
            batch[self.order[part]] = number
        return batch

    def keeps(self, rows: Rows, others: Rows) -> float:
        """The share of these pairs that stand in one batch."""
        batch = self.batch_of()
        return float(np.mean(batch[rows] == batch[others]))


def by_neighbours(lists: Neighbours, labels: Ints) -> BatchOrder:
    """The rows' labels as Prim's algorithm meets them in the lists, from the closest pair on.

    A tight group comes out in one run, and a chain in the order in which it joins.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    n, listed = len(labels), np.isfinite(lists.similarity)
    closeness = lists.similarity[listed].astype(np.float64)
    length = closeness.max(initial=0) + np.abs(closeness).max(initial=1e-300) - closeness
    starts = np.concatenate([[0], np.cumsum(listed.sum(axis=1))]).astype(np.int32)
    graph = sparse.csr_array((length, lists.rows[listed], starts), (n, n))
    tree = minimum_spanning_tree(graph, overwrite=True)
    tree = sparse.csr_array(tree + tree.T)
    first, other, edge = tree.indptr.data, tree.indices.data, tree.data.data
    seen, order, gaps = bytearray(n), [], []
    for seed in np.argsort(-lists.similarity[:, 0], kind="stable").tolist():
        frontier = [] if seen[seed] else [(np.inf, seed)]
        while frontier:
            gap, row = heappop(frontier)
            seen[row] = True
            order.append(row)
            gaps.append(gap)
            for at in range(first[row], first[row + 1]):
                if not seen[other[at]]:
                    heappush(frontier, (edge[at], other[at]))
    _, met = np.unique(labels[order], return_index=True)
    return BatchOrder.cut(np.argsort(met), np.array(gaps)[np.sort(met)])


def by_pivots(data: Floats, link: Callable[[Floats], Linkage]) -> BatchOrder | None:
    """Dense rows in the order of a tree over cells of them, for an eighth of a pass.

    None if a sample shows that this would part many rows from their nearest.
    """
    random = np.random.default_rng(0)
    probes = random.choice(len(data), min(_PROBES, len(data)), replace=False)
    nearest, grouped = _probe(data, probes)
    if grouped < 0.5:
        return None
    cell = _cells(data, random)
    centres = directions(grouping(cell, np.ones(len(data), data.dtype)) @ data)
    tree = Tree.from_linkage(link(centres))
    if _batch_order(tree, cell).keeps(probes, nearest) < _KEPT:
        return None
    return _batch_order(tree, _best(data, centres)[0])


def _cells(data: Floats, random: np.random.Generator) -> Ints:
    """Each row's nearest pivot. Later pivots come from rows that the earlier serve worst."""
    n = len(data)
    count = max(n // (_ROWS_A_PIVOT * _PIVOT_ROUNDS), 1)
    lengths = np.sqrt(np.vecdot(data, data))
    cell, best = np.zeros(n, int), np.full(n, -np.inf, data.dtype)
    for step in range(_PIVOT_ROUNDS):
        served = np.divide(best, lengths, out=np.ones_like(best), where=lengths > 0)
        worst = np.argsort(served, kind="stable")[: max(int(n * 0.7**step), count)]
        pivots = directions(data[random.choice(worst, count, replace=False)])
        pivot, value = _best(data, pivots)
        better = value > best
        cell[better], best[better] = step * count + pivot[better], value[better]
    return np.unique(cell, return_inverse=True)[1]


def _batch_order(tree: Tree, cell: Ints) -> BatchOrder:
    place = tree.position[cell]
    order = np.argsort(place, kind="stable")
    place, gaps = place[order], np.full(len(cell), -np.inf)
    first = np.flatnonzero(np.diff(place)) + 1
    if len(first):
        gaps[first] = np.maximum.reduceat(tree.height[: place[-1]], place[first - 1])
    return BatchOrder.cut(order, gaps)


def _probe(data: Floats, probes: Rows) -> tuple[Rows, float]:
    """Each probe's nearest, and the share of probes whose 7th and 8th nearest are alike."""
    nearest, grouped = [], 0
    for probe, row in zip(probes, data[probes] @ data.T, strict=True):
        usual, row[probe] = row.mean(), -np.inf
        few = np.flatnonzero(row >= np.sort(row)[-8])
        first, *_, seventh, eighth = few[np.argsort(-row[few], kind="stable")[:8]]
        nearest.append(first)
        grouped += data[seventh] @ data[eighth] >= (usual + row[eighth]) / 2
    return np.array(nearest), grouped / len(probes)


def _best(data: Floats, targets: Floats) -> tuple[Rows, Floats]:
    """Each row's most similar target, and that similarity."""
    which, values = [], []
    for part in tiles(len(data), max(2**20 // len(targets), 256)):
        block = data[part] @ targets.T
        which.append(block.argmax(axis=1))
        values.append(block[np.arange(len(block)), which[-1]])
    return np.concatenate(which), np.concatenate(values)
