"""The paper's simulated user, and the loop that runs it."""

from collections import Counter
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import chisquare

from clustermend import Clustering, errors
from clustermend.simulation import SimulatedUser, in_memory, perturb, run
from tests.core import synthetic_data


def feasible(labels, truth, eta):
    """Return every feasible request as a set of cluster ids, straight from the definition."""
    true_labels = {}
    for label, true in zip(labels, truth, strict=True):
        if true is not None:
            true_labels.setdefault(label, []).append(true)

    def matches(cluster, true):
        return true_labels[cluster].count(true) >= max(1, Fraction(eta) * len(true_labels[cluster]))

    splits = {frozenset([c]) for c in true_labels if len(set(true_labels[c])) > 1}
    pairs = combinations(true_labels, 2)
    return splits | {
        frozenset(p) for p in pairs if any(all(matches(c, t) for c in p) for t in truth)
    }


def user_after_edits(eta, mistakes=0):
    """Return a user who has observed 12 edits, the labels after them, and the partial truth."""
    random = np.random.default_rng(5)
    truth = [None if t == 3 else t for t in random.integers(4, size=45).tolist()]
    labels = random.integers(13, size=45)
    clustering = Clustering(random.random((45, 3)), labels, model="eta")
    user = SimulatedUser(labels, truth, float(Fraction(eta)), mistakes)
    run(user, clustering, cap=12)
    return user, clustering.labels().tolist(), truth


@pytest.mark.parametrize("eta", ["0", "1/4", "1/3", "1/2", "0.51", "2/3", "1"])
def test_requests_are_uniform_over_exactly_the_feasible_ones(eta):
    user, labels, truth = user_after_edits(eta)
    expected = feasible(labels, truth, eta)
    drawn = Counter(frozenset(user.request().clusters) for _ in range(150 * len(expected)))
    assert set(drawn) == expected
    assert chisquare(list(drawn.values())).pvalue > 0.001


def test_eta_is_compared_without_rounding_error():
    labels, truth = [0] * 100 + [1], ["x"] * 55 + ["y"] * 45 + ["x"]
    for eta, kinds in ((0.55, {"split", "merge"}), (0.551, {"split"})):
        user = SimulatedUser(labels, truth, eta)
        assert {user.request().kind for _ in range(40)} == kinds


def test_the_given_share_of_requests_is_mistaken_and_those_are_not_feasible():
    user, labels, truth = user_after_edits("0.7", mistakes=0.2)
    allowed = feasible(labels, truth, "0.7")
    requests = [user.request() for _ in range(4000)]
    assert all(r.mistaken == (frozenset(r.clusters) not in allowed) for r in requests)
    wrong = Counter(r.kind for r in requests if r.mistaken)
    assert wrong == pytest.approx({"split": 400, "merge": 400}, rel=0.15)


def test_a_user_with_no_mistake_to_make_asks_for_what_is_feasible():
    user = SimulatedUser("ab", "xx", mistakes=0.99)
    assert not any(user.request().mistaken for _ in range(20))


@pytest.mark.parametrize("model", ["eta", "unrestricted"])
def test_the_errors_are_right_after_every_edit(model):
    random = np.random.default_rng(1)
    truth = [None if t == 5 else t for t in random.integers(6, size=60).tolist()]
    labels = random.integers(9, size=60)
    clustering = Clustering(random.random((60, 4)), labels, model=model)
    expected = [errors(labels, truth)]
    done = run(
        SimulatedUser(labels, truth, 0.3, mistakes=0.1),
        clustering,
        cap=200,
        progress=lambda *_: expected.append(errors(clustering.labels(), truth)),
    )
    assert done.history.tolist() == [list(e) for e in expected]
    assert (done.requests, done.converged) == (200, False)
    assert 0 < done.mistaken < 50


def test_a_run_depends_on_the_seed_but_not_on_the_names_of_clusters():
    scores, truth = synthetic_data.stable(np.random.default_rng(0), 60, 5)

    def history(name, seed):
        labels = [name(label) for label in perturb(truth)]
        clustering = Clustering(scores, labels, "precomputed", "eta")
        return run(SimulatedUser(labels, truth, seed=seed), clustering).history.tolist()

    assert history(int, 1) == history(lambda label: f"c{9 - label}", 1) != history(int, 2)


def test_a_satisfied_user_asks_for_nothing():
    user = SimulatedUser("aabc", [1, 1, 2, None], mistakes=0.5)
    assert user.request() is None
    done = run(user, Clustering(np.eye(4), "aabc", model="eta"))
    assert (done.requests, done.converged) == (0, True)


def test_a_hundred_thousand_items_with_a_billion_feasible_merges():
    n = 100_000
    truth = np.arange(n) % 5
    tree = np.column_stack(
        [np.r_[0, n : 2 * n - 2], np.arange(1, n), np.ones(n - 1), np.r_[2 : n + 1]]
    )
    clustering = Clustering(None, range(n), model="eta", tree=tree)
    done = run(SimulatedUser(range(n), truth), in_memory(clustering), cap=2000)
    assert done.end == errors(clustering.labels(), truth)
    assert done.end.under == done.start.under - 2000


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"eta": 1.5}, "not 1.5"), ({"mistakes": 1}, "below 1"), ({"truth": "x"}, "2 labels but 1")],
)
def test_bad_arguments_are_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        SimulatedUser(**{"labels": "ab", "truth": "xy"} | options)
