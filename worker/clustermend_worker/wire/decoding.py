"""From a Kafka record to its events, or to the reason why it has none.

A well-formed event takes one pass of the typed decoder. Only what fails it is parsed again:
`unwrapping` finds the events in it, and `spelling` reads each or says what is wrong.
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
from clustermend_worker.wire.spelling import event_of, id_of
from clustermend_worker.wire.unwrapping import Parcel, check_limits, unwrap

Headers: TypeAlias = Sequence[tuple[str, bytes | None]]

ORIGIN_HEADER = "clustermend_origin"
"""On a dead letter that is sent again: its first position, which stays its id if it has none."""
SHORTENED_HEADER = "clustermend_shortened"
"""On a record that was too large to read whole: the number of bytes that it had."""

Name: TypeAlias = tuple[Literal["item", "event"], str]
"""Something that one event brings into being, and another may name."""

_decode = msgspec.json.Decoder(Event).decode
_MALFORMED = (msgspec.MsgspecError, UnicodeError, RecursionError)
_TRACE_HEADERS = ("traceparent", "tracestate")
_MAX_TRACE_BYTES = 512


@dataclass(slots=True)
class Submission:
    """A decoded record.

    Attributes:
        id: the id that its event goes by.
        trace: the trace headers to pass on.
        source: a CloudEvent's, if the id is the envelope's.
        sent: when it was sent, by its `time` or else by Kafka; 0 if neither says.
        record: Kafka's, unless it is a dry run.
        is_last: whether it is its record's last event.
        problem: why it is no event, though it has an id. Then `event` is one that does nothing.
        clusters, items: those that the event names.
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
        """Where its partition goes on after it."""
        return int(self.record.offset) + self.is_last

    def provides(self) -> list[Name]:
        """The names that are known once it has taken effect."""
        if self.problem is not None:
            return []
        if isinstance(self.event, Add):
            return [("event", self.id), ("item", str(self.event.item))]
        return [("event", self.id)]


def decode_record(record: Any) -> list[Submission | Unreadable]:
    """Read one of Kafka's records. What is no event and has no id comes first, as one problem."""
    found = decode_all(record.value, record.headers, position_of(record))
    for submission in found:
        if isinstance(submission, Submission):
            submission.record, submission.is_last = record, submission is found[-1]
            submission.sent = submission.sent or max(record.timestamp, 0)
    return found


def decode(value: bytes | None, headers: Headers = (), position: str = "") -> Submission:
    """Read a value that must be one event, or raise Unreadable."""
    first, *more = decode_all(value, headers, position)
    if problem := first if isinstance(first, Unreadable) else first.problem:
        raise problem
    if more:
        raise Unreadable("invalid_event", "these are several events, where one was expected")
    assert isinstance(first, Submission)
    return first


def checked(event: Event | Mapping[str, Any]) -> Submission:
    """An event that a program has made, as a worker would read it."""
    try:
        return decode(msgspec.json.encode(dict(event) if isinstance(event, Mapping) else event))
    except (TypeError, UnicodeError) as error:
        raise Unreadable("invalid_event", str(error)) from None


def decode_all(
    value: bytes | None, headers: Headers = (), position: str = ""
) -> list[Submission | Unreadable]:
    """As `decode_record`. `position` makes the id of an event that has none."""
    context = {name: text for name, text in headers if text} if headers else {}
    trace = []
    if context:
        trace = [
            (name, context[name])
            for name in _TRACE_HEADERS
            if name in context and len(context[name]) <= _MAX_TRACE_BYTES
        ]
        if ORIGIN_HEADER in context:
            position = context[ORIGIN_HEADER].decode(errors="replace")[:MAX_ID_LENGTH]
    try:
        value = _within_limits(value, context)
        if "ce_specversion" not in context:
            try:
                return [_submission(_decode(value), position, trace)]
            except _MALFORMED:
                pass
        parcels = unwrap(value, context)
    except Unreadable as problem:
        return [problem.with_traceback(None)]
    numbers = [f"#{n}" for n in range(1, len(parcels) + 1)] if len(parcels) > 1 else [""]
    found = [_read(parcel, position, n, trace) for parcel, n in zip(parcels, numbers, strict=True)]
    nameless = [one for one in found if isinstance(one, Unreadable)]
    return [*nameless[:1], *(one for one in found if isinstance(one, Submission))]


def position_of(record: Any) -> str:
    """Where a Kafka record stands. This is the id of an event that has none.

    The timestamp tells a topic apart from an earlier one of the same name.
    """
    return f"{record.topic}-{record.partition}-{record.offset}-{record.timestamp}"


def _within_limits(value: bytes | None, context: Mapping[str, bytes]) -> bytes:
    if size := context.get(SHORTENED_HEADER):
        message = f"{size.decode(errors='replace')[:20]} bytes; the limit is {MAX_EVENT_BYTES}"
        raise Unreadable("too_large", f"{message}, and only the start is kept")
    if not value:
        raise Unreadable("empty", "the record has no value")
    if len(value) > MAX_ID_LENGTH or value.count(b"[") + value.count(b"{") > MAX_DEPTH:
        check_limits(value)
    return value


def _submission(event: Event, position: str, trace: list[tuple[str, bytes]]) -> Submission:
    sent = 0 if event.time is None else max(int(event.time.timestamp() * 1000), 1)
    return Submission(position if event.id is None else str(event.id), event, trace, None, sent)


def _read(
    parcel: Parcel, position: str, number: str, trace: list[tuple[str, bytes]]
) -> Submission | Unreadable:
    """`number` tells the events of one record apart."""
    try:
        submission = _submission(event_of(*parcel), position + number, trace)
    except Unreadable as error:
        problem = Unreadable(error.reason, f"event {number}: " * bool(number) + str(error))
        if (name := id_of(*parcel)) is None:
            return problem
        submission = Submission(name, Sync([]), trace, problem=problem)
    source = parcel.envelope.get("source")
    # An id that only the data has is the sender's own, whichever service passed the event on.
    if source and isinstance(source, str) and str(parcel.envelope.get("id")) == submission.id:
        submission.source = source[:MAX_ID_LENGTH]
    return submission
