"""Sending feedback for many threads at once, over one producer and one reader of the results."""

import threading
import time
from collections.abc import Sequence
from concurrent import futures
from contextlib import suppress

import msgspec

from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.sender import decode_result, new_trace, results_from_now, subject_of
from clustermend_worker.broker.tail import Tail
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.settings import Settings
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Result

_PAUSE_SECONDS = 1  # After a failure, callers get the same one for so long.


class Exchange:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._publisher = settings, Publisher(settings)
        self._sending, self._stop = threading.Lock(), threading.Event()
        self._reader: threading.Thread | None = None
        self._awaited: dict[bytes, futures.Future[Result]] = {}
        self._failure: tuple[float, Unavailable] | None = None

    def close(self) -> None:
        self._stop.set()
        self._publisher.close()
        if self._reader is not None:
            self._reader.join(2)

    def connect(self) -> None:
        """Do now what the first event would otherwise wait for, if Kafka is there."""
        with suppress(Unavailable, UserError):
            self._send([])

    def submit(self, submissions: Sequence[Submission], seconds: float) -> list[Result | None]:
        """Events with ids, which take effect in order. None stands for a result that is late."""
        awaited = {new_trace(): futures.Future[Result]() for _ in submissions}
        topic, key = self._settings.topic("feedback"), subject_of(submissions[0].event).encode()
        self._awaited.update(awaited)
        try:
            self._send(
                [
                    Message(topic, msgspec.json.encode(s.event), key, _headers(s, trace))
                    for s, trace in zip(submissions, awaited, strict=True)
                ]
            )
            futures.wait(awaited.values(), seconds)
        finally:
            for trace in awaited:
                del self._awaited[trace]
        return [result.result() if result.done() else None for result in awaited.values()]

    def _send(self, messages: list[Message]) -> None:
        with self._sending:
            if self._failure and time.monotonic() < self._failure[0]:
                raise self._failure[1].with_traceback(None)
            try:
                if self._reader is None or not self._reader.is_alive():
                    tail = results_from_now(self._settings)
                    self._reader = threading.Thread(target=self._read, args=[tail], daemon=True)
                    self._reader.start()
                self._publisher.send(messages)
            except Unavailable as error:
                self._failure = time.monotonic() + _PAUSE_SECONDS, error
                raise

    def _read(self, tail: Tail) -> None:
        """After a failure it ends, and the next event starts it again."""
        with tail, suppress(Unavailable):
            while not self._stop.is_set():
                for record in tail.poll(0.5):
                    result = self._awaited.get(dict(record.headers).get("traceparent", b""))
                    if result is not None and not result.done():
                        result.set_result(decode_result(record.value))


def _headers(submission: Submission, trace: bytes) -> list[tuple[str, bytes]]:
    """A CloudEvent stays one, as its id counts within its source."""
    envelope = {"specversion": "1.0", "id": submission.id, "source": submission.source or ""}
    cloud = [(f"ce_{name}", value.encode()) for name, value in envelope.items()]
    return [("traceparent", trace), *(cloud if submission.source else ())]
