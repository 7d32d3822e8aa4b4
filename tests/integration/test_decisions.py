"""Decisions in the worker: they last, they are overruled openly, and they can be seen."""

import csv
import io
import json

import pytest
from msgspec.structs import replace

from clustermend_worker.client import Client
from clustermend_worker.store import layout
from clustermend_worker.store.head import read_head
from tests.integration.shops import BAKERY, SHOPS, decision_ids, shops, together
from tests.integration.stack import faults, replay_changes, toy


@pytest.mark.parametrize(
    "report",
    [{"type": "split", "items": ["a1", "x"]}, {"type": "move", "items": ["x"]}],
    ids=["split", "move"],
)
def test_an_add_does_not_put_back_what_a_person_took_out(worker, report):
    worker(id="out", **report)
    (a,) = (name for name, items in worker.members().items() if "a1" in items)
    result = worker(type="add", item="x", cluster=a, text="Sunset Bakery, new text", confirm=True)
    assert (result.status, result.kept, result.overruled) == ("applied", ["out"], [])
    assert not together(worker, "a1", "x")
    with Client(worker.settings) as client:
        parts = client.preview({"type": "move", "items": ["x"], "to": "C"}).parts
    assert "Sunset Bakery, new text" in [part.texts.get("x") for part in parts]


def test_an_add_does_not_take_out_what_a_person_kept_together(worker):
    assert worker(id="k", type="keep_together", cluster="A").status == "applied"
    assert worker(type="add", item="x", cluster="D", text=BAKERY).kept == ["k"]
    assert worker(type="add", item="new", cluster="A", text=BAKERY).kept == []
    assert worker(type="add", item="new", cluster="D", text=BAKERY).kept == []
    assert worker.members()["D"] == {"d1", "new"}


def test_an_add_does_not_scatter_a_bulk(worker):
    worker(id="apart", type="keep_apart", clusters=["A", "B"])
    assert worker(type="add", item="x", cluster="B", text=BAKERY).kept == []
    assert worker(type="add", item="b1", cluster="D", text=BAKERY).kept == ["apart"]


def test_a_decision_that_moves_nothing_makes_no_version_and_no_change(worker):
    results = worker.apply(
        [
            {"id": 1, "type": "keep_together", "cluster": "A"},
            {"id": 2, "type": "keep_apart", "clusters": ["A", "B", "C"]},
            {"id": 3, "type": "merge", "items": ["b1", "b2"]},
            {"id": 4, "type": "move", "items": ["c1"], "to": "C"},
            {"id": 3, "type": "merge", "items": ["b1", "b2"]},
        ]
    )
    assert [(r.status, r.edit) for r in results] == [
        *[("applied", 1), ("applied", 2)],
        *[("noop", None), ("noop", None), ("duplicate", None)],
    ]
    assert (worker.changes, {c.version for c in worker.clusters().values()}) == ([], {1})
    assert decision_ids(worker) == ["1", "2", "3", "4"]


def test_a_report_that_was_already_true_is_listed_and_can_be_undone(worker):
    worker(id="same", type="merge", items=["a1", "x"], actor="ann")
    with Client(worker.settings) as client:
        (entry,) = client.history()
        assert (
            client.history("A") == client.history(item="x") == client.history(by="ann") == [entry]
        )
        assert (entry.event, entry.items, client.history(by="bo")) == ("same", ["a1", "x"], [])
    assert worker(id="undo", type="undo", event="same").status == "applied"
    assert (decision_ids(worker), worker(type="undo", event="same").reason) == ([], "superseded")
    worker(type="undo", event="undo")
    assert (decision_ids(worker), worker.changes) == (["same"], [])


def test_a_newer_report_names_what_it_overrules_and_its_undo_brings_that_back(worker):
    worker(id="apart", type="split", items=["a1", "d1"])
    result = worker(id="join", type="merge", clusters=["A", "D"], force=True)
    assert (result.overruled, decision_ids(worker)) == (["apart"], ["join"])
    assert worker(type="undo", event="join").overruled == []
    assert decision_ids(worker) == ["apart"]


def test_a_chain_of_merges_names_the_first_report(worker):
    worker.apply([{"type": "add", "item": item, "text": BAKERY} for item in "pmq"])
    worker(id="first", type="split", items=["p", "q"])
    assert worker(type="merge", items=["p", "m"]).overruled == []
    assert worker(type="merge", items=["m", "q"]).overruled == ["first"]
    assert together(worker, "p", "m", "q")


def test_a_setting_rejects_a_contradiction_until_it_is_confirmed(direct):
    worker, merge = direct(shops(), on_conflict="reject"), {"type": "merge", "items": ["b1", "d1"]}
    worker(id="no", type="keep_apart", clusters=["B", "D"])
    before, refused = worker.clusters(), worker(**merge)
    assert (refused.reason, refused.kept, refused.blocked_by) == ("contradicts", ["no"], "no")
    assert worker.clusters() == before
    assert worker(**merge, confirm=True).overruled == ["no"]


def test_removing_an_item_strikes_it_from_decisions(worker):
    worker(id="three", type="split", items=["a1", "b1", "c1"])
    worker(id="two", type="merge", items=["b1", "b2"])
    worker(type="remove", item="b1")
    with Client(worker.settings) as client:
        assert [(d.id, d.apart) for d in client.decisions()] == [("three", [[["a1"], ["c1"]]])]
    assert worker(type="add", item="b1", cluster="A", text=BAKERY).kept == []


