"""Sending records, and returning only when Kafka has every one of them."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Self, TypeAlias

from kafka.errors import KafkaError

from clustermend_worker.broker.connection import (
    DELIVERY_SECONDS,
    discard,
    open_producer,
    talking_to_kafka,
)
from clustermend_worker.settings import Settings
from clustermend_worker.wire.outgoing import COMMIT_HEADER, OutboxPayload, Outgoing

Ends: TypeAlias = dict[tuple[str, int], int]
"""The offset that follows the last record sent, by topic and partition."""

_TYPES = {"changes": b"cluster.changed", "results": b"feedback.result"}


class Message(NamedTuple):
    """A record to send, in the order of the producer's arguments."""

    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]]


class Publisher:
    """A producer that connects on first use.

    After a failure it is closed, so that no record of a failed call is sent later, out of order.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._producer: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        discard(self._producer)
        self._producer = None

    def connect(self) -> None:
        self._producer = self._producer or open_producer(self._settings)

    def send(self, messages: Iterable[Message]) -> Ends:
        """Raise Unavailable unless all are acknowledged. Some may have arrived even then."""
        self.connect()
        try:
            with talking_to_kafka(self._settings):
                futures = [self._producer.send(*message) for message in messages]
                deadline = time.monotonic() + DELIVERY_SECONDS + 1
                # Only each record's future tells whether it arrived. flush() may return although
                # records have failed, and raise although a large batch is being resent in halves.
                with suppress(KafkaError):
                    self._producer.flush(DELIVERY_SECONDS)
                for future in futures:
                    if not future.succeeded():
                        future.get(timeout=max(deadline - time.monotonic(), 0))
        except BaseException:
            self.close()
            raise
        return {(f.value.topic, f.value.partition): f.value.offset + 1 for f in futures}

    def publish(self, payload: OutboxPayload, commit: bytes) -> Ends:
        """Send a commit's changes and results, wave by wave."""
        ends: Ends = {}
        for wave in payload.waves:
            ends |= self.send(cloud_events(self._settings, wave, payload.time, commit))
        return ends


def source_of(settings: Settings) -> bytes:
    """The `ce_source` of a collection's changes and results."""
    return f"/clustermend/{settings.collection}".encode()


def cloud_events(
    settings: Settings, records: Iterable[Outgoing], when: str, commit: bytes
) -> Iterator[Message]:
    """The records with CloudEvents headers, in binary mode."""
    topics = {"changes": settings.topic("changes"), "results": settings.topic("results")}
    shared = [
        ("ce_specversion", b"1.0"),
        ("ce_source", source_of(settings)),
        ("ce_time", when.encode()),
        ("content-type", b"application/json"),
        (COMMIT_HEADER, commit),
    ]
    for record in records:
        own = [("ce_id", record.id.encode()), ("ce_type", _TYPES[record.channel])]
        headers = own + shared + record.headers
        yield Message(topics[record.channel], record.value, record.key.encode(), headers)
