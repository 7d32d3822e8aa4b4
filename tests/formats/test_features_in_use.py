"""Stored decisions, held reports, a sync's baseline and a search index go on working.

Format 2 was the first to have these. `rare.py` tells how each sample came about.
"""

import pytest

from benchmarks.records import dataset_of
from clustermend_worker.client import Client
from clustermend_worker.store.layout import FORMAT
from tests.formats.dumps import connect, keys_of, read_samples
from tests.formats.rare import TRADES
from tests.integration.shops import decision_ids, together
from tests.integration.stack import faults


@pytest.fixture(params=range(2, FORMAT + 1))
def restore(request, redis_server):
    """Gives a function that puts a sample in Redis and returns a `Direct` on it."""
    workers = []

    def put(name, **settings):
        workers.append(worker := connect(redis_server, name, **settings))
        worker.redis.pipeline(read_samples(f"{request.param}-rare")[name]["commands"])
        return worker

    yield put
    for worker in workers:
        found = faults(worker.settings)
        worker.redis.call("DEL", *keys_of(worker))
        assert found == []


def test_decisions_are_listed_with_their_actors_and_items(restore):
    worker = restore("disputed")
    assert decision_ids(worker) == ["apart", "whole", "flip-2", "join", "cloud"]
    with Client(worker.settings) as client:
        cloud, _, flip, _, apart = client.decisions()
    assert (cloud.source, cloud.together, cloud.apart) == ("/support", ["i4"], [[["i4"], ["i3"]]])
    assert (flip.together, flip.flips) == (["i0", "i1"], 2)
    assert (apart.actor, [len(group) for group in apart.apart[0]]) == ("ann", [6, 6])


def test_a_decision_still_binds(restore):
    worker = restore("disputed", on_conflict="reject")
    join = {"type": "merge", "clusters": ["c1", "c3"], "force": True}
    refused = worker(**join)
    assert (refused.reason, refused.blocked_by) == ("contradicts", "apart")
    assert worker(type="split", items=["i0", "i1"]).blocked_by == "flip-2"
    assert worker(type="split", cluster="k6").status == "applied"
    assert together(worker, "i0", "i1")
    assert worker(**join, confirm=True).overruled == ["apart"]


@pytest.mark.parametrize(
    ("answer", "outcome"), [("yes", ("applied", None)), ("no", ("rejected", "declined"))]
)
def test_a_held_report_is_answered(restore, answer, outcome):
    worker = restore("reviewed")
    with Client(worker.settings) as client:
        (entry,) = (entry for entry in client.suggest(100) if entry.reports)
        assert (entry.kind, entry.clusters, entry.actors) == ("split", ["c7"], ["ann"])
        assert [comment.text for comment in entry.comments] == ["two"]
        assert worker(id="answer", **getattr(entry, answer)).status == "applied"
        assert not any(entry.reports for entry in client.suggest(100))
    (second,) = (result for result in worker.results if result["id"] == "held")
    assert (second["status"], second["reason"]) == outcome
    assert (second["settled_by"], second["source"]) == ("answer", "/support")


def test_the_queue_keeps_its_suggestions_and_its_doubt_about_a_placement(restore):
    with Client(restore("reviewed").settings) as client:
        origins = {entry.origin for entry in client.suggest(100)}
    assert origins == {"reports", "similarity", "placement"}


def last_synced_rows():
    """Return the file that the `synced` sample took last, as rows by item id."""
    rows = {
        f"i{n}": {"id": f"i{n}", "cluster": f"c{n // 3}", "trade": TRADES[n // 3], "town": "Hull"}
        for n in range(12)
    }
    rows["i3"]["cluster"] = "c2"
    del rows["i7"]
    return rows


def test_a_second_sync_builds_on_the_baseline(restore):
    worker, rows = restore("synced"), last_synced_rows()

    def sync():
        report = worker.sync(dataset_of([*rows.values()], "trade", embed=False, fields="town"))
        return report.is_first, report.added, report.updated, report.moved

    # Only the baseline can tell that the file has not changed, and so that the edit is newer.
    edited = {"trade": "garage exhausts", "town": "Hull"}
    assert worker(type="add", item="i4", fields=edited).status == "applied"
    assert sync() == (False, 0, 0, 0)

    # Without a baseline, a sync would leave these two clusters alone, as both have been edited.
    rows["i3"]["cluster"], rows["i9"]["town"] = "c1", "Leeds"
    assert sync() == (False, 0, 1, 1)
    assert together(worker, "i3", "i4", "i5")


def test_the_search_index_finds_words_and_follows_edits(restore):
    worker = restore("synced")
    with Client(worker.settings) as client:

        def search(query):
            return {hit.id for hit in client.search(query)}

        assert search("dentist") == search("dent") == search("dentsit") == {"c3"}
        assert search("hull") == {"c0", "c1", "c2", "c3"}
        assert [hit.item for hit in client.search("rolls")] == ["n"]
        worker(type="remove", item="n")
        worker(type="add", item="m", fields={"trade": "dentist braces"}, cluster="c0")
        assert (search("rolls"), search("dentist")) == (set(), {"c0", "c3"})
