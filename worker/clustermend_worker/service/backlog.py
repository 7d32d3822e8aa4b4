"""The records that a worker has polled and not finished, and the choice of the next events."""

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

# An exception's text may quote the record, so it is cut before it goes into a dead letter's header.
_MAX_MESSAGE_LENGTH = 300


class BadRecord(NamedTuple):
    """A Kafka record, or a part of one, that could not be decoded into an event.

    Attributes:
        is_last: False if the record also holds events, which follow this entry in the backlog.
    """

    record: Any
    problem: Unreadable
    is_last: bool = True

    @property
    def next_offset(self) -> int:
        """The offset at which the partition resumes once this entry is finished."""
        offset = int(self.record.offset)
        return offset + 1 if self.is_last else offset


class Backlog:
    """A queue of unfinished entries for each partition. An entry is an event or a bad record.

    Each queue is finished from its front, because a committed offset covers all records before it.

    Attributes:
        partitions: the queue of each partition that has unfinished entries.
        waiting: the partitions whose first event waits for an event in another partition.
        heavy: the partitions that have edited a large cluster since the last batch without such an
            edit. The other partitions go next, so that slow edits do not starve them.
    """

    def __init__(self) -> None:
        self.partitions: dict[int, list[Submission | BadRecord]] = {}
        self.waiting: Collection[int] = ()
        self.heavy: Collection[int] = ()

    def has_work(self) -> bool:
        """Return whether any partition has entries and is not waiting."""
        return any(partition not in self.waiting for partition in self.partitions)

    def add(self, entries: Iterable[Submission | BadRecord]) -> None:
        """Append entries. Records that are delivered again replace their earlier copies."""
        for partition, group in groupby(entries, lambda entry: entry.record.partition):
            new = list(group)
            first_offset = new[0].record.offset
            queue = self.partitions.get(partition, [])
            earlier = [entry for entry in queue if entry.record.offset < first_offset]
            self.partitions[partition] = earlier + new

    def keep_only(self, partitions: Collection[int]) -> None:
        """Drop the entries of all other partitions, as after a rebalance has taken them away."""
        self.partitions = {p: queue for p, queue in self.partitions.items() if p in partitions}

    def first_offsets(self) -> dict[int, int]:
        """Return the offset of each partition's first unfinished entry."""
        return {partition: queue[0].record.offset for partition, queue in self.partitions.items()}

    def next_events(self, limit: int) -> list[Submission]:
        """Return up to `limit` events to work on next, without removing them.

        The partitions are merged by timestamp, so that few events have to wait for earlier ones.
        """
        ready = [partition for partition in self.partitions if partition not in self.waiting]
        light = [partition for partition in ready if partition not in self.heavy]
        queues = [
            (entry for entry in self.partitions[partition] if isinstance(entry, Submission))
            for partition in light or ready
        ]
        return list(islice(heapq.merge(*queues, key=lambda event: event.record.timestamp), limit))

    def dead_letters(self, outcomes: Sequence[Outcome]) -> list[tuple[Any, Unreadable]]:
        """Return the records that must become dead letters before a batch is finished.

        These are the bad records that `remove_finished` would remove, and the records of events
        that were rejected as malformed or for an internal error. Each is listed once, with its
        first problem.
        """
        letters: dict[int, tuple[Any, Unreadable]] = {
            id(entry.record): (entry.record, entry.problem)
            for partition, count in self._count_finished(outcomes).items()
            for entry in self.partitions[partition][:count]
            if isinstance(entry, BadRecord)
        }
        for outcome in outcomes:
            submission, result = outcome.submission, outcome.result
            if submission.problem or result.reason == INTERNAL_ERROR:
                problem = submission.problem or Unreadable(INTERNAL_ERROR, result.message or "")
                letters.setdefault(id(submission.record), (submission.record, problem))
        return list(letters.values())

    def remove_finished(self, outcomes: Sequence[Outcome]) -> dict[int, int]:
        """Remove a batch's events, and the bad records up to each partition's next event.

        Returns:
            The offset to commit in each partition that has advanced.
        """
        heavy = {outcome.submission.record.partition for outcome in outcomes if outcome.is_large}
        self.heavy = heavy.union(self.heavy) if heavy else ()
        offsets = {}
        for partition, count in self._count_finished(outcomes).items():
            queue = self.partitions[partition]
            offsets[partition] = queue[count - 1].next_offset
            del queue[:count]
            if not queue:
                del self.partitions[partition]
        return offsets

    def _count_finished(self, outcomes: Sequence[Outcome]) -> dict[int, int]:
        """Count each partition's entries before its first event that has no outcome.

        Partitions with no such entry are left out.
        """
        finished_events = Counter(outcome.submission.record.partition for outcome in outcomes)
        counts = {}
        for partition, queue in self.partitions.items():
            event_indexes = (i for i, entry in enumerate(queue) if isinstance(entry, Submission))
            unfinished_indexes = islice(event_indexes, finished_events[partition], None)
            if count := next(unfinished_indexes, len(queue)):
                counts[partition] = count
        return counts


def decode_or_reject(record: Any) -> list[Submission | BadRecord]:
    """Decode a record into backlog entries. Even a bug in the decoder only gives a BadRecord."""
    try:
        parts = decode_record(record)
    except Exception as error:
        log(logging.ERROR, "defect", "a record met a bug, and is set aside", error=error)
        message = f"{type(error).__name__}: {error}"[:_MAX_MESSAGE_LENGTH]
        parts = [Unreadable(INTERNAL_ERROR, message)]
    return [
        BadRecord(record, part, is_last=len(parts) == 1) if isinstance(part, Unreadable) else part
        for part in parts
    ]
