"""A slow, literal implementation of the paper's figures on Python sets, as a reference for tests.

A tree is a dict from each node's set of items to its two children, or to () for a leaf.
A split or a merge returns a dict from each resulting cluster to whether it is marked pure.
"""

from itertools import combinations

import numpy as np


def tree_of(linkage, items):
    """Convert a linkage matrix over the given items to a tree."""
    nodes = [frozenset([item]) for item in items]
    tree = dict.fromkeys(nodes, ())
    for left, right in linkage[:, :2].astype(int):
        nodes.append(nodes[left] | nodes[right])
        tree[nodes[-1]] = nodes[left], nodes[right]
    return tree


def average_linkage(scores, items):
    """Build a tree by repeatedly joining the two nodes with the highest mean similarity."""
    roots = [frozenset([item]) for item in items]
    tree = dict.fromkeys(roots, ())
    while len(roots) > 1:
        pair = max(combinations(roots, 2), key=lambda p: scores[np.ix_([*p[0]], [*p[1]])].mean())
        roots = [root for root in roots if root not in pair] + [pair[0] | pair[1]]
        tree[roots[-1]] = pair
    return tree


def split(cluster, tree):
    """Figure 1: follow the points down from the root until a node splits them."""
    node = max(tree, key=len)
    while holder := [child for child in tree[node] if cluster <= child]:
        node = holder[0]
    return {child & cluster: False for child in tree[node]}


def deepest(tree, a, eta_a, b, eta_b):
    """Return the deepest node that holds the shares `eta_a` of `a` and `eta_b` of `b`."""
    level, found = [max(tree, key=len)], None
    while level:
        enough = [n for n in level if len(n & a) >= eta_a * len(a) and len(n & b) >= eta_b * len(b)]
        assert len(enough) <= 1
        found = enough[0] if enough else found
        level = [child for node in enough for child in tree[node]]
    return found


def merge_eta(a, pure_a, b, pure_b, eta, tree):
    """Figure 2: make a pure cluster of the deepest node that has enough of both clusters."""
    node = deepest(tree, a, 1 if pure_a else eta, b, 1 if pure_b else eta)
    return _without_empty({a - node: False, b - node: False, node & (a | b): True})


def merge_correlation(a, b, eta, tree):
    """Figure 3: move the smaller cluster's members in the deepest node to the larger cluster."""
    node = deepest(tree, a, eta, b, eta)
    if len(a) >= len(b):
        return _without_empty({a | (node & b): False, b - node: False})
    return _without_empty({a - node: False, b | (node & a): False})


def merge_threshold(a, pure_a, b, pure_b, eta, scores):
    """Figure 6: connect the closest pairs, in row order on a tie, until a component has enough."""
    need_a, need_b = (1 if pure_a else eta) * len(a), (1 if pure_b else eta) * len(b)
    component = {item: frozenset([item]) for item in a | b}
    for i, j in sorted(combinations(sorted(a | b), 2), key=lambda pair: -scores[pair]):
        joined = component[i] | component[j]
        component |= dict.fromkeys(joined, joined)
        if len(joined & a) >= need_a and len(joined & b) >= need_b:
            return _without_empty({a - joined: False, b - joined: False, joined: True})
    raise AssertionError("the whole graph has enough of both")


def merge_unrestricted(a, b, tree):
    """Figure 7: split the union, and join the clusters if that gives the same two back."""
    parts = split(a | b, tree)
    return {a | b: False} if set(parts) == {a, b} else parts


def _without_empty(clusters):
    return {cluster: pure for cluster, pure in clusters.items() if cluster}
