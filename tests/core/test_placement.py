"""Adding rows to a `Clustering`, the neighbour indexes, and cutting a tree into first clusters."""

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster import hierarchy

from benchmarks import made_vectors
from clustermend import Clustering, errors, linkage
from clustermend.data.similarity import prepare
from clustermend.neighbours.factory import make_index
from clustermend.trees import cut


def blobs(count=300, groups=30, seed=0):
    random = np.random.default_rng(seed)
    labels = np.arange(count) % groups
    centres = random.normal(size=(groups, 24))
    return centres[labels] + random.normal(scale=0.25, size=(count, 24)), labels


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_placed_rows_join_their_clusters_and_unrelated_rows_start_new_ones(form):
    data, labels = blobs()
    is_stored = (np.arange(300) < 200) & (labels < 25)
    c = Clustering(form(data[is_stored]), labels[is_stored].tolist())
    edit = c.add(form(data[~is_stored]), place=True)
    assert errors(c.labels(), [*labels[is_stored], *labels[~is_stored]]) == (0, 0, 0)
    assert sum(placement.cluster is None for placement in edit.placements) == 5
    assert all(p.score >= p.runner_up_score for p in edit.placements if p.runner_up is not None)
    assert set(edit.before) == set(range(25))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_rows_of_pair_scores_can_be_placed(form):
    data, labels = blobs(90, 9)
    unit = prepare(data).data
    scores = np.maximum(unit @ unit.T, 0)
    c = Clustering(form(scores[:60, :60]), labels[:60].tolist(), "precomputed")
    c.add(form(scores[60:70, :60]), place=True)
    c.add(form(scores[70:]), place=True)
    assert c.labels().tolist() == labels.tolist()


def test_a_row_joins_the_named_cluster_or_becomes_a_singleton():
    c = Clustering([[1, 0], [1, 0.1], [0, 1]], ["a", "a", "b"])
    c.add([1, 0])
    c.add([[1, 0], [1, 0]], "b")
    c.add([1, 0.05], place=True, threshold=2)
    assert c.labels().tolist() == ["a", "a", "b", "k1", "b", "b", "k2"]
    assert sorted(rows.tolist() for rows in c.split("b").after.values()) == [[2], [4, 5]]


def test_among_singletons_only_a_near_copy_joins():
    data = np.random.default_rng(0).normal(size=(41, 24))
    c = Clustering(data[:40], range(40))
    c.add([data[3] * 1.001, data[40]], place=True)
    assert c.labels()[40:].tolist() == [3, 40]


@pytest.mark.parametrize(
    ("rows", "problem"), [([1, 2, 3], "must have 2 numbers, not 3"), ([1, np.nan], "(?i)nan")]
)
def test_a_bad_row_changes_nothing(rows, problem):
    c = Clustering([[1, 0], [0, 1]], [0, 1])
    with pytest.raises(ValueError, match=problem):
        c.add(rows, place=True)
    with pytest.raises(KeyError):
        c.add([1, 1], "nope")
    assert c.labels().tolist() == [0, 1]


@pytest.mark.parametrize(("count", "is_sparse"), [(n, s) for n in (500, 40_000) for s in (0, 1)])
def test_an_index_finds_the_nearest_through_adds_and_removes(count, is_sparse):
    data, _ = made_vectors.groups(count + 100, 64, spread=0.5)
    data = prepare(np.where(data > 1.8, data, 0) if is_sparse else data).data
    stored, rows = sparse.csr_array(data) if is_sparse else data, np.arange(len(data))
    index = make_index([(rows[:count], stored[:count])], count, 64, is_sparse)
    index.add(rows[count:], stored[count:])
    index.remove(range(0, len(data), 2))
    queries = rows[-200:]
    exact = 1 + 2 * (data[queries] @ data[1::2].T).argmax(axis=1)
    found = index.search(stored[queries], 10)
    assert all(row % 2 for neighbours in found for row in neighbours)
    assert (
        np.mean([best in neighbours for best, neighbours in zip(exact, found, strict=True)]) >= 0.98
    )
    assert index.rows() == rows[1::2].tolist()


def test_cutting_a_tree_agrees_with_scipy():
    tree = linkage(blobs()[0])
    for threshold in (0.1, 0.5, 0.94):
        theirs = hierarchy.fcluster(tree, 1 - threshold, "distance")
        assert errors(cut.cut_tree(tree, threshold), theirs) == (0, 0, 0)


def test_the_chosen_threshold_separates_clear_groups():
    data, labels = blobs()
    tree = linkage(data)
    assert errors(cut.cut_tree(tree, cut.choose_threshold(tree)), labels) == (0, 0, 0)


def test_a_threshold_may_be_a_numpy_number():
    clustering = Clustering([[1, 0], [1, 0.1], [0, 1]], ["a", "a", "b"])
    clustering.add([[1, 0.05]], place=True, threshold=np.float64(0.5))
    assert clustering.members("a").tolist() == [0, 1, 3]
