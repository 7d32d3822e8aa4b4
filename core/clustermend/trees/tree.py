"""An index of a binary tree over items, which finds lowest common ancestors in constant time.

Number the leaves from left to right, and call that number a leaf's *position*. Every node then
covers an interval of positions. *Gap* g lies between positions g and g + 1. Each inner node has
exactly one gap between its two children, so a node is identified by the number of that gap.

An ancestor has more leaves than its descendants. So the lowest common ancestor of two positions is
the largest node among the gaps between them, and finding it is one range-maximum query on the node
sizes. Heights play no part in that query, so they need not be monotone.

The index takes 20 bytes for each item, and less than one more for the range-maximum table.
"""

from typing import Any

import numpy as np

from clustermend.data.arrays import Floats, Ints, Linkage, Rows
from clustermend.trees.cluster_heights import ClusterHeights, measure_cluster_heights

# The range-maximum table has entries for whole blocks of this many gaps, which keeps it small.
_BLOCK_GAPS = 256
# A range of up to this many gaps is scanned, because NumPy does that faster than Python can
# consult the table.
_MAX_SCANNED_GAPS = 4 * _BLOCK_GAPS


class Tree:
    """A binary tree over items, stored as flat arrays. An inner node is identified by its gap.

    Attributes:
        order: the row of the leaf at each position, (n,).
        position: each row's position, or -1 for a row that is not a leaf.
        start: each node's first position, (n - 1,).
        size: each node's number of leaves, (n - 1,).
        height: each node's height, (n - 1,).
        cluster_heights: where the collection's clusters usually end, or None if that is unknown.
    """

    __slots__ = ("_table", "cluster_heights", "height", "order", "position", "size", "start")

    def __init__(
        self,
        order: Rows,
        start: Ints,
        size: Ints,
        height: Floats,
        cluster_heights: ClusterHeights | None = None,
    ) -> None:
        self.cluster_heights = cluster_heights
        self.order = order.astype(np.int32, copy=False)
        self.start = start.astype(np.int32, copy=False)
        self.size = size.astype(np.int32, copy=False)
        self.height = height.astype(np.float32, copy=False)
        self.position = np.full(int(order.max(initial=-1)) + 1, -1, np.int32)
        self.position[order] = np.arange(len(order), dtype=np.int32)
        self._table = _range_maximum_table(self.size) if len(size) > _MAX_SCANNED_GAPS else []

    @classmethod
    def from_linkage(cls, linkage: Linkage, rows: Rows | None = None) -> "Tree":
        """Index a valid linkage matrix whose leaf i is the item `rows[i]` (by default, item i)."""
        n = len(linkage) + 1
        sizes = np.concatenate([np.ones(n, int), linkage[:, 3].astype(int)])
        starts = np.zeros(2 * n - 1, int)
        # The loop uses memoryviews, which are faster to index than arrays.
        left, right = linkage[:, 0].astype(int).data, linkage[:, 1].astype(int).data
        size, start = sizes.data, starts.data
        # Work down from the root: a left child starts with its parent, and the right one follows.
        for join in range(n - 2, -1, -1):
            first = start[left[join]] = start[n + join]
            start[right[join]] = first + size[left[join]]
        order = np.empty(n, int)
        order[starts[:n]] = np.arange(n) if rows is None else rows
        join_at_gap = np.empty(n - 1, int)
        join_at_gap[starts[np.asarray(right)] - 1] = np.arange(n - 1)
        return cls(order, starts[n:][join_at_gap], sizes[n:][join_at_gap], linkage[join_at_gap, 2])

    def set_cluster_heights(self, labels: Ints) -> None:
        """Measure where the clusters end in this tree, given each row's cluster numbered from 0."""
        self.cluster_heights = measure_cluster_heights(self.height, labels[self.order])

    def __len__(self) -> int:
        return len(self.order)

    @property
    def nbytes(self) -> int:
        """The memory that the index takes, in bytes."""
        arrays = [self.order, self.position, self.start, self.size, self.height, *self._table]
        return sum(array.nbytes for array in arrays)

    def locate(self, rows: Rows) -> Ints | None:
        """Return the positions of rows given in ascending order, or None if any is not a leaf."""
        if rows[-1] >= len(self.position):
            return None
        positions = self.position.take(rows)
        has_missing_rows = len(self.position) > len(self.order)
        return None if has_missing_rows and positions.min() < 0 else positions

    def ancestor(self, first: int, last: int) -> int:
        """Return the lowest common ancestor of the positions `first` < `last`, in constant time."""
        size = self.size
        if last - first <= _MAX_SCANNED_GAPS:
            return first + int(size[first:last].argmax())
        # Two overlapping table entries cover the whole blocks in the range. Its ends are scanned.
        first_block, end_block = first // _BLOCK_GAPS + 1, last // _BLOCK_GAPS
        power = (end_block - first_block).bit_length() - 1
        table = self._table[power]
        tail = end_block * _BLOCK_GAPS - 1
        candidates = (
            first + int(size[first : first_block * _BLOCK_GAPS].argmax()),
            table.item(first_block),
            table.item(end_block - (1 << power)),
            tail + int(size[tail:last].argmax()),
        )
        return max(candidates, key=size.item)

    def span(self, node: int) -> tuple[int, int]:
        """Return the first and the last position under a node."""
        start = self.start.item(node)
        return start, start + self.size.item(node) - 1


def checked_linkage(matrix: Any, items: int) -> Linkage:
    """Validate a user's linkage matrix over `items` leaves, and return it as a float64 array.

    Raises a ValueError that names the fault. Heights need not be monotone.
    """
    try:
        linkage = np.asarray(matrix, np.float64)
    except (TypeError, ValueError):
        raise ValueError("a linkage matrix must hold numbers, in rows of four") from None
    if linkage.shape != (items - 1, 4):
        raise ValueError(
            f"a linkage matrix over {items} items has shape ({items - 1}, 4), not {linkage.shape}"
        )
    if not np.isfinite(linkage).all():
        raise ValueError("the linkage matrix holds NaN or infinity")
    children = linkage[:, :2]
    if not np.array_equal(np.sort(children, axis=None), np.arange(2 * items - 2)):
        raise ValueError("the linkage matrix must use every node but the root once as a child")
    too_early = np.flatnonzero(children.max(axis=1) >= np.arange(items, 2 * items - 1))
    if len(too_early):
        raise ValueError(
            f"row {too_early[0]} of the linkage matrix uses a node before it is formed"
        )
    sizes = np.concatenate([np.ones(items), linkage[:, 3]])
    miscounted = np.flatnonzero(sizes[children.astype(int)].sum(axis=1) != linkage[:, 3])
    if len(miscounted):
        raise ValueError(f"row {miscounted[0]} of the linkage matrix miscounts its leaves")
    return linkage


def _range_maximum_table(size: Ints) -> list[Ints]:
    """Build a sparse table, whose entry [j][b] is the largest node in the 2**j blocks from b on."""
    blocks = len(size) // _BLOCK_GAPS
    largest = size[: blocks * _BLOCK_GAPS].reshape(blocks, _BLOCK_GAPS).argmax(axis=1)
    table: list[Ints] = [(largest + np.arange(blocks) * _BLOCK_GAPS).astype(np.int32)]
    width = 1
    while width < len(table[-1]):
        left, right = table[-1][:-width], table[-1][width:]
        table.append(np.where(size[left] >= size[right], left, right))
        width *= 2
    return table
