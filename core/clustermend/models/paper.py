"""The procedures of Awasthi, Balcan and Voevodski, one function for each of their figures.

Each takes groups and returns the groups that replace them; empty ones vanish. On the global tree
the cost is that of sorting the members, whatever the size of the collection.
"""

from bisect import bisect_right
from fractions import Fraction
from math import inf

import numpy as np

from clustermend.data.arrays import Ints, Mask, Pair
from clustermend.models.components import first_component
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group, unite
from clustermend.trees.graft import HungTree
from clustermend.trees.tree import Tree


def split(cluster: Group, tree: Tree | HungTree, positions: Ints) -> list[Group]:
    """Cut at the node where the members are first split in two."""
    first, last = positions.item(positions.argmin()), positions.item(positions.argmax())
    return cluster.divide(positions <= tree.ancestor(first, last))


def split_between(
    cluster: Group, tree: Tree | HungTree, positions: Ints, apart: Pair
) -> list[Group]:
    """Cut off the smaller child of the node that parts two members.

    This is `split` when that node is the members' top one, and is clean whenever `split` is.
    """
    first, last = sorted(positions[cluster.rows.searchsorted(apart)].tolist())
    node = tree.ancestor(first, last)
    start, end = tree.span(node)
    children = _within(positions, start, node), _within(positions, node + 1, end)
    return cluster.divide(min(children, key=np.count_nonzero))


def merge_eta(a: Group, b: Group, eta: Fraction, evidence: Evidence) -> list[Group]:
    """The deepest node with enough of both clusters becomes a new pure cluster."""
    need_a, need_b = _enough(a, eta), _enough(b, eta)
    # The node must hold all of both clusters, so there is no need to look for it.
    if need_a == len(a.rows) and need_b == len(b.rows):
        return [unite([a, b], pure=True)]
    in_a, in_b = _deepest_node(a, need_a, b, need_b, evidence)
    return _extract(a, in_a, b, in_b)


def merge_correlation(a: Group, b: Group, eta: Fraction, evidence: Evidence) -> list[Group]:
    """That node's share of the smaller cluster moves to the larger; to `a` if they are equal."""
    if len(a) < len(b):
        a, b = b, a
    _, in_b = _deepest_node(a, _share(eta, len(a)), b, _share(eta, len(b)), evidence)
    return [part for part in (unite([a, b.take(in_b)]), b.take(~in_b)) if len(part)]


def merge_unrestricted(a: Group, b: Group, eta: Fraction, evidence: Evidence) -> list[Group]:
    """Split the union, and join only if that gives back the same two clusters."""
    union = unite([a, b])
    parts = split(union, *evidence.arrange(union.rows))
    return [union] if any(np.array_equal(part.rows, a.rows) for part in parts) else parts


def merge_threshold(a: Group, b: Group, eta: Fraction, evidence: Evidence) -> list[Group]:
    """Connect closest pairs until a component has enough of both; it becomes a pure cluster."""
    union = unite([a, b])
    rows, from_a = union.rows, union.marking(a.rows)
    inside = first_component(evidence.among(rows), from_a, _enough(a, eta), _enough(b, eta))
    return _extract(a, inside[from_a], b, inside[~from_a])


def _share(eta: Fraction, size: int) -> int:
    """⌈η × size⌉, exactly."""
    return -(-eta.numerator * size // eta.denominator)


def _enough(cluster: Group, eta: Fraction) -> int:
    return len(cluster.rows) if cluster.pure else _share(eta, len(cluster.rows))


def _extract(a: Group, in_a: Mask, b: Group, in_b: Mask) -> list[Group]:
    new = unite([a.take(in_a), b.take(in_b)], pure=True)
    if len(new.rows) == len(a.rows) + len(b.rows):
        return [new]
    return [part for part in (new, a.take(~in_a), b.take(~in_b)) if len(part)]


def _within(positions: Ints, first: int, last: int) -> Mask:
    return (positions >= first) & (positions <= last)


def _deepest_node(
    a: Group, need_a: int, b: Group, need_b: int, evidence: Evidence
) -> tuple[Mask, Mask]:
    """Which members of each cluster lie in the deepest node that has enough of both."""
    tree, at_a, at_b = evidence.arrange_both(a.rows, b.rows)
    ends = _deepest_window(tree, at_a, need_a) + _deepest_window(tree, at_b, need_b)
    first, last = tree.span(tree.ancestor(min(ends), max(ends)))
    return _within(at_a, first, last), _within(at_b, first, last)


def _deepest_window(tree: Tree | HungTree, positions: Ints, need: int) -> tuple[int, int]:
    """The ends of the `need` consecutive members whose common ancestor is deepest.

    As `need` is more than half, all windows share a member, so their ancestors form a chain.
    A window whose top gap lies left of that member can only improve by moving right of the gap,
    and the other way round, which allows a binary search.
    """
    at = np.sort(positions).data  # A memoryview is quicker to index than an array.
    if need == len(at):
        return at[0], at[-1]
    low, high = 0, len(at) - need
    best, smallest, shared = 0, inf, at[high]
    while low <= high:
        middle = (low + high) // 2
        node = tree.ancestor(at[middle], at[middle + need - 1])
        if (size := tree.size.item(node)) < smallest:
            best, smallest = middle, size
        if node < shared:
            low = bisect_right(at, node)
        else:
            high = bisect_right(at, node) - need
    return at[best], at[best + need - 1]
