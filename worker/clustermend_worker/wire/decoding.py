"""Decoding a Kafka record into its events, or into the reason why it cannot be read.

An event in the standard form takes the fast path, which is one pass of the typed decoder. Only a
record that fails there is parsed again: `unwrapping` finds the events inside it, and `spelling`
reads each of them or says what is wrong with it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import msgspec

from clustermend_worker.errors import Unreadable
from clustermend_worker.wire.events import (
    MAX_DEPTH,
    MAX_EVENT_BYTES,
    MAX_ID_LENGTH,
    Add,
    Event,
    Sync,
    names_in,
)
from clustermend_worker.wire.spelling import find_event_id, parse_event
from clustermend_worker.wire.unwrapping import RawEvent, check_limits, unwrap

Headers: TypeAlias = Sequence[tuple[str, bytes | None]]

ORIGIN_HEADER = "clustermend_origin"
"""The header with a dead letter's original position in Kafka.

If the record is sent again, an event without an id of its own keeps that position as its id.
"""
SHORTENED_HEADER = "clustermend_shortened"
"""The header with the original size in bytes of a record that was too large to read whole."""

Dependency: TypeAlias = tuple[Literal["item", "event"], str]
"""The kind and the id of an item or event that one event creates and another may refer to."""

_decode_standard = msgspec.json.Decoder(Event).decode
_DECODE_ERRORS = (msgspec.MsgspecError, UnicodeError, RecursionError)
_TRACE_HEADERS = ("traceparent", "tracestate")
_MAX_TRACE_BYTES = 512
"""A longer trace header is dropped, because it would be copied to every result and change."""


@dataclass(slots=True)
class Submission:
    """One decoded event, with what is known about how it was sent.

    Attributes:
        id: the event's id. An event that has none gets its record's position in Kafka.
        trace: the trace headers to copy to the event's result and changes.
        source: the CloudEvent's `source`, if `id` is the id of the CloudEvent.
        sent: when the event was sent, in milliseconds since the epoch. This is the event's `time`,
            or else the record's Kafka timestamp, or else 0.
        record: the Kafka record that held the event. It is None in a dry run.
        is_last: whether this is the last event of its record.
        problem: why the event is invalid, if it is. An invalid event whose id can be read still
            gets a result, and `event` is then a placeholder that does nothing.
        clusters, items: the ids of the clusters and of the items that the event names.
    """

    id: str
    event: Event
    trace: list[tuple[str, bytes]]
    source: str | None = None
    sent: int = 0
    record: Any = None
    is_last: bool = True
    problem: Unreadable | None = None
    clusters: list[str] = field(init=False)
    items: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.clusters, self.items = names_in(self.event)

    @property
    def next_offset(self) -> int:
        """The offset to resume from. It passes the record only after the record's last event."""
        offset = int(self.record.offset)
        return offset + 1 if self.is_last else offset

    def provides(self) -> list[Dependency]:
        """Return the event id and any item id that exist once this event has taken effect."""
        if self.problem is not None:
            return []
        if isinstance(self.event, Add):
            return [("event", self.id), ("item", str(self.event.item))]
        return [("event", self.id)]


def decode_record(record: Any) -> list[Submission | Unreadable]:
    """Decode a Kafka record with `decode_all`, and link each submission to the record."""
    decoded = decode_all(record.value, record.headers, position_of(record))
    for submission in decoded:
        if isinstance(submission, Submission):
            submission.record = record
            submission.is_last = submission is decoded[-1]
            submission.sent = submission.sent or max(record.timestamp, 0)
    return decoded


def decode(value: bytes | None, headers: Headers = (), position: str = "") -> Submission:
    """Decode a value that must hold exactly one valid event, or raise `Unreadable`."""
    first, *more = decode_all(value, headers, position)
    if isinstance(first, Unreadable):
        raise first
    if first.problem:
        raise first.problem
    if more:
        raise Unreadable("invalid_event", "these are several events, where one was expected")
    return first


def validate_event(event: Event | Mapping[str, Any]) -> Submission:
    """Encode a program's event and decode it as a worker would, or raise `Unreadable`."""
    try:
        return decode(msgspec.json.encode(dict(event) if isinstance(event, Mapping) else event))
    except (TypeError, UnicodeError) as error:
        raise Unreadable("invalid_event", str(error)) from None


