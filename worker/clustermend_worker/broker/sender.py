"""Sending events to the feedback topic, and picking their results out of the results topic."""

import secrets
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import msgspec
from msgspec.structs import replace

from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.topic_reader import TopicReader
from clustermend_worker.broker.topics import Admin
from clustermend_worker.errors import NoResult, Unavailable, UserError
from clustermend_worker.formatting import quoted
from clustermend_worker.settings import Settings
from clustermend_worker.wire.events import Event, Result, Undo, names_in

# Events are sent in chunks of this many, which bounds the memory for a long stream of them.
_CHUNK_EVENTS = 2000
# A reader of results that has been idle for this long is replaced by one at the topic's end, which
# skips the results that other senders got meanwhile.
_MAX_IDLE_SECONDS = 5

decode_result = msgspec.json.Decoder(Result).decode


class FeedbackSender:
    """A sender of one caller's events, which can wait for their results. It is not thread-safe.

    One event id may have several results, from other senders or from earlier times. So each event
    is sent with a `traceparent` header of its own, which the worker copies to its result.

    Args:
        key: a Kafka key for all events, so that those of different calls share a partition too.
    """

    def __init__(self, settings: Settings, key: bytes | None = None) -> None:
        self._settings = settings
        self._key = key
        self._publisher = Publisher(settings)
        self._reader: TopicReader | None = None
        self._last_read_at = 0.0
        self._topics_exist = False

    def close(self) -> None:
        """Close the producer and the reader of results."""
        self._publisher.close()
        self._close_reader()

    def send(self, events: Iterable[Event]) -> list[str]:
        """Publish events in order, and return their ids without waiting for their results."""
        if not self._topics_exist:
            with Admin(self._settings) as admin:
                admin.ensure_topics("feedback")
        return [event_id for chunk in self._send_chunks(events) for event_id in chunk.values()]

    def submit(self, events: Iterable[Event], timeout: float) -> Iterator[Result]:
        """Publish events, and yield their results in the same order.

        Raises:
            NoResult: if `timeout` seconds pass without a result. Later chunks are then not sent.
        """
        if self._reader is None or time.monotonic() - self._last_read_at > _MAX_IDLE_SECONDS:
            self._close_reader()
            self._reader = open_results_reader(self._settings)
        unsent = iter(events)
        for chunk in self._send_chunks(unsent):
            try:
                yield from self._await_results(self._reader, chunk, timeout)
            except NoResult as problem:
                raise problem.but_for(sum(1 for _ in unsent)) from None

    def no_worker_warning(self) -> str | None:
        """Return a warning if the collection has no worker. Return None if that is not known."""
        with suppress(Unavailable, UserError), Admin(self._settings) as admin:
            if not admin.count_workers():
                return (
                    f"no worker serves collection {self._settings.collection}. Check that name: "
                    "events do nothing unless one is started before Kafka deletes them"
                )
        return None

    def _send_chunks(self, events: Iterable[Event]) -> Iterator[dict[bytes, str]]:
        """Send events a chunk at a time, and yield each chunk's event ids by traceparent.

        An event without an id gets a random one. All events get the same key, so that they share a
        partition and keep their order.
        """
        topic = self._settings.topic("feedback")
        key = self._key
        unsent = iter(events)
        while chunk := list(islice(unsent, _CHUNK_EVENTS)):
            chunk = [replace(e, id=str(uuid.uuid4())) if e.id is None else e for e in chunk]
            key = key or partition_key(chunk[0]).encode()
            by_traceparent = {new_traceparent(): event for event in chunk}
            self._publisher.send(
                Message(topic, msgspec.json.encode(event), key, [("traceparent", traceparent)])
                for traceparent, event in by_traceparent.items()
            )
            self._topics_exist = True
            yield {traceparent: str(event.id) for traceparent, event in by_traceparent.items()}

    def _await_results(
        self, reader: TopicReader, sent: dict[bytes, str], timeout: float
    ) -> list[Result]:
        """Read a result for each traceparent in `sent`. Each one that comes resets the timeout."""
        results: dict[bytes, Result] = {}
        deadline = time.monotonic() + timeout
        while len(results) < len(sent):
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                first_missing = next(trace for trace in sent if trace not in results)
                raise self._timeout_error(sent[first_missing], timeout)
            for record in reader.poll(min(remaining, 1)):
                trace = dict(record.headers).get("traceparent", b"")
                if trace in sent:
                    result = decode_result(record.value)
                    # An event that is delivered twice also gets a "duplicate". The other counts.
                    if trace not in results or results[trace].status == "duplicate":
                        results[trace] = result
                    deadline = time.monotonic() + timeout
            self._last_read_at = time.monotonic()
        return [results[trace] for trace in sent]

    def _timeout_error(self, event_id: str, timeout: float) -> NoResult:
        advice = self.no_worker_warning() or (
            "a worker may still get to it; see "
            f"`clustermend status --collection {self._settings.collection}`"
        )
        return NoResult(
            f"event {quoted(event_id)} is in Kafka, but got no result in {timeout:g} s: {advice}"
        )

    def _close_reader(self) -> None:
        if self._reader is not None:
            self._reader.close()
            self._reader = None


def new_traceparent() -> bytes:
    """Return a W3C `traceparent` header with random ids."""
    return f"00-{secrets.token_hex(16)}-{secrets.token_hex(8)}-00".encode()


def open_results_reader(settings: Settings) -> TopicReader:
    """Open a reader at the end of the results topic. Create that and the feedback if missing."""
    with Admin(settings) as admin:
        topic = admin.ensure_topics("feedback", "results")["results"]
        ends = {
            partition: offsets.stop for partition, offsets in admin.offset_ranges(topic).items()
        }
    return TopicReader(settings, topic, ends)


def partition_key(event: Event) -> str:
    """Return an event's Kafka key: its first cluster or item, or the event that it undoes.

    Events about one cluster then reach the same worker, and do not race against each other.
    """
    if isinstance(event, Undo):
        return str(event.event)
    clusters, items = names_in(event)
    names = clusters or items
    return names[0] if names else "sync"
