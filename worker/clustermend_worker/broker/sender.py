"""Sending feedback, and picking its results out of the results topic."""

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
from clustermend_worker.broker.tail import Tail
from clustermend_worker.broker.topics import Admin
from clustermend_worker.errors import NoResult, Unavailable, UserError
from clustermend_worker.formatting import quoted
from clustermend_worker.settings import Settings
from clustermend_worker.wire.events import Event, Result, Undo, names_in

_WINDOW = 2000
_IDLE_SECONDS = 5

decode_result = msgspec.json.Decoder(Result).decode


class FeedbackSender:
    """Sends one caller's events, and waits for their results.

    An id may have several results, from other senders or earlier times. So each event goes out with
    a `traceparent` of its own, which the worker passes on to its result.
    """

    def __init__(self, settings: Settings, key: bytes | None = None) -> None:
        """With a `key`, all its calls share a partition."""
        self._settings, self._key = settings, key
        self._publisher = Publisher(settings)
        self._results: Tail | None = None
        self._read_at = 0.0
        self._topics_exist = False

    def close(self) -> None:
        self._publisher.close()
        self._stop_reading()

    def send(self, events: Iterable[Event]) -> list[str]:
        """Publish events, in order, and return their ids."""
        if not self._topics_exist:
            with Admin(self._settings) as admin:
                admin.ensure("feedback")
        return [name for sent in self._send(events) for name in sent.values()]

    def submit(self, events: Iterable[Event], timeout: float) -> Iterator[Result]:
        """Publish events, and yield their results in the same order."""
        if self._results is None or time.monotonic() - self._read_at > _IDLE_SECONDS:
            self._stop_reading()  # Start at the end, and skip what others got meanwhile.
            self._results = results_from_now(self._settings)
        rest = iter(events)
        for sent in self._send(rest):
            try:
                yield from self._collect(self._results, sent, timeout)
            except NoResult as problem:
                raise problem.but_for(sum(1 for _ in rest)) from None

    def absence(self) -> str | None:
        """A warning, if the collection is known to have no worker."""
        with suppress(Unavailable, UserError), Admin(self._settings) as admin:
            if not admin.workers():
                return (
                    f"no worker serves collection {self._settings.collection}. Check that name: "
                    "events do nothing unless one is started before Kafka deletes them"
                )
        return None

    def _send(self, events: Iterable[Event]) -> Iterator[dict[bytes, str]]:
        """Send _WINDOW events at a time, and yield their ids by trace header.

        All get the same key, so that they share a partition and keep their order.
        """
        topic, key, rest = self._settings.topic("feedback"), self._key, iter(events)
        while some := list(islice(rest, _WINDOW)):
            some = [replace(e, id=str(uuid.uuid4())) if e.id is None else e for e in some]
            key = key or subject_of(some[0]).encode()
            traces = [new_trace() for _ in some]
            self._publisher.send(
                Message(topic, msgspec.json.encode(event), key, [("traceparent", trace)])
                for event, trace in zip(some, traces, strict=True)
            )
            self._topics_exist = True
            yield {trace: str(event.id) for event, trace in zip(some, traces, strict=True)}

    def _collect(self, tail: Tail, sent: dict[bytes, str], timeout: float) -> list[Result]:
        found: dict[bytes, Result] = {}
        deadline = time.monotonic() + timeout
        while len(found) < len(sent):
            if (left := deadline - time.monotonic()) <= 0:
                name = next(name for trace, name in sent.items() if trace not in found)
                outlook = self.absence() or (
                    "a worker may still get to it; see "
                    f"`clustermend status --collection {self._settings.collection}`"
                )
                fact = f"event {quoted(name)} is in Kafka, but got no result in {timeout:g} s"
                raise NoResult(f"{fact}: {outlook}")
            for record in tail.poll(min(left, 1)):
                trace = dict(record.headers).get("traceparent", b"")
                if trace in sent:
                    result = decode_result(record.value)
                    if trace not in found or found[trace].status == "duplicate":
                        found[trace] = result
                    deadline = time.monotonic() + timeout
            self._read_at = time.monotonic()
        return [found[trace] for trace in sent]

    def _stop_reading(self) -> None:
        if self._results is not None:
            self._results.close()
            self._results = None


def new_trace() -> bytes:
    return f"00-{secrets.token_hex(16)}-{secrets.token_hex(8)}-00".encode()


def results_from_now(settings: Settings) -> Tail:
    with Admin(settings) as admin:
        topic = admin.ensure("feedback", "results")["results"]
        ends = {partition: held.stop for partition, held in admin.extent(topic).items()}
    return Tail(settings, topic, ends)


def subject_of(event: Event) -> str:
    """The key for an event. Those about one cluster then reach one worker, and do not race."""
    clusters, items = names_in(event)
    return str(event.event) if isinstance(event, Undo) else [*clusters, *items, "sync"][0]
