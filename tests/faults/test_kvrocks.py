"""What differs on Kvrocks. With TEST_STORE=kvrocks, the other tests run on it too."""

import random
import threading
import time
from contextlib import suppress

import pytest

from clustermend_worker.errors import Unavailable
from clustermend_worker.store import outbox
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.durability import inspect_durability
from clustermend_worker.store.transaction import Transaction
from tests.faults import faults
from tests.faults.rig import Rig, run_faults
from tests.integration.stack import eventually
from tests.servers import KvrocksServer, no_broker, require, settings_for


@pytest.fixture(autouse=True)
def _installed():
    require("kvrocks")


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({}, None),
        ({"rocksdb.write_options.sync": "no"}, "set rocksdb.write_options.sync yes"),
        (
            {"rocksdb.write_options.sync": "no", "rocksdb.write_options.disable_wal": "yes"},
            "no write-ahead log",
        ),
    ],
)
def test_settings_that_could_lose_data_draw_a_warning(options, warning):
    with KvrocksServer(options) as server, Redis(settings_for(server, no_broker())) as redis:
        assert [warning in text for text in inspect_durability(redis).warnings] == [True] * bool(
            warning
        )


def test_a_crash_tears_no_commit():
    keys = [f"{{one}}:{n}" for n in range(200)]

    def commit_for_ever(settings):
        with suppress(Unavailable), Redis(settings) as redis:
            while True:
                transaction = Transaction()
                for key in keys:
                    transaction.add("HINCRBY", key, "count", 1)
                transaction.run(redis)

    with KvrocksServer() as server:
        for _ in range(4):
            before = server.ask("HGET", keys[-1], "count")
            writer = threading.Thread(
                target=commit_for_ever, args=[settings_for(server, no_broker())]
            )
            writer.start()
            eventually(lambda before=before: server.ask("HGET", keys[-1], "count") != before)
            time.sleep(0.05)
            server.kill()
            writer.join()
            server.start()
            assert len({server.ask("HGET", key, "count") for key in keys[::20] + keys[-1:]}) == 1


def test_an_error_in_a_commit_is_raised():
    with KvrocksServer() as server, Redis(settings_for(server, no_broker())) as redis:
        redis.call("SET", "text", "x")
        (transaction := Transaction()).add("HSET", "text", "a", "b")
        with pytest.raises(Unavailable, match="WRONGTYPE"):
            transaction.run(redis)


def test_streams_stay_right_when_transactions_delete_and_trim():
    pick, waiting, logged = random.Random(0), [], []
    server = KvrocksServer({"rocksdb.write_options.sync": "no"})
    with server, Redis(settings_for(server, no_broker())) as redis:
        keys = redis.keys

        def ids(key):
            return [entry[0] for entry in redis.call("XRANGE", key, "-", "+")]

        for n in range(500):
            (step := Transaction()).add("HSET", keys.head, "n", n)
            if not waiting or pick.random() < 0.45:
                logged.append(b"%d-1" % n)
                step.add("XADD", keys.receipt_log, logged[-1], "a", "b")
                step.add("XADD", keys.row_log, "MAXLEN", 3, logged[-1], "a", "b")
                step.add("XADD", keys.outbox, "*", "a", "b")
                waiting.append(last := step.run(redis))
                assert ids(keys.row_log)[-1] == logged[-1]
            else:
                step.add("XDEL", keys.outbox, waiting.pop(pick.randrange(len(waiting))))
                del logged[: pick.randrange(3)]
                step.add("XTRIM", keys.receipt_log, "MINID", [*logged, f"{n}-0"][0])
                step.run(redis)
            assert (ids(keys.outbox), outbox.last_commit(redis)) == (waiting, last)
            assert ids(keys.receipt_log) == logged
        assert len(ids(keys.row_log)) == 3


def test_a_commit_waits_for_a_replica():
    with (
        KvrocksServer() as primary,
        KvrocksServer({"slaveof": primary.address.replace(":", " ")}) as replica,
        Redis(settings_for(primary, no_broker())) as redis,
    ):
        eventually(lambda: inspect_durability(redis).replicas == 1)
        (durability := inspect_durability(redis)).wait_for_all()
        assert replica.ask("HGET", redis.keys.head, "barriers") == "1"
        replica.pause()
        with pytest.raises(Unavailable, match="0 of 1 replicas"):
            durability.wait_for_all()


def test_the_guarantees_hold_through_crashes_and_a_restore(apache_kafka):
    with KvrocksServer() as server:
        rig = Rig(server, apache_kafka, seed=7, model="adaptive", auto_catch_up=True)
        run_faults(rig, faults.kill_redis, faults.sigkill, faults.restore_a_backup)
