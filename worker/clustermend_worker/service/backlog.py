"""The records that a worker has polled and not finished."""

import logging
from collections.abc import Sequence
from typing import Any

from clustermend_worker.broker.inbox import position_of
from clustermend_worker.engine.batch import INTERNAL_ERROR, Outcome
from clustermend_worker.problems import Unreadable
from clustermend_worker.service.logs import event_log
from clustermend_worker.wire.decoding import Request, decode

log = event_log(__name__)


class Backlog:
    """They are finished from the front: some events, and the unreadable records among them.

    Attributes:
        requests: the events, in order.
        sources: the record of each.
    """

    def __init__(self, records: Sequence[Any] = ()) -> None:
        self.requests: list[Request] = []
        self.sources: list[Any] = []
        self._unreadable: list[tuple[int, Any, Unreadable]] = []  # with the events before each
        for record in records:
            try:
                self.requests.append(_read(record))
                self.sources.append(record)
            except Unreadable as problem:
                self._unreadable.append((len(self.requests), record, problem))

    def __bool__(self) -> bool:
        return bool(self.requests or self._unreadable)

    def reach(self, count: int) -> dict[int, int]:
        """The offset in each partition that follows the first `count` events."""
        return {record.partition: record.offset + 1 for record in self.sources[:count]}

    def dead_letters(self, outcomes: Sequence[Outcome]) -> list[tuple[Any, Unreadable]]:
        """What must be set aside before the events with these outcomes are taken."""
        letters = [(r, why) for before, r, why in self._unreadable if before <= len(outcomes)]
        return letters + [
            (record, Unreadable(INTERNAL_ERROR, outcome.result.message or ""))
            for record, outcome in zip(self.sources, outcomes, strict=False)
            if outcome.result.reason == INTERNAL_ERROR
        ]

    def take(self, count: int) -> dict[int, int]:
        """Drop all up to the event after the first `count`, and return the offsets to commit."""
        ends = self.reach(count)
        for before, record, _ in self._unreadable:
            if before <= count:
                ends[record.partition] = max(ends.get(record.partition, 0), record.offset + 1)
        del self.requests[:count], self.sources[:count]
        self._unreadable = [(n - count, r, why) for n, r, why in self._unreadable if n > count]
        return ends


def _read(record: Any) -> Request:
    try:
        return decode(record.value, record.headers, position_of(record))
    except Unreadable:
        raise
    except Exception as error:
        log(logging.ERROR, "defect", "a record met a bug, and is set aside", error=error)
        raise Unreadable(INTERNAL_ERROR, f"{type(error).__name__}: {error}"[:300]) from error
