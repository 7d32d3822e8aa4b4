"""What a statement means, and what every model does with reports that name many."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clustermend import Clustering
from clustermend.data.similarity import prepare
from clustermend.decisions import WITNESSES, Statement, witnesses
from clustermend.edits.undo import send_back
from clustermend.models.evidence import Evidence

MODELS = ["adaptive", "eta", "correlation", "unrestricted", "threshold"]
MOVED = Statement(["x"], list("abc"), [[["x"], list("pq")]])


def homes(*clusters):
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
def test_a_statement_holds_while_its_items_and_bulks_are_as_it_says(statement, clusters, holds):
    assert statement.holds(homes(*clusters)) == holds


@given(st.lists(st.integers(0, 3), min_size=6, max_size=6))
def test_an_untrue_statement_is_untrue_in_some_one_cluster(labels):
    home = dict(zip("xabcpq", labels, strict=True))
    each = [{item: at for item, at in home.items() if at == label} for label in labels]
    assert MOVED.holds(home) == all(map(MOVED.holds, each))


def test_without_an_item_a_statement_keeps_what_it_says_of_the_others():
    assert MOVED.without("ap") == Statement(["x"], ["b", "c"], [[["x"], ["q"]]])
    assert MOVED.without("pq") == Statement(["x"], list("abc"), [])
    assert MOVED.without("x") is Statement(list("ab")).without("a") is None


def test_witnesses_are_few_and_spread():
    chosen = witnesses(range(100_000))
    assert (len(set(chosen)), sum(row < 40_000 for row in chosen)) == (WITNESSES, 6)


def mixed(model):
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
def test_the_papers_models_edit_as_ever_and_say_what_they_overrule(model):
    c, plain = mixed(model), mixed(model)
    said = c.keep_together(0)
    edit = c.split(0)
    plain.split(0)
    assert (edit.kept, edit.overruled) == ((), (said.decision,))
    assert c.labels().tolist() == plain.labels().tolist()
    assert c.split(0, dry_run=True).overruled == ()


def test_a_newcomer_goes_back_with_its_like_unless_a_decision_says_otherwise():
    evidence = Evidence(None, prepare(np.eye(3)[[0, 0, 1, 0, 1, 2]]).take)
    members = {"A": dict(zip("aebxyz", range(6), strict=True))}
    origin = {"a": "A", "e": "A", "b": "B"}
    assert [*send_back(members, origin, [], evidence).values()] == list("AABABA")
    assert [*send_back(members, origin, [Statement(["x", "b"])], evidence).values()] == list(
        "AABBBA"
    )
