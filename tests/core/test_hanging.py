"""Large clusters with items that came after the tree."""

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


def with_new(things, labels=None):
    c = Clustering(
        VECTORS, [0] * len(TRUTH) if labels is None else labels, model="eta", tree=LINKAGE
    )
    c.add(CENTRES[things] + RANDOM.normal(0, 0.03, (len(things), 4)), 0)
    return c, np.append(TRUTH, things)


def test_new_items_go_with_their_kind_however_small_it_is():
    c, truth = with_new([0, 1, 2, 1, 0, 2])
    c.split(0)
    c.split(0)
    assert len({*zip(c.labels(), truth, strict=True)}) == len(c.clusters()) == 3


def test_a_new_stray_comes_off_first():
    c, _ = with_new([0, 3, 1])
    assert [len(TRUTH) + 1] in [rows.tolist() for rows in c.split(0).after.values()]


def test_a_merge_takes_new_items_of_the_kind_and_leaves_the_others():
    labels = np.where(TRUTH == 0, np.arange(len(TRUTH)) % 2, 2)
    c, truth = with_new([0, 1, 0], labels)
    c.merge(0, 1)
    together = c.labels() == c.labels()[-1]
    assert set(truth[together]) == {0}
    assert together.sum() > 0.7 * 900


def test_only_a_sample_of_the_features_is_read():
    similarity, asked = prepare(np.vstack([VECTORS, CENTRES[:1]])), []

    def read(rows):
        asked.extend(rows.tolist())
        return similarity.take(rows)

    graft.hang(Tree.from_linkage(LINKAGE), np.arange(len(TRUTH) + 1), read)
    assert len(set(asked)) < len(TRUTH) / 4


def test_the_old_members_keep_their_tree():
    tree, similarity = (
        Tree.from_linkage(LINKAGE),
        prepare(np.vstack([VECTORS, CENTRES.repeat(9, 0)])),
    )
    old = np.sort(RANDOM.choice(len(TRUTH), 1200, replace=False))
    hung, positions = graft.hang(tree, np.append(old, len(TRUTH) + np.arange(36)), similarity.take)
    for pair in RANDOM.choice(len(old), (200, 2), replace=False):
        inside = []
        for each, at in (tree, tree.position[old]), (hung, positions[: len(old)]):
            first, last = each.span(each.ancestor(*sorted(at[pair].tolist())))
            inside.append(((first <= at) & (at <= last)).tolist())
        assert inside[0] == inside[1]


@pytest.mark.parametrize("rows", [np.arange(1000, 1600), np.arange(1000, 3000)])
def test_few_items_or_mostly_new_ones_are_left_to_a_local_tree(rows):
    assert graft.hang(Tree.from_linkage(LINKAGE), rows, None) is None


def test_new_items_at_one_place_make_nodes_of_different_sizes():
    data = prepare(np.random.default_rng(0).normal(size=(1101, 8))[[*range(1100), *[1100] * 9]])
    tree = Tree.from_linkage(linkage(data.data[:1100]))
    hung, positions = graft.hang(tree, np.arange(1109), data.take)
    assert len(set(hung.size[positions[1100:] - 1])) == 9
