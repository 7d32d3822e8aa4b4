"""The adaptive model keeps to earlier corrections until newer feedback overrules them."""

from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from clustermend import Clustering, linkage
from clustermend.data.similarity import prepare
from clustermend.decisions import check_decisions
from clustermend.edits.reports import Editing
from clustermend.models.evidence import Evidence
from clustermend.models.group import MEMORY_WIDTH, Group, unite
from clustermend.models.registry import choose_model
from clustermend.trees.tree import Tree


def blobs(sizes, labels, bare=False, tree=None):
    """Return a clustering of well separated true clusters. `bare` gives it only their tree."""
    truth = np.repeat(np.arange(len(sizes)), sizes)
    data = np.eye(8)[truth] + np.random.default_rng(1).normal(0, 0.05, (len(truth), 8))
    return Clustering(None if bare else data, labels, model="adaptive", tree=tree or linkage(data))


def together(c, *rows):
    return len({c.cluster_of(row) for row in rows}) == 1


def split_until(c, row, size):
    """Split the row's cluster again and again, until it has at most `size` members."""
    while len(c.members(c.cluster_of(row))) > size:
        c.split(c.cluster_of(row))


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("labels", [[0] * 12, [0] * 6 + [1] * 6], ids=["confirmed", "merged"])
def test_items_reported_together_are_split_only_when_no_other_cut_is_left(labels, bare):
    c = blobs([6, 6], labels, bare)
    c.merge_items(0, 11)
    split_until(c, 0, 2)
    assert together(c, 0, 11)
    c.split(c.cluster_of(0))
    assert not together(c, 0, 11)


def test_an_item_may_have_any_number_of_must_links():
    c = blobs([10, 10], [0] * 20)
    for row in range(8, 18):
        c.merge_items(0, row)
    split_until(c, 0, 11)
    assert together(c, 0, *range(8, 18))


def test_decisions_hold_in_a_cluster_that_is_split_by_chunks():
    c = blobs([400, 300], [0] * 700)
    c.merge_items(0, 699)
    c.split(0)
    assert together(c, 0, 699)
    assert not together(c, 1, 698)
    c = blobs([400, 300], [0] * 700)
    c.split_items(3, 4)
    assert not together(c, 3, 4)


@pytest.mark.parametrize("bare", [False, True])
def test_a_cluster_merge_overrules_a_decision_that_two_typical_members_are_apart(bare):
    c = blobs([12], [0] * 6 + [1] * 6, bare)
    earlier = c.split_items(0, 11)
    assert (earlier.moved, c.merge(0, 1).overruled) == (0, (earlier.decision,))
    assert together(c, *range(12))


def test_a_merge_leaves_out_a_stray_that_was_said_to_be_apart():
    c = blobs([11, 1], [0] * 6 + [1] * 6, tree="local")
    earlier = c.split_items(0, 11)
    merged = c.merge(0, 1)
    assert (merged.kept, merged.overruled) == ((earlier.decision,), ())
    assert c.labels().tolist() == [0] * 11 + [1]


def test_a_merge_overrules_only_one_of_many_decisions_if_that_is_enough():
    c = blobs([12], range(12))
    decisions = [c.split_items(a, b).decision for a in range(6) for b in range(6, 12)]
    assert c.merge_items(0, 6).overruled == (decisions[0],)


@pytest.mark.parametrize("apart_first", [True, False])
def test_of_two_decisions_that_cannot_both_hold_the_older_is_overruled(apart_first):
    c = blobs([3], range(3))
    steps = [lambda: c.split_items(0, 2), lambda: c.merge_items(0, 1)][:: 1 if apart_first else -1]
    older, _ = (step().decision for step in steps)
    assert c.merge_items(1, 2).overruled == (older,)
    assert together(c, 0, 1, 2) == apart_first


def test_a_stray_crosses_between_clusters_that_are_kept_apart():
    c = blobs([10], [0] * 5 + [1] * 5)
    earlier = c.keep_apart(0, 1)
    crossed = c.merge_items(0, 9)
    assert (crossed.moved, crossed.kept, crossed.overruled) == (1, (earlier.decision,), ())
    assert earlier.decision in c.merge(0, 1).overruled


