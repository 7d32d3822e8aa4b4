"""Results and changes, encoded for the outbox."""

from collections.abc import Iterator

from msgspec import json
from msgspec.structs import replace

from clustermend_worker.engine.commit.waves import Waves
from clustermend_worker.engine.outcome import Outcome
from clustermend_worker.formatting import moment
from clustermend_worker.settings import Settings
from clustermend_worker.store.layout import EditRecord
from clustermend_worker.wire.events import Change, Result
from clustermend_worker.wire.outgoing import STAMP_HEADER, OutboxPayload, Outgoing

_encode = json.Encoder().encode
_LISTS = ("added", "removed", "successors")
_RESULT_LISTS = ("clusters", "kept", "overruled")
_PART_NUMBERS_BYTES = 64


class PayloadBuilder:
    """Gathers one commit's records into the waves of an `OutboxPayload`."""

    def __init__(self, settings: Settings, token: str, now: int) -> None:
        self._collection, self._limit = settings.collection, settings.max_record_bytes
        self._token = token
        self._results = 0
        self._waves = Waves()
        self._wave_of_event: dict[str, int] = {}
        self.payload = OutboxPayload(time=_encode(moment(now)).decode().strip('"'), waves=[[]])

    def add(self, outcome: Outcome) -> None:
        """Add an event's changes and results, to the earliest wave that may hold them."""
        submission, result, edit = outcome.submission, outcome.result, outcome.edit
        stamp, settled = outcome.stamp, outcome.settled
        wave = self._wave_of_event.get(submission.id, 0)  # A duplicate follows its original.
        trace = submission.trace
        if edit is not None:
            changes = {change.cluster: change for change in changes_of(self._collection, edit)}
            first, leading, wave = self._waves.place([d.cluster for d in edit.deltas], changes)
            self._wave_of_event[submission.id] = wave
            if wave == len(self.payload.waves):
                self.payload.waves.append([])
            for name, change in changes.items():
                value = _encode(change)
                fits = len(value) <= self._limit
                self.payload.waves[first if name in leading else wave] += [
                    Outgoing(channel="changes", key=name, value=part, id=id_, headers=trace)
                    for id_, part in ([(change.id, value)] if fits else self._in_parts(change))
                ]
            stamp = stamp if changes else edit.number
        records = self.payload.waves[wave]
        records.append(
            self._record(result, [*trace, (STAMP_HEADER, b"%d" % stamp)] if stamp else trace)
        )
        records += [self._record(final, []) for final in settled]

    def _record(self, result: Result, headers: list[tuple[str, bytes]]) -> Outgoing:
        self._results += 1
        id_, value = f"{self._token}-{self._results}", self._fitted(result)
        return Outgoing(channel="results", key=result.id, value=value, id=id_, headers=headers)

    def _in_parts(self, change: Change) -> Iterator[tuple[str, bytes]]:
        """The id and the value of each record of a change that is too long for one."""
        bare = replace(change, added=[], removed=[], successors=[])
        room = self._limit - len(_encode(bare)) - _PART_NUMBERS_BYTES
        parts: list[dict[str, list[str]]] = []
        free = 0
        for field in _LISTS:
            for entry in getattr(change, field):
                size = len(_encode(entry)) + 1
                if size > free:
                    parts.append({})
                    free = room
                parts[-1].setdefault(field, []).append(entry)
                free -= size
        for part, lists in enumerate(parts, 1):
            name = (
                change.id
                if part == 1
                else f"{self._collection}-{change.edit}.{part}-{change.cluster}"
            )
            yield name, _encode(replace(bare, id=name, part=part, parts=len(parts), **lists))

    def _fitted(self, result: Result) -> bytes:
        """The result, with as much of its lists as fits in a record."""
        whole = result
        while len(value := _encode(result)) > self._limit:
            name = max(_RESULT_LISTS, key=lambda name: len(_encode(getattr(result, name))))
            if not (entries := getattr(result, name)):
                break
            result = replace(result, **{name: entries[: len(entries) // 2]})
            counts = [(len(getattr(result, n)), len(getattr(whole, n)), n) for n in _RESULT_LISTS]
            message = ", ".join(f"{some} of {all_} {n}" for some, all_, n in counts if some < all_)
            result = replace(result, message=f"{message} listed")
        return value


def changes_of(collection: str, edit: EditRecord) -> Iterator[Change]:
    time = moment(edit.time)
    for delta in edit.deltas:
        if delta.is_decision_only:
            continue
        added, removed = delta.moves()
        yield Change(
            id=f"{collection}-{edit.number}-{delta.cluster}",
            type="cluster.changed",
            collection=collection,
            cluster=delta.cluster,
            version=delta.version,
            change=delta.change,
            size=delta.size,
            pure=delta.pure,
            added=added,
            removed=removed,
            successors=delta.successors,
            cause=edit.event,
            edit=edit.number,
            time=time,
        )
