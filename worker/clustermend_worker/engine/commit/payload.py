"""Encoding a batch's changes and results as the Kafka records that its outbox entry holds."""

from collections.abc import Iterator

from msgspec import json
from msgspec.structs import replace

from clustermend_worker.engine.commit.waves import Waves
from clustermend_worker.engine.outcome import Outcome
from clustermend_worker.formatting import to_datetime
from clustermend_worker.settings import Settings
from clustermend_worker.store.layout import EditRecord
from clustermend_worker.wire.events import Change, Result
from clustermend_worker.wire.outgoing import STAMP_HEADER, OutboxPayload, Outgoing

_encode = json.Encoder().encode
_CHANGE_LISTS = ("added", "removed", "successors")
_RESULT_LISTS = ("clusters", "kept", "overruled")
_PART_NUMBERS_BYTES = 64  # This is room for `part` and `parts`, and for the part number in the id.


class PayloadBuilder:
    """Gathers one commit's records into the waves of an `OutboxPayload`."""

    def __init__(self, settings: Settings, token: str, now: int) -> None:
        self._collection = settings.collection
        self._max_bytes = settings.max_record_bytes
        self._token = token
        self._result_count = 0
        self._waves = Waves()
        self._wave_of_event: dict[str, int] = {}
        self.payload = OutboxPayload(time=_encode(to_datetime(now)).decode().strip('"'), waves=[[]])

    def add(self, outcome: Outcome) -> None:
        """Add an event's changes and results, each to the earliest wave that may hold it."""
        submission, edit = outcome.submission, outcome.edit
        wave = self._wave_of_event.get(submission.id, 0)  # A duplicate follows its original.
        # If an event has used a number and publishes no change, its result has that number in a
        # header. A catch-up needs it to restore the event.
        unpublished_number = outcome.held_number
        if edit is not None:
            wave = self._wave_of_event[submission.id] = self._add_changes(edit, submission.trace)
            if edit.is_decision_only:
                unpublished_number = edit.number
        headers = submission.trace
        if unpublished_number:
            headers = [*headers, (STAMP_HEADER, b"%d" % unpublished_number)]
        records = self.payload.waves[wave]
        records.append(self._result_record(outcome.result, headers))
        for final_result in outcome.settled:
            records.append(self._result_record(final_result, []))

    def _add_changes(self, edit: EditRecord, headers: list[tuple[str, bytes]]) -> int:
        """Add an edit's changes, and return the wave for its results."""
        waves = self.payload.waves
        changes = {change.cluster: change for change in changes_of(self._collection, edit)}
        place = self._waves.place([delta.cluster for delta in edit.deltas], changes)
        if place.rest == len(waves):
            waves.append([])
        for cluster, change in changes.items():
            value = _encode(change)
            parts = [(change.id, value)] if len(value) <= self._max_bytes else self._parts(change)
            waves[place.wave if cluster in place.leading else place.rest] += [
                Outgoing(channel="changes", key=cluster, value=part, id=id_, headers=headers)
                for id_, part in parts
            ]
        return place.rest

    def _parts(self, change: Change) -> Iterator[tuple[str, bytes]]:
        """Yield the id and the value of each record of a change that is too long for one."""
        without_lists = replace(change, added=[], removed=[], successors=[])
        room = self._max_bytes - len(_encode(without_lists)) - _PART_NUMBERS_BYTES
        parts: list[dict[str, list[str]]] = []
        free = 0
        for field in _CHANGE_LISTS:
            for entry in getattr(change, field):
                size = len(_encode(entry)) + 1
                if size > free:
                    parts.append({})
                    free = room
                parts[-1].setdefault(field, []).append(entry)
                free -= size
        for number, lists in enumerate(parts, 1):
            id_ = change.id
            if number > 1:
                id_ = f"{self._collection}-{change.edit}.{number}-{change.cluster}"
            part = replace(without_lists, id=id_, part=number, parts=len(parts), **lists)
            yield id_, _encode(part)

    def _result_record(self, result: Result, headers: list[tuple[str, bytes]]) -> Outgoing:
        self._result_count += 1
        id_, value = f"{self._token}-{self._result_count}", self._encode_to_fit(result)
        return Outgoing(channel="results", key=result.id, value=value, id=id_, headers=headers)

    def _encode_to_fit(self, result: Result) -> bytes:
        """Encode a result. While it is too long for a record, halve its longest list and say so."""
        whole = result
        while len(value := _encode(result)) > self._max_bytes:
            longest = max(_RESULT_LISTS, key=lambda name: len(_encode(getattr(result, name))))
            entries = getattr(result, longest)
            if not entries:
                break
            result = replace(result, **{longest: entries[: len(entries) // 2]})
            shortened = [
                f"{len(getattr(result, name))} of {len(getattr(whole, name))} {name}"
                for name in _RESULT_LISTS
                if len(getattr(result, name)) < len(getattr(whole, name))
            ]
            result = replace(result, message=f"{', '.join(shortened)} listed")
        return value


def changes_of(collection: str, edit: EditRecord) -> Iterator[Change]:
    """Yield the change that an edit publishes for each cluster that got a new version."""
    time = to_datetime(edit.time)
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
            added=list(added),
            removed=list(removed),
            successors=list(delta.successors),
            cause=edit.event,
            edit=edit.number,
            time=time,
        )
