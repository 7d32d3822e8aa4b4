"""Reports that wait for an operator."""

import json

import pytest

from clustermend_worker.admin.status import find_status
from clustermend_worker.client import Client
from clustermend_worker.errors import Conflict
from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.direct import Direct
from tests.integration.shops import BAKERY, decision_ids, shops
from tests.integration.stack import eventually, load, metrics, values
from tests.servers import settings_for

SPLIT = {"type": "split", "cluster": "A"}
MERGE = {"type": "merge", "clusters": ["A", "D"]}


def hold(worker, event, name="r", **more):
    result = worker(**event, id=name, review=True, **more)
    assert (result.status, result.reason, result.edit) == ("held", "awaits_review", None)


def held(worker):
    with Client(worker.settings) as client:
        return [entry for entry in client.suggest(20) if entry.reports]


def finals(worker):
    results = (json.loads(r.value) for r in worker.records if r.channel == "results")
    found = [(r["id"], r["reason"] or r["status"]) for r in results if "settled_by" in r]
    assert len(dict(found)) == len(found)
    return dict(found)


def test_a_held_report_edits_nothing(worker):
    before = worker.members()
    hold(worker, {"type": "split", "items": ["a1", "x"]})
    assert (worker.members(), worker.changes, decision_ids(worker)) == (before, [], [])
    assert Client(worker.settings).history() == []
    assert worker(**SPLIT, id="r", review=True).status == "duplicate"
    assert worker(**SPLIT, versions={"A": 1}).status == "applied"


def test_reports_of_one_fault_make_one_entry_above_our_guesses(worker):
    hold(worker, {"type": "merge", "clusters": ["B", "C"]}, "other", actor="zoe")
    hold(worker, SPLIT, "r1", actor="ann", comment="two bakeries")
    hold(worker, {"type": "split", "items": ["a1", "x"]}, "r2", actor="bob")
    hold(worker, SPLIT, "r3", actor="ann", comment="x" * 5000)
    first, second, third = Client(worker.settings).suggest(3)
    assert (first.kind, first.clusters, first.reports) == ("split", ["A"], 3)
    assert first.actors == ["ann", "bob"]
    assert [(c.actor, len(c.text)) for c in first.comments] == [("ann", 12), ("ann", 1000)]
    assert (second.clusters, second.origin, third.origin) == (["B", "C"], "reports", "similarity")
    assert (third.kind, third.clusters) != ("split", ["A"])
    worker(**first.yes)
    worker(**second.no)
    assert finals(worker) == {
        "r1": "applied",
        "r2": "applied",
        "r3": "applied",
        "other": "declined",
    }
    assert held(worker) == []


@pytest.mark.parametrize(
    ("report", "edit", "ending"),
    [
        (SPLIT, {"type": "keep_together", "cluster": "A"}, "declined"),
        (SPLIT, {"type": "move", "items": ["x"]}, "applied"),
        (MERGE, {"type": "merge", "items": ["a1", "d1"]}, "applied"),
        (MERGE, {"type": "remove", "item": "d1"}, "removed_since"),
        (MERGE, {"type": "add", "item": "d1", "cluster": "A", "text": BAKERY}, "already_together"),
        (
            {"type": "split", "items": ["a1", "a2"]},
            {"type": "move", "items": ["x"]},
            "changed_since",
        ),
        (
            {"type": "split", "items": ["a1", "x"]},
            {"type": "merge", "items": ["a1", "x"]},
            "declined",
        ),
        ({"type": "split", "items": ["a1", "x"]}, {"type": "remove", "item": "x"}, "removed_since"),
        ({"type": "split", "cluster": "B"}, {"type": "remove", "item": "b1"}, "already_apart"),
        ({"type": "move", "items": ["d1"], "to": "A"}, "yes", "applied"),
        ({"type": "move", "items": ["x"]}, "yes", "applied"),
        ({"type": "merge", "items": ["x", "d1"]}, "yes", "applied"),
        ({"type": "keep_apart", "clusters": ["A", "D"]}, "no", "applied"),
        ({"type": "keep_together", "cluster": "A"}, "yes", "declined"),
    ],
)
def test_each_report_gets_one_final_result(worker, report, edit, ending):
    hold(worker, report)
    worker(**getattr(held(worker)[0], edit) if isinstance(edit, str) else edit)
    assert finals(worker) == {"r": ending}
    assert held(worker) == []


