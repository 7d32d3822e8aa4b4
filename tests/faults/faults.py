"""The faults. Each acts on a rig under traffic, checks its effect, and lets the rig recover."""

import signal
import time
from contextlib import contextmanager, suppress

from kafka.admin import ConfigResource
from kafka.errors import KafkaError

from clustermend_worker.errors import Unavailable
from clustermend_worker.store import outbox
from tests.faults.altered_worker import STEPS
from tests.integration.stack import administer, eventually, get
from tests.servers import freeze


def _wait_until_not_ready(rig, because):
    """Wait until a worker's /readyz gives this reason, and assert that all workers are alive."""
    eventually(lambda: any(because in get(worker, "/readyz")[1] for worker in rig.workers))
    assert {get(worker, "/healthz")[0] for worker in rig.workers} == {200}


def _wait_until_all_ready(rig):
    for worker in rig.workers:
        worker.wait_ready()


def crash_at(*steps):
    def crash(rig):
        crashing = [rig.start_worker(step) for step in steps]
        eventually(lambda: not any(worker.running for worker in crashing), 180)
        assert {worker.process.returncode for worker in crashing} == {-signal.SIGKILL}

    crash.__name__ = f"crash {', '.join(steps)}"
    return crash


def sigkill(rig):
    time.sleep(rig.random.random() / 5)
    (worker := rig.random.choice(rig.workers)).kill()
    rig.replace(worker)


def sigterm_under_load(rig):
    _wait_until_all_ready(rig)
    rig.traffic.burst(300)
    worker = rig.random.choice(rig.workers)
    assert worker.stop() == 0
    rig.replace(worker)


def freeze_past_the_group_timeout(rig):
    _wait_until_all_ready(rig)
    eventually(lambda: rig.admin.count_workers() == len(rig.workers))
    rig.traffic.burst(300)
    worker = rig.random.choice(rig.workers)
    freeze(worker.process)
    eventually(lambda: rig.admin.count_workers() < len(rig.workers))
    rig.progress()
    worker.process.send_signal(signal.SIGCONT)
    eventually(lambda: rig.admin.count_workers() == len(rig.workers))


def join_and_leave(rig):
    (guest := rig.start_worker()).wait_ready()
    rig.progress()
    assert guest.stop() == 0


def kill_redis(rig):
    _wait_until_all_ready(rig)
    rig.redis.kill()
    _wait_until_not_ready(rig, "Redis is unavailable")
    rig.redis.start()
    rig.store.close()


def lose_replies(rig):
    """Drop the replies to four commits. The rig's Redis must be a LossyProxy."""
    rig.redis.to_lose = 4
    eventually(lambda: not rig.redis.to_lose)


def flush_scripts(rig):
    rig.store.call("SCRIPT", "FLUSH")


def reach_maxmemory(rig):
    if rig.store.is_kvrocks:  # It has no such limit.
        return
    _wait_until_all_ready(rig)
    rig.store.call("CONFIG", "SET", "maxmemory", 1)
    _wait_until_not_ready(rig, "maxmemory")
    rig.store.call("CONFIG", "SET", "maxmemory", 0)


def restore_a_backup(rig):
    """Make Redis lose published edits. The rig must have `auto_catch_up`."""
    backup, before = rig.folder / f"backup-{time.monotonic_ns()}", rig.logged('"caught_up"')
    rig.redis.back_up(backup)
    rig.progress()
    lost = outbox.stream_order(outbox.last_commit(rig.store))
    eventually(
        lambda: all(outbox.stream_order(e.id) > lost for e in outbox.read_entries(rig.store)[0])
    )
    rig.redis.restore(backup)  # At least that commit is published by now.
    rig.store.close()
    eventually(lambda: rig.logged('"caught_up"') > before, 180)


def _primary(rig):
    rig.redis.wait_for_replicas()
    return rig.redis.primary


def _replica(rig):
    primary = _primary(rig)
    return rig.random.choice([node for node in rig.redis.shard if node is not primary])


def kill_the_primary(rig):
    (old := _primary(rig)).kill()
    rig.redis.wait_for_successor(old)
    rig.progress()
    old.start()


def freeze_the_primary(rig):
    """Freeze the primary past a failover. On waking, it answers the commits that it had taken."""
    (old := _primary(rig)).pause()
    rig.redis.wait_for_successor(old)
    old.resume()


def switch_over(rig):
    rig.redis.wait_for_replicas()
    rig.redis.switch_over()


def kill_a_replica(rig):
    (replica := _replica(rig)).kill()
    rig.progress()
    rig.progress()
    replica.start()


def freeze_a_replica(rig):
    (replica := _replica(rig)).pause()
    eventually(lambda: any("replicas have" in get(w, "/readyz")[1] for w in rig.workers))
    _wait_until_all_ready(rig)
    replica.resume()


def _broker(rig):
    """Pick a broker once all three are in sync, as a second loss would stop the partitions."""

    def in_sync():
        with suppress(KafkaError, Unavailable):
            topics = administer(rig.settings, "describe_topics")
            return all(len(p["isr_nodes"]) == 3 for topic in topics for p in topic["partitions"])

    eventually(in_sync, 180)
    return rig.random.choice(rig.kafka.nodes)


def kill_one_broker(rig):
    (broker := _broker(rig)).kill()
    rig.wait_for_every_partition()
    broker.start()


def freeze_one_broker(rig):
    (broker := _broker(rig)).pause()
    rig.wait_for_every_partition()
    broker.resume()


def kill_kafka(rig):
    _wait_until_all_ready(rig)
    rig.kafka.kill()
    _wait_until_not_ready(rig, "Kafka is unavailable")
    rig.kafka.start()
    rig.admin.close()


@contextmanager
def _refusing(rig, channel):
    def limit(size):
        resource = ConfigResource("topic", rig.settings.topic(channel), {"max.message.bytes": size})
        administer(rig.settings, "alter_configs", [resource])

    _wait_until_all_ready(rig)
    limit("70")
    yield
    limit("1000000")


def refuse_changes(rig):
    with _refusing(rig, "changes"):
        _wait_until_not_ready(rig, "MessageSizeTooLarge")


def refuse_dead_letters(rig):
    with _refusing(rig, "dead-letters"):
        _wait_until_not_ready(rig, "MessageSizeTooLarge")


def delete_topics(rig):
    """Delete the topics, which workers create again. Their records are collected first."""
    rig.drain()
    rig.collect_published()
    old = rig.admin.existing_topics()
    administer(rig.settings, "delete_topics", [topic.name for topic in old.values()])
    eventually(
        lambda: len(set(rig.admin.existing_topics().values()) - set(old.values())) == len(old)
    )
    rig.traffic.flowing.set()


def add_partitions(rig):
    topics = rig.admin.existing_topics("feedback", "results").values()
    administer(
        rig.settings, "create_partitions", {topic.name: topic.partitions + 1 for topic in topics}
    )
    eventually(lambda: rig.admin.existing_topics("feedback")["feedback"] not in topics)
    rig.traffic.burst(100)


CRASHES = [crash_at(step) for step in STEPS]
OF_WORKERS = [sigkill, sigterm_under_load, freeze_past_the_group_timeout, join_and_leave]
OF_REDIS = [kill_redis, flush_scripts, reach_maxmemory]
OF_REPLICAS = [switch_over, kill_the_primary, freeze_the_primary, kill_a_replica, freeze_a_replica]
OF_BROKERS = [kill_one_broker, freeze_one_broker]
OF_TOPICS = [refuse_changes, refuse_dead_letters, add_partitions, delete_topics]