def test_a_removal_ends_a_decision_whose_bulk_is_then_a_stray(worker):
    worker(id="apart", type="keep_apart", clusters=["A", "B"])
    worker(type="move", items=["x"], to="B")
    worker.apply([{"type": "remove", "item": item} for item in ("a1", "a2")])
    assert "apart" in decision_ids(worker)
    worker(type="remove", item="a3")
    assert "apart" not in decision_ids(worker)


def test_many_items_and_clusters_make_one_edit(worker):
    result = worker(type="merge", clusters=["A", "D", "B"], force=True, into="D")
    assert [(c.id, c.size) for c in result.clusters] == [("D", 7)]
    assert worker(type="merge", clusters=["D", "C"], into="nope").reason == "unknown_cluster"
    assert worker(type="split", items=["a1", "b1", "x", "c1"]).edit == result.edit + 1
    assert not any(together(worker, *pair) for pair in (["a1", "b1"], ["a1", "x"], ["b1", "x"]))
    assert worker.clusters()["C"].version == 1
    assert worker(type="merge", items=["a1", "b1"], into="C").reason == "wrong_into"
    assert replay_changes(shops(), worker.changes) == worker.members()


def test_a_decisions_size_follows_its_items_and_a_moves_not_its_clusters(direct):
    worker = direct(toy(20_000, per_cluster=10_000, dimensions=2), tree="local")
    worker(id="all", type="keep_together", cluster="c0")
    worker(id="one", type="move", items=["i19999"], to="c0")
    sizes = dict(worker.redis.scan(read_head(worker.redis).keys.decisions))
    assert (len(sizes[b"1"]) < 70_000, len(sizes[b"2"]) < 400) == (True, True)


def test_an_edit_reads_only_the_decisions_about_its_clusters(worker):
    worker(type="keep_together", cluster="C")
    worker(id="own", type="split", items=["a1", "d1"])
    view = worker.committer.read(worker.submissions([{"type": "merge", "clusters": ["A", "B"]}]))
    assert [decision.event for decision in view.reader.decisions.known()] == ["own"]


def test_check_finds_a_decision_that_does_not_hold(direct):
    worker = direct(shops())
    worker(id="apart", type="split", items=["a1", "b1"])
    key = read_head(worker.redis).keys.decisions
    decision = layout.unpack_decision(worker.redis.call("HGET", key, 1))
    decision = replace(decision, apart=[[["a1"], ["a2"]]])
    worker.redis.call("HSET", key, 1, layout.pack_stamped(decision))
    assert faults(worker.settings) == ["decision 'apart' does not hold"]


def test_a_pair_that_keeps_flipping_is_counted(worker):
    for kind in ("split", "merge", "split"):
        worker(type=kind, items=["b1", "b2"])
    with Client(worker.settings) as client:
        assert [decision.flips for decision in client.decisions(item="b1")] == [2]


def test_decisions_are_listed_and_exported_as_labelled_pairs(direct, cli):
    worker = direct(shops())
    worker(id="m", type="move", items=["x"], to="D", actor="ann")
    worker(id="k", type="keep_together", cluster="C")
    listing = cli(worker.settings, "decisions", "--by", "ann")
    assert listing.splitlines()[1:] == ["  together: x with d1", "  apart: x, most of (a1, a2, a3)"]
    assert [d["id"] for d in json.loads(cli(worker.settings, "decisions", "C", "--json"))] == ["k"]
    header, *rows = csv.reader(io.StringIO(cli(worker.settings, "decisions", "--pairs", "splink")))
    assert header == ["unique_id_l", "unique_id_r", "clerical_match_score"]
    assert sorted(map(" ".join, rows)) == ["a1 x 0", "a2 x 0", "a3 x 0", "c1 c2 1", "d1 x 1"]
    training = json.loads(cli(worker.settings, "decisions", "--pairs", "dedupe"))
    assert (len(training["match"]), len(training["distinct"])) == (2, 3)
    assert training["match"][0]["__value__"] == [
        {"id": i, "text": SHOPS[i][1]} for i in ("c1", "c2")
    ]


def test_a_dry_run_of_a_file_takes_each_event_on_top_of_the_last(direct, cli, tmp_path):
    events = [
        {"type": "add", "item": "z", "text": BAKERY},
        {"type": "move", "items": ["z"], "to": "A"},
    ]
    (file := tmp_path / "events.json").write_text(json.dumps(events))
    worker = direct(shops())
    printed = cli(worker.settings, "send", "--file", file, "--dry-run", "--json")
    assert [json.loads(line)["status"] for line in printed.splitlines()] == ["applied"] * 2
    assert not together(worker, "z")


def test_send_takes_further_items_only_after_the_flag(direct, cli):
    settings = direct(shops()).settings
    printed = cli(settings, "send", "split", "--items", "a1", "a2", "x", "--dry-run", "--json")
    assert len(json.loads(printed)["parts"]) == 3
    assert "name one cluster" in cli(
        settings, "send", "split", "x", "--items", "a1", "a2", status=2
    )


def test_send_does_not_take_a_flag_for_an_item(offline, cli):
    assert "is a flag" in cli(offline(), "send", "split", "--items", "a1", "--dry-run", status=2)


def test_an_export_with_versions_joins_the_changes(direct, cli):
    worker = direct(shops())
    worker(type="merge", clusters=["A", "D"], force=True)
    rows = list(csv.DictReader(io.StringIO(cli(worker.settings, "export", "--versions"))))
    assert {(r["cluster"], r["version"], r["edit"]) for r in rows} == {
        ("A", "2", "1"),
        ("B", "1", "1"),
        ("C", "1", "1"),
    }
