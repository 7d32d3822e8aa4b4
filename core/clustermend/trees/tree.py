"""A binary tree over items, in interval form.

Number the leaves from left to right and every node is an interval of positions. Each inner node
owns one *gap*, the one between its two children: gap g lies between positions g and g + 1. An
ancestor holds more leaves than its descendants, so the common ancestor of two positions owns the
gap of greatest size between them. That is one range-maximum query, and heights play no part in
it: they need not be monotone.

The index takes 20 bytes an item, and under one more for the range-maximum table.
"""

from typing import Any

import numpy as np

from clustermend.data.arrays import Floats, Ints, Linkage, Rows
from clustermend.trees.cluster_heights import Level, find_level

_BLOCK = 256
_SCAN = 4 * _BLOCK  # NumPy scans this many gaps faster than Python consults the table.


class Tree:
    """The tree's arrays. A node is named by its gap.

    Attributes:
        order: the row at each position, (n,).
        position: each row's position, or -1 for a row that is no leaf.
        start, size, height: each node's first position, leaves and height, (n - 1,).
        level: where the collection's clusters usually end, if that is known.
    """

    __slots__ = ("_table", "height", "level", "order", "position", "size", "start")

    def __init__(
        self, order: Rows, start: Ints, size: Ints, height: Floats, level: Level | None = None
    ) -> None:
        self.level = level
        self.order = order.astype(np.int32, copy=False)
        self.start = start.astype(np.int32, copy=False)
        self.size = size.astype(np.int32, copy=False)
        self.height = height.astype(np.float32, copy=False)
        self.position = np.full(int(order.max(initial=-1)) + 1, -1, np.int32)
        self.position[order] = np.arange(len(order), dtype=np.int32)
        self._table = _maximum_table(self.size) if len(size) > _SCAN else []

    @classmethod
    def from_linkage(cls, linkage: Linkage, rows: Rows | None = None) -> "Tree":
        """Index a valid linkage matrix whose leaf i is the item `rows[i]` (by default, i)."""
        n = len(linkage) + 1
        left, right = linkage[:, 0].astype(int).data, linkage[:, 1].astype(int).data
        sizes = np.concatenate([np.ones(n, int), linkage[:, 3].astype(int)])
        starts = np.zeros(2 * n - 1, int)
        # Memoryviews are quicker to index than arrays.
        size, start = sizes.data, starts.data
        for join in range(n - 2, -1, -1):
            first = start[left[join]] = start[n + join]
            start[right[join]] = first + size[left[join]]
        order, by_gap = np.empty(n, int), np.empty(n - 1, int)
        order[starts[:n]] = np.arange(n) if rows is None else rows
        by_gap[starts[np.asarray(right)] - 1] = np.arange(n - 1)
        return cls(order, starts[n:][by_gap], sizes[n:][by_gap], linkage[by_gap, 2])

    def set_level(self, labels: Ints) -> None:
        """Learn it from each row's cluster, numbered from 0."""
        self.level = find_level(self.height, labels[self.order])

    def __len__(self) -> int:
        return len(self.order)

    @property
    def nbytes(self) -> int:
        arrays = [self.order, self.position, self.start, self.size, self.height, *self._table]
        return sum(array.nbytes for array in arrays)

    def locate(self, rows: Rows) -> Ints | None:
        """The positions of ascending rows, or None if the tree lacks any of them."""
        if rows[-1] >= len(self.position):
            return None
        positions = self.position.take(rows)
        has_holes = len(self.position) > len(self.order)
        return None if has_holes and positions.min() < 0 else positions

    def ancestor(self, first: int, last: int) -> int:
        """The deepest node that holds the positions `first` < `last`, in constant time."""
        size = self.size
        if last - first <= _SCAN:
            return first + int(size[first:last].argmax())
        low, high = first // _BLOCK + 1, last // _BLOCK
        level = (high - low).bit_length() - 1
        table, tail = self._table[level], high * _BLOCK - 1
        candidates = (
            first + int(size[first : low * _BLOCK].argmax()),
            table.item(low),
            table.item(high - (1 << level)),
            tail + int(size[tail:last].argmax()),
        )
        return max(candidates, key=size.item)

    def span(self, node: int) -> tuple[int, int]:
        """A node's first and last position."""
        start = self.start.item(node)
        return start, start + self.size.item(node) - 1


def checked_linkage(matrix: Any, items: int) -> Linkage:
    """A user's linkage matrix over `items` leaves, or the reason why it is none."""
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
    if len(early := np.flatnonzero(children.max(axis=1) >= np.arange(items, 2 * items - 1))):
        raise ValueError(f"row {early[0]} of the linkage matrix uses a node before it is formed")
    sizes = np.concatenate([np.ones(items), linkage[:, 3]])
    if len(wrong := np.flatnonzero(sizes[children.astype(int)].sum(axis=1) != linkage[:, 3])):
        raise ValueError(f"row {wrong[0]} of the linkage matrix miscounts its leaves")
    return linkage


def _maximum_table(size: Ints) -> list[Ints]:
    """Entry [j][b] is the gap of greatest size in the 2**j whole blocks from block b on."""
    blocks = len(size) // _BLOCK
    best = size[: blocks * _BLOCK].reshape(blocks, _BLOCK).argmax(axis=1)
    table: list[Ints] = [(best + np.arange(blocks) * _BLOCK).astype(np.int32)]
    while (width := 1 << (len(table) - 1)) < len(table[-1]):
        left, right = table[-1][:-width], table[-1][width:]
        table.append(np.where(size[left] >= size[right], left, right))
    return table
