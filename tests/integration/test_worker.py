"""A worker process between real Kafka and real Redis."""

import json
import struct

import pytest
from crc32c import crc32c
from kafka.record.default_records import DefaultRecordBatchBuilder

from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.broker.topics import Admin
from clustermend_worker.client import Client, Split
from clustermend_worker.sandbox.embedded import WorkerProcess, running_worker
from clustermend_worker.wire.decoding import position_of
from tests.integration.stack import (
    administer,
    command,
    eventually,
    get,
    load,
    metrics,
    produce,
    records,
    toy,
    values,
)
from tests.servers import free_port

TRACE = b"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"


def results_for(settings, *ids):
    def found():
        results = [result for result in values(settings, "results") if result["id"] in ids]
        return results if len(results) >= len(ids) else None

    return eventually(found)


def test_fifty_copies_across_partitions_make_one_split(shared_worker):
    ids = [f"copy-{n}" for n in range(50)]
    produce(
        shared_worker.settings,
        [{"id": n, "type": "split", "cluster": "c1", "versions": {"c1": 1}} for n in ids],
    )
    statuses = sorted(result["status"] for result in results_for(shared_worker.settings, *ids))
    assert statuses == ["applied"] + ["stale"] * 49
    assert len([c for c in values(shared_worker.settings, "changes") if c["cause"] in ids]) == 2


def test_records_are_cloudevents_that_pass_the_trace_on(shared_worker):
    settings = shared_worker.settings
    envelope = [("ce_specversion", b"1.0"), ("ce_id", b"cloud"), ("ce_type", b"com.example.split")]
    produce(settings, [{"cluster": "c2"}], headers=[*envelope, ("traceparent", TRACE)])
    assert results_for(settings, "cloud")[0]["status"] == "applied"
    (result,) = [r for r in records(settings, "results") if r.key == b"cloud"]
    (change,) = [r for r in records(settings, "changes") if r.key == b"c2"]
    value = json.loads(change.value)
    assert dict(change.headers) == {
        "clustermend_commit": dict(result.headers)["clustermend_commit"],
        "ce_specversion": b"1.0",
        "ce_id": value["id"].encode(),
        "ce_type": b"cluster.changed",
        "ce_source": f"/clustermend/{settings.collection}".encode(),
        "ce_time": value["time"].encode(),
        "content-type": b"application/json",
        "traceparent": TRACE,
    }
    assert dict(result.headers)["traceparent"] == TRACE


def test_an_event_without_an_id_is_known_by_its_position(shared_worker):
    produce(shared_worker.settings, [{"type": "split", "cluster": "c3"}] * 2, key=b"no id")
    ids = [position_of(r) for r in records(shared_worker.settings, "feedback") if r.key == b"no id"]
    assert [result["status"] for result in results_for(shared_worker.settings, *ids)] == [
        "applied"
    ] * 2


def test_unreadable_records_are_set_aside_whole_and_block_nothing(shared_worker, cli):
    settings = shared_worker.settings
    bad = {
        None: "empty",
        b"{not json": "not_json",
        '{"type": "split"}'.encode("utf-16"): "not_utf8",
        b'{"type": "shuffle"}': "unknown_type",
        b'{"type": "split", "cluster": ["\\u001b[2J"]}': "invalid_event",
        b"[" * 5000: "too_deep",
        b"x" * 1_040_000: "too_large",
    }
    good = {"id": "after-the-bad", "type": "split", "cluster": "c4"}
    produce(settings, [*bad, good], key=b"bad", headers=[("own", b"\xff")])
    assert results_for(settings, "after-the-bad")[0]["status"] == "applied"
    eventually(lambda: metrics(shared_worker)["errors_total", "unreadable"] >= len(bad))
    sources = [r for r in records(settings, "feedback") if r.key == b"bad"]
    letters = {
        r.value: dict(r.headers) for r in records(settings, "dead-letters") if r.key == b"bad"
    }
    assert {value: h["clustermend_reason"].decode() for value, h in letters.items()} == bad
    for source in sources[:-1]:
        headers = letters[source.value]
        assert (headers["own"], headers["clustermend_topic"]) == (b"\xff", source.topic.encode())
        place = int(headers["clustermend_partition"]), int(headers["clustermend_offset"])
        assert place == (source.partition, source.offset)

    assert "{not json" in cli(settings, "dead-letters", "list")
    listed = json.loads(cli(settings, "dead-letters", "list", "--reason", "too_deep", "--json"))
    assert (listed["origin"], listed["value"]) == (position_of(sources[5]), "[" * 5000)
    assert "Sent 1 record" in cli(settings, "dead-letters", "resend", listed["origin"])
    assert [r.value for r in records(settings, "feedback") if r.key == b"bad"][-1] == b"[" * 5000
    assert "no dead letter" in cli(settings, "dead-letters", "resend", "nope", status=2)


def test_a_header_name_that_is_not_utf8_blocks_nothing(shared_worker, monkeypatch):
    build = DefaultRecordBatchBuilder.build

    def misspelt(builder):
        batch = build(builder).replace(b"latin-?", b"latin-\xe9")
        struct.pack_into(">I", batch, 17, crc32c(batch[21:]))
        return batch

    monkeypatch.setattr(DefaultRecordBatchBuilder, "build", misspelt)
    event = {"id": "odd-header", "type": "split", "cluster": "c5"}
    produce(shared_worker.settings, [event], headers=[("latin-?", b"")])
    assert results_for(shared_worker.settings, "odd-header")[0]["status"] == "applied"
    assert any(
        ("latin-\ufffd", b"") in r.headers for r in records(shared_worker.settings, "feedback")
    )


