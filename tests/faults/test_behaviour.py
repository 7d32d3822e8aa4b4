"""What a worker does about its own bugs, damaged data, a stuck loop and a careless Redis."""

import json
import signal

import pytest
from msgspec.structs import replace

from clustermend_worker.client import Client, Split
from clustermend_worker.errors import Unavailable
from clustermend_worker.store import layout, outbox, row_lookup
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.durability import inspect_durability
from clustermend_worker.store.head import read_head
from tests.faults.rig import Worker
from tests.integration.direct import Direct
from tests.integration.shops import GARAGE, shops
from tests.integration.stack import command, eventually, faults, get, load, metrics, records, values
from tests.servers import RedisServer, settings_for


def test_an_event_that_meets_a_bug_is_set_aside_and_works_once_that_is_fixed(settings, tmp_path):
    load(settings)
    events = [Split(id=n, cluster=f"c{n}", actor="bug" if n == 2 else None) for n in range(5)]
    with Worker(settings, tmp_path / "log", "plant_a_bug") as worker, Client(settings) as client:
        results = client.submit_all(events, timeout=60)
        assert [r.reason for r in results] == [None, None, "internal_error", None, None]
        assert "ZeroDivisionError" in results[2].message
        eventually(lambda: metrics(worker)["errors_total", "internal"] == 1)
    (letter,) = records(settings, "dead-letters")
    assert json.loads(letter.value)["id"] == 2
    assert "Traceback" in worker.log.read_text()
    with Worker(settings, tmp_path / "log"):
        command(settings, "dead-letters", "resend", "--reason", "internal_error")
        eventually(lambda: "2" in {change["cause"] for change in values(settings, "changes")})


@pytest.mark.parametrize(
    ("table", "field", "value"),
    [("clusters", "c1", "rubbish, not a record"), ("owners", "i6", "c0")],
)
def test_damaged_data_fails_only_the_events_that_need_it(settings, table, field, value):
    load(settings)
    worker = Direct(settings)
    worker.redis.call("HSET", getattr(read_head(worker.redis).keys, table), field, value)
    pairs = [["i0", "i5"], ["i6", "i20"], ["i12", "i17"]]
    results = worker.apply([{"type": "split", "items": items} for items in pairs])
    assert [result.reason for result in results] == [None, "internal_error", None]


@pytest.mark.timeout(30)  # A worker that takes the damage for a lost race tries again without end.
def test_an_index_entry_that_names_a_retired_cluster_fails_only_the_placement(settings):
    load(settings, shops())
    worker = Direct(settings)
    worker(type="merge", clusters=["A", "B"], into="A", force=True)
    worker.redis.call("HSET", read_head(worker.redis).keys.owners, "b1", "B", "b2", "B")
    placed = {"type": "add", "item": "n", "text": GARAGE, "place": True}
    results = worker.apply([placed, {"type": "split", "cluster": "C"}])
    assert [result.reason for result in results] == ["internal_error", None]
    assert "retired cluster 'B'" in results[0].message


@pytest.mark.timeout(30)  # A worker that takes the damage for a lost race tries again without end.
def test_a_stamp_that_no_edit_has_had_fails_only_the_events_on_that_cluster(settings):
    load(settings)
    worker = Direct(settings)
    damaged = layout.pack_stamped(replace(worker.clusters()["c1"], stamp=1 << 40))
    worker.redis.call("HSET", read_head(worker.redis).keys.clusters, "c1", damaged)
    results = worker.apply([{"type": "split", "cluster": f"c{n}"} for n in range(3)])
    assert [result.reason for result in results] == [None, "internal_error", None]
    fault = f"edit {1 << 40} is beyond the counter of edits"
    assert fault in results[1].message
    assert faults(settings) == [fault]


def test_a_damaged_receipt_fails_only_the_event_with_that_id(settings):
    load(settings)
    worker = Direct(settings)
    worker.redis.call("HSET", worker.redis.keys.receipts, "e1", "rubbish")
    results = worker.apply([{"id": f"e{n}", "type": "split", "cluster": f"c{n}"} for n in range(3)])
    assert [result.reason for result in results] == [None, "internal_error", None]


