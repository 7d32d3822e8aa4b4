"""The order in which the backlog serves its partitions."""

from types import SimpleNamespace

from clustermend_worker.service.backlog import Backlog
from clustermend_worker.wire.decoding import decode


def event(partition, offset, timestamp):
    submission = decode(b'{"type": "split", "cluster": "a"}', (), f"{partition}-{offset}")
    submission.record = SimpleNamespace(partition=partition, offset=offset, timestamp=timestamp)
    return submission


def test_two_partitions_that_edit_large_clusters_do_not_starve_a_third():
    backlog = Backlog()
    # Partitions 0 and 1 edit large clusters, and all their events are older than partition 2's.
    backlog.add(event(partition=n % 2, offset=n, timestamp=n) for n in range(20))
    backlog.add([event(partition=2, offset=0, timestamp=99)])
    served = []
    while 2 not in served:
        (submission,) = backlog.next_events(1)
        partition = submission.record.partition
        served.append(partition)
        backlog.remove_finished([SimpleNamespace(submission=submission, is_large=partition != 2)])
    assert served == [0, 1, 2]
