"""What a statement means, and how each model handles reports that name many items or clusters."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clustermend import Clustering
from clustermend.data.similarity import prepare
from clustermend.decisions import MEMBER_SAMPLE_SIZE, Statement, sample_members
from clustermend.edits.undo import undo_destinations
from clustermend.models.evidence import Evidence

MODELS = ["adaptive", "eta", "correlation", "unrestricted", "threshold"]
# Item x was moved to the cluster of a, b and c, out of the cluster of p and q.
MOVED = Statement(["x"], list("abc"), [[["x"], list("pq")]])


def cluster_map(*clusters):
    return {item: number for number, items in enumerate(clusters) for item in items}


@pytest.mark.parametrize(
    ("statement", "clusters", "holds"),
    [
        (Statement(list("abc")), ["abcd"], True),
        (Statement(list("abc")), ["ab", "c"], False),
        (Statement(apart=[[["a"], ["b"], ["c"]]]), ["ad", "b", "c"], True),
        (Statement(apart=[[["a"], ["b"], ["c"]]]), ["ac", "b"], False),
        (Statement(apart=[[list("abc"), list("pqr")]]), ["abcp", "qr"], True),
        (Statement(apart=[[list("abc"), list("pqr")]]), ["abpq", "c", "r"], False),
        (MOVED, ["xab", "c", "pq"], True),
        (MOVED, ["xabcp", "q"], True),
        (MOVED, ["xa", "bc", "pq"], False),
        (MOVED, ["x", "a", "b", "c", "pq"], False),
        (MOVED, ["xabcpq"], False),
    ],
)
def test_a_statement_holds_while_its_items_and_majority_groups_agree_with_it(
    statement, clusters, holds
):
    assert statement.holds(cluster_map(*clusters)) == holds


@given(st.lists(st.integers(0, 3), min_size=6, max_size=6))
def test_a_broken_statement_is_broken_within_a_single_cluster(labels):
    cluster_of = dict(zip("xabcpq", labels, strict=True))
    each = [{item: at for item, at in cluster_of.items() if at == label} for label in labels]
    assert MOVED.holds(cluster_of) == all(map(MOVED.holds, each))


def test_without_an_item_a_statement_keeps_what_it_says_of_the_others():
    assert MOVED.without("ap") == Statement(["x"], ["b", "c"], [[["x"], ["q"]]])
    assert MOVED.without("pq") == Statement(["x"], list("abc"), [])
    assert MOVED.without("x") is Statement(list("ab")).without("a") is None


def test_a_sample_of_members_is_small_and_evenly_spaced():
    chosen = sample_members(range(100_000))
    assert (len(set(chosen)), sum(row < 40_000 for row in chosen)) == (MEMBER_SAMPLE_SIZE, 6)


def mixed(model):
    """Return a clustering in which each of four clusters mixes all four true clusters."""
    random = np.random.default_rng(3)
    data = np.eye(4)[np.arange(24) % 4] + random.normal(0, 0.4, (24, 4))
    return Clustering(data, np.arange(24) // 6, model=model)


@pytest.mark.parametrize("model", MODELS)
def test_a_split_of_many_items_leaves_no_two_together(model):
    c, rows = mixed(model), [0, 1, 4, 5, 6, 7, 12]
    edit = c.split_items(*rows)
    assert all(c.cluster_of(a) != c.cluster_of(b) for a, b in combinations(rows, 2))
    assert edit.after[2].tolist() == edit.before[2].tolist()


@pytest.mark.parametrize("model", MODELS)
def test_a_merge_of_many_items_leaves_all_together_under_the_chosen_id(model):
    c, rows = mixed(model), [0, 1, 7, 14, 21]
    c.merge_items(*rows, into=3)
    assert {c.cluster_of(row) for row in rows} == {3}


@pytest.mark.parametrize("model", MODELS)
def test_a_merge_of_many_clusters_is_one_edit(model):
    c = Clustering(np.ones((7, 2)), "aaaabbc", model=model)
    with pytest.raises(ValueError, match="into must be one of"):
        c.merge("a", "b", into="c")
    edit = c.merge("a", "b", "c", into="c", force=model == "unrestricted")
    assert (edit.moved, c.clusters()) == (6, ["c"])


@pytest.mark.parametrize("model", MODELS[1:])
def test_the_papers_models_ignore_decisions_but_report_the_overruled_ones(model):
    c, undecided = mixed(model), mixed(model)
    earlier = c.keep_together(0)
    edit = c.split(0)
    undecided.split(0)
    assert (edit.kept, edit.overruled) == ((), (earlier.decision,))
    assert c.labels().tolist() == undecided.labels().tolist()
    assert c.split(0, dry_run=True).overruled == ()


def test_an_undo_puts_a_newcomer_with_the_most_similar_part_unless_a_decision_objects():
    evidence = Evidence(None, prepare(np.eye(3)[[0, 0, 1, 0, 1, 2]]).take)
    members = {"A": dict(zip("aebxyz", range(6), strict=True))}
    origin = {"a": "A", "e": "A", "b": "B"}
    by_similarity = undo_destinations(members, origin, [], evidence)
    assert "".join(by_similarity.values()) == "AABABA"
    by_decision = undo_destinations(members, origin, [Statement(["x", "b"])], evidence)
    assert "".join(by_decision.values()) == "AABBBA"
