"""Sending events from many threads at once, as the HTTP server does, and waiting for results."""

import threading
import time
from collections.abc import Sequence
from concurrent import futures
from contextlib import suppress

import msgspec

from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.sender import (
    decode_result,
    new_traceparent,
    open_results_reader,
    partition_key,
)
from clustermend_worker.broker.topic_reader import TopicReader
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.settings import Settings
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Result

# After a failure, callers get the same error at once for this long. Otherwise each of them would
# wait for the lock, and then for a timeout of its own.
_FAIL_FAST_SECONDS = 1


class SharedSender:
    """A thread-safe sender of events, with one producer and one thread that reads all results.

    As in `FeedbackSender`, each event's own `traceparent` header matches it to its result.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._publisher = Publisher(settings)
        self._send_lock = threading.Lock()
        self._stop = threading.Event()
        self._reader_thread: threading.Thread | None = None
        self._pending: dict[bytes, futures.Future[Result]] = {}  # The keys are traceparents.
        self._failure: Unavailable | None = None
        self._retry_at = 0.0

    def close(self) -> None:
        """Close the producer, and stop the thread that reads results."""
        self._stop.set()
        self._publisher.close()
        if self._reader_thread is not None:
            self._reader_thread.join(2)

    def connect(self) -> None:
        """Connect ahead of time, so that the first event need not wait. Failures are ignored."""
        with suppress(Unavailable, UserError):
            self._send([])

    def submit(self, submissions: Sequence[Submission], seconds: float) -> list[Result | None]:
        """Send events that already have ids, and wait up to `seconds` for their results.

        The events share a partition, so they take effect in order.

        Returns:
            Each event's result, or None where it has not come in time.
        """
        pending = {new_traceparent(): futures.Future[Result]() for _ in submissions}
        topic = self._settings.topic("feedback")
        key = partition_key(submissions[0].event).encode()
        self._pending.update(pending)
        try:
            messages = [
                Message(topic, msgspec.json.encode(s.event), key, _headers(s, traceparent))
                for s, traceparent in zip(submissions, pending, strict=True)
            ]
            self._send(messages)
            futures.wait(pending.values(), seconds)
        finally:
            for traceparent in pending:
                del self._pending[traceparent]
        return [future.result() if future.done() else None for future in pending.values()]

    def _send(self, messages: list[Message]) -> None:
        """Send messages, after making sure that their results will be read."""
        with self._send_lock:
            if self._failure is not None and time.monotonic() < self._retry_at:
                raise self._failure.with_traceback(None)
            try:
                if self._reader_thread is None or not self._reader_thread.is_alive():
                    reader = open_results_reader(self._settings)
                    self._reader_thread = threading.Thread(
                        target=self._read_results, args=[reader], daemon=True
                    )
                    self._reader_thread.start()
                self._publisher.send(messages)
            except Unavailable as error:
                self._failure = error
                self._retry_at = time.monotonic() + _FAIL_FAST_SECONDS
                raise

    def _read_results(self, reader: TopicReader) -> None:
        """Hand results to their callers. An outage ends the thread, and `_send` restarts it."""
        with reader, suppress(Unavailable):
            while not self._stop.is_set():
                for record in reader.poll(0.5):
                    future = self._pending.get(dict(record.headers).get("traceparent", b""))
                    if future is not None and not future.done():
                        future.set_result(decode_result(record.value))


def _headers(submission: Submission, traceparent: bytes) -> list[tuple[str, bytes]]:
    """Return an event's headers. A CloudEvent stays one, as its id is unique only in its source."""
    headers = [("traceparent", traceparent)]
    if submission.source:
        headers += [
            ("ce_specversion", b"1.0"),
            ("ce_id", submission.id.encode()),
            ("ce_source", submission.source.encode()),
        ]
    return headers
