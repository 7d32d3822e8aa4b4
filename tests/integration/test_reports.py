"""Split and merge events in every form, on real Redis.

In the toy collection c1 holds i6 to i11. Of those, i6 to i8 belong with i3 to i5 of c0.
"""

from dataclasses import replace
from datetime import UTC, datetime
from itertools import count

import pytest

from clustermend_worker.client import Client
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import edit_batch
from clustermend_worker.engine.read.prefetch import read_batch
from clustermend_worker.store.connection import Redis
from tests.integration.shops import now
from tests.integration.stack import faults, replay_changes, toy


def verdict(result):
    return result.status, result.reason


def test_a_split_gives_its_result_and_a_change_for_each_cluster(direct):
    worker = direct()
    result = worker(id="bug-1", type="split", cluster="c1", versions={"c1": 1})
    assert (result.id, result.status, result.reason, result.edit) == ("bug-1", "applied", None, 1)
    assert [(c.id, c.version, c.size) for c in result.clusters] == [("c1", 2, 3), ("k1", 1, 3)]
    updated, created = worker.changes
    assert datetime.fromisoformat(updated.pop("time")).tzinfo == UTC
    assert updated == {
        "id": f"{worker.settings.collection}-1-c1",
        "type": "cluster.changed",
        "collection": worker.settings.collection,
        "cluster": "c1",
        "version": 2,
        "change": "updated",
        "size": 3,
        "pure": False,
        "added": [],
        "removed": ["i9", "i10", "i11"],
        "successors": [],
        "cause": "bug-1",
        "edit": 1,
    }
    assert (created["change"], created["added"]) == ("created", ["i9", "i10", "i11"])


def test_a_merge_retires_an_id_that_leads_to_its_successor(direct):
    worker = direct()
    worker.apply([{"type": "split", "cluster": c} for c in ("c0", "c1")])
    assert worker(type="merge", clusters=["k1", "c1"]).status == "applied"
    retired = worker.changes[-1]
    assert (retired["cluster"], retired["change"], retired["successors"]) == (
        "c1",
        "retired",
        ["k1"],
    )
    assert worker.clusters()["k1"].pure
    with Client(worker.settings) as client:
        assert (client.cluster("c1").retired, client.cluster("c1").successors) == (True, ["k1"])
    assert verdict(worker(type="split", cluster="c1")) == ("stale", "retired")
    assert verdict(worker(type="merge", clusters=["c1", "k1"])) == ("noop", "already_together")
    guarded = worker(type="merge", clusters=["c1", "c0"], versions={"c1": 2})
    assert verdict(guarded) == ("stale", "version_changed")
    followed = worker(type="merge", clusters=["c1", "c0"], force=True)
    assert [(c.id, c.size) for c in followed.clusters] == [("k1", 9)]


@pytest.mark.parametrize("guard", ["versions", "time", "items"])
def test_fifty_copies_of_a_report_make_one_split(direct, guard):
    report = {
        "versions": {"cluster": "c1", "versions": {"c1": 1}},
        "time": {"cluster": "c1", "time": now()},
        "items": {"items": ["i6", "i11"]},
    }[guard]
    results = direct().apply([{"id": n, "type": "split", **report} for n in range(50)])
    later = "noop" if guard == "items" else "stale"
    assert [result.status for result in results] == ["applied"] + [later] * 49


def test_a_report_made_after_the_last_loss_is_current(direct):
    worker = direct()
    worker(type="split", cluster="c1")
    seen = now()
    worker(type="add", item="z", vector=[1] * 8, cluster="c1")  # A gain does not outdate it.
    assert worker(type="split", cluster="c1", time=seen).status == "applied"
    assert verdict(worker(type="split", cluster="c1", time=seen)) == ("stale", "split_since")


@pytest.mark.parametrize("model", ["eta", "correlation", "unrestricted", "threshold", "adaptive"])
def test_an_items_report_comes_true(direct, model):
    worker = direct(model=model)
    with Client(worker.settings) as client:
        for kind, a, b in [("split", "i6", "i7"), ("merge", "i0", "i59"), ("merge", "i6", "i7")]:
            assert worker(type=kind, items=[a, b]).status == "applied"
            assert (client.cluster_of(a).id == client.cluster_of(b).id) == (kind == "merge")
            assert worker(type=kind, items=[b, a]).status == "noop"


