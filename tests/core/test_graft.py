"""Grafting items that are newer than the global tree onto it, in edits of large clusters."""

import numpy as np
import pytest

from clustermend import Clustering, linkage
from clustermend.data.similarity import prepare
from clustermend.trees import graft
from clustermend.trees.tree import Tree

RANDOM = np.random.default_rng(0)
TRUTH = RANDOM.permutation(np.repeat([0, 1, 2], [900, 600, 3]))
CENTRES = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [0, 0.1, 1, 0], [-1, -1, -1, 1]])
VECTORS = CENTRES[TRUTH] + RANDOM.normal(0, 0.03, (len(TRUTH), 4))
LINKAGE = linkage(VECTORS)


def with_new_items(true_clusters, labels=None):
    """Add an item of each given true cluster to cluster 0. Return the clustering and truth."""
    clustering = Clustering(
        VECTORS, [0] * len(TRUTH) if labels is None else labels, model="eta", tree=LINKAGE
    )
    clustering.add(CENTRES[true_clusters] + RANDOM.normal(0, 0.03, (len(true_clusters), 4)), 0)
    return clustering, np.append(TRUTH, true_clusters)


def test_new_items_go_with_their_true_cluster_however_small_it_is():
    clustering, truth = with_new_items([0, 1, 2, 1, 0, 2])
    clustering.split(0)
    clustering.split(0)
    assert len({*zip(clustering.labels(), truth, strict=True)}) == len(clustering.clusters()) == 3


def test_a_new_stray_comes_off_first():
    clustering, _ = with_new_items([0, 3, 1])
    assert [len(TRUTH) + 1] in [rows.tolist() for rows in clustering.split(0).after.values()]


def test_a_merge_takes_the_new_items_that_belong_and_leaves_the_others():
    labels = np.where(TRUTH == 0, np.arange(len(TRUTH)) % 2, 2)
    clustering, truth = with_new_items([0, 1, 0], labels)
    clustering.merge(0, 1)
    together = clustering.labels() == clustering.labels()[-1]
    assert set(truth[together]) == {0}
    assert together.sum() > 0.7 * 900


def test_only_a_sample_of_the_features_is_read():
    similarity = prepare(np.vstack([VECTORS, CENTRES[:1]]))
    rows_read = []

    def read(rows):
        rows_read.extend(rows.tolist())
        return similarity.take(rows)

    graft.graft_new_items(Tree.from_linkage(LINKAGE), np.arange(len(TRUTH) + 1), read)
    assert len(set(rows_read)) < len(TRUTH) / 4


def test_the_old_members_keep_their_tree():
    tree = Tree.from_linkage(LINKAGE)
    similarity = prepare(np.vstack([VECTORS, CENTRES.repeat(9, 0)]))
    old = np.sort(RANDOM.choice(len(TRUTH), 1200, replace=False))
    grafted, positions = graft.graft_new_items(
        tree, np.append(old, len(TRUTH) + np.arange(36)), similarity.take
    )
    for pair in RANDOM.choice(len(old), (200, 2), replace=False):
        under_ancestor = []
        for any_tree, leaves in (tree, tree.position[old]), (grafted, positions[: len(old)]):
            first, last = any_tree.span(any_tree.ancestor(*sorted(leaves[pair].tolist())))
            under_ancestor.append(((first <= leaves) & (leaves <= last)).tolist())
        assert under_ancestor[0] == under_ancestor[1]


@pytest.mark.parametrize("rows", [np.arange(1000, 1600), np.arange(1000, 3000)])
def test_few_items_or_mostly_new_ones_are_left_to_a_local_tree(rows):
    assert graft.graft_new_items(Tree.from_linkage(LINKAGE), rows, None) is None


def test_new_items_grafted_at_one_node_make_nodes_of_different_sizes():
    data = prepare(np.random.default_rng(0).normal(size=(1101, 8))[[*range(1100), *[1100] * 9]])
    tree = Tree.from_linkage(linkage(data.data[:1100]))
    grafted, positions = graft.graft_new_items(tree, np.arange(1109), data.take)
    assert len(set(grafted.size[positions[1100:] - 1])) == 9