def decode_all(
    value: bytes | None, headers: Headers = (), position: str = ""
) -> list[Submission | Unreadable]:
    """Decode every event in a record's value. Bad input is returned, not raised.

    An invalid event whose id can be read becomes a `Submission` with a `problem`. If anything else
    is unreadable, the list starts with one `Unreadable`, which describes the first such part.

    Args:
        position: the id for an event that has none. In a record of several events, "#1", "#2" and
            so on are appended to it.
    """
    header_values = {name: text for name, text in headers if text} if headers else {}
    trace = []
    if header_values:
        trace = [
            (name, header_values[name])
            for name in _TRACE_HEADERS
            if name in header_values and len(header_values[name]) <= _MAX_TRACE_BYTES
        ]
        if ORIGIN_HEADER in header_values:
            position = header_values[ORIGIN_HEADER].decode(errors="replace")[:MAX_ID_LENGTH]
    try:
        value = _check_size(value, header_values)
        # A CloudEvent in binary mode has its id and time in the headers, so it needs the slow path.
        if "ce_specversion" not in header_values:
            try:
                return [_submission(_decode_standard(value), position, trace)]
            except _DECODE_ERRORS:
                pass
        raw_events = unwrap(value, header_values)
    except Unreadable as problem:
        return [problem.with_traceback(None)]

    decoded = [
        _decode_lenient(raw, position, f"#{number}" if len(raw_events) > 1 else "", trace)
        for number, raw in enumerate(raw_events, 1)
    ]
    without_id = [entry for entry in decoded if isinstance(entry, Unreadable)]
    return [*without_id[:1], *(entry for entry in decoded if isinstance(entry, Submission))]


def position_of(record: Any) -> str:
    """Return a Kafka record's position as text, which is the id of an event that has none.

    The timestamp is included to tell a topic apart from an earlier topic of the same name.
    """
    return f"{record.topic}-{record.partition}-{record.offset}-{record.timestamp}"


def _check_size(value: bytes | None, headers: Mapping[str, bytes]) -> bytes:
    """Return the value, or raise `Unreadable` if it is empty, cut short or beyond the limits."""
    if size := headers.get(SHORTENED_HEADER):
        message = f"{size.decode(errors='replace')[:20]} bytes; the limit is {MAX_EVENT_BYTES}"
        raise Unreadable("too_large", f"{message}, and only the start is kept")
    if not value:
        raise Unreadable("empty", "the record has no value")
    # A short value with few brackets cannot exceed any limit, so most events skip the full check.
    if len(value) > MAX_ID_LENGTH or value.count(b"[") + value.count(b"{") > MAX_DEPTH:
        check_limits(value)
    return value


def _submission(event: Event, default_id: str, trace: list[tuple[str, bytes]]) -> Submission:
    # A stated time becomes at least 1, because 0 means that the time is unknown.
    sent = 0 if event.time is None else max(int(event.time.timestamp() * 1000), 1)
    return Submission(default_id if event.id is None else str(event.id), event, trace, None, sent)


def _decode_lenient(
    raw: RawEvent, position: str, suffix: str, trace: list[tuple[str, bytes]]
) -> Submission | Unreadable:
    """Decode one unwrapped event. `suffix` is like "#2", or "" for the only event of a record."""
    try:
        submission = _submission(parse_event(raw.content, raw.envelope), position + suffix, trace)
    except Unreadable as error:
        problem = Unreadable(error.reason, f"event {suffix}: {error}" if suffix else str(error))
        event_id = find_event_id(raw.content, raw.envelope)
        if event_id is None:
            return problem
        submission = Submission(event_id, Sync([]), trace, problem=problem)
    # The source qualifies only the envelope's id. An id that is only in the data was chosen by the
    # original sender, whichever service passed the event on.
    source = raw.envelope.get("source")
    if source and isinstance(source, str) and str(raw.envelope.get("id")) == submission.id:
        submission.source = source[:MAX_ID_LENGTH]
    return submission