def test_an_id_takes_effect_once_within_a_batch_and_after(direct):
    worker, event = direct(), {"id": 7, "type": "split", "cluster": "c1"}
    results = worker.apply([event, event]) + worker.apply([event | {"id": "7", "cluster": "c2"}])
    assert [(r.status, r.edit) for r in results] == [("applied", 1)] + [("duplicate", 1)] * 2
    assert len(worker.changes) == 2


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        ({"type": "split", "cluster": "nope"}, "unknown_cluster"),
        ({"type": "merge", "clusters": ["c1", "nope"]}, "unknown_cluster"),
        ({"type": "split", "cluster": "c1", "versions": {"nope": 1}}, "unknown_cluster"),
        ({"type": "merge", "clusters": ["c1", "c1"]}, "same_cluster"),
        ({"type": "split", "cluster": "k1"}, "single_item"),
        ({"type": "split", "items": ["i1", "nope"]}, "unknown_item"),
        ({"type": "merge", "items": ["i1", "i1"]}, "same_item"),
        ({"type": "move", "items": ["i1"], "to": "nope"}, "unknown_cluster"),
        ({"type": "remove", "item": "nope"}, "unknown_item"),
        ({"type": "undo", "event": "nope"}, "unknown_event"),
        ({"type": "add", "item": "z", "text": "words"}, "wrong_features"),
        ({"type": "add", "item": "z", "vector": [1, 2]}, "wrong_features"),
        ({"type": "add", "item": "z", "vector": [1e300] * 8}, "wrong_features"),
    ],
)
def test_an_impossible_event_is_rejected_and_its_batch_goes_on(direct, event, reason):
    worker = direct()
    around = [{"type": "move", "items": ["i59"]}, event, {"type": "split", "cluster": "c2"}]
    first, result, last = worker.apply(around)
    assert verdict(result) == ("rejected", reason)
    assert result.message
    assert (first.edit, result.edit, last.edit) == (1, None, 2)
    assert faults(worker.settings) == []


def test_a_setting_refuses_reports_without_a_guard(direct):
    worker = direct(require_guard=True)
    assert verdict(worker(type="split", cluster="c1")) == ("rejected", "unguarded")
    assert verdict(worker(type="merge", clusters=["c1", "c2"])) == ("rejected", "unguarded")
    assert worker(type="split", cluster="c1", versions={"c1": 1}).status == "applied"
    assert worker(type="split", cluster="c2", time=now()).status == "applied"
    assert worker(type="split", items=["i0", "i5"]).status == "applied"


def test_new_ids_never_meet_loaded_ones(direct):
    names = ["k1", "k2", "kk1", "{a}\n", "007", "7", "簇", "a:b", " ", None]
    dataset = replace(toy(), clusters=[names[n // 6] for n in range(60)])
    worker = direct(dataset)
    before = worker.members()
    results = worker.apply([{"type": "split", "cluster": name} for name in names[:-1]])
    assert {result.status for result in results} == {"applied"}
    assert len(worker.members()) == len(before) + 9
    assert worker(type="split", cluster=7).clusters[0].id == "7"
    assert faults(worker.settings) == []


def test_a_long_change_goes_out_in_parts(direct):
    dataset = toy(600, per_cluster=300)
    dataset = replace(dataset, ids=[name + "é" * 200 for name in dataset.ids])
    worker = direct(dataset, max_record_bytes=30_000)
    worker(type="merge", clusters=["c0", "c1"], force=True)
    assert max(len(record.value) for record in worker.records) <= 30_000
    parts = [(c.get("part", 1), c["parts"]) for c in worker.changes[:5]]
    assert parts == [(n, 5) for n in range(1, 6)]
    assert replay_changes(dataset, worker.changes) == worker.members()


def test_a_batch_goes_by_the_clock_that_it_is_given(direct):
    worker = direct()
    events = worker.submissions([{"type": "split", "cluster": f"c{n}"} for n in range(9)])
    clock = Clock(now_ms=lambda: 86_400_000, monotonic=count(step=0.2).__next__)
    batch = edit_batch(read_batch(worker.committer.open(), events), events, clock)
    assert len(batch.outcomes) == 3  # It ends with the event during which a second has passed.
    assert batch.payload.time == "1970-01-02T00:00:00Z"
    assert {outcome.edit.time for outcome in batch.outcomes} == {86_400_000}


def test_a_batch_takes_a_few_round_trips(direct, monkeypatch):
    worker, trips, pipeline = direct(toy(1200), model="adaptive"), [], Redis.pipeline
    worker.committer.open()
    monkeypatch.setattr(Redis, "pipeline", lambda *a, **k: trips.append(1) or pipeline(*a, **k))
    splits = [{"type": "split", "cluster": f"c{n}"} for n in range(50)]
    merges = [{"type": "merge", "items": [f"i{n}", f"i{n + 3}"]} for n in range(303, 1100, 12)]
    assert {result.status for result in worker.apply(splits + merges)} == {"applied"}
    assert len(trips) <= 7  # Two to open, three to read, the commit and the release.
