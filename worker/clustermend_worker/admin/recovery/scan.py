"""Reading from Kafka everything that was published and that Redis lacks. Nothing is changed.

The changes and the results show which edits are lost. The feedback has the events that caused them,
which a replay needs.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, get_args

import msgspec

from clustermend_worker.admin.recovery.detect import own_records
from clustermend_worker.admin.recovery.replay import Step
from clustermend_worker.broker.changes import decode_change
from clustermend_worker.broker.inbox import committed_with_metadata
from clustermend_worker.broker.topic_reader import read_all
from clustermend_worker.broker.topics import Admin
from clustermend_worker.errors import Unreadable
from clustermend_worker.formatting import quoted
from clustermend_worker.settings import Channel
from clustermend_worker.store import outbox, positions, retention
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.receipts import Receipts, fields_for
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.wire.decoding import Submission, decode_record
from clustermend_worker.wire.events import DeadLetterReason, Result
from clustermend_worker.wire.outgoing import COMMIT_HEADER, STAMP_HEADER

_decode_result = msgspec.json.Decoder(Result).decode


@dataclass(slots=True)
class LostWork:
    """Everything that a catch-up has to restore.

    Attributes:
        steps: the lost edits by number, including decision-only edits.
        refusals: the results of events that made no edit, and whose receipts are lost.
        last_number: the highest number that any published edit or held report has had.
        reached: how far the feedback is finished, by position key.
        ends: how far the changes and the results were read, by position key.
        contradiction: a description of two published changes that cannot both be true, if any
            exist.
        is_complete: whether a change or a result was found for every event that the workers' offset
            metadata shows as done.
    """

    steps: dict[int, Step] = field(default_factory=dict)
    refusals: list[Result] = field(default_factory=list)
    last_number: int = 0
    reached: dict[str, int] = field(default_factory=dict)
    ends: dict[str, int] = field(default_factory=dict)
    contradiction: str | None = None
    is_complete: bool = True

    @property
    def edits(self) -> int:
        """The number of lost edits that changed clusters, which leaves out decision-only edits."""
        return sum(not step.is_decision_only for step in self.steps.values())


class _Origin(NamedTuple):
    """The time of a record's edit, and its commit id. Release 1 published no ids, so has 0-0."""

    time: int
    commit: tuple[int, int]


def find_lost_work(redis: Redis, admin: Admin, since: datetime | None, whole: bool) -> LostWork:
    """Compare Kafka with a snapshot of Redis, and return what Redis lacks.

    Args:
        since: the time from which edits count. By default they count from the load on, except for
            those that `catch-up --discard` has given up.
        whole: whether to read the changes and the results from their start. If not, the records
            before `Keys.published` are skipped, as Redis is known to hold their commits.
    """
    return _LostWorkSearch(redis, admin, since, whole).run()


