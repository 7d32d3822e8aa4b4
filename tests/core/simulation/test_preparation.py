"""Perturbing the true clustering, and pruning outliers."""

import numpy as np
import pytest
from scipy import sparse

from clustermend.simulation import perturb, prune


def test_an_item_stays_with_the_given_chance_or_moves_to_a_uniformly_chosen_cluster():
    truth = np.arange(40_000) % 4
    moves = np.bincount((perturb(truth, keep=0.7, seed=3) - truth) % 4) / len(truth)
    assert moves == pytest.approx([0.7, 0.1, 0.1, 0.1], abs=0.01)


def test_the_start_depends_on_the_seed_alone():
    truth = list("abcd" * 20)
    assert perturb(truth, seed=1).tolist() == perturb(truth, seed=1).tolist()
    assert perturb(truth, seed=1).tolist() != perturb(truth, seed=2).tolist()


def test_unaudited_items_start_alone_and_a_single_cluster_stays_whole():
    assert perturb([None, "a", None, "a"], keep=0).tolist() == [1, 0, 2, 0]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("measure", ["dot", "precomputed"])
def test_pruning_removes_the_least_similar_item_again_and_again(measure, form):
    random = np.random.default_rng(0)
    vectors = random.normal(size=(40, 5))
    truth = [*random.integers(3, size=35), 7, 7, 8, None, None]
    scores, kept = vectors @ vectors.T, list(range(40))
    for true in set(truth) - {None}:
        for _ in range(4):
            own = [row for row in kept if truth[row] == true]
            if len(own) > 1:
                kept.remove(min(own, key=lambda i: sum(scores[i, j] for j in own if j != i)))
    data = form(vectors if measure == "dot" else scores)
    assert prune(data, truth, 4, measure).tolist() == kept


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="keep is a probability"):
        perturb("ab", keep=50)
    with pytest.raises(ValueError, match="at least 0, not -1"):
        prune(np.eye(2), "ab", -1)
    with pytest.raises(ValueError, match="2 rows but there are 3"):
        prune(np.eye(2), "abc", 1)
