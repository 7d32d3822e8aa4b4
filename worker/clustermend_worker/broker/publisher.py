"""Sending records to Kafka, and returning only when it has acknowledged every one of them."""

from collections.abc import Iterable, Iterator
from typing import Self

from clustermend_worker.broker.connection import translating_errors
from clustermend_worker.broker.librdkafka import LibrdkafkaProducer
from clustermend_worker.broker.producers import EndOffsets, KafkaPythonProducer, Message, Producer
from clustermend_worker.settings import Settings
from clustermend_worker.wire.outgoing import COMMIT_HEADER, OutboxPayload, Outgoing

_CLOUDEVENT_TYPES = {"changes": b"cluster.changed", "results": b"feedback.result"}


class Publisher:
    """A wrapper of the configured producer, which it opens on first use.

    After a failure the producer is closed, so that no record of the failed call is sent later, out
    of order. The next call opens a new one.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._producer: Producer | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the producer, if one is open."""
        if self._producer is not None:
            self._producer.close()
            self._producer = None

    def connect(self) -> Producer:
        """Return the producer, after opening it if need be."""
        if self._producer is None:
            if self._settings.kafka_publisher == "librdkafka":
                self._producer = LibrdkafkaProducer(self._settings)
            else:
                self._producer = KafkaPythonProducer(self._settings)
        return self._producer

    def send(self, messages: Iterable[Message]) -> EndOffsets:
        """Send messages, wait for all acknowledgements, and return the offsets after them.

        Raises:
            Unavailable: if any message is not acknowledged. Some may have arrived even then.
        """
        try:
            with translating_errors(self._settings):
                return self.connect().send(messages)
        except BaseException:
            self.close()
            raise

    def publish(self, payload: OutboxPayload, commit_id: bytes) -> EndOffsets:
        """Send a commit's changes and results. Each wave is acknowledged before the next goes."""
        end_offsets: EndOffsets = {}
        for wave in payload.waves:
            end_offsets |= self.send(_as_cloudevents(self._settings, wave, payload.time, commit_id))
        return end_offsets


def cloudevents_source(settings: Settings) -> bytes:
    """Return the `ce_source` header of a collection's changes and results."""
    return f"/clustermend/{settings.collection}".encode()


def _as_cloudevents(
    settings: Settings, records: Iterable[Outgoing], time: str, commit_id: bytes
) -> Iterator[Message]:
    """Yield each record as a CloudEvent in binary mode, which has its attributes in headers."""
    topics = {"changes": settings.topic("changes"), "results": settings.topic("results")}
    shared_headers = [
        ("ce_specversion", b"1.0"),
        ("ce_source", cloudevents_source(settings)),
        ("ce_time", time.encode()),
        ("content-type", b"application/json"),
        (COMMIT_HEADER, commit_id),
    ]
    for record in records:
        identity = [("ce_id", record.id.encode()), ("ce_type", _CLOUDEVENT_TYPES[record.channel])]
        headers = identity + shared_headers + record.headers
        yield Message(topics[record.channel], record.value, record.key.encode(), headers)
