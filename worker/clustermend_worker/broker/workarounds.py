"""Workarounds for kafka-python 3.0, and every other use of its private parts.

Each has no public equivalent. They are why the requirement stops below the next minor version.
"""

from functools import cache
from typing import Any

from kafka.record.default_records import DefaultRecordBatch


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


def known_partitions(consumer: Any, topic: str) -> set[int]:
    """The partitions in the last metadata. The public method blocks while the broker is down."""
    return set(consumer._cluster.partitions_for_topic(topic) or ())


@cache
def tolerate_any_header_name() -> None:
    """Read a header name that is not UTF-8 with replacement characters.

    The broker accepts such a record, and the client then raises on every fetch of its whole batch,
    so not even a seek gets past it.
    """
    strict = DefaultRecordBatch._read_msg

    def read(batch: Any) -> Any:
        try:
            return strict(batch)
        except UnicodeDecodeError:
            batch._buffer = _Lenient(batch._buffer)
            return strict(batch)

    DefaultRecordBatch._read_msg = read


class _Lenient(bytearray):
    """Bytes whose slices decode whatever they hold."""

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return _Lenient(found) if isinstance(key, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)
