"""The records that a worker has polled and not finished."""

import heapq
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple

from clustermend_worker.engine.outcome import Outcome
from clustermend_worker.errors import Unreadable
from clustermend_worker.service.logs import event_log
from clustermend_worker.wire.decoding import Submission, decode_record
from clustermend_worker.wire.events import INTERNAL_ERROR

log = event_log(__name__)


class BadRecord(NamedTuple):
    record: Any
    problem: Unreadable
    is_last: bool = True  # False if the record also holds events, which follow.

    @property
    def next_offset(self) -> int:
        return int(self.record.offset) + self.is_last


class Backlog:
    """Each partition is finished from its front: some events, and the bad records among them.

    Attributes:
        partitions: the records of each partition that has any.
        waiting: the partitions whose first event waits for another partition.
        heavy: those that edited a large cluster since the last light batch. The others go next.
    """

    def __init__(self) -> None:
        self.partitions: dict[int, list[Submission | BadRecord]] = {}
        self.waiting: Collection[int] = ()
        self.heavy: Collection[int] = ()

    def has_work(self) -> bool:
        return any(partition not in self.waiting for partition in self.partitions)

    def add(self, entries: Iterable[Submission | BadRecord]) -> None:
        """Records that come again, as after a rebalance, replace those that are held."""
        for partition, group in groupby(entries, lambda entry: entry.record.partition):
            new, held = list(group), self.partitions.get(partition, [])
            first = new[0].record.offset
            self.partitions[partition] = [e for e in held if e.record.offset < first] + new

    def keep_only(self, partitions: Collection[int]) -> None:
        self.partitions = {p: held for p, held in self.partitions.items() if p in partitions}

    def firsts(self) -> dict[int, int]:
        """The offset at which each partition goes on."""
        return {partition: held[0].record.offset for partition, held in self.partitions.items()}

    def events(self, most: int) -> list[Submission]:
        """The next events. Partitions are merged by timestamp, so that few events have to wait."""
        ready = [partition for partition in self.partitions if partition not in self.waiting]
        each = [
            (entry for entry in self.partitions[partition] if isinstance(entry, Submission))
            for partition in [p for p in ready if p not in self.heavy] or ready
        ]
        return list(islice(heapq.merge(*each, key=lambda event: event.record.timestamp), most))

    def dead_letters(self, outcomes: Sequence[Outcome]) -> list[tuple[Any, Unreadable]]:
        """The records to set aside before the events with these outcomes are taken."""
        letters: dict[int, tuple[Any, Unreadable]] = {
            id(entry.record): (entry.record, entry.problem)
            for partition, count in self._finished(outcomes).items()
            for entry in self.partitions[partition][:count]
            if isinstance(entry, BadRecord)
        }
        for outcome in outcomes:
            submission, result = outcome.submission, outcome.result
            if submission.problem or result.reason == INTERNAL_ERROR:
                problem = submission.problem or Unreadable(INTERNAL_ERROR, result.message or "")
                letters.setdefault(id(submission.record), (submission.record, problem))
        return list(letters.values())

    def take(self, outcomes: Sequence[Outcome]) -> dict[int, int]:
        """Drop these events, and the bad records before the next. Returns the offsets to commit."""
        ends = {}
        large = {o.submission.record.partition for o in outcomes if o.is_large}
        self.heavy = large and large.union(self.heavy)
        for partition, count in self._finished(outcomes).items():
            held = self.partitions[partition]
            ends[partition] = held[count - 1].next_offset
            del held[:count]
            if not held:
                del self.partitions[partition]
        return ends

    def _finished(self, outcomes: Sequence[Outcome]) -> dict[int, int]:
        """How many records are finished, in each partition in which any is."""
        events, counts = Counter(o.submission.record.partition for o in outcomes), {}
        for partition, held in self.partitions.items():
            places = (at for at, entry in enumerate(held) if isinstance(entry, Submission))
            if count := next(islice(places, events[partition], None), len(held)):
                counts[partition] = count
        return counts


def decode_or_reject(record: Any) -> list[Submission | BadRecord]:
    """No record can make this fail."""
    try:
        found = decode_record(record)
    except Exception as error:
        log(logging.ERROR, "defect", "a record met a bug, and is set aside", error=error)
        message = f"{type(error).__name__}: {error}"[:300]
        found = [Unreadable(INTERNAL_ERROR, message)]
    return [
        BadRecord(record, one, len(found) == 1) if isinstance(one, Unreadable) else one
        for one in found
    ]
