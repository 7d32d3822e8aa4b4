"""The record of joins that every builder keeps, and the linkage matrix made from it.

Average linkage is *reducible*: a union is never closer to a third cluster than the closer of its
parts. So two clusters that are each other's nearest may be joined at once, in any order, and
sorting the joins afterwards gives the tree that always joins the closest pair.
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
    """Joins in an order in which they can happen. Each union takes the number of `kept`."""

    kept: Rows
    gone: Rows
    similarity: Floats

    @classmethod
    def of(cls, joins: Iterable[tuple[int, int, float]]) -> "Joins":
        table = np.array(list(joins), np.float64).reshape(-1, 3)
        return cls(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])

    def among(self, numbers: Rows) -> "Joins":
        """The same joins, where cluster i is called `numbers[i]`."""
        return Joins(numbers[self.kept], numbers[self.gone], self.similarity)


@dataclass(frozen=True, slots=True)
class Clusters:
    """Some roots of a forest, numbered from 0.

    Attributes:
        names: the leaf that stands for each.
        sizes: how many items each holds.
    """

    names: Rows
    sizes: Floats

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, which: Rows | slice) -> "Clusters":
        return Clusters(self.names[which], self.sizes[which])

    def __add__(self, other: "Clusters") -> "Clusters":
        return Clusters(np.append(self.names, other.names), np.append(self.sizes, other.sizes))


class Forest:
    """Leaves on their way to being one tree. A leaf may stand for several items."""

    def __init__(self, sizes: Floats) -> None:
        self.leaves = Clusters(np.arange(len(sizes)), sizes)
        self._joins: list[Joins] = []

    def join(self, clusters: Clusters, joins: Joins) -> tuple[Clusters, Ints]:
        """Record joins among `clusters`. Returns those that remain, and where each went."""
        names = clusters.names
        self._joins.append(joins.among(names))
        root = np.arange(len(clusters))
        root[joins.gone] = joins.kept
        remains = root == np.arange(len(clusters))
        while not remains[root].all():
            root = root[root]
        labels = (np.cumsum(remains) - 1)[root]
        return Clusters(names[remains], totals(labels, clusters.sizes)), labels

    def linkage(self) -> Linkage:
        """The finished tree, lowest join first. Equal heights stay in the order recorded."""
        n = len(self.leaves)
        kept, gone, similarity = map(np.concatenate, zip(*self._joins, strict=True))
        heights = np.concatenate([np.full(n, -np.inf), 1 - similarity.astype(np.float64)])
        children, sizes = np.empty((2, n - 1), int), np.ones(2 * n - 1, int)
        # Memoryviews are quicker to index than arrays.
        left, right, size, height = children[0].data, children[1].data, sizes.data, heights.data
        node_of = np.arange(n).data
        for join, (a, b) in enumerate(zip(kept.data, gone.data, strict=True)):
            x, y, node_of[a] = node_of[a], node_of[b], n + join
            left[join], right[join], size[n + join] = x, y, size[x] + size[y]
            # Rounding may put a join very slightly below its child.
            height[n + join] = max(height[n + join], height[x], height[y])
        order = np.argsort(heights, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        nodes = order[n:]
        return np.column_stack(
            [*np.sort(rank[children[:, nodes - n]], 0), heights[nodes], sizes[nodes]]
        )


def totals(labels: Ints, values: Floats) -> Floats:
    """The sum of the values of each label."""
    return np.asarray(np.bincount(labels, values), np.float64)


def grouping(labels: Ints, weights: Floats) -> Matrix:
    """The sparse (groups, members) matrix that adds up weighted rows by label."""
    return sparse.csr_array((weights, (labels, np.arange(len(labels)))))


def means(data: Matrix, labels: Ints, sizes: Floats) -> Matrix:
    """The mean row of each label, where row i counts `sizes[i]` times."""
    shares = sizes / totals(labels, sizes)[labels]
    averaging = grouping(labels, shares.astype(data.dtype))
    if isinstance(data, Centroids):
        return Centroids(_product(averaging, data.centres), averaging @ data.squares)
    return _product(averaging, data)


def _product(averaging: Matrix, data: Matrix) -> Matrix:
    if not isinstance(data, np.ndarray) or data.nbytes < memmap.LARGE:
        return averaging @ data
    result = memmap.empty((averaging.shape[0], data.shape[1]), data.dtype)
    for part in tiles(len(result), 1 << 16):
        result[part] = averaging[part] @ data
    return result