def test_a_split_spares_what_is_kept_together_if_others_have_joined():
    c = blobs([5, 5], [0, 0, 0, 0, 1, 0, 0, 0, 0, 0])
    earlier = c.keep_together(0)
    c.merge(0, 1)
    assert c.split(0).kept == (earlier.decision,)
    assert c.labels().tolist() == [0, 0, 0, 0, 2, 0, 0, 0, 0, 0]
    assert c.split(0).overruled == (earlier.decision,)


def test_a_moved_item_follows_the_majority_of_its_new_cluster():
    c = blobs([7, 4], [0] * 11)
    earlier = c.move([10], to=0)
    assert c.split(0).kept == (earlier.decision,)
    assert together(c, *range(7), 10)
    assert not together(c, 0, 7)


def test_an_items_merge_leaves_out_members_that_a_decision_keeps_apart():
    c = blobs([8], [0] * 4 + [1] * 4)
    c.split_items(0, 7)
    c.merge_items(0, 6)
    assert together(c, 0, 4, 5, 6)
    assert not together(c, 0, 7)


def test_an_items_merge_moves_a_stray_without_its_cluster():
    c = blobs([7, 6], [0] * 6 + [1] * 7)
    c.merge_items(0, 6)
    assert c.labels().tolist() == [0] * 7 + [1] * 6


def test_an_items_split_cuts_between_the_two_things():
    c = blobs([5, 5], [0] * 10)
    c.split_items(1, 8)
    assert together(c, *range(5))
    assert together(c, *range(5, 10))
    assert not together(c, 1, 8)


def test_the_newest_report_on_two_items_wins():
    c = blobs([10], [0] * 10)
    for _ in range(3):
        c.split_items(2, 3)
        assert not together(c, 2, 3)
        c.merge_items(2, 3)
        assert together(c, 2, 3)
    split_until(c, 2, 2)
    assert together(c, 2, 3)


def test_splitting_a_chain_of_must_links_breaks_only_one_link():
    c = blobs([8], [0] * 8)
    chain = [(row, row + 1) for row in range(5)]
    for pair in chain:
        c.merge_items(*pair)
    c.split_items(0, 5)
    assert sum(not together(c, *pair) for pair in chain) == 1


def test_a_merge_overrules_a_wrong_items_split():
    c = blobs([10], [0] * 10)
    c.split_items(2, 3)
    c.merge(*c.clusters())
    assert len(c.clusters()) == 1


def test_a_moved_item_stays_while_anything_else_explains_a_split():
    c = blobs([8, 4, 4], [0] * 8 + [1] * 4 + [0, 2, 2, 2])
    c.move([8], to=0)
    c.split(0)
    assert together(c, 0, 8)
    assert not together(c, 0, 12)


def test_a_forced_merge_stays_while_anything_else_explains_a_split():
    c = blobs([8, 4, 4], [0] * 8 + [1] * 4 + [0, 2, 2, 2])
    (merged,) = c.merge(0, 1, force=True).after
    c.split(merged)
    assert together(c, *range(12))
    assert not together(c, 0, 12)


@pytest.mark.parametrize("items", [None, (0, 9)])
def test_a_forced_merge_is_cut_where_it_was_made_if_nothing_else_explains_a_split(items):
    c = blobs([8, 3], [0] * 8 + [1] * 3)
    earlier = c.merge(0, 1, force=True)
    assert (c.split_items(*items) if items else c.split(0)).overruled == (earlier.decision,)
    assert c.labels().tolist() == [0] * 8 + [2] * 3


def test_a_move_overrules_earlier_decisions_about_the_item():
    c = blobs([8], [0] * 4 + [1] * 2 + [2] * 2)
    c.split_items(0, 4)
    c.move([4], to=0)
    c.merge(0, 2)
    assert together(c, 0, 4, 6)


def test_a_dry_run_does_not_affect_later_edits():
    c = blobs([12], [0] * 6 + [1] * 6)
    c.split_items(0, 11, dry_run=True)
    assert len(c.merge(0, 1).after) == 1


