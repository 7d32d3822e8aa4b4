"""Workarounds for kafka-python 3.0. Only this module and `unpacking` use its private parts.

Each has no public equivalent. They are why the requirement stops below the next minor version.
"""

from collections.abc import Callable
from typing import Any


def finish_every_join(consumer: Any) -> None:
    """Make the consumer go on with a group join that it has begun.

    If new metadata prompts a join and the poll ends before the join does, the client sees no more
    need for it, and stays without partitions or heartbeats for good.
    """
    coordinator = consumer._coordinator
    needed = coordinator.need_rejoin
    coordinator.need_rejoin = lambda: coordinator.rejoining or needed()


def ignore_permitted_operations(admin: Any) -> None:
    """Skip the list of permitted operations in a description.

    The client raises on an operation that it does not know, and Tansu claims every possible one.
    """
    admin._process_acl_operations = lambda description: description


def abandon_pending_records(producer: Any) -> None:
    """Drop unsent records. With any left, close() raises and leaves their thread running."""
    producer._sender.force_close()


def hear_of_resets(consumer: Any, heard: Callable[[int, int], None]) -> None:
    """Report the partition and the offset whenever the broker no longer has that offset.

    The client goes on from the oldest record, and says so only in its log.
    """
    subscription = consumer._subscription
    reset = subscription.request_offset_reset

    def reporting(partition: Any, strategy: Any = None) -> None:
        if strategy is None and (position := subscription.position(partition)):
            heard(partition.partition, position.offset)
        reset(partition, strategy)

    subscription.request_offset_reset = reporting


def known_positions(consumer: Any) -> dict[int, int]:
    """The next offset to read in each partition. The public method blocks until it knows."""
    return {
        p.partition: at.offset for p, at in consumer._subscription.all_consumed_offsets().items()
    }


def known_brokers(admin: Any) -> int:
    """How many brokers the last metadata had."""
    return len(admin._manager.cluster.brokers())


def known_partitions(consumer: Any, topic: str) -> set[int]:
    """The partitions in the last metadata. The public method blocks while the broker is down."""
    return set(consumer._cluster.partitions_for_topic(topic) or ())
