"""Exact average linkage of sparse scores, in memory proportional to the number of scored pairs.

The clusters are the nodes of a graph, and an edge holds the sum of the scores between two
clusters. An absent pair counts as 0, so the similarity of two clusters is that sum divided by the
product of their sizes. The joins are made in three phases:

1. Positive joins, which follow edges. Vectorised rounds join all reciprocal nearest neighbours at
   once. When the rounds achieve too little, nearest-neighbour chains make the rest one by one.
2. Joins at similarity 0, between clusters that have no edge between them.
3. Negative joins. Every two clusters share an edge by then, so their dense matrix is small.
"""

from heapq import heapify, heappop, heappush, heapreplace
from itertools import pairwise

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Mask
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.dense import dense_joins
from clustermend.trees.builders.forest import Forest, Joins
from clustermend.trees.builders.progress import Progress, stage

# A round passes over the whole graph. So rounds go on only while they make at least one join for
# this many clusters that have a positive edge, and one for this many clusters overall.
_MAX_CANDIDATES_PER_JOIN = 50
_MAX_CLUSTERS_PER_JOIN = 1000


def link_graph(forest: Forest, sums: Matrix, progress: Progress) -> None:
    """Join all of a forest's leaves, given the sparse matrix of summed scores between them."""
    clusters = forest.leaves
    sums = contract(sums, clusters.representatives)

    # Phase 1: positive joins, in rounds and then by chains.
    while candidates := np.count_nonzero(_has_positive_edge(sums)):
        joins = _reciprocal_pairs(sums, clusters.sizes)
        clusters, labels = forest.join(clusters, joins)
        sums = contract(sums, labels)
        progress(0.5 * (1 - len(clusters) / len(forest.leaves)))
        enough = max(candidates / _MAX_CANDIDATES_PER_JOIN, len(clusters) / _MAX_CLUSTERS_PER_JOIN)
        if len(joins.kept) < enough:
            break
    active = np.flatnonzero(_has_positive_edge(sums))
    joins = _chain_joins(sums[active][:, active], clusters.sizes[active], stage(progress, 0.5, 1))
    clusters, labels = forest.join(clusters, joins.renumbered(active))
    sums = contract(sums, labels)

    # Phase 2: joins at similarity 0.
    clusters, labels = forest.join(clusters, _zero_joins(sums))

    # Phase 3: negative joins.
    matrix = contract(sums, labels).toarray() / np.outer(clusters.sizes, clusters.sizes)
    forest.join(clusters, dense_joins(matrix, clusters.sizes))


def contract(sums: Matrix, labels: Ints) -> Matrix:
    """Contract the nodes that share a label into one, adding up their edges.

    The result is in double precision, is exactly symmetric, and has nothing on its diagonal.
    """
    pairs = sums.tocoo()
    m = int(labels.max()) + 1
    labels = labels.astype(pairs.row.dtype)
    row, column = labels[pairs.row], labels[pairs.col]
    above = row < column
    upper = sparse.csr_array((pairs.data[above], (row[above], column[above])), (m, m), np.float64)
    return upper + upper.T


def _has_positive_edge(sums: Matrix) -> Mask:
    """Mark the clusters that have a positive edge. No join can give one to any other cluster."""
    positives = np.concatenate([[0], np.cumsum(sums.data > 0)])
    has_positive: Mask = np.diff(positives[sums.indptr]) > 0
    return has_positive


def _reciprocal_pairs(sums: Matrix, sizes: Floats) -> Joins:
    """Return disjoint joins of reciprocal nearest neighbours whose similarity is positive."""
    m = len(sizes)
    degree = np.diff(sums.indptr)
    row, column = np.repeat(np.arange(m), degree), sums.indices
    similarity = sums.data / (sizes[row] * sizes[column])
    best = np.zeros(m)
    best[degree > 0] = np.maximum.reduceat(similarity, sums.indptr[:-1][degree > 0])
    best_for_both = np.flatnonzero(
        (similarity > 0) & (similarity == best[row]) & (similarity == best[column])
    )
    row, column = row[best_for_both], column[best_for_both]
    # Each cluster picks one of its tied edges, by a fixed random priority. If ties went by cluster
    # number, clusters with equal scores would form a chain, and a round would join only one pair.
    shuffled = np.random.default_rng(0).permutation(m)
    priority = shuffled[row] ^ shuffled[column]
    picked = np.full(m, 2 * m)
    np.minimum.at(picked, row, priority)
    mutual = (row < column) & (priority == picked[row]) & (priority == picked[column])
    return Joins(row[mutual], column[mutual].astype(int), similarity[best_for_both[mutual]])


