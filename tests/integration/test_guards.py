"""`time`, `generation` and `require_guard`: an event acts only on what its sender saw."""

from dataclasses import replace

import pytest

from clustermend_worker.client import Client
from tests.integration.shops import BAKERY, now, shops, together
from tests.integration.stack import load

CUT = {"type": "split", "cluster": "A"}
TAKE_OUT = {"type": "move", "items": ["x"]}


@pytest.mark.parametrize(
    ("meanwhile", "late", "reason"),
    [
        (CUT, {"type": "merge", "clusters": ["A", "D"]}, "changed_since"),
        (CUT, {"type": "keep_apart", "clusters": ["A", "D"]}, "changed_since"),
        (CUT, {"type": "move", "items": ["d1"], "to": "A"}, "changed_since"),
        (TAKE_OUT, {"type": "merge", "items": ["a1", "x"]}, "changed_since"),
        (TAKE_OUT, {"type": "move", "items": ["x"], "to": "B"}, "changed_since"),
        (TAKE_OUT, CUT, "split_since"),
        (
            {"type": "move", "items": ["b1"], "to": "D"},
            {"type": "merge", "clusters": ["A", "D"], "force": True},
            "changed_since",
        ),
        ({"type": "keep_together", "cluster": "A"}, CUT, "changed_since"),
        (
            {"type": "keep_apart", "clusters": ["A", "D"]},
            {"type": "merge", "clusters": ["A", "D"]},
            "changed_since",
        ),
        (
            {"type": "add", "item": "z", "text": "z", "cluster": "A"},
            {"type": "keep_together", "cluster": "A"},
            "changed_since",
        ),
        (
            {"type": "remove", "item": "x"},
            {"type": "add", "item": "x", "text": "old"},
            "removed_since",
        ),
        (
            {"type": "add", "item": "x", "text": "new"},
            {"type": "add", "item": "x", "text": "old"},
            "changed_since",
        ),
        (
            {"type": "add", "item": "x", "text": "new"},
            {"type": "remove", "item": "x"},
            "changed_since",
        ),
    ],
)
def test_an_event_from_before_what_it_goes_against_is_stale(direct, meanwhile, late, reason):
    worker, then = direct(shops()), now()
    worker(**meanwhile)
    result = worker(**late, time=then)
    assert (result.status, result.reason) == ("stale", reason)
    assert worker(**late, time=now()).status == "applied"


def test_a_merge_from_before_its_undo_is_stale(worker):
    merge = {"type": "merge", "clusters": ["A", "B"], "time": now()}
    worker(id="first", force=True, **merge)
    worker(type="undo", event="first")
    assert worker(**merge).status == "stale"


def test_an_undo_from_before_a_correction_of_its_clusters_is_stale(worker):
    worker(id="first", type="merge", clusters=["A", "B"], force=True)
    then = now()
    worker(type="merge", items=["a1", "a2"])
    assert worker(type="undo", event="first", time=then).status == "stale"


def test_events_that_waited_together_do_not_make_each_other_stale(worker):
    events = [
        {"type": "add", "item": "u", "text": BAKERY},
        {"type": "add", "item": "u", "text": BAKERY},
        {"type": "add", "item": "v", "text": BAKERY},
        {"type": "merge", "items": ["u", "v"]},
        {"type": "move", "items": ["u"]},
        {"type": "merge", "items": ["u", "v"]},
        {"type": "remove", "item": "a3"},
        {"type": "add", "item": "a3", "text": BAKERY, "cluster": "A"},
        {"type": "move", "items": ["x"], "to": "C"},
        {"type": "move", "items": ["a2"], "to": "B"},
        {"id": "last", "type": "merge", "clusters": ["A", "D"]},
        {"type": "undo", "event": "last"},
    ]
    results = worker.apply([event | {"time": now()} for event in events])
    assert [result.status for result in results] == ["applied"] * len(events)


def test_a_late_add_updates_an_item_and_leaves_it_where_a_split_put_it(worker):
    then = now()
    worker(type="split", cluster="B")
    result = worker(type="add", item="b2", text="Quick Tyres", cluster="B", time=then)
    assert (result.status, together(worker, "b1", "b2")) == ("applied", False)


def test_an_add_that_kafka_took_before_the_removal_is_stale_without_a_time(worker):
    (add,) = worker.submissions([{"type": "add", "item": "x", "text": "old"}])
    worker(type="remove", item="x")
    worker.commit([replace(add, sent=1)])
    assert not together(worker, "x")


@pytest.mark.parametrize(
    "ending", [{"type": "remove", "item": "z"}, {"type": "undo", "event": "z"}]
)
def test_a_late_add_is_stale_after_an_undo_and_after_a_new_load_too(worker, ending):
    add = {"type": "add", "item": "z", "text": "private", "time": now()}
    worker.apply([add | {"id": "z"}, ending])
    load(worker.settings, shops(), replace=True)
    assert worker(**add).reason == "removed_since"


def test_an_event_about_an_earlier_load_is_stale(direct):
    worker, then = direct(shops()), now()
    with Client(worker.settings) as client:
        seen = client.cluster("A")
        load(worker.settings, replace(shops(), clusters=[*"BBBBAACCD"]), replace=True)
        split = CUT | {"versions": {"A": seen.version}}
        assert worker(**split, time=then).reason == "reloaded"
        assert worker(**split, generation=seen.generation).reason == "reloaded"
        assert worker(type="merge", items=["a1", "d1"], time=then).status == "applied"
        assert worker(**split, generation=client.cluster("A").generation).status == "applied"


@pytest.mark.parametrize(
    "report",
    [
        CUT | {"versions": {"B": 1}},
        CUT | {"time": "2099-01-01T00:00:00Z"},
        {"type": "merge", "clusters": ["A", "B"], "versions": {"A": 1}},
        {"type": "keep_together", "cluster": "A"},
        {"type": "keep_apart", "clusters": ["A", "B"]},
    ],
)
def test_only_a_guard_of_the_clusters_concerned_counts(direct, report):
    worker = direct(shops(), require_guard=True)
    assert worker(**report).reason == "unguarded"
    assert worker(**report | {"versions": {"A": 1, "B": 1}}).status == "applied"


@pytest.mark.parametrize("model", ["eta", "correlation", "unrestricted", "threshold", "adaptive"])
def test_copies_of_a_merge_that_has_only_a_time_make_one_edit(direct, model):
    worker = direct(model=model, require_guard=True)
    results = worker.apply([{"type": "merge", "clusters": ["c1", "c2"], "time": now()}] * 5)
    assert [result.status == "applied" for result in results] == [True] + [False] * 4
