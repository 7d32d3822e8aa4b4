"""A collection that changes: add, remove, move, undo, the guard, history, previews and expiry."""

import time
from dataclasses import replace

import numpy as np
import pytest

from clustermend import Clustering
from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.client import Client, NotFound
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source
from clustermend_worker.store import owners
from clustermend_worker.store.head import read_head, unknown_to_tree
from clustermend_worker.store.retention import expire
from tests.integration.stack import faults, toy

MODELS = ["eta", "correlation", "unrestricted", "threshold", "adaptive"]
SHOPS = """id,cluster,name
a1,bakery,Rosa's Bakery Elm Street
a2,bakery,Rosas Bakery Elm St
b1,garage,Quick Tyre Garage Oak Road
b2,garage,Quick Tyres Garage Oak Rd
"""


@pytest.fixture
def shops(tmp_path):
    (tmp_path / "shops.csv").write_text(SHOPS)
    return read_dataset(Source(tmp_path / "shops.csv", text="name"))


def everything(worker):
    """Every value in the collection's keys."""
    keys = worker.redis.call("KEYS", f"clustermend:{{{worker.settings.collection}}}:*")
    reads = {b"hash": ["HGETALL"], b"set": ["SMEMBERS"], b"stream": ["XRANGE", "-", "+"]}
    found = {}
    for key in keys:
        verb, *rest = reads.get(worker.redis.call("TYPE", key), ["DUMP"])
        found[key] = sorted(worker.redis.call(verb, key, *rest))
    return found


def essence(worker):
    return {name: (c.items, c.pure, c.memory) for name, c in worker.clusters().items()}


def expire_all(worker):
    time.sleep(0.005)
    while expire(worker.redis, read_head(worker.redis)):
        pass


@pytest.mark.parametrize("tree", ["global", "robust", "local"])
@pytest.mark.parametrize("model", MODELS)
def test_a_new_item_takes_part_at_once(direct, shops, model, tree):
    worker = direct(shops, model=model, tree=tree)
    worker(type="add", item="b3", text="Quick Tyre Garage, Oak Road", cluster="bakery")
    worker(type="split", cluster="bakery")
    assert worker.members()["k2"] == {"b3"}
    worker(type="merge", items=["b3", "b1"])
    assert any({"b1", "b3"} <= items for items in worker.members().values())
    assert faults(worker.settings) == []


def test_add_makes_a_singleton_or_an_impure_cluster(direct):
    worker = direct()
    worker.apply([{"type": "split", "cluster": c} for c in ("c0", "c1")])
    worker(type="merge", clusters=["k1", "c1"])
    assert worker.clusters()["k1"].pure
    worker(type="add", item="z", vector=[1] * 8, cluster="c1")
    assert "z" in worker.members()["k1"]
    assert not worker.clusters()["k1"].pure
    assert [c.size for c in worker(type="add", item="y", vector=[0] * 8).clusters] == [1]


def test_adding_a_known_item_updates_its_features(direct, shops):
    worker = direct(shops)
    worker(type="merge", clusters=["bakery", "garage"], force=True)
    worker(id="fix", type="add", item="a2", text="Quick Tyre Garage Oak Road")
    assert (worker.changes[-1]["added"], worker.changes[-1]["removed"]) == ([], [])
    with Client(worker.settings) as client:
        parts = client.preview({"type": "split", "cluster": "bakery"}).parts
        assert sorted(sorted(part.items) for part in parts) == [["a1"], ["a2", "b1", "b2"]]
        worker(type="undo", event="fix")
        parts = client.preview({"type": "split", "cluster": "bakery"}).parts
        assert sorted(sorted(part.items) for part in parts) == [["a1", "a2"], ["b1", "b2"]]


