"""An event sees what was sent before it, in whichever partition and whoever reads that."""

import random
import time
from contextlib import closing

import pytest

from clustermend_worker.broker.lookahead import Lookahead
from clustermend_worker.broker.topics import Admin
from clustermend_worker.service.ordering import must_give_up
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.waits import Wait
from tests.faults.rig import running_workers
from tests.integration.stack import faults, load, sender, stored, values, wait_for_outcomes
from tests.servers import settings_for

VECTOR = [1] * 8


@pytest.fixture
def settings(redis_server, apache_kafka):
    settings = settings_for(redis_server, apache_kafka, model="eta", kafka_partitions=4)
    load(settings)
    return settings


def add(item):
    return {"id": f"add {item}", "type": "add", "item": item, "vector": VECTOR}


def join(name, *items):
    return {"id": name, "type": "merge", "items": items, "force": True}


def send_pairs(send, count):
    pick = random.Random(0)
    for n in range(count):
        for event in (add(f"u{n}"), add(f"v{n}"), join(f"join {n}", f"u{n}", f"v{n}")):
            send(pick.randrange(4), event)
        if n % 10 == 0:
            send(pick.randrange(4), {"id": f"undo {n}", "type": "undo", "event": f"join {n}"})


@pytest.mark.parametrize(("workers", "as_backlog"), [(1, True), (3, True), (3, False)])
def test_reports_and_undos_find_what_was_acknowledged(settings, tmp_path, workers, as_backlog):
    with sender(settings) as send:
        send_pairs(send, 200 * as_backlog)
        with running_workers(settings, tmp_path, workers):
            send_pairs(send, 200 * (not as_backlog))
            assert set(wait_for_outcomes(settings, 620).values()) == {"applied"}
    assert sum(len(items) == 2 for items in stored(settings).values()) == 180
    assert faults(settings) == []


def test_a_typo_is_rejected_without_waiting_and_its_partition_keeps_its_order(settings, tmp_path):
    events = [join("typo", "i0", "nobody"), {"id": "lost", "type": "undo", "event": "nothing"}]
    with running_workers(settings, tmp_path, 2), sender(settings) as send:
        send(0, *events, add("nobody"), join("later", "i0", "nobody"))
        assert wait_for_outcomes(settings, 4) == {
            "typo": "unknown_item",
            "lost": "unknown_event",
            "add nobody": "applied",
            "later": "applied",
        }
    with Redis(settings) as redis:
        assert not redis.call("EXISTS", redis.keys.waits)


@pytest.mark.parametrize("workers", [1, 3])
def test_waits_in_a_circle_end_with_the_earliest_report(settings, tmp_path, workers):
    """Each report names an item that is added behind the next report, in the next partition."""
    with sender(settings) as send:
        for n in range(3):
            send(n, join(f"join {n}", "i0", f"new{(n + 1) % 3}"))
            time.sleep(0.01)
        for n in range(3):
            send(n, add(f"new{n}"))
    with running_workers(settings, tmp_path, workers):
        found = wait_for_outcomes(settings, 6)
    assert {name for name, verdict in found.items() if verdict != "applied"} == {"join 0"}


def test_a_report_outwaits_a_dead_worker_and_other_partitions_go_on(settings, tmp_path):
    settings = settings.model_copy(update={"kafka_session_timeout_ms": 8000})
    with running_workers(settings, tmp_path, 2) as workers, sender(settings) as send:
        dead, living = sorted(workers, key=lambda worker: worker.partitions)
        dead.kill()
        send(dead.partitions[0], add("new"))
        send(living.partitions[0], join("report", "i0", "new"))
        send(living.partitions[1], add("other"))
        assert set(wait_for_outcomes(settings, 3).values()) == {"applied"}
    by_edit = sorted(values(settings, "results"), key=lambda result: result["edit"])
    assert [result["id"] for result in by_edit] == ["add other", "add new", "report"]


def wait(offset, timestamp, **awaited):
    awaited = {int(name[1:]): at for name, at in awaited.items()}
    return Wait(offset=offset, timestamp=timestamp, awaited=awaited)


@pytest.mark.parametrize(
    ("waits", "gives_up"),
    [
        ({0: wait(5, 2, p1=9), 1: wait(5, 1, p0=9)}, {1}),
        ({0: wait(5, 1, p1=9), 1: wait(5, 1, p0=9)}, {0}),
        ({0: wait(5, 2, p1=9), 1: wait(5, 3, p0=9), 2: wait(5, 1, p0=9)}, {0}),  # 2 is outside.
        ({0: wait(5, 1, p1=9, p2=9), 1: wait(5, 2, p0=9)}, set()),  # Partition 2 moves on.
        ({0: wait(5, 1, p1=6), 1: wait(7, 2, p0=9)}, set()),  # Offset 6 comes before the wait.
        ({0: wait(5, 1, p1=9), 1: wait(4, 2, p0=9)}, set()),  # That wait is long over.
    ],
)
def test_only_the_earliest_wait_in_a_closed_circle_gives_up(waits, gives_up):
    reached = dict.fromkeys(range(3), 5)
    assert {partition for partition in waits if must_give_up(partition, waits, reached)} == gives_up


def test_a_record_is_awaited_again_if_a_failover_loses_its_commit(settings):
    with sender(settings) as send, Admin(settings) as admin:
        send(0, {"id": "first", "type": "remove", "item": "i1"}, {"type": "remove", "item": "i2"})
        topic = admin.ensure_topics("feedback")["feedback"]
    with closing(Lookahead(settings, topic.name)) as lookahead:
        ends = lookahead.end_offsets(topic, {})
        found = [
            lookahead.find_providers([("event", "first")], {0: done}, ends) for done in (0, 2, 0)
        ]
    assert found == [{0: 0}, {}, {0: 0}]
