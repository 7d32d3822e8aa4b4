"""The size of the review queue, for `status` and the metrics."""

from msgspec import Struct

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.outbox import redis_time


class QueueSize(Struct, frozen=True):
    """The review queue in numbers.

    Attributes:
        held, reports: the entries of held reports, and the reports in them.
        suggested: the clusters that had an open suggestion when the queue was last read.
        oldest_seconds: how long the oldest held report has waited.
    """

    held: int
    reports: int
    suggested: int
    oldest_seconds: float


def queue_size(redis: Redis, head: Head) -> QueueSize:
    """Return the size of the queue as it is stored, without bringing its suggestions up to date."""
    keys = head.keys
    held, suggested, oldest, time = redis.pipeline(
        [
            ["ZCARD", keys.held_by_age],
            # A score is a priority negated, so a cluster with a suggestion scores below 0.
            ["ZCOUNT", keys.examined, "-inf", "(0"],
            ["ZRANGE", keys.held_by_age, 0, 0, "WITHSCORES"],
            ["TIME"],
        ]
    )
    age = max(redis_time(time) - float(oldest[1]), 0) / 1000 if oldest else 0
    return QueueSize(held, head.count("held"), suggested, age)
