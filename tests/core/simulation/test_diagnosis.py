"""The checks of whether data meets the assumptions of the paper's theorems."""

from itertools import combinations

import numpy as np
import pytest

from clustermend import linkage
from clustermend.data.similarity import prepare
from clustermend.simulation import diagnosis
from clustermend.simulation.diagnosis import agreement, guaranteed, separation
from tests.core import paper_reference, synthetic_data


def test_agreement_equals_its_definitions_on_the_audited_items():
    for seed in range(60):
        random = np.random.default_rng(seed)
        n = int(random.integers(6, 16))
        matrix = synthetic_data.random_linkage(random, n)
        truth = [0, 0] + [None if t == 4 else t for t in random.integers(5, size=n - 2).tolist()]
        audited = {row for row in range(n) if truth[row] is not None}
        nodes = {node & audited for node in paper_reference.tree_of(matrix, range(n))}
        clusters = {frozenset(r for r in audited if truth[r] == truth[row]) for row in audited}
        clusters = {cluster for cluster in clusters if len(cluster) > 1}
        purities = [
            len((node := min((x for x in nodes if {i, j} <= x), key=len)) & cluster) / len(node)
            for cluster in clusters
            for i, j in combinations(cluster, 2)
        ]
        result = agreement(matrix, truth)
        assert (result.clusters, result.nodes) == (len(clusters), len(clusters & nodes))
        assert result.purity == pytest.approx(np.mean(purities))


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(diagnosis, "_TILE_ROWS", 7)
    monkeypatch.setattr(diagnosis, "_TILE_COLUMNS", 9)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize(
    ("make", "separated", "covered"),
    [
        (synthetic_data.stable, 30 - 2 * 4, {"global"}),
        (synthetic_data.strictly_separated, 30, {"global", "local"}),
        (synthetic_data.threshold_separated, 30, {"global", "local", "threshold"}),
    ],
)
def test_each_kind_of_data_gets_its_guarantees_and_no_more(make, separated, covered):
    scores, truth = make(np.random.default_rng(0), 30, 4)
    tree = agreement(linkage(scores, "precomputed"), truth)
    data = separation(prepare(scores, "precomputed"), truth)
    assert (tree.purity, data.examined, data.separated) == (1, 30, separated)
    for model in ("eta", "unrestricted"):
        assert guaranteed(model, 0.6, tree, data)
        assert guaranteed(model, 0.6, None, data) == ("local" in covered)
    assert guaranteed("threshold", 0.1, tree, data) == ("threshold" in covered)
    assert guaranteed("correlation", 0.67, tree, data)
    assert not guaranteed("correlation", 2 / 3, tree, data)
    assert not guaranteed("adaptive", 0.7, tree, data)


def test_one_wrong_label_voids_every_guarantee_unless_it_is_not_audited():
    scores, truth = synthetic_data.threshold_separated(np.random.default_rng(0), 30, 4)
    for label, holds in ((truth[0] ^ 1, False), (None, True)):
        labels = [label, *truth[1:]]
        tree = agreement(linkage(scores, "precomputed"), labels)
        data = separation(prepare(scores, "precomputed"), labels)
        assert (tree.laminar, data.strict, data.threshold) == (holds,) * 3
        assert guaranteed("eta", 0.7, tree, data) == holds


def test_tied_similarities_are_not_separated():
    data = separation(prepare(np.ones((4, 2))), "aabb")
    assert (data.strict, data.threshold) == (False, False)


@pytest.mark.usefixtures("small_tiles")
def test_only_data_that_violates_separation_is_sampled(monkeypatch):
    monkeypatch.setattr(diagnosis, "_SAMPLE_SIZE", 14)
    scores, truth = synthetic_data.threshold_separated(np.random.default_rng(0), 50, 4)
    assert separation(prepare(scores, "precomputed"), truth).examined == 50
    assert separation(prepare(-scores, "precomputed"), truth).examined == 14