def test_remove_erases_every_text_and_at_last_the_id(direct, shops):
    worker = direct(shops, history_retention_days=1e-9)
    worker(type="add", item="private-id", text="first secret", cluster="bakery")
    worker(type="add", item="private-id", text="second secret")
    assert repr(everything(worker)).count(" secret") == 2
    worker(type="remove", item="private-id")
    assert " secret" not in repr(everything(worker))
    assert "private-id" in repr(everything(worker))
    expire_all(worker)
    assert "private-id" not in repr(everything(worker))
    assert faults(worker.settings) == []


def test_an_emptied_cluster_is_retired(direct, shops):
    worker = direct(shops)
    worker.apply([{"type": "remove", "item": item} for item in ("a1", "a2")])
    assert (worker.changes[-1]["change"], worker.changes[-1]["successors"]) == ("retired", [])
    assert worker(type="merge", clusters=["bakery", "garage"]).status == "stale"


def test_a_rebuild_changes_no_cluster_and_learns_the_new_items(direct):
    worker = direct()
    worker.apply([{"type": "add", "item": f"z{n}", "vector": [n] * 8} for n in range(5)])
    worker.apply([{"type": "remove", "item": item} for item in ("z0", "i0")])
    before = worker.clusters()
    assert unknown_to_tree(worker.redis, read_head(worker.redis)) == 4
    head = rebuild_tree(worker.settings)
    assert (head.tree.leaves, unknown_to_tree(worker.redis, head)) == (63, 0)
    assert worker.clusters() == before
    assert faults(worker.settings) == []


@pytest.mark.parametrize("model", ["eta", "adaptive"])
def test_undoing_newest_first_restores_each_state_and_can_be_undone(direct, model):
    worker = direct(model=model)
    events = [
        {"type": "split", "cluster": "c0"},
        {"type": "split", "items": ["i6", "i11"]},
        {"type": "merge", "items": ["i3", "i6"]},
        {"type": "add", "item": "z", "vector": [1] * 8, "cluster": "c0"},
        {"type": "move", "items": ["z", "i20", "i30"], "to": "c9"},
        {"type": "merge", "clusters": ["c9", "c0"], "force": True},
    ]
    states = [essence(worker)]
    for number, event in enumerate(events):
        assert worker(id=number, **event).status == "applied"
        states.append(essence(worker))
    for number in reversed(range(len(events))):
        assert worker(id=f"undo-{number}", type="undo", event=number).status == "applied"
        assert essence(worker) == states[number]
    for number in range(len(events)):
        assert worker(type="undo", event=f"undo-{number}").status == "applied"
        assert essence(worker) == states[number + 1]
    assert faults(worker.settings) == []


def test_an_undo_names_the_later_edit_in_its_way(direct):
    worker = direct()
    worker(id="first", type="split", cluster="c1")
    worker(id="elsewhere", type="split", cluster="c5")
    worker(id="later", type="move", items=["i0"], to="k1")
    refused = worker(id="try", type="undo", event="first")
    assert (refused.status, refused.reason, refused.blocked_by) == (
        "rejected",
        "superseded",
        "later",
    )
    assert "edit 3" in refused.message
    assert worker(type="undo", event="try").reason == "nothing_to_undo"


def test_a_mistaken_move_of_many_clusters_is_undone(direct):
    worker = direct(toy(4000, per_cluster=2), max_record_bytes=30_000)
    before = worker.members()
    worker(id="oops", type="move", items=[f"i{n}" for n in range(4000)], to="c0")
    assert len(worker.members()) == 1
    assert worker(type="undo", event="oops").status == "applied"
    assert worker.members() == before
    assert max(len(record.value) for record in worker.records) <= 30_000


