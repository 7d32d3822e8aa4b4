"""The split and merge procedures of Awasthi, Balcan and Voevodski, one for each of their figures.

Each procedure takes groups and returns the non-empty groups that replace them. On the global tree,
the cost is that of sorting the members, whatever the size of the collection.

A merge looks for *enough* of each cluster: a share η of its members, or all of them if the cluster
is marked pure.
"""

from bisect import bisect_right
from fractions import Fraction
from math import inf

import numpy as np

from clustermend.data.arrays import Ints, Mask, Pair
from clustermend.models.components import first_component
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group, unite
from clustermend.trees.graft import GraftedTree
from clustermend.trees.tree import Tree


def split(cluster: Group, tree: Tree | GraftedTree, positions: Ints) -> list[Group]:
    """Split a cluster in two at the highest node that separates any of its members."""
    first, last = positions.item(positions.argmin()), positions.item(positions.argmax())
    return cluster.divide(positions <= tree.ancestor(first, last))


def split_between(
    cluster: Group, tree: Tree | GraftedTree, positions: Ints, apart: Pair
) -> list[Group]:
    """Cut off the smaller child of the node that separates the two rows in `apart`.

    If that node is the highest one among the members, the result equals that of `split`. The cut is
    clean (it divides no true cluster) whenever the cut of `split` is.
    """
    first, last = sorted(positions[cluster.rows.searchsorted(apart)].tolist())
    node = tree.ancestor(first, last)
    start, end = tree.span(node)
    children = _within(positions, start, node), _within(positions, node + 1, end)
    return cluster.divide(min(children, key=np.count_nonzero))


def merge_eta(a: Group, b: Group, eta: Fraction, evidence: Evidence) -> list[Group]:
    """Make a new pure cluster of the members in the deepest node with enough of both clusters."""
    need_a, need_b = _needed(a, eta), _needed(b, eta)
    # If the node must hold all of both clusters, there is no need to search for it.
    if need_a == len(a.rows) and need_b == len(b.rows):
        return [unite([a, b], pure=True)]
    in_a, in_b = _deepest_node(a, need_a, b, need_b, evidence)
    return _extract(a, in_a, b, in_b)


def merge_correlation(a: Group, b: Group, eta: Fraction, evidence: Evidence) -> list[Group]:
    """Move part of the smaller cluster to the larger one, or to `a` if their sizes are equal.

    The members that move are those in the deepest node that holds a share η of both clusters.
    """
    if len(a) < len(b):
        a, b = b, a
    _, in_b = _deepest_node(a, _ceil_share(eta, len(a)), b, _ceil_share(eta, len(b)), evidence)
    return [part for part in (unite([a, b.take(in_b)]), b.take(~in_b)) if len(part)]


def merge_unrestricted(a: Group, b: Group, eta: Fraction, evidence: Evidence) -> list[Group]:
    """Split the union of the clusters, but join them if that split gives the same two back."""
    union = unite([a, b])
    parts = split(union, *evidence.tree_for(union.rows))
    return [union] if any(np.array_equal(part.rows, a.rows) for part in parts) else parts


def merge_threshold(a: Group, b: Group, eta: Fraction, evidence: Evidence) -> list[Group]:
    """Connect closest pairs until a component has enough of both, and make it a pure cluster."""
    union = unite([a, b])
    from_a = union.mask_of(a.rows)
    inside = first_component(evidence.among(union.rows), from_a, _needed(a, eta), _needed(b, eta))
    return _extract(a, inside[from_a], b, inside[~from_a])


def _ceil_share(eta: Fraction, size: int) -> int:
    """Return ⌈η × size⌉, computed in integers to avoid rounding errors."""
    return -(-eta.numerator * size // eta.denominator)


def _needed(cluster: Group, eta: Fraction) -> int:
    """Return how many of a cluster's members a merge must take."""
    return len(cluster.rows) if cluster.pure else _ceil_share(eta, len(cluster.rows))


def _extract(a: Group, in_a: Mask, b: Group, in_b: Mask) -> list[Group]:
    """Move the marked members of both clusters into a new pure group, which is returned first."""
    new = unite([a.take(in_a), b.take(in_b)], pure=True)
    if len(new.rows) == len(a.rows) + len(b.rows):
        return [new]
    return [part for part in (new, a.take(~in_a), b.take(~in_b)) if len(part)]


def _within(positions: Ints, first: int, last: int) -> Mask:
    return (positions >= first) & (positions <= last)


def _deepest_node(
    a: Group, need_a: int, b: Group, need_b: int, evidence: Evidence
) -> tuple[Mask, Mask]:
    """Find the deepest node that holds `need_a` members of `a` and `need_b` members of `b`.

    Returns a mask for each cluster, of its members that lie in the node.
    """
    tree, positions_a, positions_b = evidence.tree_for_both(a.rows, b.rows)
    ends = _deepest_window(tree, positions_a, need_a) + _deepest_window(tree, positions_b, need_b)
    first, last = tree.span(tree.ancestor(min(ends), max(ends)))
    return _within(positions_a, first, last), _within(positions_b, first, last)


def _deepest_window(tree: Tree | GraftedTree, positions: Ints, need: int) -> tuple[int, int]:
    """Find the window of `need` consecutive members whose common ancestor is deepest.

    Returns the window's first and last position. Because `need` is more than half of the members,
    all windows share a member, so their ancestors form a chain. If the gap that a window's ancestor
    owns lies left of the shared member, only a window that starts right of that gap can be deeper,
    and vice versa. That allows a binary search.
    """
    ordered = np.sort(positions).data  # A memoryview is faster to index than an array.
    if need == len(ordered):
        return ordered[0], ordered[-1]
    low, high = 0, len(ordered) - need
    shared_position = ordered[high]
    best, best_size = 0, inf
    while low <= high:
        middle = (low + high) // 2
        node = tree.ancestor(ordered[middle], ordered[middle + need - 1])
        if (size := tree.size.item(node)) < best_size:
            best, best_size = middle, size
        if node < shared_position:
            low = bisect_right(ordered, node)
        else:
            high = bisect_right(ordered, node) - need
    return ordered[best], ordered[best + need - 1]