def test_the_metrics_follow_the_events(shared_worker):
    before = metrics(shared_worker)
    with Client(shared_worker.settings) as client:
        parts = client.submit(Split(cluster="c6")).clusters
        client.submit({"type": "merge", "clusters": [part.id for part in parts]})
        client.submit(Split(cluster="secret-name"))
    eventually(
        lambda: (
            metrics(shared_worker)["event_age_seconds_count",]
            == before["event_age_seconds_count",] + 3
        )
    )
    gained = {name: value - before[name] for name, value in metrics(shared_worker).items()}
    assert (
        gained["events_total", "applied", "split"]
        == gained["events_total", "rejected", "split"]
        == 1
    )
    assert gained["edit_duration_seconds_count", "merge"] == gained["reversals_total",] == 1
    assert "secret-name" not in get(shared_worker, "/metrics")[1]
    assert get(shared_worker, "/nope")[0] == 404


def test_a_worker_waits_for_a_load_takes_a_new_tree_and_stops_cleanly(settings, tmp_path):
    produce(settings, [{"id": "early", "type": "split", "cluster": "c1"}])
    with WorkerProcess(settings, tmp_path / "log") as worker, Client(settings) as client:
        worker.wait_until(lambda: get(worker, "/healthz")[0] == 200, 60)
        eventually(lambda: "not loaded" in get(worker, "/readyz")[1])
        load(settings)
        worker.wait_ready()
        assert results_for(settings, "early")[0]["status"] == "applied"
        client.submit_all({"type": "add", "item": n, "vector": [n] * 8} for n in range(20))
        assert metrics(worker)["tree_unknown_ratio",] == 0.25
        rebuild_tree(settings)
        assert client.submit(Split(cluster="c2")).status == "applied"
        assert metrics(worker)["tree_unknown_ratio",] == 0
    assert worker.process.returncode == 0
    events = [json.loads(line)["event"] for line in (tmp_path / "log").read_text().splitlines()]
    assert (events[0], events[-1], events.count("collection_opened")) == ("started", "stopped", 2)
    with Admin(settings) as admin:
        offsets = admin.committed(admin.existing_topics()["feedback"])
    assert sum(found.offset for found in offsets.values()) == 22


def test_topics_with_a_small_size_limit_still_get_everything(apache_kafka, settings, cli):
    with Admin(settings) as admin:
        small = {"configs": {"max.message.bytes": "30000"}}
        names = settings.topic("dead-letters"), settings.topic("results")
        administer(settings, "create_topics", dict.fromkeys(names, small), wait_for_metadata=True)
        admin.ensure_topics()
    load(settings)
    value = "".join(map(str, range(20_000)))
    produce(settings, [{"type": "split", "cluster": "nope"}] * 300 + [value.encode()], key=b"k")
    with running_worker(settings) as worker:
        eventually(lambda: metrics(worker)["dead_letters_total",])
    assert len(records(settings, "results")) == 300
    assert len(records(settings, "dead-letters")) > 1
    assert json.loads(cli(settings, "dead-letters", "list", "--json"))["value"] == value


def test_a_very_large_cluster_splits_and_merges(settings):
    load(settings, toy(12_000, per_cluster=12_000))
    with (
        running_worker(settings.model_copy(update={"max_record_bytes": 30_000})),
        Client(settings) as client,
    ):
        parts = client.submit(Split(cluster="c0"), timeout=120).clusters
        assert [part.size for part in parts] == [6000, 6000]
        merge = {"type": "merge", "clusters": [part.id for part in parts]}
        assert client.submit(merge, timeout=120).clusters[0].size == 12_000
    assert max(len(record.value) for record in records(settings, "changes")) <= 30_000


def test_a_worker_without_servers_is_alive_and_not_ready(offline, tmp_path):
    settings = offline(redis_url=f"redis://:hunter2@127.0.0.1:{free_port()}")
    with WorkerProcess(settings, tmp_path / "log") as worker:
        worker.wait_until(lambda: get(worker, "/healthz")[0] == 200, 60)
        eventually(lambda: "Redis is unavailable" in get(worker, "/readyz")[1])
        assert get(worker, "/readyz")[0] == 503
        assert "Kafka" in get(worker, "/readyz")[1]
    assert worker.process.returncode == 0
    assert "hunter2" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--model", "eta", "--eta", 0.4], "above 0.5"), (["--tree", "robust"], "loaded without one")],
)
def test_a_worker_refuses_settings_that_cannot_work(offline, flags, message):
    settings = offline(tree="local")
    load(settings)
    assert message in command(settings, "worker", *flags, status=2).stderr


def test_overruled_and_flipping_decisions_are_counted(shared_worker):
    before = metrics(shared_worker)["flips_total",]
    with Client(shared_worker.settings) as client:
        kinds = ["merge", "split", "merge", "split"]
        client.submit_all({"type": kind, "items": ["i582", "i583"]} for kind in kinds)
    eventually(lambda: metrics(shared_worker)["flips_total",] >= before + 2)
    assert metrics(shared_worker)["overruled_total",] >= 3
