"""The record of joins that the builders keep, and the linkage matrix that is made from it.

Average linkage is *reducible*: the union of two clusters is never closer to a third cluster than
the closer of the two was. So *reciprocal nearest neighbours*, two clusters that are each other's
nearest, stay so whatever else joins. They may be joined at once, and in any order. Sorting the
joins by height afterwards gives the same tree as always joining the closest pair.

The builders number the current clusters from 0, and renumber them after each set of joins. The
functions at the end of this module carry sizes and mean vectors over to the new numbers.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from clustermend.data import memmap
from clustermend.data.arrays import Floats, Ints, Linkage, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.products import tiles


class Joins(NamedTuple):
    """A sequence of joins, in an order in which they can be carried out.

    Join i unites the clusters `kept[i]` and `absorbed[i]`, whose average similarity is
    `similarity[i]`. The union goes on under the number `kept[i]`.
    """

    kept: Rows
    absorbed: Rows
    similarity: Floats

    @classmethod
    def of(cls, joins: Iterable[tuple[int, int, float]]) -> "Joins":
        """Collect (kept, absorbed, similarity) tuples."""
        table = np.array(list(joins), np.float64).reshape(-1, 3)
        return cls(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])

    @classmethod
    def concatenate(cls, parts: Iterable["Joins"]) -> "Joins":
        """Chain one or more sequences of joins that number their clusters alike."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def renumbered(self, numbers: Rows) -> "Joins":
        """Return these joins with each cluster i renamed to `numbers[i]`."""
        return Joins(numbers[self.kept], numbers[self.absorbed], self.similarity)


@dataclass(frozen=True, slots=True)
class Clusters:
    """A list of a forest's current clusters (its roots), which need not include all of them.

    Attributes:
        representatives: the leaf that identifies each cluster in the forest.
        sizes: each cluster's number of items.
    """

    representatives: Rows
    sizes: Floats

    def __len__(self) -> int:
        return len(self.representatives)

    def __getitem__(self, index: Rows | slice) -> "Clusters":
        return Clusters(self.representatives[index], self.sizes[index])

    def __add__(self, other: "Clusters") -> "Clusters":
        representatives = np.append(self.representatives, other.representatives)
        return Clusters(representatives, np.append(self.sizes, other.sizes))


class Forest:
    """A tree under construction: its leaves, and the joins that have been made so far.

    A leaf may stand for several items. `sizes` gives their number for each leaf.
    """

    def __init__(self, sizes: Floats) -> None:
        self.leaves = Clusters(np.arange(len(sizes)), sizes)
        self._joins: list[Joins] = []

    def join(self, clusters: Clusters, joins: Joins) -> tuple[Clusters, Ints]:
        """Record joins, whose numbers are indexes into `clusters`.

        Returns the clusters that remain and, for each of the given clusters, the index of the
        remaining cluster that contains it.
        """
        self._joins.append(joins.renumbered(clusters.representatives))
        root = np.arange(len(clusters))
        root[joins.absorbed] = joins.kept
        remains = root == np.arange(len(clusters))
        # A kept cluster may be absorbed by a later join. Pointer jumping finds the final root.
        while not remains[root].all():
            root = root[root]
        labels = (np.cumsum(remains) - 1)[root]
        sizes = sum_by_label(labels, clusters.sizes)
        return Clusters(clusters.representatives[remains], sizes), labels

    def linkage(self) -> Linkage:
        """Return the finished tree, lowest join first. Joins of equal height keep their order."""
        n = len(self.leaves)
        kept, absorbed, similarity = Joins.concatenate(self._joins)
        heights = np.concatenate([np.full(n, -np.inf), 1 - similarity.astype(np.float64)])
        children = np.empty((2, n - 1), int)
        sizes = np.ones(2 * n - 1, int)

        # Replay the joins as they were recorded. Memoryviews are faster to index than arrays.
        left, right = children[0].data, children[1].data
        size, height = sizes.data, heights.data
        top_node = np.arange(n).data
        for join, (a, b) in enumerate(zip(kept.data, absorbed.data, strict=True)):
            node = n + join
            left[join] = x = top_node[a]
            right[join] = y = top_node[b]
            top_node[a] = node
            size[node] = size[x] + size[y]
            # Rounding could otherwise put a join very slightly below its child.
            height[node] = max(height[node], height[x], height[y])

        # Renumber the nodes by height. The leaves, at height -inf, keep their numbers.
        order = np.argsort(heights, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        nodes = order[n:]
        sorted_children = np.sort(rank[children[:, nodes - n]], 0)
        return np.column_stack([*sorted_children, heights[nodes], sizes[nodes]])


def sum_by_label(labels: Ints, values: Floats) -> Floats:
    """Return the sum of the values for each label."""
    return np.asarray(np.bincount(labels, values), np.float64)


def membership_matrix(labels: Ints, weights: Floats) -> Matrix:
    """Return the sparse (labels, rows) matrix that, as a left factor, sums weighted rows."""
    return sparse.csr_array((weights, (labels, np.arange(len(labels)))))


def mean_by_label(data: Matrix, labels: Ints, sizes: Floats) -> Matrix:
    """Return the weighted mean of the rows for each label, where row i has weight `sizes[i]`."""
    shares = sizes / sum_by_label(labels, sizes)[labels]
    averaging = membership_matrix(labels, shares.astype(data.dtype))
    if isinstance(data, Centroids):
        return Centroids(_multiply(averaging, data.centres), averaging @ data.squared_norms)
    return _multiply(averaging, data)


def _multiply(averaging: Matrix, data: Matrix) -> Matrix:
    """Return `averaging @ data`, computed block by block if it may be too large for memory."""
    if not isinstance(data, np.ndarray) or data.nbytes < memmap.MIN_MAPPED_BYTES:
        return averaging @ data
    result = memmap.empty((averaging.shape[0], data.shape[1]), data.dtype)
    for part in tiles(len(result), 1 << 16):
        result[part] = averaging[part] @ data
    return result
