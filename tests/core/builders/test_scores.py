"""The tree of pair scores, where an absent pair counts as 0."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from clustermend import linkage
from clustermend.trees.builders import exact, graph
from clustermend.trees.builders.forest import Joins
from clustermend.trees.tree import checked_linkage
from tests.core.builders.definition import assert_average_linkage


def symmetric_scores(n, first, second, values):
    upper = sparse.csr_array((values, (first, second)), (n, n))
    return upper + upper.T


@pytest.mark.parametrize("in_rounds", [True, False])
@settings(max_examples=120)
@given(
    n=st.integers(2, 40),
    density=st.sampled_from([0, 0.03, 0.1, 0.4, 1]),
    lowest=st.sampled_from([0, -0.3, -1, -50]),
    tied=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_any_graph_gets_the_exact_tree(in_rounds, n, density, lowest, tied, seed):
    random = np.random.default_rng(seed)
    first, second = np.nonzero(np.triu(random.random((n, n)) < density))
    values = random.uniform(lowest, 1, len(first))
    scores = symmetric_scores(n, first, second, values.round() if tied else values)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "MAX_SMALL_ITEMS", 1)
        if not in_rounds:
            patch.setattr(graph, "_reciprocal_pairs", lambda *_: Joins.of([]))
        for form in (scores, scores.toarray()):
            assert_average_linkage(linkage(form, "precomputed"), scores.toarray())


def test_sparse_and_dense_scores_give_the_same_tree():
    n, random = 900, np.random.default_rng(0)
    first = np.concatenate([np.arange(n - 1), random.integers(n, size=2 * n)])
    second = np.concatenate([np.arange(1, n), random.integers(n, size=2 * n)])
    scores = symmetric_scores(n, first, second, random.random(len(first)))
    assert np.allclose(linkage(scores, "precomputed"), linkage(scores.toarray(), "precomputed"))


@pytest.mark.parametrize("shape", ["star", "path", "pairs", "negative path"])
def test_large_graphs_need_memory_only_for_their_pairs(shape):
    n = 10_000
    others = np.arange(1, n)
    first, values = {
        "star": (0 * others, 1 / others),
        "path": (others - 1, 1 - others / n),
        "pairs": (others - 1, 1.0 * (others % 2)),
        "negative path": (others - 1, -1.0 * others),
    }[shape]
    scores = symmetric_scores(n, first, others, values)
    tracemalloc.start()
    tree = linkage(scores, "precomputed")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * n
    checked_linkage(tree, n)
    # Each pair is counted at exactly one join, so the joins' averages add up to all the scores.
    sizes = np.concatenate([np.ones(n), tree[:, 3]])[tree[:, :2].astype(int)]
    assert (1 - tree[:, 2]) @ sizes.prod(axis=1) == pytest.approx(values.sum())