def _chain_joins(sums: Matrix, sizes: Floats, progress: Progress) -> Joins:
    """Return all the positive joins, found by the nearest-neighbour chain algorithm."""
    graph = _Graph(sums, sizes)
    joins = []
    for seed in range(len(sizes)):
        chain = {seed: None}  # The dict serves as a stack with a fast membership test.
        while chain:
            nearest = graph.nearest(next(reversed(chain)))
            if nearest is None:
                chain.popitem()
            elif nearest not in chain:
                chain[nearest] = None
            else:
                tip, _ = chain.popitem()
                predecessor, _ = chain.popitem()
                join = graph.join(tip, predecessor)
                joins.append(join)
                if not chain:
                    # Go on from the union, whose number may already have had its turn as a seed.
                    chain[join[0]] = None
                if len(joins) % 4096 == 0:
                    progress(len(joins) / len(sizes))
    return Joins.of(joins)


class _Graph:
    """A graph of clusters in which a join costs only the edges of the cluster that has fewer.

    Each cluster has a heap of its neighbours, keyed by the edge's sum divided by the *neighbour's*
    size, and negated. The cluster's own size is not in the key, so when a hub grows its own heap
    stays in order. Only its entries in other heaps go stale, and they can only overstate the
    similarity. So a stale entry is corrected lazily, when it reaches the top.
    """

    def __init__(self, sums: Matrix, sizes: Floats) -> None:
        neighbours, totals = sums.indices.data, sums.data.data
        self._size: list[float] = sizes.tolist()
        self._edges = [
            dict(zip(neighbours[start:end], totals[start:end], strict=True))
            for start, end in pairwise(sums.indptr.tolist())
        ]
        self._heaps: dict[int, list[tuple[float, int]]] = {}

    def nearest(self, cluster: int) -> int | None:
        """Return a cluster's most similar neighbour, or None if it has no positive edge."""
        edges, size = self._edges[cluster], self._size
        heap = self._heaps.get(cluster)
        # A heap is built on first use, and built again once most of its entries are stale.
        if heap is None or len(heap) > 2 * len(edges):
            heap = [(-total / size[other], other) for other, total in edges.items() if total > 0]
            heapify(heap)
            self._heaps[cluster] = heap
        while heap:
            key, other = heap[0]
            current_key = -edges.get(other, 0) / size[other]
            if current_key >= 0:  # The edge is gone, or is no longer positive.
                heappop(heap)
            elif current_key > key:
                heapreplace(heap, (current_key, other))
            else:
                return other
        del self._heaps[cluster]
        return None

    def join(self, a: int, b: int) -> tuple[int, int, float]:
        """Unite two clusters. Return the kept one, the absorbed one, and their similarity."""
        edges, size, heaps = self._edges, self._size, self._heaps
        kept, absorbed = (a, b) if len(edges[a]) >= len(edges[b]) else (b, a)
        similarity = edges[kept].pop(absorbed, 0) / (size[kept] * size[absorbed])
        edges[absorbed].pop(kept, None)
        size[kept] += size[absorbed]
        for other, absorbed_total in edges[absorbed].items():
            del edges[other][absorbed]
            total = absorbed_total + edges[kept].get(other, 0)
            edges[kept][other] = edges[other][kept] = total
            for owner, neighbour in ((kept, other), (other, kept)):
                if total > 0 and owner in heaps:
                    heappush(heaps[owner], (-total / size[neighbour], neighbour))
        edges[absorbed].clear()
        heaps.pop(absorbed, None)
        return kept, absorbed, similarity


def _zero_joins(sums: Matrix) -> Joins:
    """Return the joins at similarity 0, for a graph that has no positive edge left.

    A greedy colouring divides the clusters into sets with no edge inside, and each set is joined
    into one cluster. The colouring leaves an edge between every two sets.
    """
    colours = np.zeros(sums.shape[0], int)
    for cluster in np.flatnonzero(np.diff(sums.indptr)).tolist():
        neighbours = sums.indices[sums.indptr[cluster] : sums.indptr[cluster + 1]]
        taken = set(colours[neighbours[neighbours < cluster]].tolist())
        colours[cluster] = next(c for c in range(len(taken) + 1) if c not in taken)
    # Each colour becomes a balanced tree: its member number i joins the member whose number is i
    # without its lowest set bit, starting with the lowest bits.
    members, counts = np.argsort(colours, kind="stable"), np.bincount(colours)
    number = np.arange(len(members)) - np.repeat(np.cumsum(counts) - counts, counts)
    lowest_bit = number & -number
    # Member 0 of each colour sorts first, and is skipped because it is never absorbed.
    absorbed = np.argsort(lowest_bit, kind="stable")[len(counts) :]
    kept = absorbed - lowest_bit[absorbed]
    return Joins(members[kept], members[absorbed], np.zeros(len(absorbed)))
