"""The robust tree keeps outliers off the root, and edits on it still converge."""

import numpy as np
import pytest
from scipy import sparse

from clustermend import Clustering
from clustermend.data.similarity import prepare
from clustermend.simulation import SimulatedUser, perturb, run
from clustermend.trees.builders import build
from clustermend.trees.tree import checked_linkage
from tests.core.builders import shapes

FORMS = {
    "dense vectors": prepare,
    "sparse vectors": lambda data: prepare(sparse.csr_array(data)),
    "dense scores": lambda data: prepare(prepare(data).matrix(), "precomputed"),
    "sparse scores": lambda data: prepare(sparse.csr_array(prepare(data).matrix()), "precomputed"),
}


def leaves_of_nodes(tree):
    leaves = [[row] for row in range(len(tree) + 1)]
    for left, right in tree[:, :2].astype(int):
        leaves.append(leaves[left] + leaves[right])
    return leaves


def with_outliers():
    """Return the vectors and true labels of four tight groups of 12, each with one outlier."""
    truth, random = np.arange(48) % 4, np.random.default_rng(0)
    private_features = np.diag(np.where(np.arange(48) < 4, 12, 0.3))
    return np.hstack(
        [np.eye(4)[truth] + 0.1 * random.random((48, 4)), np.ones((48, 1)), private_features]
    ), truth


@pytest.mark.parametrize("form", FORMS)
def test_outliers_sit_with_their_group_instead_of_at_the_root(form):
    data, truth = with_outliers()
    groups = {frozenset(np.flatnonzero(truth == true)) for true in range(4)}
    plain, robust = (leaves_of_nodes(build(FORMS[form](data), k)) for k in ("global", "robust"))
    assert not groups & set(map(frozenset, plain))
    assert groups <= set(map(frozenset, robust))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", shapes.ALL)
def test_every_height_is_one_minus_the_average_similarity(form, shape):
    for n in (1, 2, 15, 16, 120):
        similarity = FORMS[form](shape(np.random.default_rng(n), n))
        tree, scores = checked_linkage(build(similarity, "robust"), n), similarity.matrix()
        leaves = leaves_of_nodes(tree)
        means = [scores[np.ix_(leaves[a], leaves[b])].mean() for a, b in tree[:, :2].astype(int)]
        assert np.allclose(1 - tree[:, 2], means)
        assert np.array_equal(tree, build(similarity, "robust"))


@pytest.mark.parametrize("model", ["eta", "correlation", "unrestricted"])
def test_edits_converge_though_heights_are_not_monotone(model):
    data, truth = with_outliers()
    tree, start = build(prepare(data), "robust"), perturb(truth)
    heights = np.concatenate([np.zeros(len(data)), tree[:, 2]])
    assert (heights[tree[:, :2].astype(int)].max(axis=1) > tree[:, 2]).any()
    clustering = Clustering(data, start, model=model, tree="robust")
    assert run(SimulatedUser(start, truth), clustering, cap=200).converged
