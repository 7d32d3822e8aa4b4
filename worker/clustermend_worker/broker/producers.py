"""The interface that `Publisher` needs of a Kafka producer, and its default implementation."""

import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeAlias

from kafka.errors import KafkaError, KafkaTimeoutError

from clustermend_worker.broker.connection import DELIVERY_SECONDS, close_quietly, open_producer
from clustermend_worker.broker.workarounds import abandon_pending_records
from clustermend_worker.settings import Settings

EndOffsets: TypeAlias = dict[tuple[str, int], int]
"""The offset that follows the last record sent, by topic name and partition."""


class Message(NamedTuple):
    """A record to send. The fields are in the order of the arguments of kafka-python's `send`."""

    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]]


class Producer(Protocol):
    """An idempotent producer, which puts each key in the same partition as Java's client does."""

    def send(self, messages: Iterable[Message]) -> EndOffsets:
        """Send messages and wait until all in-sync replicas have them.

        Messages with the same key arrive in order, and none arrives after one that has failed.

        Raises:
            KafkaError, OSError: if any message is not acknowledged.
        """

    def close(self) -> None:
        """Close the producer, and drop the messages that are not sent yet."""


def no_acknowledgement(seconds: float) -> str:
    """Return the error message for a send that has timed out."""
    return f"the brokers did not acknowledge the records within {seconds:g} s"


class KafkaPythonProducer:
    """A `Producer` on kafka-python."""

    def __init__(self, settings: Settings) -> None:
        self._client = open_producer(settings)

    def send(self, messages: Iterable[Message]) -> EndOffsets:
        """Send messages and wait for their acknowledgements. The first failure stops the rest."""
        failures: list[Exception] = []

        def on_failure(error: Exception) -> None:
            # The client has only one record batch of a partition in flight, and calls this before
            # it sends the next. So no record can overtake the one that failed.
            failures.append(error)
            abandon_pending_records(self._client)

        try:
            futures = [self._client.send(*message).add_errback(on_failure) for message in messages]
            self._wait_for(futures)
        except Exception:
            if failures:  # The first failure is the cause of the others.
                raise failures[0] from None
            raise
        return {(f.value.topic, f.value.partition): f.value.offset + 1 for f in futures}

    def close(self) -> None:
        """Close the client, and drop the messages that are not sent yet."""
        close_quietly(self._client)

    def _wait_for(self, futures: list[Any]) -> None:
        """Flush the client, and raise unless every record's future succeeds in time."""
        deadline = time.monotonic() + DELIVERY_SECONDS + 1
        # Only a record's future tells whether it arrived. `flush` may return although records have
        # failed, and may raise although a large batch is being resent in halves.
        with suppress(KafkaError):
            self._client.flush(DELIVERY_SECONDS)
        for future in futures:
            if not future.succeeded():
                try:
                    future.get(timeout=max(deadline - time.monotonic(), 0))
                except KafkaTimeoutError:
                    if future.is_done:  # The record has failed, and this is the cause.
                        raise
                    # The client's own message counts only the part of the wait after the flush.
                    raise KafkaTimeoutError(no_acknowledgement(DELIVERY_SECONDS)) from None
