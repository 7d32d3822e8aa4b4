"""What the adaptive model reads off the global tree. None of it grows with the collection."""

from itertools import pairwise

from clustermend.data.arrays import Floats, Ints
from clustermend.trees.tree import Tree


def root_height(tree: Tree) -> float:
    """Where unrelated items meet."""
    return float(tree.height.item(tree.ancestor(0, len(tree) - 1)))


def first_joins(tree: Tree, positions: Ints) -> Floats:
    """The height at which each item first joins anything, inside its cluster or not."""
    beside = tree.height.take([positions - 1, positions], mode="clip")
    lower: Floats = beside.min(axis=0).astype(float)
    return lower


def gaps_between(tree: Tree, ascending: Ints) -> list[int]:
    """The common ancestor of each position and the next."""
    return [tree.ancestor(first, last) for first, last in pairwise(ascending.tolist())]
