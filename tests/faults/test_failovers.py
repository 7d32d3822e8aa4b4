"""Failovers one after another, with default settings. A lost edit would halt the workers."""

import pytest

from tests.faults import faults
from tests.faults.rig import Rig, run_faults
from tests.servers import ReplicatedCluster, SentinelGroup

pytestmark = pytest.mark.slow


def test_under_sentinel_with_two_replicas(apache_kafka):
    with SentinelGroup(replicas=2) as group:
        rig = Rig(group, apache_kafka, seed=4, rate=60, **group.settings)
        run_faults(rig, faults.switch_over, faults.kill_the_primary, faults.freeze_a_replica)


def test_under_cluster_with_one_replica(apache_kafka):
    with ReplicatedCluster() as group:
        rig = Rig(group, apache_kafka, seed=7, rate=60, **group.settings)
        run_faults(rig, faults.kill_the_primary, faults.switch_over, faults.kill_the_primary)
