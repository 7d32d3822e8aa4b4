"""Backup, restore, and catching up from Kafka, as docs/operating.md describes them."""

import json
import signal

import pytest
from msgspec.structs import replace

from clustermend_worker.admin.status import find_status
from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.client import Client, Split, Undo
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import edit_batch
from clustermend_worker.sandbox.embedded import running_worker
from clustermend_worker.store import outbox
from clustermend_worker.store.connection import Redis
from tests.faults.rig import Rig, Worker, running_workers
from tests.formats.dumps import dump
from tests.integration import stack
from tests.integration.direct import Direct
from tests.integration.stack import (
    command,
    eventually,
    faults,
    get,
    load,
    metrics,
    replay_changes,
    sender,
    stored,
    toy,
    values,
    wait_for_outcomes,
)
from tests.servers import freeze, settings_for, store_server


def records(settings):
    """Each cluster's whole record but for its rows: an added item may get another one."""
    return {name: replace(c, rows=b"") for name, c in Direct(settings).clusters().items()}


def test_workers_halt_on_a_restored_redis_until_it_has_caught_up(apache_kafka, tmp_path):
    with store_server() as redis, Rig(redis, apache_kafka, model="adaptive") as rig:
        redis.back_up(tmp_path / "backup")
        rig.traffic.burst(300)
        rig.drain()
        before = records(rig.settings)
        redis.restore(tmp_path / "backup")
        rig.store.close()
        for worker in rig.workers:
            eventually(lambda worker=worker: "catch-up" in get(worker, "/readyz")[1])
        assert records(rig.settings) != before
        assert "Restored 0" not in command(rig.settings, "catch-up").stdout
        assert records(rig.settings) == before
        assert "Restored 0" in command(rig.settings, "catch-up").stdout
        rig.traffic.flowing.set()
        rig.progress()
        assert rig.audit().broken == []


@pytest.fixture
def edited(apache_kafka, tmp_path):
    """A collection with a backup from before three edits, which the `unrestricted` model made."""
    with store_server() as redis:
        settings = settings_for(redis, apache_kafka, model="unrestricted")
        load(settings)
        redis.back_up(tmp_path / "backup")
        with running_worker(settings), Client(settings) as client:
            events = [
                {"id": n, "type": "merge", "clusters": [f"c{n}", f"c{n + 1}"]} for n in (1, 3, 5)
            ]
            client.submit_all([*events, Split(id="refused", cluster="k9")])
        yield redis, settings, stored(settings)


def test_the_changes_decide_where_another_model_would_differ(edited):
    _, settings, before = edited
    with Redis(settings) as store:
        store.call("FLUSHALL")
    load(settings)
    other = settings.model_copy(update={"model": "threshold", "eta": 0.1})
    assert "Restored 3" in command(other, "catch-up", "--since", "2020-01-01").stdout
    assert (stored(settings), faults(settings)) == (before, [])
    worker = Direct(settings)
    assert worker(id="refused", type="split", cluster="c0").status == "duplicate"
    assert worker(type="undo", event=5).edit > 3


def test_lost_edits_can_be_given_up(edited, tmp_path):
    redis, settings, before = edited
    redis.restore(tmp_path / "backup")
    assert "Discarded 3" in command(settings, "catch-up", "--discard").stdout
    assert stored(settings) != before
    with running_worker(settings), Client(settings) as client:
        assert client.submit(Undo(event=1)).reason == "unknown_event"
        assert client.submit(Split(cluster="c8")).edit > 3


def move(item):
    return {"id": item, "type": "move", "items": [item], "to": "c1"}


def is_halted(worker):
    return "catch-up" in get(worker, "/readyz")[1] and metrics(worker)["halted",] == 1


@pytest.fixture
def backed_up(apache_kafka, tmp_path):
    """Settings for a collection that has a backup, and a function that restores it."""
    with store_server() as redis:
        settings = settings_for(redis, apache_kafka, model="adaptive")
        load(settings)
        redis.back_up(tmp_path / "backup")
        yield settings, lambda: redis.restore(tmp_path / "backup")


def test_held_reports_are_restored_and_those_that_were_settled_stay_so(backed_up):
    settings, restore = backed_up
    reports = [Split(id=f"r{n}", cluster=f"c{n // 2}", review=n != 3) for n in range(6)]
    with running_worker(settings), Client(settings) as client:
        client.submit_all(reports)
    before = records(settings)
    restore()
    assert "Restored 1" in command(settings, "catch-up").stdout
    assert (records(settings), faults(settings)) == (before, [])
    assert "Restored 0" in command(settings, "catch-up").stdout
    with Client(settings) as client:
        held = [(entry.clusters, entry.reports) for entry in client.suggest(2)]
    assert held == [(["c0"], 2), (["c2"], 2)]


def test_edits_are_restored_in_the_order_of_their_commits(backed_up):
    """The move reads a decision. The removal, which has the lower number, then ends that."""
    settings, restore = backed_up
    events = {"id": "apart", "type": "split", "items": ["i0", "i12"]}, move("i1")
    removal = {"id": "removal", "type": "remove", "item": "i12"}
    with sender(settings) as send:
        send(0, *events, removal)
    slow, quick = Direct(settings), Direct(settings)
    entries = [quick.commit(quick.submissions(events[:1]))]
    view = slow.committer.read(waiting := slow.submissions([removal]))
    entries.append(quick.commit(quick.submissions(events[1:])))
    entries.append(slow.committer.commit(edit_batch(view, waiting, Clock()), {})[-1])
    assert [entry.edits.start for entry in entries] == [1, 3, 2]
    with Publisher(settings) as publisher:
        for entry in entries:
            publisher.publish(outbox.read_payload(slow.redis, entry), entry.id)
    before = records(settings)
    restore()
    assert "Restored 2" in command(settings, "catch-up").stdout
    assert records(settings) == before