def test_a_missing_count_fails_only_the_removal_that_needs_it(settings):
    load(settings)
    worker = Direct(settings)
    worker.redis.call("DEL", read_head(worker.redis).keys.truth_sizes)
    results = worker.apply([{"type": "remove", "item": "i0"}, {"type": "split", "cluster": "c2"}])
    assert [result.reason for result in results] == ["internal_error", None]


def test_a_bug_in_packing_a_batch_fails_only_the_event_that_meets_it(settings, monkeypatch):
    load(settings)
    pack = layout.pack_stamped
    monkeypatch.setattr(row_lookup, "pack_stamped", lambda c: 1 / 0 if c.id == "c3" else pack(c))
    results = Direct(settings).apply([{"type": "split", "cluster": f"c{n}"} for n in range(6)])
    assert [result.reason for result in results] == [None] * 3 + ["internal_error"] + [None] * 2
    assert faults(settings) == []


def test_a_stuck_loop_fails_healthz_and_cannot_hold_up_a_stop(settings, tmp_path):
    load(settings)
    settings = settings.model_copy(update={"stuck_seconds": 3, "shutdown_seconds": 0.5})
    with Worker(settings, tmp_path / "log", "hang") as worker, Client(settings) as client:
        worker.wait_ready()
        client.submit(Split(cluster="c1"))
        eventually(lambda: get(worker, "/healthz")[0] == 503)
        worker.process.send_signal(signal.SIGTERM)
        assert worker.process.wait(30) == 1


def test_a_full_outbox_pauses_consumption(settings, tmp_path):
    load(settings)
    other = Direct(settings)  # A worker that has committed, and is slow to publish.
    entry = other.commit(other.submissions([{"type": "split", "cluster": "c1"}]))
    settings = settings.model_copy(update={"outbox_limit": 2, "outbox_takeover_seconds": 600})
    with Worker(settings, tmp_path / "log") as worker, Client(settings) as client:
        client.send(Split(cluster="c2"))
        eventually(lambda: "outbox is full" in get(worker, "/readyz")[1])
        assert (metrics(worker)["outbox_size",], client.cluster("c2").version) == (3, 1)
        outbox.release(other.redis, entry)
        eventually(lambda: client.cluster("c2").version == 2)


@pytest.mark.parametrize(
    ("flavour", "options", "warning", "wait"),
    [
        (None, {}, None, None),
        (None, {"appendonly": "no"}, "appendonly is off", None),
        (None, {"appendfsync": "no"}, "before they are on disk", None),
        ("valkey", {"appendfsync": "everysec"}, "waits up to 1 s", True),
        (None, {"maxmemory": "1gb", "maxmemory-policy": "allkeys-lru"}, "can evict", None),
    ],
)
def test_a_redis_that_could_lose_data_draws_a_warning(
    kafka_server, flavour, options, warning, wait
):
    with (
        RedisServer(flavour, options) as server,
        Redis(settings_for(server, kafka_server)) as redis,
    ):
        found = inspect_durability(redis)
    assert [warning in text for text in found.warnings] == [True] * bool(warning)
    assert found.waits_for_fsync == bool(wait)


def test_nothing_is_published_until_the_replicas_have_it(settings, tmp_path):
    load(settings)
    settings = settings.model_copy(update={"redis_min_replicas": 1})
    with Worker(settings, tmp_path / "log") as worker, Client(settings) as client:
        client.send(Split(cluster="c1"))
        eventually(lambda: "0 of 1 replicas" in get(worker, "/readyz")[1])
        assert client.cluster("c1").version == 2
        assert records(settings, "changes") == records(settings, "results") == []
        worker.kill()


def test_a_server_that_never_syncs_and_hides_why_is_named_as_the_cause(kafka_server):
    options = {"appendfsync": "no", "user": "default on nopass ~* +@all -config"}
    with (
        RedisServer("valkey", options) as server,
        Redis(settings_for(server, kafka_server)) as redis,
        pytest.raises(Unavailable, match=r"appendfsync is no.*redis_wait_for_fsync"),
    ):
        inspect_durability(redis).wait_for_all()
