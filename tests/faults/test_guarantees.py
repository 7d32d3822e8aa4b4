"""The fault suite's quick form, on single servers. The long one is `python -m tests.faults`."""

import signal

import pytest

from tests.faults import faults
from tests.faults.altered_worker import STEPS
from tests.faults.proxy import LossyProxy
from tests.faults.rig import Rig, run_faults
from tests.integration.stack import eventually
from tests.servers import KafkaServer, freeze, store_server


def test_without_faults_nothing_is_published_twice(redis_server, apache_kafka):
    rig = Rig(redis_server, apache_kafka, model="adaptive", outbox_takeover_seconds=30)
    assert run_faults(rig, lambda rig: rig.traffic.burst(1500)).republished == 0


def test_a_crash_between_each_two_steps(redis_server, apache_kafka):
    steps = list(STEPS)
    rig = Rig(redis_server, apache_kafka, seed=1, kafka_partitions=8)
    assert run_faults(rig, faults.crash_at(*steps[:4]), faults.crash_at(*steps[4:])).republished


def test_workers_that_die_stop_freeze_and_join(redis_server, apache_kafka):
    run_faults(Rig(redis_server, apache_kafka, seed=2, model="adaptive"), *faults.OF_WORKERS)


def test_redis_that_dies_fills_up_and_loses_replies(apache_kafka):
    with store_server() as redis, LossyProxy(redis) as proxy:
        run_faults(Rig(proxy, apache_kafka, seed=3), faults.lose_replies, *faults.OF_REDIS)


def test_backups_that_are_restored_under_traffic(apache_kafka):
    with store_server() as redis:
        rig = Rig(redis, apache_kafka, seed=6, model="adaptive", auto_catch_up=True)
        run_faults(rig, faults.restore_a_backup, faults.restore_a_backup)


@pytest.mark.slow
def test_a_broker_that_dies_refuses_and_loses_topics(redis_server, apache_kafka):
    with KafkaServer() as kafka:
        run_faults(Rig(redis_server, kafka, seed=5, rate=80), faults.kill_kafka, *faults.OF_TOPICS)


@pytest.mark.parametrize(
    ("sabotage", "finding"),
    [
        ("forget_event_ids", "repeated"),
        ("skip_the_version_check", "the changes topic"),
        ("never_wait", "undos that did not find"),
    ],
)
def test_the_audit_catches_a_broken_worker(redis_server, apache_kafka, sabotage, finding):
    def audit_finds_it():
        """A sabotage shows only if events race in a certain way, so this may take another round."""
        rig.traffic.flowing.set()
        rig.traffic.burst(600)
        if sabotage == "never_wait":  # One worker's partitions fall behind the others'.
            freeze(rig.workers[0].process)
            for _ in range(30):
                rig.traffic.burst(100)
            rig.workers[0].process.send_signal(signal.SIGCONT)
        rig.progress()
        return any(line.startswith(finding) for line in rig.audit().broken)

    with Rig(redis_server, apache_kafka, altered=[sabotage]) as rig:
        eventually(audit_finds_it, 120)


def test_the_audit_catches_a_commit_without_its_outbox(redis_server, apache_kafka):
    with Rig(redis_server, apache_kafka, workers=1) as rig:
        doomed = rig.start_worker("skip_the_outbox", "before publishing")
        doomed.process.wait(90)
        assert rig.audit().lost