def replay(script, evidence, rows, eta, stamps):
    """Apply reports directly to the model, and check each outcome. Return the labels after each."""
    model, history, decisions, ids = choose_model("adaptive", eta), [], {}, count(3)
    groups = {start: Group(rows[start::3]) for start in range(3)}
    for (kind, first, second), stamp in zip(script, stamps, strict=False):
        pair = [int(rows[first]), int(rows[second])]
        a, b = (next(id_ for id_, g in groups.items() if row in g.rows) for row in pair)
        if first == second:
            continue
        before = {id_: groups.pop(id_) for id_ in dict.fromkeys((a, b))}
        editing = Editing(model, evidence, stamp, before, decisions, ids)
        if kind == "move":
            after = editing.move({a: pair[:1]}, b)
        elif kind == "report":
            after = editing.split() if a == b else editing.merge()
            assert a != b or len(after.groups) > 1
        else:
            after = editing.split(pair) if kind == "split items" else editing.merge(pair)
        parts = list(after.groups.values())
        assert all(map(len, parts))
        assert unite(parts).rows.tolist() == unite([*before.values()]).rows.tolist()
        for part in parts:
            assert part.memory_or_zeros().shape == (len(part), MEMORY_WIDTH)
            if part.memory is not None:
                part.memory.flags.writeable = False
        groups |= after.groups
        cluster_of = {row: g.rows.item(0) for g in groups.values() for row in g.rows.tolist()}
        decisions |= {stamp: after.statement} if after.statement else {}
        broken, _ = check_decisions(decisions, cluster_of)
        assert not {stamp, *after.kept} & set(broken)
        decisions = {
            number: statement for number, statement in decisions.items() if number not in broken
        }
        history.append(rows.searchsorted([cluster_of[row] for row in rows]).tolist())
    return history


KINDS = st.sampled_from(["report", "report", "split items", "merge items", "move"])
SCRIPTS = st.lists(
    st.tuples(KINDS, st.integers(0, 17), st.integers(0, 17)), min_size=25, max_size=50
)


@settings(max_examples=50)
@given(SCRIPTS, st.sampled_from([0, 0.51, 0.7, 1]), st.sampled_from(["both", "tree", "data"]))
def test_any_reports_keep_decisions_true_whatever_the_stamps_and_row_numbers(
    script, eta, available
):
    random = np.random.default_rng(len(script))
    data = np.eye(6)[np.arange(18) // 5] + random.normal(0, 0.25, (18, 6))
    data[:3] = data[0]
    similarity = prepare(sparse.csr_array(data) if len(script) % 2 else data)

    def played(rows, stamps):
        tree = None if available == "data" else Tree.from_linkage(linkage(data), rows)
        read = (
            None if available == "tree" else lambda asked: similarity.take(rows.searchsorted(asked))
        )
        return replay(script, Evidence(tree, read), rows, eta, stamps)

    skipping = (2**40 + step**3 for step in count(1))
    assert played(np.arange(18), count(1)) == played(np.arange(18) * 3 + 5, skipping)


def test_items_newer_than_the_tree_are_split_by_their_features():
    data = np.eye(2)[[0, 0, 0, 1, 1, 0, 1]] + np.random.default_rng(0).normal(0, 0.03, (7, 2))
    evidence = Evidence(Tree.from_linkage(linkage(data[:5])), prepare(data).take)
    parts = choose_model("adaptive").split(Group(np.arange(7)), evidence, 1).parts
    assert sorted(part.rows.tolist() for part in parts) == [[0, 1, 2, 5], [3, 4, 6]]


@pytest.mark.parametrize(("items", "width"), [(5, 50), (5, 2**22), (400, 50)])
def test_the_matrix_of_sparse_vectors_is_their_product(items, width):
    dense = np.random.default_rng(0).normal(size=(items, 50)).clip(min=0.5) - 0.5
    dense[1] = 0
    data = sparse.csr_array(dense)
    data.resize((items, width))
    evidence = Evidence(None, prepare(data, "dot").take)
    assert evidence.matrix(np.arange(items)) == pytest.approx(dense @ dense.T)