def test_entries_follow_their_items_and_join_when_they_meet(worker):
    hold(worker, {"type": "merge", "clusters": ["D", "C"]}, "r1")
    hold(worker, {"type": "merge", "clusters": ["A", "C"]}, "r2")
    worker(type="add", item="n", text=BAKERY, cluster="A")
    worker(**MERGE, force=True)
    (entry,) = held(worker)
    assert (sorted(entry.clusters), entry.reports, finals(worker)) == (["A", "C"], 2, {})
    assert worker(**entry.no).status == "applied"
    assert finals(worker) == {"r1": "declined", "r2": "declined"}


def test_a_setting_holds_all_but_the_named_actors_reports(direct):
    worker = direct(shops(), trusted_actors="ann, 7")
    statuses = [worker(**MERGE, **who).status for who in ({}, {"actor": "bob"}, {"actor": 7})]
    assert statuses == ["held", "held", "applied"]
    assert worker(type="add", item="n", text=BAKERY).status == "applied"
    assert worker(**SPLIT, actor="ann", review=True).status == "held"


def test_what_would_be_refused_anyway_is_not_held(worker):
    for event, reason in [
        ({"type": "split", "cluster": "nowhere"}, "unknown_cluster"),
        (SPLIT | {"versions": {"A": 9}}, "version_changed"),
        ({"type": "merge", "items": ["a1", "a2"]}, "already_together"),
        ({"type": "remove", "item": "x"}, "not_a_report"),
    ]:
        assert worker(**event, review=True).reason == reason
    assert (held(worker), decision_ids(worker)) == ([], [])


def test_a_producers_own_fields_of_these_names_are_ignored_as_ever(worker):
    theirs = {"review": "Lovely bread", "comment": {"id": 4}, "reviewId": 1, "preview": False}
    assert worker(**SPLIT, **theirs).status == "applied"


def test_they_are_bounded(direct):
    worker = direct(shops(), max_held_reports=2)
    results = worker.apply([SPLIT | {"review": True}] * 3)
    assert [result.reason for result in results] == ["awaits_review"] * 2 + ["queue_full"]
    assert worker(**MERGE, review=True).reason == "queue_full"
    worker(**SPLIT)
    hold(worker, MERGE)


def test_an_answer_that_races_with_a_report_settles_it_too(worker):
    other, (answer,) = Direct(worker.settings), worker.submissions([SPLIT])
    read = worker.committer.read

    def read_then_report(*arguments):
        view, worker.committer.read = read(*arguments), read
        hold(other, SPLIT)
        return view

    worker.committer.read = read_then_report
    with pytest.raises(Conflict):
        worker.commit([answer])
    worker(**SPLIT)
    assert finals(worker) == {"r": "applied"}


def test_they_outlast_a_restart_and_show_in_the_metrics(redis_server, kafka_server, cli):
    load(settings := settings_for(redis_server, kafka_server), shops())
    with running_worker(settings) as process:
        printed = cli(settings, "send", "split", "A", "--review", "--comment", "hm", "--id", "r")
        assert "r: held" in printed
        eventually(lambda: metrics(process).get(("queue_length", "held")) == 1)
        assert metrics(process)["queue_age_seconds",] > 0
    with running_worker(settings), Client(settings) as client:
        assert "1 report held about 1 fault" in cli(settings, "status")
        done = client.submit(client.suggest(1)[0].yes)
    ours = [(r["status"], r["edit"]) for r in values(settings, "results") if r["id"] == "r"]
    assert ours == [("held", None), ("applied", done.edit)]
    assert find_status(settings).queue.reports == 0
