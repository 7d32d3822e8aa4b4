"""Workarounds for kafka-python 3.0. Only this module and `unpacking` use its private parts.

None of them has a public equivalent. They are the reason why the dependency is pinned below the
next minor version.
"""

from collections.abc import Callable
from typing import Any


def finish_every_join(consumer: Any) -> None:
    """Make a consumer complete every group join that it has begun.

    If new metadata prompts a join, and the poll ends before the join does, the client sees no more
    need to join. It would then stay without partitions and heartbeats for good.
    """
    coordinator = consumer._coordinator
    original_need_rejoin = coordinator.need_rejoin
    coordinator.need_rejoin = lambda: coordinator.rejoining or original_need_rejoin()


def ignore_permitted_operations(admin: Any) -> None:
    """Stop an admin client from parsing the permitted operations in a broker's descriptions.

    The client raises on an operation that it does not know, and Tansu claims every possible one.
    """
    admin._process_acl_operations = lambda description: description


def abandon_pending_records(producer: Any) -> None:
    """Drop a producer's unsent records.

    If any are left, `close` raises and leaves the sender's thread running.
    """
    producer._sender.force_close()


def on_offset_reset(consumer: Any, callback: Callable[[int, int], None]) -> None:
    """Call `callback(partition, offset)` whenever the broker lacks the offset that is to be read.

    The client then continues from the oldest record, and says so only in its log.
    """
    subscription = consumer._subscription
    original_reset = subscription.request_offset_reset

    def report_and_reset(partition: Any, strategy: Any = None) -> None:
        # A deliberate reset, such as `seek_to_beginning`, names its strategy.
        if strategy is None and (position := subscription.position(partition)):
            callback(partition.partition, position.offset)
        original_reset(partition, strategy)

    subscription.request_offset_reset = report_and_reset


def known_positions(consumer: Any) -> dict[int, int]:
    """Return the next offset to read in each partition for which the consumer knows it.

    The public method, `position`, blocks until it knows.
    """
    positions = consumer._subscription.all_consumed_offsets()
    return {p.partition: position.offset for p, position in positions.items()}


def count_known_brokers(admin: Any) -> int:
    """Return the number of brokers in the client's cached metadata."""
    return len(admin._manager.cluster.brokers())


def known_partitions(consumer: Any, topic: str) -> set[int]:
    """Return a topic's partitions from the cached metadata.

    The public method, `partitions_for_topic`, blocks while the broker is down.
    """
    return set(consumer._cluster.partitions_for_topic(topic) or ())
