"""Backup, restore, and catching up from Kafka, as docs/operations.md describes them."""

import shutil

import pytest
from msgspec.structs import replace

from clustermend_worker.client import Client, Split, Undo
from clustermend_worker.sandbox.embedded import running_worker
from clustermend_worker.store.connection import Redis
from tests.faults.rig import Rig
from tests.integration.direct import Direct
from tests.integration.stack import command, eventually, faults, get, load, stored
from tests.servers import RedisServer, settings_for


def back_up(server, file):
    server.ask("SAVE")
    shutil.copy(server.folder / "dump.rdb", file)


def restore(server, file):
    """An RDB file is put in place as the base of a new append-only file."""
    server.kill()
    shutil.rmtree(folder := server.folder / "appendonlydir")
    folder.mkdir()
    shutil.copy(file, folder / "backup.rdb")
    (folder / "appendonly.aof.manifest").write_text("file backup.rdb seq 1 type b\n")
    server.start()


def records(settings):
    """Each cluster's whole record but for its rows: an added item may get another one."""
    return {name: replace(c, rows=b"") for name, c in Direct(settings).clusters().items()}


def test_workers_halt_on_a_restored_redis_until_it_has_caught_up(apache_kafka, tmp_path):
    with RedisServer() as redis, Rig(redis, apache_kafka, model="adaptive") as rig:
        back_up(redis, tmp_path / "backup")
        rig.traffic.burst(300)
        rig.drain()
        before = records(rig.settings)
        restore(redis, tmp_path / "backup")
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
    with RedisServer() as redis:
        settings = settings_for(redis, apache_kafka, model="unrestricted")
        load(settings)
        back_up(redis, tmp_path / "backup")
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
    restore(redis, tmp_path / "backup")
    assert "Gave up 3" in command(settings, "catch-up", "--discard").stdout
    assert stored(settings) != before
    with running_worker(settings), Client(settings) as client:
        assert client.submit(Undo(event=1)).reason == "unknown_event"
        assert client.submit(Split(cluster="c8")).edit > 3