def test_a_run_of_edits_is_restored_from_its_first_wave(backed_up):
    settings, restore = backed_up
    events = [move(item) for item in ("i0", "i12", "i18", "i24")]
    with sender(settings) as send:
        send(0, *events)
    worker = Direct(settings)
    entry = worker.commit(worker.submissions(events))
    payload, before = outbox.read_payload(worker.redis, entry), records(settings)
    with Publisher(settings) as publisher:
        publisher.publish(replace(payload, waves=payload.waves[:1]), entry.id)
    assert [result["id"] for result in values(settings, "results")] == ["i0"]
    restore()
    assert "Restored 4" in command(settings, "catch-up").stdout
    assert (records(settings), len(values(settings, "results"))) == (before, 4)
    assert replay_changes(toy(), values(settings, "changes")) == stored(settings)


def test_a_worker_whose_partitions_lost_nothing_halts_too(backed_up, tmp_path):
    settings, restore = backed_up
    settings = settings.model_copy(update={"kafka_session_timeout_ms": 60_000})
    with running_workers(settings, tmp_path, 2) as workers, sender(settings) as send:
        first, second = sorted(workers, key=lambda worker: worker.partitions)
        send(0, move("i0"))
        wait_for_outcomes(settings, 1)
        freeze(first.process)  # So that it cannot be the one to tell.
        restore()
        send(1, move("i1"))
        eventually(lambda: is_halted(second))
        first.process.send_signal(signal.SIGCONT)
        assert len(stored(settings)["c1"]) == 6
        assert "Restored 1 edit" in command(settings, "catch-up").stdout
        assert wait_for_outcomes(settings, 2) == {"i0": "applied", "i1": "applied"}
    assert replay_changes(toy(), values(settings, "changes")) == stored(settings)


def test_a_loss_shows_although_no_offset_was_committed(backed_up, tmp_path):
    settings, restore = backed_up
    with Worker(settings, tmp_path / "log", "hang") as worker, sender(settings) as send:
        send(0, move("i0"))
        wait_for_outcomes(settings, 1)
        worker.kill()
    restore()
    eventually(lambda: "catch-up" in "".join(find_status(settings).problems))
    with Worker(settings, tmp_path / "log") as worker:
        eventually(lambda: is_halted(worker))


def test_one_worker_catches_up_unasked_and_restores_what_reports_taught(backed_up, tmp_path):
    settings, restore = backed_up
    settings = settings.model_copy(update={"auto_catch_up": True})
    with running_workers(settings, tmp_path, 2) as workers, Client(settings) as client:
        reports = [
            {"type": "merge", "items": ["i6", "i11"]},
            {"type": "split", "items": ["i12", "i20"]},
        ]
        results = client.submit_all([move("i0"), *reports, move("i1")])
        assert [result.status for result in results] == ["applied", "noop", "noop", "applied"]
        before = records(settings)
        decided = client.decisions()
        assert len(decided) == 4
        restore()
        eventually(lambda: sum(metrics(w)["restored_edits_total",] for w in workers) == 2)
        assert (records(settings), client.decisions()) == (before, decided)
        assert client.submit(move("i2")).status == "applied"
    assert sum(worker.log.read_text().count('"caught_up"') for worker in workers) == 1


def test_a_catch_up_from_before_a_replacement_changes_nothing(edited):
    _, settings, _ = edited
    load(settings, toy(60, per_cluster=4), replace=True)
    before = dump(Direct(settings))
    refusal = command(settings, "catch-up", "--since", "2020-01-01", status=2).stderr
    assert "does not fit" in refusal
    assert dump(Direct(settings)) == before


def test_a_catch_up_refuses_a_change_with_two_contents(edited, tmp_path):
    redis, settings, _ = edited
    real = stack.records(settings, "changes")[0]
    other = json.dumps(json.loads(real.value) | {"cause": "another"}).encode()
    with Publisher(settings) as publisher:
        publisher.send([Message(real.topic, other, real.key, real.headers)])
    redis.restore(tmp_path / "backup")
    before = dump(Direct(settings))
    assert "two contents" in command(settings, "catch-up", status=2).stderr
    assert dump(Direct(settings)) == before


def test_a_catch_up_waits_for_a_worker_that_is_still_publishing(backed_up, tmp_path):
    settings, restore = backed_up
    settings = settings.model_copy(update={"auto_catch_up": True, "outbox_takeover_seconds": 60})
    with (
        running_workers(settings, tmp_path, 2, "publish_slowly") as workers,
        sender(settings) as send,
    ):
        send(0, move("i0"))
        wait_for_outcomes(settings, 1)
        send(1, move("i1"))
        eventually(lambda: "i1" in stored(settings)["c1"])
        restore()
        eventually(lambda: sum(metrics(worker)["restored_edits_total",] for worker in workers))
        assert sum(metrics(worker)["restored_edits_total",] for worker in workers) == 2
    assert replay_changes(toy(), values(settings, "changes")) == stored(settings)
