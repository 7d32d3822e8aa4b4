"""Three brokers, one of which is lost."""

import pytest

from clustermend_worker.admin.status import find_status
from clustermend_worker.broker import connection
from clustermend_worker.broker.topics import Admin
from clustermend_worker.client import Client, Split
from tests.faults import faults
from tests.faults.rig import Rig, run_faults
from tests.integration.stack import administer, eventually, load, values
from tests.servers import KafkaCluster, settings_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def brokers(apache_kafka):
    with KafkaCluster() as cluster:
        yield cluster


def test_our_topics_have_three_replicas_and_weaker_ones_draw_a_warning(redis_server, brokers):
    settings = settings_for(redis_server, brokers)
    load(settings)
    with Admin(settings) as admin:
        weak = {
            settings.topic("changes"): {"num_partitions": 1, "replication_factor": 1},
            settings.topic("results"): {"num_partitions": 1, "replication_factor": 3},
        }
        administer(settings, "create_topics", weak, wait_for_metadata=True)
        ours = admin.ensure_topics()["feedback"]
        assert (ours.replicas, admin.configs(ours)["min.insync.replicas"]) == (3, "2")
    about_topics = [w for w in find_status(settings).warnings if w.startswith("clustermend.")]
    assert [warning.partition(",")[0] for warning in about_topics] == [
        f"{settings.topic('changes')}: only 1 replica",
        f"{settings.topic('results')}: min.insync.replicas is 1",
    ]
    administer(settings, "delete_topics", list(weak))


def test_workers_go_on_while_a_broker_is_killed_or_frozen(redis_server, brokers):
    run_faults(Rig(redis_server, brokers, seed=8, rate=40, workers=2), *faults.OF_BROKERS)


def active_controller(settings, brokers):
    """Return the node that leads the brokers' quorum, once one has been elected."""

    def find():
        (topic,) = administer(settings, "describe_metadata_quorum")["topics"]
        leader = topic["partitions"][0]["leader_id"]
        return next((node for node in brokers.nodes if node.properties["node.id"] == leader), None)

    return eventually(find)


def test_a_frozen_bootstrap_address_is_passed_over(redis_server, brokers, monkeypatch):
    """The frozen node is the controller, which is the worst case: the others must elect one."""
    settings = settings_for(redis_server, brokers)
    with Admin(settings) as admin:
        admin.ensure_topics()
        frozen = active_controller(settings, brokers)
        frozen.pause()
    try:
        for number in range(3):
            monkeypatch.setattr(connection, "_answered_at", {frozen.bootstrap: 1})  # It goes first.
            with Client(settings) as client:
                client.send(Split(id=number, cluster="c0"))
        assert {event["id"] for event in values(settings, "feedback")} == {0, 1, 2}
    finally:
        frozen.resume()
