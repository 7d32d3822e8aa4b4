"""The faults of real clusterers: glued things, and strays."""

import numpy as np
import pytest
from scipy import sparse

from clustermend import Clustering


def things(count=120, size=3, noise=0.1):
    random, truth = np.random.default_rng(0), np.arange(count).repeat(size)
    vectors = random.normal(size=(count, 40))[truth]
    return vectors + random.normal(0, noise, vectors.shape), truth


def parts(edit):
    return {frozenset(rows.tolist()) for rows in edit.after.values()}


def test_many_glued_things_come_apart_at_once():
    vectors, truth = things()
    edit = Clustering(vectors, np.where(truth < 60, -1, truth)).split(-1)
    assert parts(edit) == {frozenset(range(3 * n, 3 * n + 3)) for n in range(60)}


def test_that_cut_keeps_to_decisions_and_survives_saving():
    vectors, truth = things()
    (c := Clustering(vectors, np.where(truth < 60, -1, truth))).merge_items(0, 30)
    edit = (c := Clustering.from_bytes(c.to_bytes())).split(-1)
    assert c.cluster_of(0) == c.cluster_of(30)
    assert len(edit.after) == 59


def test_one_loose_thing_is_not_shattered_where_the_others_are_loose_too():
    vectors, truth = things(6, 100, noise=1)
    assert len(Clustering(vectors, np.where(truth < 2, 0, truth)).split(0).after) < 10


@pytest.mark.parametrize("tree", ["global", "local"])
@pytest.mark.parametrize("count", [2, 50, 400])
def test_parts_with_no_score_between_them_come_apart_in_one(count, tree):
    chain = np.array([[0, 0.9, 0], [0.9, 0, 0.2], [0, 0.2, 0]])
    scores = sparse.block_diag([chain] * count, "csr")
    edit = Clustering(scores, [0] * 3 * count, "precomputed", tree=tree).split(0)
    assert parts(edit) == {frozenset(range(3 * n, 3 * n + 3)) for n in range(count)}


def test_a_strays_word_does_not_join_two_clusters():
    vectors, truth = things(8, 12, noise=0.4)
    (labels := truth.copy())[0] = 1
    (c := Clustering(vectors, labels)).merge_items(0, 1)
    assert c.labels().tolist() == truth.tolist()


def test_two_halves_of_one_thing_are_joined_on_one_pair():
    vectors, truth = things(8, 12, noise=0.4)
    (labels := truth.copy())[:6] = 9
    assert parts(Clustering(vectors, labels).merge_items(0, 11)) == {frozenset(range(12))}


def test_a_near_copy_goes_along_with_the_named_item():
    vectors = [[1, 0.1, 0], [1, 0.12, 0], [1, 0.4, 0.2], [0, 0, 1]]
    assert parts(Clustering(vectors, "aabc").merge_items(0, 2)) == {frozenset(range(3))}
