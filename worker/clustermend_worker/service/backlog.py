"""The records that a worker has polled and not finished."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from clustermend_worker.engine.batch import Outcome
from clustermend_worker.problems import Unreadable
from clustermend_worker.service.logs import event_log
from clustermend_worker.wire.decoding import Submission, decode, position_of
from clustermend_worker.wire.events import INTERNAL_ERROR

log = event_log(__name__)


class _BadRecord(NamedTuple):
    events_before: int
    record: Any
    problem: Unreadable


@dataclass(slots=True)
class Backlog:
    """Records are finished from the front: some events, and the unreadable records among them.

    Attributes:
        submissions: the events, in order.
        records: the Kafka record of each.
    """

    submissions: list[Submission] = field(default_factory=list)
    records: list[Any] = field(default_factory=list)
    unreadable: list[_BadRecord] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.submissions or self.unreadable)

    def offsets_after(self, count: int) -> dict[int, int]:
        """The offset in each partition that follows the first `count` events."""
        return {record.partition: record.offset + 1 for record in self.records[:count]}

    def dead_letters(self, outcomes: Sequence[Outcome]) -> list[tuple[Any, Unreadable]]:
        """The records to set aside before the first events, which had these outcomes, are taken."""
        letters = [(r, why) for before, r, why in self.unreadable if before <= len(outcomes)]
        return letters + [
            (record, Unreadable(INTERNAL_ERROR, outcome.result.message or ""))
            for record, outcome in zip(self.records, outcomes, strict=False)
            if outcome.result.reason == INTERNAL_ERROR
        ]

    def take(self, count: int) -> dict[int, int]:
        """Drop the first `count` events and the unreadable records before the next one.

        Returns the offsets to commit.
        """
        ends, later = self.offsets_after(count), []
        for before, record, problem in self.unreadable:
            if before <= count:
                ends[record.partition] = max(ends.get(record.partition, 0), record.offset + 1)
            else:
                later.append(_BadRecord(before - count, record, problem))
        del self.submissions[:count], self.records[:count]
        self.unreadable = later
        return ends


def decode_records(records: Sequence[Any]) -> Backlog:
    """Sort Kafka's records into events and unreadable ones. No record can make this fail."""
    backlog = Backlog()
    for record in records:
        try:
            backlog.submissions.append(_decode(record))
            backlog.records.append(record)
        except Unreadable as problem:
            backlog.unreadable.append(_BadRecord(len(backlog.submissions), record, problem))
    return backlog


def _decode(record: Any) -> Submission:
    try:
        return decode(record.value, record.headers, position_of(record))
    except Unreadable:
        raise
    except Exception as error:
        log(logging.ERROR, "defect", "a record met a bug, and is set aside", error=error)
        raise Unreadable(INTERNAL_ERROR, f"{type(error).__name__}: {error}"[:300]) from error
