"""Exact average linkage of sparse scores, in memory proportional to the pairs.

An absent pair counts as 0, so the similarity of two clusters is the sum of the scores between
them over the product of their sizes. Joins come in three kinds, in this order:

1. positive ones, along edges: in rounds of array operations while those pay, then one by one;
2. those at 0, between clusters with nothing against each other;
3. negative ones. Every two clusters then share an edge, so their full matrix is small.
"""

from heapq import heapify, heappop, heappush, heapreplace
from itertools import pairwise

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Mask
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.dense import dense_joins
from clustermend.trees.builders.forest import Clusters, Forest, Joins
from clustermend.trees.builders.progress import Progress, stage


def link_graph(forest: Forest, sums: Matrix, progress: Progress) -> None:
    """Join all leaves, given the sum of the scores between each two."""
    clusters = forest.leaves
    sums = summed(sums, clusters.names)
    paying = True
    while paying and (candidates := np.count_nonzero(_attracted(sums))):
        joins = _mutual_pairs(sums, clusters.sizes)
        clusters, labels = forest.join(clusters, joins)
        sums = summed(sums, labels)
        paying = len(joins.kept) >= max(candidates / 50, len(clusters) / 1000)
        progress(0.5 * (1 - len(clusters) / len(forest.leaves)))
    active = np.flatnonzero(_attracted(sums))
    joins = _chain_joins(sums[active][:, active], clusters.sizes[active], stage(progress, 0.5, 1))
    clusters, labels = forest.join(clusters, joins.among(active))
    _link_unattracted(forest, clusters, summed(sums, labels))


def summed(sums: Matrix, labels: Ints) -> Matrix:
    """The sums between different labels, in double precision and exactly symmetric."""
    pairs, m = sums.tocoo(), int(labels.max()) + 1
    labels = labels.astype(pairs.row.dtype)
    row, column = labels[pairs.row], labels[pairs.col]
    above = row < column
    upper = sparse.csr_array((pairs.data[above], (row[above], column[above])), (m, m), np.float64)
    return upper + upper.T


def _attracted(sums: Matrix) -> Mask:
    """Which clusters have a positive edge. The others can never gain one."""
    positives = np.concatenate([[0], np.cumsum(sums.data > 0)])
    attracted: Mask = np.diff(positives[sums.indptr]) > 0
    return attracted


def _mutual_pairs(sums: Matrix, sizes: Floats) -> Joins:
    """The clusters that are each other's nearest, at a positive similarity."""
    m, degree = len(sizes), np.diff(sums.indptr)
    row, column = np.repeat(np.arange(m), degree), sums.indices
    similarity = sums.data / (sizes[row] * sizes[column])
    best = np.zeros(m)
    best[degree > 0] = np.maximum.reduceat(similarity, sums.indptr[:-1][degree > 0])
    top = np.flatnonzero(
        (similarity > 0) & (similarity == best[row]) & (similarity == best[column])
    )
    row, column = row[top], column[top]
    # Ties are broken in a fixed random order. In the order of their numbers, clusters with equal
    # scores would form a chain, and each round would join only one pair of them.
    scramble = np.random.default_rng(0).permutation(m)
    priority, first = scramble[row] ^ scramble[column], np.full(m, 2 * m)
    np.minimum.at(first, row, priority)
    mutual = (row < column) & (priority == first[row]) & (priority == first[column])
    return Joins(row[mutual], column[mutual].astype(int), similarity[top[mutual]])


def _chain_joins(sums: Matrix, sizes: Floats, progress: Progress) -> Joins:
    """All positive joins, by nearest-neighbour chains."""
    graph, joins = _Graph(sums, sizes), []
    for seed in range(len(sizes)):
        chain = {seed: None}  # an ordered set
        while chain:
            nearest = graph.nearest(next(reversed(chain)))
            if nearest is None:
                chain.popitem()
            elif nearest not in chain:
                chain[nearest] = None
            else:
                joins.append(graph.join(chain.popitem()[0], chain.popitem()[0]))
                if not chain:
                    chain[joins[-1][0]] = None
                if len(joins) % 4096 == 0:
                    progress(len(joins) / len(sizes))
    return Joins.of(joins)


class _Graph:
    """Clusters and their edges, where a join costs only the edges of the less connected side.

    Each cluster has a heap of its neighbours by sum over *their* size. So a hub's growth leaves
    its own heap in order, and only makes its entries in other heaps too high. Such an entry
    is corrected when it reaches the top.
    """

    def __init__(self, sums: Matrix, sizes: Floats) -> None:
        first, other, total = sums.indptr.tolist(), sums.indices.data, sums.data.data
        self._size: list[float] = sizes.tolist()
        self._edges = [
            dict(zip(other[start:end], total[start:end], strict=True))
            for start, end in pairwise(first)
        ]
        self._heaps: dict[int, list[tuple[float, int]]] = {}

    def nearest(self, cluster: int) -> int | None:
        """The most similar neighbour, if its similarity is positive."""
        edges, size, heap = self._edges[cluster], self._size, self._heaps.get(cluster)
        if heap is None or len(heap) > 2 * len(edges):
            heap = [(-total / size[other], other) for other, total in edges.items() if total > 0]
            heapify(heap)
            self._heaps[cluster] = heap
        while heap:
            key, other = heap[0]
            if (current := -edges.get(other, 0) / size[other]) >= 0:
                heappop(heap)
            elif current > key:
                heapreplace(heap, (current, other))
            else:
                return other
        del self._heaps[cluster]
        return None

    def join(self, a: int, b: int) -> tuple[int, int, float]:
        """Unite two neighbours. Returns the one kept, the one gone, and their similarity."""
        edges, size, heaps = self._edges, self._size, self._heaps
        kept, gone = (a, b) if len(edges[a]) >= len(edges[b]) else (b, a)
        similarity = edges[kept].pop(gone, 0) / (size[kept] * size[gone])
        edges[gone].pop(kept, None)
        size[kept] += size[gone]
        for other, total in edges[gone].items():
            del edges[other][gone]
            edges[kept][other] = edges[other][kept] = total = total + edges[kept].get(other, 0)
            for owner, entry in ((kept, other), (other, kept)):
                if total > 0 and owner in heaps:
                    heappush(heaps[owner], (-total / size[entry], entry))
        edges[gone].clear()
        heaps.pop(gone, None)
        return kept, gone, similarity


def _link_unattracted(forest: Forest, clusters: Clusters, sums: Matrix) -> None:
    """Finish the tree when no positive similarity is left."""
    colours = np.zeros(len(clusters), int)
    for cluster in np.flatnonzero(np.diff(sums.indptr)).tolist():
        others = sums.indices[sums.indptr[cluster] : sums.indptr[cluster + 1]]
        taken = set(colours[others[others < cluster]].tolist())
        colours[cluster] = next(c for c in range(len(taken) + 1) if c not in taken)
    # Each colour becomes a balanced tree: member i joins member i less its lowest set bit.
    members, counts = np.argsort(colours, kind="stable"), np.bincount(colours)
    place = np.arange(len(members)) - np.repeat(np.cumsum(counts) - counts, counts)
    step = place & -place
    at = np.argsort(step, kind="stable")[len(counts) :]
    joins = Joins(members[at - step[at]], members[at], np.zeros(len(at)))
    clusters, labels = forest.join(clusters, joins)
    matrix = summed(sums, labels).toarray() / np.outer(clusters.sizes, clusters.sizes)
    forest.join(clusters, dense_joins(matrix, clusters.sizes))
