"""Hanging items that came after the global tree into it, for one edit of a large cluster.

A new item is compared with a sample of the members that the tree has, and then with those around
the best of that sample. It is hung beside the nearest, as high up as its distance puts it.
So a stray that is like no member comes off at the first split.
"""

from collections.abc import Callable
from heapq import heappop, heappush

import numpy as np

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.similarity import Similarity
from clustermend.trees.tree import Tree

FEWEST = 1000
"""Up to so many items, a local tree of them all is quick enough."""

_SAMPLE = 128
_MOST_READS = 4096  # of old members' features, in each round
_BLOCK = 2048


class HungTree:
    """The global tree cut down to some items, with others hung in.

    `size` has, for each gap, the size of its node in the global tree. That orders the nodes of any
    path from a leaf to the root, which is all that the paper's procedures ask of it.
    """

    def __init__(self, size: Floats) -> None:
        self.size = size

    def ancestor(self, first: int, last: int) -> int:
        return first + int(self.size[first:last].argmax())

    def span(self, node: int) -> tuple[int, int]:
        own = self.size[node]
        left = np.append(self.size[:node][::-1] >= own, True).argmax()
        right = np.append(self.size[node + 1 :] > own, True).argmax()
        return node - int(left), node + 1 + int(right)


def hang(
    tree: Tree, rows: Rows, read: Callable[[Rows], Similarity]
) -> tuple[HungTree, Ints] | None:
    """A tree of ascending rows and their positions in it, unless they are few or mostly new."""
    places = np.where(rows < len(tree.position), tree.position.take(rows, mode="clip"), -1)
    new = np.flatnonzero(places < 0)
    if len(rows) <= FEWEST or 2 * len(new) > len(rows):
        return None
    old = places.argsort()[len(new) :]
    at = places[old]
    sizes, heights = (np.maximum.reduceat(a[: at[-1]], at[:-1]) for a in (tree.size, tree.height))
    nearest, similarity = _nearest(rows[new], rows[old], _sample(sizes), read)

    # Each goes after the last member of the highest node that is lower than its own distance.
    after, rank = np.empty(len(new), int), np.empty(len(new))
    for n, (member, height) in enumerate(zip(nearest.tolist(), 1 - similarity, strict=True)):
        first = member - _steps_below(heights[:member][::-1], height)
        after[n] = last = member + _steps_below(heights[member:], height)
        rank[n] = sizes[first:last].max(initial=1) + 0.5
    order = np.lexsort((rank, after))
    positions = np.empty(len(rows), int)
    positions[np.insert(old, after[order] + 1, new[order])] = np.arange(len(rows))
    # Those that hang at one node form a chain, and its nodes must differ in size too.
    rank = rank[order] - np.arange(len(new)) / (4 * len(new))
    return HungTree(np.insert(sizes.astype(float), after[order], rank)), positions


def _steps_below(heights: Floats, limit: float) -> int:
    """How many of the first heights are below the limit. It is usually few, so it looks ahead."""
    reach = 16
    while not (beyond := heights[:reach] >= limit).any():
        if reach >= len(heights):
            return len(heights)
        reach *= 8
    return int(beyond.argmax())


def _sample(sizes: Ints) -> Ints:
    """Members at even steps, and one from each of the top branches, however small."""
    branches = [(-float("inf"), 0, len(sizes))]
    while len(branches) < _SAMPLE:
        _, first, last = heappop(branches)
        gap = first + int(sizes[first:last].argmax())
        for a, b in ((first, gap), (gap + 1, last)):
            heappush(branches, (-float(sizes[a:b].max(initial=0)), a, b))
    middles = [(first + last) // 2 for _, first, last in branches]
    return np.union1d(middles, np.linspace(0, len(sizes), _SAMPLE).astype(int))


def _nearest(
    new: Rows, members: Rows, sample: Ints, read: Callable[[Rows], Similarity]
) -> tuple[Ints, Floats]:
    """For each new row, where the most similar member that was tried stands, and how similar."""
    nearest, similarity = _best(new, members, sample, read)
    centres, reach = np.unique(nearest), len(members) // _SAMPLE + 1
    if (each := min(_MOST_READS // len(centres), _SAMPLE)) < 2:
        return nearest, similarity
    around = centres[:, None] + np.linspace(-reach, reach, each).astype(int)
    return _best(new, members, np.union1d(centres, around.clip(0, len(members) - 1)), read)


def _best(
    new: Rows, members: Rows, tried: Ints, read: Callable[[Rows], Similarity]
) -> tuple[Ints, Floats]:
    similarity = read(rows := np.union1d(new, members[tried]))
    left, right = rows.searchsorted(new), rows.searchsorted(members[tried])
    blocks = (
        similarity.between(left[at : at + _BLOCK], right) for at in range(0, len(new), _BLOCK)
    )
    best, values = zip(
        *((block.argmax(axis=1), block.max(axis=1)) for block in blocks), strict=True
    )
    return tried[np.concatenate(best)], np.concatenate(values)
