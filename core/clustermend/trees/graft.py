"""Grafting new items onto the global tree, for one edit of a large cluster.

The global tree lacks the items that were added or changed after it was built. A small edit then
builds a local tree, but for a large cluster that would be slow. So each new item is compared with
a sample of the old members, and then with the members around the best match in that sample. It is
attached beside its nearest member, at the height that their distance gives. A stray that resembles
no member thus ends up near the root, and the first split cuts it off.

Nothing is stored, and new items are not compared with each other. See `trees.tree` for positions
and gaps.
"""

from collections.abc import Callable
from heapq import heappop, heappush

import numpy as np

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.similarity import Similarity
from clustermend.trees.tree import Tree

MAX_LOCAL_TREE_ITEMS = 1000
"""An edit of up to this many items does not graft, because a local tree is fast enough."""

# The first round samples this many members at even steps, and as many from the top branches.
_SAMPLE_SIZE = 128
# The second round reads the features of about this many old members at most, to bound its cost.
_MAX_REFINING_READS = 4096
# New items are compared in blocks of this many, which bounds the size of the similarity matrix.
_BLOCK_ROWS = 2048


class GraftedTree:
    """The global tree restricted to the items of one edit, with new items grafted on.

    It offers the two queries of `Tree` that the paper's split and merge procedures use.

    Attributes:
        size: for each gap, the size of its node in the global tree, or a fractional size for a
            grafted node. These are not leaf counts of this tree, but they grow along every path
            from a leaf to the root, which is all that the queries need.
    """

    def __init__(self, size: Floats) -> None:
        self.size = size

    def ancestor(self, first: int, last: int) -> int:
        """Return the lowest common ancestor of the positions `first` < `last`."""
        return first + int(self.size[first:last].argmax())

    def span(self, node: int) -> tuple[int, int]:
        """Return the first and the last position under a node."""
        node_size = self.size[node]
        left = np.append(self.size[:node][::-1] >= node_size, True).argmax()
        right = np.append(self.size[node + 1 :] > node_size, True).argmax()
        return node - int(left), node + 1 + int(right)


def graft_new_items(
    tree: Tree, rows: Rows, read: Callable[[Rows], Similarity]
) -> tuple[GraftedTree, Ints] | None:
    """Make a tree of `rows` by grafting those that the global tree lacks onto the others.

    Args:
        tree: the global tree.
        rows: the items of the edit, in ascending order.
        read: returns the features of the given ascending rows.

    Returns the tree and each row's position in it. Returns None if the rows are few or mostly new,
    in which case the caller should build a local tree.
    """
    global_positions = np.where(
        rows < len(tree.position), tree.position.take(rows, mode="clip"), -1
    )
    new = np.flatnonzero(global_positions < 0)
    if len(rows) <= MAX_LOCAL_TREE_ITEMS or 2 * len(new) > len(rows):
        return None

    # Restrict the tree to the old members. The node between two adjacent members is their common
    # ancestor, which is the largest node between them in the global tree.
    old = global_positions.argsort()[len(new) :]
    old_positions = global_positions[old]
    sizes = np.maximum.reduceat(tree.size[: old_positions[-1]], old_positions[:-1])
    heights = np.maximum.reduceat(tree.height[: old_positions[-1]], old_positions[:-1])
    nearest, similarity = _nearest_members(rows[new], rows[old], _sample_members(sizes), read)

    # A new item joins the highest node above its nearest member that is lower than their distance.
    # It goes after that node's last member, under a new node that is slightly larger.
    insert_after = np.empty(len(new), int)
    new_sizes = np.empty(len(new))
    for i, (member, height) in enumerate(zip(nearest.tolist(), 1 - similarity, strict=True)):
        first = member - _count_leading_below(heights[:member][::-1], height)
        last = member + _count_leading_below(heights[member:], height)
        insert_after[i] = last
        new_sizes[i] = sizes[first:last].max(initial=1) + 0.5
    order = np.lexsort((new_sizes, insert_after))
    positions = np.empty(len(rows), int)
    positions[np.insert(old, insert_after[order] + 1, new[order])] = np.arange(len(rows))
    # New items that join the same node form a chain, whose nodes must also differ in size.
    new_sizes = new_sizes[order] - np.arange(len(new)) / (4 * len(new))
    return GraftedTree(np.insert(sizes.astype(float), insert_after[order], new_sizes)), positions


def _count_leading_below(heights: Floats, limit: float) -> int:
    """Count the heights that come before the first one at or above the limit.

    The count is usually small, so this searches a growing prefix instead of the whole array.
    """
    prefix = 16
    while not (reaches_limit := heights[:prefix] >= limit).any():
        if prefix >= len(heights):
            return len(heights)
        prefix *= 8
    return int(reaches_limit.argmax())


def _sample_members(sizes: Ints) -> Ints:
    """Return the positions of a sample of leaves, given the node size at each gap of a tree.

    The sample has leaves at even steps, and one from each of the top branches however small it is.
    """
    # This heap holds (-size, first position, last position), so the largest branch is split next.
    branches = [(-float("inf"), 0, len(sizes))]
    while len(branches) < _SAMPLE_SIZE:
        _, first, last = heappop(branches)
        gap = first + int(sizes[first:last].argmax())
        for start, end in ((first, gap), (gap + 1, last)):
            heappush(branches, (-float(sizes[start:end].max(initial=0)), start, end))
    middles = [(first + last) // 2 for _, first, last in branches]
    return np.union1d(middles, np.linspace(0, len(sizes), _SAMPLE_SIZE).astype(int))


def _nearest_members(
    new: Rows, members: Rows, sample: Ints, read: Callable[[Rows], Similarity]
) -> tuple[Ints, Floats]:
    """Return, for each new row, the position of its nearest member found, and their similarity.

    `members` are in tree order. The first round tries the positions in `sample`, and the second
    those around the first round's matches, unless there are too many different matches.
    """
    nearest, similarity = _best_matches(new, members, sample, read)
    matches = np.unique(nearest)
    reads_per_match = min(_MAX_REFINING_READS // len(matches), _SAMPLE_SIZE)
    if reads_per_match < 2:
        return nearest, similarity
    radius = len(members) // _SAMPLE_SIZE + 1
    around = matches[:, None] + np.linspace(-radius, radius, reads_per_match).astype(int)
    candidates = np.union1d(matches, around.clip(0, len(members) - 1))
    return _best_matches(new, members, candidates, read)


def _best_matches(
    new: Rows, members: Rows, candidates: Ints, read: Callable[[Rows], Similarity]
) -> tuple[Ints, Floats]:
    """Return each new row's most similar candidate (a position in `members`) and the similarity."""
    rows = np.union1d(new, members[candidates])
    similarity = read(rows)
    left, right = rows.searchsorted(new), rows.searchsorted(members[candidates])
    best, values = [], []
    for start in range(0, len(new), _BLOCK_ROWS):
        block = similarity.between(left[start : start + _BLOCK_ROWS], right)
        best.append(block.argmax(axis=1))
        values.append(block.max(axis=1))
    return candidates[np.concatenate(best)], np.concatenate(values)
