"""The tree's index gives the same answers as walking up the tree."""

import numpy as np
import pytest

from clustermend.trees.tree import Tree, checked_linkage
from tests.core.synthetic_data import random_linkage

VALID = [[0, 1, 0.1, 2], [2, 3, 0.2, 3]]


def parents_and_sizes(linkage):
    """Return each node's parent, and each node's number of leaves."""
    n = len(linkage) + 1
    parent = {int(child): n + join for join, row in enumerate(linkage) for child in row[:2]}
    return parent, [1] * n + linkage[:, 3].tolist()


@pytest.mark.parametrize("shape", ["bushy", "lopsided", "chain"])
@pytest.mark.parametrize("n", [2, 3, 50, 1025, 1026, 1281, 5000])
def test_the_common_ancestor_is_the_one_that_a_walk_finds(shape, n):
    random = np.random.default_rng(n)
    linkage = random_linkage(random, n, shape)
    tree = Tree.from_linkage(linkage)
    parent, sizes = parents_and_sizes(linkage)
    pairs = [sorted(random.choice(n, 2, replace=False).tolist()) for _ in range(100)]
    for first, last in [(0, n - 1), *pairs]:
        a, b = tree.order[[first, last]].tolist()
        while a != b:
            a, b = parent[min(a, b)], max(a, b)
        node = tree.ancestor(first, last)
        start, end = tree.span(node)
        assert start <= first <= node < last <= end
        assert (end - start + 1, tree.height[node]) == (sizes[a], linkage[a - n, 2])


def test_rows_are_located_only_if_all_are_leaves():
    tree = Tree.from_linkage(np.array(VALID), np.array([7, 2, 4]))
    assert tree.order[tree.locate(np.array([2, 4, 7]))].tolist() == [2, 4, 7]
    assert tree.locate(np.array([2, 3])) is None
    assert tree.locate(np.array([2, 8])) is None


def test_one_item_is_a_tree():
    tree = Tree.from_linkage(checked_linkage(np.empty((0, 4)), 1))
    assert (len(tree), tree.locate(np.array([0])).tolist()) == (1, [0])


def test_the_index_takes_at_most_24_bytes_for_each_item():
    n = 30_000
    assert 20 * n <= Tree.from_linkage(random_linkage(np.random.default_rng(0), n)).nbytes <= 24 * n


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([["a"] * 4] * 2, "must hold numbers"),
        (VALID[:1], r"has shape \(2, 4\), not \(1, 4\)"),
        ([[0, 1, np.nan, 2], VALID[1]], "NaN"),
        ([VALID[0], [1, 3, 0.2, 3]], "every node but the root once"),
        ([[0, 1.5, 0.1, 2], VALID[1]], "every node but the root once"),
        (VALID[::-1], "row 0 .* before it is formed"),
        ([VALID[0], [2, 3, 0.2, 4]], "row 1 .* miscounts"),
    ],
)
def test_a_faulty_linkage_matrix_is_refused_with_its_fault(matrix, cause):
    with pytest.raises(ValueError, match=cause):
        checked_linkage(matrix, 3)
