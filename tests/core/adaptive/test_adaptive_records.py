"""The typical faults of real clusterers: many entities lumped into one cluster, and strays."""

import numpy as np
import pytest
from scipy import sparse

from clustermend import Clustering


def entities(count=120, size=3, noise=0.1):
    """Return vectors for `count` entities of `size` records each, and each row's entity."""
    random, truth = np.random.default_rng(0), np.arange(count).repeat(size)
    vectors = random.normal(size=(count, 40))[truth]
    return vectors + random.normal(0, noise, vectors.shape), truth


def parts(edit):
    return {frozenset(rows.tolist()) for rows in edit.after.values()}


def test_many_lumped_entities_come_apart_in_one_split():
    vectors, truth = entities()
    edit = Clustering(vectors, np.where(truth < 60, -1, truth)).split(-1)
    assert parts(edit) == {frozenset(range(3 * n, 3 * n + 3)) for n in range(60)}


def test_a_multiway_cut_keeps_to_decisions_and_works_after_serialization():
    vectors, truth = entities()
    c = Clustering(vectors, np.where(truth < 60, -1, truth))
    c.merge_items(0, 30)
    c = Clustering.from_bytes(c.to_bytes())
    edit = c.split(-1)
    assert c.cluster_of(0) == c.cluster_of(30)
    assert len(edit.after) == 59


def test_a_loose_cluster_is_not_shattered_if_the_others_are_loose_too():
    vectors, truth = entities(6, 100, noise=1)
    assert len(Clustering(vectors, np.where(truth < 2, 0, truth)).split(0).after) < 10


@pytest.mark.parametrize("tree", ["global", "local"])
@pytest.mark.parametrize("count", [2, 50, 400])
def test_parts_with_no_score_between_them_come_apart_in_one_split(count, tree):
    chain = np.array([[0, 0.9, 0], [0.9, 0, 0.2], [0, 0.2, 0]])
    scores = sparse.block_diag([chain] * count, "csr")
    edit = Clustering(scores, [0] * 3 * count, "precomputed", tree=tree).split(0)
    assert parts(edit) == {frozenset(range(3 * n, 3 * n + 3)) for n in range(count)}


def test_a_merge_that_names_a_stray_does_not_join_the_two_clusters():
    vectors, truth = entities(8, 12, noise=0.4)
    labels = truth.copy()
    labels[0] = 1
    c = Clustering(vectors, labels)
    c.merge_items(0, 1)
    assert c.labels().tolist() == truth.tolist()


def test_a_merge_of_one_pair_joins_two_halves_of_an_entity():
    vectors, truth = entities(8, 12, noise=0.4)
    labels = truth.copy()
    labels[:6] = 9
    assert parts(Clustering(vectors, labels).merge_items(0, 11)) == {frozenset(range(12))}


def test_a_near_copy_goes_along_with_the_named_item():
    vectors = [[1, 0.1, 0], [1, 0.12, 0], [1, 0.4, 0.2], [0, 0, 1]]
    assert parts(Clustering(vectors, "aabc").merge_items(0, 2)) == {frozenset(range(3))}
