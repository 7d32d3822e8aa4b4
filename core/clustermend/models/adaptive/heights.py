"""Look-ups in the global tree. Their cost does not grow with the size of the collection."""

from itertools import pairwise

from clustermend.data.arrays import Floats, Ints
from clustermend.trees.tree import Tree


def root_height(tree: Tree) -> float:
    """Return the height of the root, which is where unrelated items join."""
    return float(tree.height.item(tree.ancestor(0, len(tree) - 1)))


def first_joins(tree: Tree, positions: Ints) -> Floats:
    """Return the height at which each item first joins any other, in its own cluster or not."""
    adjacent_gaps = tree.height.take([positions - 1, positions], mode="clip")
    lower: Floats = adjacent_gaps.min(axis=0).astype(float)
    return lower


def gaps_between(tree: Tree, ascending: Ints) -> list[int]:
    """Return the common ancestor of each position and the next. A node is named by its gap."""
    return [tree.ancestor(first, last) for first, last in pairwise(ascending.tolist())]