class _LostWorkSearch:
    """One search for lost work. Its constructor notes Kafka's ends and takes the snapshot."""

    def __init__(self, redis: Redis, admin: Admin, since: datetime | None, whole: bool) -> None:
        self._redis = redis
        self._admin = admin
        self._since = since
        self._whole = whole
        self._topics = admin.ensure_topics()
        self._work = LostWork()
        self._accounted = positions.read_offsets(redis, redis.keys.published)
        # Kafka's ends are read before the snapshot, so that any record before them which the
        # snapshot lacks is really lost.
        self._offset_metadata = committed_with_metadata(admin, self._topics["feedback"])
        self._extents = {c: admin.offset_ranges(self._topics[c]) for c in ("results", "changes")}
        snapshot = take_snapshot(redis)
        self._head = snapshot.head
        # The stamp goes with the version, because a decision-only edit changes only the stamp.
        self._stored_versions = {c.id: (c.version, c.stamp) for c in snapshot.clusters.values()}
        self._discarded_to = 0 if since else self._head.count("discarded")
        self._published_edits: set[int] = set()

    def run(self) -> LostWork:
        # 1. Find the lost edits among the changes, and the results that may be lost.
        self._read_changes()
        results = self._read_results()
        steps = self._work.steps
        # 2. Find the events behind them, in the feedback that Redis has not reached.
        wanted = {result.id for result, _, _ in results} | {step.cause for step in steps.values()}
        events = self._read_feedback(wanted)
        # 3. Use the receipts to tell which of the results are really lost.
        results = [
            (result, stamp, origin)
            for result, stamp, origin in results
            if result.id in events or result.edit in steps
        ]
        receipts = Receipts(self._redis, self._redis.keys)
        receipts.entries.fetch(f for r, _, _ in results for f in fields_for(r.id, r.source))
        for result, stamp, origin in results:
            is_receipt_lost = (
                result.id in events and receipts.edit_of(result.id, result.source) is None
            )
            self._record_result(result, stamp, origin, is_receipt_lost)
        # 4. Give each lost edit its events.
        for step in steps.values():
            step.events = events.get(step.cause, [])
        return self._work

    def _records(self, channel: Channel) -> Iterator[tuple[Any, dict[str, bytes], _Origin | None]]:
        """Yield the changes or the results, each with its headers and its origin.

        The origin is None for a record that does not count, because it is from before `since`, or
        without `since` from before the load.
        """
        topic, extent = self._topics[channel], self._extents[channel]
        self._work.ends |= topic.by_position_key({p: offsets.stop for p, offsets in extent.items()})
        start = {} if self._whole else topic.by_partition(self._accounted)
        for record, headers in own_records(self._redis.settings, topic, extent, start):
            time = datetime.fromisoformat(headers["ce_time"].decode())
            edit_ms = round(time.timestamp() * 1000)
            commit = outbox.stream_order(headers.get(COMMIT_HEADER, b"0-0"))
            if self._since:
                counts = time >= self._since
            else:
                counts = (commit[0] or edit_ms) >= self._head.manifest.loaded_at
            # A later record may be from a commit that came after the snapshot.
            if record.offset < extent[record.partition].stop:
                yield record, headers, _Origin(edit_ms, commit) if counts else None

    def _read_changes(self) -> None:
        """Collect the changes that Redis lacks into steps, and look for contradictions."""
        work = self._work
        forgotten_until = retention.forgotten_until(self._head)
        # These hold hashes in place of ids and contents, because the topic may be very long.
        content_of_change: dict[int, int] = {}
        edit_of_version: dict[int, int] = {}
        for record, _, origin in self._records("changes"):
            change = decode_change(record.value)
            work.last_number = max(work.last_number, change.edit)
            if origin is None or change.edit <= self._discarded_to:
                continue
            self._published_edits.add(change.edit)
            name, version = change.cluster, change.version
            content = hash(record.value)
            if content_of_change.setdefault(hash(change.id), content) != content:
                work.contradiction = f"the change {quoted(change.id)} has two contents"
            elif edit_of_version.setdefault(hash((name, version)), change.edit) != change.edit:
                work.contradiction = f"two edits made version {version} of cluster {quoted(name)}"
            if name in self._stored_versions:
                is_lost = version > self._stored_versions[name][0]
            else:  # An id that Redis lacks is new, or was retired so long ago that it has expired.
                is_lost = origin.time > forgotten_until
            if is_lost:
                self._step_for(change.edit, change.cause, origin).changes[change.id] = change

    def _read_results(self) -> list[tuple[Result, int, _Origin]]:
        """Return the results that may be lost, each with its stamp and its origin.

        The stamp is the number of a decision-only edit or a held report, and otherwise 0.
        """
        results = []
        for record, headers, origin in self._records("results"):
            result = _decode_result(record.value)
            stamp = int(headers.get(STAMP_HEADER, 0))
            number = result.edit or stamp
            self._work.last_number = max(self._work.last_number, number)
            is_discarded = 0 < number <= self._discarded_to
            # A held report's final result is skipped, as replaying the edit that settled the report
            # produces it again.
            if origin is not None and not is_discarded and not result.settled_by:
                results.append((result, stamp, origin))
        return results

    def _read_feedback(self, wanted: set[str]) -> Mapping[str, list[Submission]]:
        """Return the events with these ids, from the records that Redis has not reached.

        This also works out how far each partition is finished: up to the position in the workers'
        offset metadata, and beyond that up to the first event of which nothing was published.
        """
        work, topic = self._work, self._topics["feedback"]
        stored = topic.by_partition(positions.read_offsets(self._redis))
        confirmed = {
            partition: meta.stored for partition, (_, meta) in self._offset_metadata.items()
        }
        reached = {p: max(offset, confirmed.get(p, 0)) for p, offset in stored.items()}
        events: dict[str, list[Submission]] = defaultdict(list)
        unfinished: set[int] = set()
        start = {} if self._since else stored
        for record in read_all(self._redis.settings, self._admin, topic, start):
            partition, offset = record.partition, record.offset
            for event in decode_record(record):
                if isinstance(event, Unreadable) or event.problem:
                    continue
                if event.id in wanted:
                    events[event.id].append(event)
                    if partition not in unfinished:
                        reached[partition] = max(reached[partition], event.next_offset)
                elif offset < confirmed.get(partition, 0):
                    work.is_complete = False
                elif offset >= reached[partition]:
                    unfinished.add(partition)
        work.reached = topic.by_position_key(reached)
        return events

    def _record_result(
        self, result: Result, stamp: int, origin: _Origin, is_receipt_lost: bool
    ) -> None:
        """Add a published result to the lost work, if Redis lacks its receipt or its edit."""
        if result.status == "duplicate" or result.reason in get_args(DeadLetterReason):
            return
        if is_receipt_lost and not result.edit:
            self._work.refusals.append(result)
        number = result.edit or stamp
        if stamp:
            # No change was published, so the stamps of the result's clusters must show the loss.
            is_older = [
                self._stored_versions.get(c.id, (0, 0)) < (c.version, stamp)
                for c in result.clusters
            ]
            is_lost = all(is_older) if is_older else is_receipt_lost
        else:
            # The worker may have died before any of the edit's changes reached Kafka.
            is_unpublished = is_receipt_lost and number not in self._published_edits
            is_lost = bool(number) and (number in self._work.steps or is_unpublished)
        if is_lost:
            self._step_for(number, result.id, origin, is_decision_only=bool(stamp)).result = result

    def _step_for(
        self, number: int, cause: str, origin: _Origin, is_decision_only: bool = False
    ) -> Step:
        """Return the step for the edit with this number, which is created if it is new."""
        step = self._work.steps.setdefault(
            number, Step(number, cause, *origin, is_decision_only=is_decision_only)
        )
        # An earlier catch-up may have published some of the records, under a later commit id.
        step.commit = min(step.commit, origin.commit)
        return step