def test_items_are_found_while_the_index_lags_behind_a_large_edit(direct):
    worker = direct(toy(6000, per_cluster=3000))
    head = read_head(worker.redis)
    worker(type="merge", clusters=["c0", "c1"], force=True)
    assert worker.redis.call("HGET", head.keys.owners, "i5999") == b"c1"
    with Client(worker.settings) as client:
        assert client.cluster_of("i5999").id == "c0"
    assert worker(type="merge", items=["i0", "i5999"]).status == "noop"
    assert worker(type="remove", item="i5998").status == "applied"
    assert faults(worker.settings) == []
    owners.write_pending(worker.redis, head)
    assert set(worker.redis.call("HVALS", head.keys.owners)) == {b"c0"}
    assert (owners.unindexed(worker.redis, head.keys), faults(worker.settings)) == ([], [])


def test_the_guard_wants_a_large_edit_confirmed(direct):
    worker, merge = direct(max_moved=5), {"type": "merge", "clusters": ["c0", "c1"], "force": True}
    before = worker.clusters()
    assert worker(**merge).reason == "too_many_moved"
    assert worker.clusters() == before
    assert worker(type="move", items=[f"i{n}" for n in range(12, 17)]).status == "applied"
    assert worker(**merge, confirm=True).status == "applied"


def test_history_follows_a_cluster_and_an_item(direct):
    worker = direct()
    worker(id="a", type="split", cluster="c1", actor="support")
    worker(id="b", type="move", items=["i0"], to="k1")
    worker(id="c", type="move", items=["i9"], to="c5")
    worker(id="d", type="remove", item="i9")
    with Client(worker.settings) as client:
        assert [entry.event for entry in client.history("k1")] == ["c", "b", "a"]
        assert [entry.event for entry in client.history(item="i9")] == ["d", "c", "a"]
        assert [entry.event for entry in client.history(item="i9", limit=1)] == ["d"]
        assert client.history(item="i6") == []
        (entry,) = client.history("c1")
        assert (entry.actor, entry.model, entry.type) == ("support", "eta", "split")
        assert entry.clusters[1].added == ["i9", "i10", "i11"]
        with pytest.raises(NotFound, match="no item"):
            client.history(item="nope")


def test_a_preview_stores_nothing_and_agrees_with_the_edit_and_the_library(direct):
    dataset = replace(toy(), texts=[f"text {n}" for n in range(60)])
    worker = direct(dataset)
    before = everything(worker)
    with Client(worker.settings) as client:
        preview = client.preview({"type": "split", "cluster": "c1"})
        assert client.preview({"type": "add", "item": "z", "vector": [1] * 8}).parts[0].new
        assert client.preview({"type": "split", "cluster": "nope"}).reason == "unknown_cluster"
    assert everything(worker) == before
    assert (preview.moved, preview.parts[1].texts["i9"]) == (3, "text 9")
    edit = Clustering(dataset.similarity, dataset.clusters, model="eta").split("c1", dry_run=True)
    np.testing.assert_allclose(preview.similarity, edit.similarity)
    worker(type="split", cluster="c1")
    assert all(worker.members()[part.id] == set(part.items) for part in preview.parts)


def test_retention_bounds_ids_history_and_retired_clusters(direct):
    days = dict.fromkeys(("event_retention_days", "retired_retention_days"), 1e-9)
    worker = direct(history_max_edits=3, **days)
    for n in range(1, 9):
        worker(id=n, type="merge", clusters=["c0", f"c{n}"], force=True)
    assert worker(id=1, type="split", cluster="c9").status == "duplicate"
    expire_all(worker)
    with Client(worker.settings) as client:
        assert [entry.edit for entry in client.history("c0")] == [8, 7, 6]
        with pytest.raises(NotFound):
            client.cluster("c1")
    assert worker(id=1, type="split", cluster="c9").status == "applied"
    assert faults(worker.settings) == []


def test_an_edit_that_has_left_the_history_cannot_be_undone(direct):
    worker = direct(history_retention_days=1e-9)
    worker(id="old", type="split", cluster="c1")
    expire_all(worker)
    assert worker(type="undo", event="old").reason == "history_expired"
    assert worker(id="old", type="split", cluster="c1").status == "duplicate"
