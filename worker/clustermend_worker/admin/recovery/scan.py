"""Reading from Kafka all that was published and that Redis lacks. Nothing is changed."""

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
from clustermend_worker.broker.tail import read_all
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
    """What a catch-up has to do.

    Attributes:
        steps: the edits by number, with those that changed nothing but decisions.
        refusals: the results of events that made no edit, and whose receipts are gone.
        last_number: the highest that any published edit or report has had.
        reached, ends: how far the feedback is finished, and how far the changes and the results
            were read, by position key.
        contradiction: two published changes that cannot both be true, if there are such.
        is_complete: whether every event that workers noted as done has been accounted for.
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
        return sum(not step.is_decision_only for step in self.steps.values())


class _Origin(NamedTuple):
    """When a record's edit was made, and its commit id. Release 1's records all have 0-0."""

    time: int
    commit: tuple[int, int]


def find_lost_work(redis: Redis, admin: Admin, since: datetime | None, whole: bool) -> LostWork:
    """Unless `whole`, this passes over the records that Redis has accounted for."""
    return _Search(redis, admin, since, whole).run()


class _Search:
    def __init__(self, redis: Redis, admin: Admin, since: datetime | None, whole: bool) -> None:
        self._redis, self._admin, self._since, self._whole = redis, admin, since, whole
        self._topics, self._work = admin.ensure(), LostWork()
        self._accounted = positions.stored(redis, redis.keys.published)
        # Kafka's ends come first, so that Redis has all before them unless it has lost it.
        self._notes = committed_with_metadata(admin, self._topics["feedback"])
        self._extents = {c: admin.extent(self._topics[c]) for c in ("results", "changes")}
        snapshot = take_snapshot(redis)
        self._head = snapshot.head
        self._held = {c.id: (c.version, c.stamp) for c in snapshot.clusters.values()}
        self._given_up = 0 if since else self._head.count("discarded")
        self._published_edits: set[int] = set()

    def run(self) -> LostWork:
        self._read_changes()
        results = self._read_results()
        wanted = {result.id for result, _, _ in results}
        events = self._read_feedback(wanted | {step.cause for step in self._work.steps.values()})
        receipts, steps = Receipts(self._redis, self._redis.keys), self._work.steps
        results = [found for found in results if found[0].id in events or found[0].edit in steps]
        receipts.entries.fetch(f for r, _, _ in results for f in fields_for(r.id, r.source))
        for result, stamp, origin in results:
            is_gone = result.id in events and receipts.edit_of(result.id, result.source) is None
            self._note_result(result, stamp, origin, is_gone)
        for step in self._work.steps.values():
            step.events = events.get(step.cause, [])
        return self._work

    def _records(
        self, channel: Channel, whole: bool
    ) -> Iterator[tuple[Any, dict[str, bytes], _Origin | None]]:
        """The records, with their headers and origins. One before `since` or the load has none."""
        topic, extent = self._topics[channel], self._extents[channel]
        self._work.ends |= topic.by_position_key({p: held.stop for p, held in extent.items()})
        start = {} if whole else topic.by_partition(self._accounted)
        for record, headers in own_records(self._redis.settings, topic, extent, start):
            time = datetime.fromisoformat(headers["ce_time"].decode())
            made = round(time.timestamp() * 1000)
            commit = outbox.stream_order(headers.get(COMMIT_HEADER, b"0-0"))
            committed = commit[0] or made
            counts = (
                time >= self._since if self._since else committed >= self._head.manifest.loaded_at
            )
            # A later record may be from a commit that came after the snapshot.
            if record.offset < extent[record.partition].stop:
                yield record, headers, _Origin(made, commit) if counts else None

    def _read_changes(self) -> None:
        work, forgotten = self._work, retention.forgotten_until(self._head)
        contents: dict[int, int] = {}
        for record, _, origin in self._records("changes", self._whole):
            change = decode_change(record.value)
            work.last_number = max(work.last_number, change.edit)
            if origin is None or change.edit <= self._given_up:
                continue
            self._published_edits.add(change.edit)
            name, version = change.cluster, change.version
            if contents.setdefault(hash(change.id), content := hash(record.value)) != content:
                work.contradiction = f"the change {quoted(change.id)} has two contents"
            elif contents.setdefault(hash((name, version)), change.edit) != change.edit:
                work.contradiction = f"two edits made version {version} of cluster {quoted(name)}"
            # An id that Redis lacks is new, or was retired so long ago that it is forgotten.
            if version > self._held[name][0] if name in self._held else origin.time > forgotten:
                self._step(change.edit, change.cause, origin).changes[change.id] = change

    def _read_results(self) -> list[tuple[Result, int, _Origin]]:
        """Those that may be lost, each with its stamp, or 0, and its origin."""
        found = []
        for record, headers, origin in self._records("results", self._whole):
            result = _decode_result(record.value)
            stamp = int(headers.get(STAMP_HEADER, 0))
            number = result.edit or stamp
            self._work.last_number = max(self._work.last_number, number)
            # A held report's final result comes again with the edit that settled it.
            if origin is not None and not 0 < number <= self._given_up and not result.settled_by:
                found.append((result, stamp, origin))
        return found

    def _read_feedback(self, wanted: set[str]) -> Mapping[str, list[Submission]]:
        """The events with these ids, among the records that Redis has not reached."""
        work, topic = self._work, self._topics["feedback"]
        stored = topic.by_partition(positions.stored(self._redis))
        noted = {partition: note.stored for partition, (_, note) in self._notes.items()}
        reached = {p: max(at, noted.get(p, 0)) for p, at in stored.items()}
        events: dict[str, list[Submission]] = defaultdict(list)
        unfinished: set[int] = set()
        for record in read_all(
            self._redis.settings, self._admin, topic, {} if self._since else stored
        ):
            partition, offset = record.partition, record.offset
            for event in decode_record(record):
                if isinstance(event, Unreadable) or event.problem:
                    continue
                if event.id in wanted:
                    events[event.id].append(event)
                    if partition not in unfinished:
                        reached[partition] = max(reached[partition], event.next_offset)
                elif offset < noted.get(partition, 0):
                    work.is_complete = False
                elif offset >= reached[partition]:
                    unfinished.add(partition)
        work.reached = topic.by_position_key(reached)
        return events

    def _note_result(self, result: Result, stamp: int, origin: _Origin, is_gone: bool) -> None:
        if result.status == "duplicate" or result.reason in get_args(DeadLetterReason):
            return
        steps, number = self._work.steps, result.edit or stamp
        self._work.refusals += [result] * (is_gone and not result.edit)
        if stamp:
            held = [self._held.get(c.id, (0, 0)) < (c.version, stamp) for c in result.clusters]
            is_lost = all(held) if held else is_gone
        else:  # Its worker may have died before any of its changes got out.
            is_unpublished = is_gone and number not in self._published_edits
            is_lost = bool(number) and (number in steps or is_unpublished)
        if is_lost:
            self._step(number, result.id, origin, is_decision_only=bool(stamp)).result = result

    def _step(
        self, number: int, cause: str, origin: _Origin, is_decision_only: bool = False
    ) -> Step:
        step = self._work.steps.setdefault(
            number, Step(number, cause, *origin, is_decision_only=is_decision_only)
        )
        step.commit = min(step.commit, origin.commit)  # An earlier catch-up may have sent the rest.
        return step
