"""The paper's procedures match a slow reference implementation, and meet their theorems' bounds."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from clustermend import Clustering, errors, linkage
from clustermend.models import components
from clustermend.simulation import SimulatedUser, perturb, run
from tests.core import paper_reference, synthetic_data

TREE_MODELS = ["eta", "correlation", "unrestricted"]
ETAS = ["0.51", "0.55", "2/3", "0.7", "0.9", "1"]


def compare_with_reference(clustering, model, eta, tree_for, scores, random, requests):
    """Make random requests, and compare each edit and its pure labels with the reference."""
    for _ in range(requests):
        ids = clustering.clusters()
        shuffled = [ids[i] for i in random.permutation(len(ids))]
        named = shuffled[:2] if random.random() < 0.6 else shuffled[:1]
        sets = [frozenset(clustering.members(id_).tolist()) for id_ in named]
        if len(named) == 1:
            if len(sets[0]) == 1:
                continue
            expected, edit = (
                paper_reference.split(sets[0], tree_for(sets[0])),
                clustering.split(*named),
            )
        else:
            (a, b), (pure_a, pure_b) = sets, map(clustering.is_pure, named)
            if model == "eta":
                expected = paper_reference.merge_eta(a, pure_a, b, pure_b, eta, tree_for(a | b))
            elif model == "correlation":
                expected = paper_reference.merge_correlation(a, b, eta, tree_for(a | b))
            elif model == "unrestricted":
                expected = paper_reference.merge_unrestricted(a, b, tree_for(a | b))
            else:
                expected = paper_reference.merge_threshold(a, pure_a, b, pure_b, eta, scores)
            edit = clustering.merge(*named)
        found = {frozenset(r.tolist()): clustering.is_pure(id_) for id_, r in edit.after.items()}
        assert found == expected


def labels_along(tree, random, k):
    """Return labels that mostly follow the tree, so that the deepest node is seldom the root."""
    order, stack = [], [max(tree, key=len)]
    while stack:
        node = stack.pop()
        stack += tree[node]
        order += [] if tree[node] else node
    labels = np.empty(len(order), int)
    labels[order] = np.sort(random.integers(k, size=len(order)))
    strays = random.random(len(order)) < random.choice([0, 0.1, 0.3, 1])
    return np.where(strays, random.integers(k, size=len(order)), labels)


@pytest.mark.parametrize("shape", ["bushy", "lopsided", "chain"])
@pytest.mark.parametrize("model", TREE_MODELS)
def test_edits_on_any_tree_follow_the_figures_whatever_its_heights(model, shape):
    for seed in range(48):
        random = np.random.default_rng(seed)
        n, eta = int(random.integers(2, 60)), Fraction(ETAS[seed % len(ETAS)])
        matrix = synthetic_data.random_linkage(random, n, shape)
        tree = paper_reference.tree_of(matrix, range(n))
        labels = labels_along(tree, random, random.integers(1, 7))
        clustering = Clustering(None, labels, model=model, eta=float(eta), tree=matrix)
        compare_with_reference(clustering, model, eta, lambda _, tree=tree: tree, None, random, 15)


@pytest.mark.parametrize(("shape", "n"), [("bushy", 5000), ("lopsided", 2049), ("chain", 1400)])
def test_edits_on_large_and_deep_trees_follow_the_figures(shape, n):
    random = np.random.default_rng(n)
    matrix = synthetic_data.random_linkage(random, n, shape)
    tree = paper_reference.tree_of(matrix, range(n))
    for model in TREE_MODELS:
        for k in (3, 40):
            labels = labels_along(tree, random, k)
            clustering = Clustering(None, labels, model=model, eta=0.6, tree=matrix)
            compare_with_reference(
                clustering, model, Fraction(3, 5), lambda _: tree, None, random, 8
            )


def features(form, random, n):
    """Return data in one of the accepted forms, its measure, and its matrix of similarities."""
    vectors = random.random((n, 8)) * (random.random((n, 8)) < 0.8) + np.eye(8)[0] * random.random()
    measure = form.split()[-1]
    scores = vectors @ vectors.T
    if measure == "cosine":
        scores /= np.sqrt(np.outer(scores.diagonal(), scores.diagonal()))
    data = scores if measure == "precomputed" else vectors
    return (sparse.csr_matrix(data) if "sparse" in form else data), measure, scores


FORMS = [f"{a} {b}" for a in ("dense", "sparse") for b in ("cosine", "dot", "precomputed")]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["global", "local"])
@pytest.mark.parametrize("model", [*TREE_MODELS, "threshold"])
def test_edits_from_data_follow_the_figures_on_the_average_linkage_tree(model, kind, form):
    random = np.random.default_rng([len(model), len(kind), FORMS.index(form)])
    data, measure, scores = features(form, random, 16)
    eta = Fraction(random.choice(["0.1", "0.5", "0.7"] if model == "threshold" else ETAS))
    whole = paper_reference.average_linkage(scores, range(16))

    def tree_for(items):
        local = kind == "local" or model == "threshold"
        return paper_reference.average_linkage(scores, items) if local else whole

    clustering = Clustering(data, random.integers(5, size=16), measure, model, float(eta), kind)
    compare_with_reference(clustering, model, eta, tree_for, scores, random, 12)


@pytest.mark.parametrize("kind", ["global", "local"])
@pytest.mark.parametrize("model", [*TREE_MODELS, "threshold"])
def test_edits_follow_the_figures_when_most_similarities_tie(model, kind):
    for seed in range(12):
        random = np.random.default_rng(seed)
        scores = synthetic_data.symmetric(random.integers(1 + seed % 3, size=(20, 20)) / 2)
        eta = Fraction(random.choice(["0.05", "0.3", "0.5", "1"] if model == "threshold" else ETAS))

        def tree_for(items, scores=scores):
            rows = sorted(items) if kind == "local" or model == "threshold" else range(20)
            return paper_reference.tree_of(linkage(scores[np.ix_(rows, rows)], "precomputed"), rows)

        labels = random.integers(4, size=20)
        clustering = Clustering(scores, labels, "precomputed", model, float(eta), kind)
        compare_with_reference(clustering, model, eta, tree_for, scores, random, 12)


@pytest.mark.parametrize("form", FORMS)
def test_the_threshold_merge_is_the_same_without_a_dense_matrix(form, monkeypatch):
    monkeypatch.setattr(components, "_MAX_DENSE_ITEMS", 0)
    random = np.random.default_rng(FORMS.index(form))
    data, measure, scores = features(form, random, 14)
    clustering = Clustering(data, random.integers(4, size=14), measure, "threshold", 0.4, "local")

    def tree_for(items):
        return paper_reference.average_linkage(scores, items)

    compare_with_reference(clustering, "threshold", Fraction(2, 5), tree_for, scores, random, 12)


@pytest.mark.parametrize("model", ["eta", "threshold"])
def test_the_share_eta_is_exact_where_floats_would_round_up(model):
    assert 0.55 * 100 > 55
    places = np.concatenate([[0], np.cumsum(1.1 ** np.arange(100))])
    scores = -np.maximum.outer(places, places)  # items join one by one, in the order of their rows
    clustering = Clustering(scores, [0] + [1] * 100, "precomputed", model, 0.55)
    clustering.merge(0, 1)
    assert clustering.members(clustering.cluster_of(0)).tolist() == list(range(56))


def test_the_synthetic_data_is_stable_and_random_data_is_not():
    random = np.random.default_rng(0)
    for make in (
        synthetic_data.stable,
        synthetic_data.strictly_separated,
        synthetic_data.threshold_separated,
    ):
        assert synthetic_data.is_stable(*make(random, 14, 3))
    assert not synthetic_data.is_stable(
        synthetic_data.symmetric(random.random((14, 14))), np.arange(14) % 3
    )


def converge(make, model, eta, kind, seed, user_eta=None):
    """Repair a synthetic clustering. Return the run, and the numbers of items and true clusters."""
    random = np.random.default_rng(seed)
    n, k = int(random.integers(40, 90)), int(random.integers(2, 9))
    scores, truth = make(random, n, k)
    labels = perturb(truth, 0.7, seed) if seed % 2 else random.integers(2 * k, size=n)
    clustering = Clustering(scores, labels, "precomputed", model, eta, kind)
    result = run(
        SimulatedUser(labels, truth, eta if user_eta is None else user_eta, 0, seed), clustering
    )
    assert errors(clustering.labels(), truth) == (0, 0, 0)
    assert result.start == errors(labels, truth)
    return result, n, k


@pytest.mark.parametrize(
    ("make", "model", "kind", "etas"),
    [
        (synthetic_data.stable, "eta", "global", (0.51, 0.7, 0.9)),
        (synthetic_data.strictly_separated, "eta", "local", (0.51, 0.7, 0.9)),
        (synthetic_data.threshold_separated, "threshold", "local", (0.05, 0.3, 0.5, 0.8)),
    ],
)
def test_the_eta_merge_theorems_bound_the_requests(make, model, kind, etas):
    for eta in etas:
        for seed in range(6):
            result, n, k = converge(make, model, eta, kind, seed)
            assert result.splits <= result.start.over
            assert result.merges <= 2 * (result.start.under + k) * math.log(n, 1 / (1 - eta))


@pytest.mark.parametrize("eta", [0.67, 0.8, 1])
def test_every_correlation_edit_lowers_the_pair_error_on_stable_data(eta):
    for seed in range(6):
        result, _, _ = converge(synthetic_data.stable, "correlation", eta, "global", seed)
        assert (np.diff(result.history[:, 2]) < 0).all()
        assert result.requests <= result.start.pairs


@pytest.mark.parametrize(
    ("make", "kind"),
    [(synthetic_data.stable, "global"), (synthetic_data.strictly_separated, "local")],
)
def test_the_unrestricted_theorem_bounds_the_requests_and_no_error_rises(make, kind):
    for seed in range(6):
        result, _, k = converge(make, "unrestricted", 1, kind, seed, user_eta=0)
        assert result.splits <= result.start.over
        assert result.merges <= math.log(k / 0.01) * result.start.under**2
        assert (np.diff(result.history[:, :2], axis=0) <= 0).all()
