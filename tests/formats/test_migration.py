"""From format 1 to format 2: with what release 1 really stores, and beside its real workers."""

import subprocess
from itertools import count
from pathlib import Path

import pytest

from benchmarks.records import dataset_of
from clustermend_worker.admin.migrate import migrate
from clustermend_worker.client import Client
from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port
from clustermend_worker.sandbox.embedded import running_worker
from clustermend_worker.store.head import read_head
from tests.formats.dumps import connect, dump, read_samples
from tests.integration.direct import Direct
from tests.integration.shops import together
from tests.integration.stack import eventually, faults, get, stored, values
from tests.servers import RedisServer, settings_for

ROOT = Path(__file__).parents[2]


@pytest.fixture
def busy():
    """Gives a worker's Redis side on a fresh copy of a format 1 sample."""
    with RedisServer() as server:

        def restore():
            worker = connect(server, "busy")
            worker.redis.call("FLUSHALL")
            worker.redis.pipeline(read_samples("1-rare")["busy"]["commands"])
            return worker

        yield restore


def contents(worker):
    """All that is stored, in a fixed order, but for the log whose ids are times."""
    return [
        [
            verb,
            key,
            sorted(zip(rest[::2], rest[1::2], strict=True))
            if verb == "HSET"
            else sorted(map(repr, rest)),
        ]
        for verb, key, *rest in dump(worker)
        if not key.endswith(b"departure-log")
    ]


def test_links_become_decisions(busy):
    worker = busy()
    migrate(worker.redis)
    with Client(worker.settings) as client:
        pairs = {frozenset(item for (item,) in d.apart[0]) for d in client.decisions()}
    assert pairs == {frozenset(("i18", f"i{n}")) for n in (0, 3, 6, 12)}
    (home,) = (name for name, items in worker.members().items() if "i0" in items)
    assert len(worker(type="add", item="i18", text="florist", cluster=home).kept) == 1
    assert faults(worker.settings) == []


def test_a_migration_that_dies_at_any_step_is_finished_by_the_next(busy, monkeypatch):
    migrate((worker := busy()).redis)
    whole = contents(worker)
    for last in count():
        worker, trips = busy(), count()

        def dying(commands, send=worker.redis.pipeline, trips=trips, last=last, **options):
            if next(trips) == last:
                raise SystemExit
            return send(commands, **options)

        with monkeypatch.context() as patch:
            patch.setattr(worker.redis, "pipeline", dying)
            try:
                migrate(worker.redis)
                break
            except SystemExit:
                pass
        assert faults(worker.settings) == []
        migrate(worker.redis)
        assert contents(worker) == whole
    assert last > 10


def test_a_slow_migration_does_not_undo_the_edits_that_follow_a_quick_one(busy):
    for moment in count():
        worker, beats = busy(), count()
        other = Direct(worker.settings)

        def overtake(other=other, beats=beats, moment=moment):
            if next(beats) == moment:
                assert other(type="merge", items=["i18", "i0"], force=True).overruled

        migrate(worker.redis, overtake)
        if next(beats) <= moment:
            break
        assert (together(worker, "i18", "i0"), faults(worker.settings)) == (True, [])
    assert moment > 10


def test_release_1s_workers_stop_clearly_and_damage_nothing(
    release_1, redis_server, apache_kafka, tmp_path
):
    settings = settings_for(redis_server, apache_kafka, http_port=(port := free_port()))

    def old(*arguments):
        command, env = release_1(settings, *arguments)
        return subprocess.run(command, env=env, capture_output=True, text=True)

    old("load", ROOT / "examples/shops.csv", "--text", "name,address").check_returncode()
    command, env = release_1(settings, "worker")
    with (
        Child("release 1", command, log=tmp_path / "old", env=env) as elder,
        Client(settings) as client,
    ):
        elder.url = f"http://{LOOPBACK}:{port}"
        events = [
            {"id": "apart", "type": "split", "items": ["a1", "b1"]},
            {"id": "same", "type": "merge", "items": ["b1", "b3"]},
            {"id": "add-1", "type": "add", "item": "z", "text": "first secret"},
            {"id": "undo", "type": "undo", "event": "add-1"},
            {"id": "add-2", "type": "add", "item": "z", "text": "second secret"},
            {"id": "erase", "type": "remove", "item": "z"},
        ]
        assert {result.status for result in client.submit_all(events, 60)} == {"applied"}
        worker = Direct(settings)
        assert (read_head(worker.redis).count("format"), "secret" in repr(dump(worker))) == (
            1,
            True,
        )

        migrate(worker.redis)
        eventually(lambda: "upgrade clustermend" in get(elder, "/readyz")[1])
        before = stored(settings)
        client.send(
            {"id": "waiting", "type": "add", "item": "b1", "text": "Tyres", "cluster": "elm"}
        )
        assert "upgrade clustermend" in old("show", "elm").stderr
        assert (stored(settings), "secret" in repr(dump(worker))) == (before, False)
        assert elder.stop() == 0

        with running_worker(settings.model_copy(update={"http_port": 0})):
            assert client.cluster("garage").successors == [client.cluster_of("b3").id]
            results = client.submit_all({"type": "undo", "event": e} for e in ("same", "apart"))
    assert [result.status for result in results] == ["applied"] * 2
    (waiting,) = (result for result in values(settings, "results") if result["id"] == "waiting")
    assert len(waiting["kept"]) == 2
    assert (stored(settings)["elm"], faults(settings)) == ({"a1", "a2", "b1", "b2"}, [])


def test_a_collection_of_format_1_is_searched_and_its_first_sync_is_cautious(busy):
    worker = busy()
    migrate(worker.redis)
    with Client(worker.settings) as client:
        assert [hit.item for hit in client.search("branch17")][:1] == ["i17"]
        texts = {f"i{n}": client.fields(f"i{n}")["text"] for n in range(24)}
    before = worker.members()
    rows = [{"id": item, "cluster": item, "words": text} for item, text in texts.items()]
    report = worker.sync(dataset_of(rows, "words"), confirm=True)
    assert (report.is_first, report.updated, report.moved) == (True, 0, 0)
    assert worker.members() == before  # Every one of these clusters was edited.
    assert not worker.sync(dataset_of(rows, "words"), confirm=True).is_first
    assert (worker.members(), faults(worker.settings)) == (before, [])
