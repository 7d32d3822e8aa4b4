"""What a single split or merge does under the adaptive model."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from clustermend import Clustering, linkage
from clustermend.simulation import SimulatedUser, run


def blobs(*sizes, noise=0.05):
    """Return well separated true clusters of the given sizes, and each row's true cluster."""
    truth = np.repeat(np.arange(len(sizes)), sizes)
    return np.eye(16)[truth] + np.random.default_rng(0).normal(0, noise, (len(truth), 16)), truth


def adaptive(data, labels, **options):
    return Clustering(data, labels, model="adaptive", **options)


def parts(edit):
    return sorted(rows.tolist() for rows in edit.after.values())


@pytest.mark.parametrize("tree", ["global", "local"])
@pytest.mark.parametrize("sizes", [(2, 1), (6, 6), (12, 1), (5, 4, 6), (40, 30)])
def test_one_split_separates_all_clearly_different_groups(sizes, tree):
    data, truth = blobs(*sizes)
    edit = adaptive(data, np.zeros_like(truth), tree=tree).split(0)
    assert parts(edit) == [np.flatnonzero(truth == t).tolist() for t in range(len(sizes))]


def test_single_strays_beside_two_large_groups_are_found_without_a_wrong_cut():
    data, truth = blobs(40, 30, 1, 1)
    c = adaptive(data, np.zeros_like(truth))
    result = run(SimulatedUser(c.labels(), truth), c, cap=3)
    assert result.converged
    assert result.merges == 0


def test_a_piece_that_is_merged_back_is_not_the_next_to_be_cut():
    data, _ = blobs(12, noise=0.3)
    c, cuts = adaptive(data, [0] * 12), []
    for _ in range(3):
        edit = c.split(c.cluster_of(0))
        cuts.append({tuple(rows) for rows in sorted(parts(edit), key=len)[:-1]})
        while len(ids := sorted(c.clusters(), key=lambda id_: len(c.members(id_)))) > 1:
            c.merge(ids[-1], ids[0])
    assert len(set.union(*cuts)) == sum(map(len, cuts))


def test_a_merge_leaves_out_clear_outliers():
    data, _ = blobs(12, 4, 4)
    labels = [0] * 6 + [1] * 6 + [0, 2, 2, 2] + [1, 3, 3, 3]
    assert parts(adaptive(data, labels).merge(0, 1)) == [list(range(12)), [12], [16]]


def test_a_merge_report_outweighs_the_similarities():
    data, truth = blobs(6, 6, 6)
    assert parts(adaptive(data, truth).merge(0, 1)) == [list(range(12))]


def test_one_split_reverses_a_mistaken_merge():
    data, truth = blobs(14, 12, 12, noise=0.3)
    c = adaptive(data, range(len(truth)))
    for row in range(len(truth)):
        if (first := int(np.argmax(truth == truth[row]))) != row:
            c.merge(c.cluster_of(first), row)
    (merged,) = c.merge(c.cluster_of(0), c.cluster_of(14)).after
    assert parts(c.split(merged)) == [list(range(14)), list(range(14, 26))]


def test_a_merged_cluster_is_pure_only_if_both_sides_are_known_to_be_pure():
    data, _ = blobs(12)
    c = adaptive(data, [0, 0, 0, 1] + [2] * 8)
    (small,) = c.merge(0, 1).after
    assert c.is_pure(small)
    (large,) = c.merge(small, 2).after
    assert not c.is_pure(large)


def test_on_a_bare_tree_a_split_follows_the_paper_until_it_is_merged_back():
    data, _ = blobs(20, noise=0.3)
    ours, papers = (
        Clustering(None, [0] * 20, model=model, tree=linkage(data)) for model in ("adaptive", "eta")
    )
    first = parts(papers.split(0))
    assert parts(ours.split(0)) == first
    for _ in range(3):
        (whole,) = ours.merge(*ours.clusters()).after
        latest = parts(ours.split(whole))
    assert latest != first


@pytest.mark.parametrize("size", [3, 40, 600])
@pytest.mark.parametrize("value", [0, 1])
def test_a_cluster_of_identical_items_is_split_into_few_parts(size, value):
    found = parts(adaptive(np.full((size, 3), value), [0] * size).split(0))
    assert 2 <= len(found) <= 8


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_huge_cluster_is_split_without_a_square_matrix(form):
    data, truth = blobs(60_000, 39_999, 1)
    c = adaptive(form(data), np.zeros_like(truth), tree="local")
    tracemalloc.start()
    edit = c.split(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sorted(np.bincount(truth[rows]).max() for rows in edit.after.values()) == [
        1,
        39_999,
        60_000,
    ]
    assert peak < 200e6


@pytest.mark.parametrize("given", ["global", "bare", "dense scores", "sparse scores"])
def test_a_large_cluster_is_split_with_every_kind_of_input(given):
    data, truth = blobs(400, 300)
    labels, scores = np.zeros_like(truth), data @ data.T
    if given in ("global", "bare"):
        c = adaptive(data if given == "global" else None, labels, tree=linkage(data))
    else:
        scores = scores if given == "dense scores" else sparse.csr_array(scores * (scores > 0.9))
        c = adaptive(scores, labels, similarity="precomputed", tree="local")
    found = sorted(parts(c.split(0)), key=len)
    assert all(len(set(truth[rows])) == 1 for rows in found)
    assert len(found[-2]) > 250


@pytest.mark.parametrize("eta", [-0.1, 1.1, float("nan")])
def test_eta_must_be_between_0_and_1(eta):
    with pytest.raises(ValueError, match="from 0 to 1"):
        adaptive(np.eye(2), [0, 1], eta=eta)
