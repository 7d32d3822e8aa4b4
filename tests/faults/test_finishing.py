"""Every event finishes, even if it loses races, kills its worker, or follows a zip bomb."""

import json
import re
import signal
import time
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest
from kafka import KafkaProducer

from clustermend_worker.broker.dead_letters import read_dead_letters
from clustermend_worker.broker.topics import Admin
from clustermend_worker.client import Client
from tests.faults.rig import Worker, running_workers
from tests.integration.stack import (
    eventually,
    faults,
    load,
    metrics,
    records,
    sender,
    wait_for_outcomes,
)
from tests.servers import is_frozen, settings_for


@pytest.fixture
def settings(redis_server, apache_kafka):
    return settings_for(redis_server, apache_kafka, model="eta")


def add_until(send, done):
    """Add items to c0 through partition 1, twenty a second. Returns how many."""
    for n in count(1):
        send(1, {"id": n, "type": "add", "item": f"new{n}", "cluster": "c0", "vector": [1] * 8})
        time.sleep(0.05)
        if done():
            return n
        assert n < 1200


def test_a_slow_split_gets_its_turn_beside_a_stream_of_adds(settings, tmp_path):
    load(settings)
    with (
        running_workers(settings, tmp_path, 2, "split_slowly") as workers,
        sender(settings) as send,
        Client(settings) as client,
    ):
        send(0, {"id": "split", "type": "split", "cluster": "c0"})
        adds = add_until(send, lambda: "split" in {e.event for e in client.history()})
        assert set(wait_for_outcomes(settings, adds + 1).values()) == {"applied"}
        (splitter,) = (worker for worker in workers if worker.partitions == [0])
        assert 3 <= metrics(splitter)["conflicts_total",] <= 6
    assert faults(settings) == []


def test_a_worker_that_freezes_in_its_turn_does_not_keep_it(settings, tmp_path):
    load(settings)
    settings = settings.model_copy(update={"kafka_session_timeout_ms": 60_000})
    with (
        running_workers(settings, tmp_path, 2, "split_slowly", "freeze_in_its_turn") as workers,
        sender(settings) as send,
    ):
        (splitter,) = (worker for worker in workers if worker.partitions == [0])
        send(0, {"id": "split", "type": "split", "cluster": "c0"})
        adds = add_until(send, lambda: is_frozen(splitter.process))
        send(1, {"id": "after", "type": "move", "items": ["i0"]})
        assert wait_for_outcomes(settings, adds + 1, 30)["after"] == "applied"
        splitter.process.send_signal(signal.SIGCONT)
        assert wait_for_outcomes(settings, adds + 2)["split"] == "applied"
    assert faults(settings) == []


def test_an_event_that_kills_its_worker_is_set_aside(settings, tmp_path):
    load(settings)
    settings = settings.model_copy(update={"kafka_session_timeout_ms": 1000})
    events = [{"id": n, "type": "split", "cluster": f"c{n}"} for n in range(5)]
    events[2]["actor"] = "bug"
    with sender(settings) as send:
        send(0, *events)
    for _ in range(4):  # Once in its batch, and three times alone.
        with Worker(settings, tmp_path / "log", "plant_a_killer") as worker:
            assert worker.process.wait(60) == -signal.SIGKILL
    with Worker(settings, tmp_path / "log", "plant_a_killer"):
        found = wait_for_outcomes(settings, 5)
        (letter,) = read_dead_letters(eventually(lambda: records(settings, "dead-letters")))
    assert [found[str(n)] for n in range(5)] == [
        *["applied"] * 2,
        "internal_error",
        *["applied"] * 2,
    ]
    assert (json.loads(letter.value), "workers died" in letter.message) == (events[2], True)


def test_a_worker_that_finishes_nothing_shows_it(settings, tmp_path):
    load(settings)
    settings = settings.model_copy(update={"redis_min_replicas": 1})
    with Worker(settings, tmp_path / "log") as worker, sender(settings) as send:
        worker.wait_ready()
        assert metrics(worker)["stalled_seconds",] == 0
        send(0, {"type": "split", "cluster": "c0"})
        eventually(lambda: metrics(worker)["stalled_seconds",] > 2)
        worker.kill()


@pytest.mark.parametrize(("codec", "bombs"), [("zstd", 40), ("gzip", 2), ("lz4", 2)])
def test_memory_is_bounded_however_well_feedback_compresses(
    settings, tmp_path, monkeypatch, codec, bombs
):
    monkeypatch.setenv("TEST_FORK", "no")  # A fork would count the memory of unused imports.
    load(settings)
    with Admin(settings) as admin:
        topic = admin.ensure_topics()["feedback"].name
    options = {"compression_type": codec, "max_request_size": 64 << 20}
    with closing(KafkaProducer(bootstrap_servers=settings.kafka_bootstrap_servers, **options)) as p:
        for _ in range(bombs):
            p.send(topic, b" " * 50_000_000, partition=0).get(60)
        p.send(topic, b'{"id": "behind", "type": "split", "cluster": "c0"}', partition=0).get(60)
    with Worker(settings, tmp_path / "log") as worker:
        assert wait_for_outcomes(settings, 1) == {"behind": "applied"}
        eventually(lambda: metrics(worker)["dead_letters_total",] == bombs)
        status = Path(f"/proc/{worker.process.pid}/status").read_text()
    assert int(re.search(r"VmHWM:\s*(\d+)", status)[1]) < 250_000  # kB
    letters = list(read_dead_letters(records(settings, "dead-letters")))
    assert [(letter.reason, len(letter.value)) for letter in letters] == [
        ("too_large", 16_000)
    ] * bombs
