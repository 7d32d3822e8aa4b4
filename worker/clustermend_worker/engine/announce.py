"""Results and changes, encoded for the outbox."""

from collections.abc import Iterator
from datetime import UTC, datetime

from msgspec import json
from msgspec.structs import replace

from clustermend_worker.settings import Settings
from clustermend_worker.store.layout import Edit
from clustermend_worker.wire.decoding import Request
from clustermend_worker.wire.events import Change, Result
from clustermend_worker.wire.outgoing import OutboxPayload, Outgoing

_encode = json.Encoder().encode
_LISTS = ("added", "removed", "successors")
_PART_NUMBERS_BYTES = 64


class Announcer:
    """Gathers one commit's records in waves.

    A wave is acknowledged before the next is sent, and holds at most one version of a cluster. So
    versions first appear in order even if Kafka refuses one record and takes a later one.
    """

    def __init__(self, settings: Settings, token: str, now: int) -> None:
        self._time = datetime.fromtimestamp(now / 1000, UTC)
        self._collection, self._limit = settings.collection, settings.max_record_bytes
        self._token = token
        self._results = 0
        self._next_wave: dict[str, int] = {}
        self._wave_of_event: dict[str, int] = {}
        self.payload = OutboxPayload(_encode(self._time).decode().strip('"'), [[]])

    def announce(self, request: Request, result: Result, edit: Edit | None) -> None:
        wave = self._wave_of_event.get(request.id, 0)  # A duplicate follows its original.
        records = []
        if edit is not None:
            wave = max([self._next_wave.get(touch.cluster, 0) for touch in edit.touches])
            self._wave_of_event[request.id] = wave
            for change in self._changes(edit):
                self._next_wave[change.cluster] = wave + 1
                value = _encode(change)
                fits = len(value) <= self._limit
                for name, part in [(change.id, value)] if fits else self._in_parts(change):
                    records.append(Outgoing("changes", change.cluster, part, name, request.trace))
        self._results += 1
        name = f"{self._token}-{self._results}"
        records.append(Outgoing("results", result.id, self._fitted(result), name, request.trace))
        if wave == len(self.payload.waves):
            self.payload.waves.append([])
        self.payload.waves[wave] += records

    def _changes(self, edit: Edit) -> Iterator[Change]:
        for touch in edit.touches:
            yield Change(
                f"{self._collection}-{edit.number}-{touch.cluster}",
                "cluster.changed",
                self._collection,
                touch.cluster,
                touch.version,
                touch.change,
                touch.size,
                touch.pure,
                *touch.moves(),
                touch.successors,
                edit.event,
                edit.number,
                self._time,
            )

    def _in_parts(self, change: Change) -> Iterator[tuple[str, bytes]]:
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
        total = len(result.clusters)
        while len(value := _encode(result)) > self._limit and result.clusters:
            some = result.clusters[: len(result.clusters) // 2]
            result = replace(
                result, clusters=some, message=f"{len(some)} of {total} clusters listed"
            )
        return value
