"""From a Kafka record to an event, or to the reason why it is none.

A well-formed event takes one pass of the typed decoder. Only what fails it is parsed again, to
forgive a byte-order mark or a capitalised type, to unwrap a CloudEvent, or to explain the failure.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Literal, TypeAlias

import msgspec

from clustermend_worker.problems import Unreadable
from clustermend_worker.wire.events import (
    EVENT_TYPES,
    MAX_DEPTH,
    MAX_EVENT_BYTES,
    MAX_ID_LENGTH,
    Add,
    Event,
    names_in,
)

Headers: TypeAlias = Sequence[tuple[str, bytes | None]]

ORIGIN_HEADER = "clustermend_origin"
"""On a dead letter that is sent again: its first position, which stays its id if it has none."""
SHORTENED_HEADER = "clustermend_shortened"
"""On a record that was too large to read whole: the number of bytes that it had."""

Name: TypeAlias = tuple[Literal["item", "event"], str]
"""Something that one event brings into being, and another may name."""

_decode = msgspec.json.Decoder(Event).decode
_MALFORMED = (msgspec.MsgspecError, UnicodeError, RecursionError)
_BOM = b"\xef\xbb\xbf"
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_LONG_NUMBER = re.compile(rb"(?<!\d)\d{%d}" % (MAX_ID_LENGTH + 1))
_NESTING = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_NOT_BRACKETS = bytes(set(range(256)) - set(_NESTING))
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
        clusters, items: those that the event names.
    """

    id: str
    event: Event
    trace: list[tuple[str, bytes]]
    source: str | None = None
    sent: int = 0
    record: Any = None
    clusters: list[str] = field(init=False)
    items: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.clusters, self.items = names_in(self.event)

    def provides(self) -> list[Name]:
        """The names that are known once it has taken effect."""
        if isinstance(self.event, Add):
            return [("event", self.id), ("item", str(self.event.item))]
        return [("event", self.id)]


def decode_record(record: Any) -> Submission:
    """Read one of Kafka's records, or raise Unreadable."""
    submission = decode(record.value, record.headers, position_of(record))
    submission.record, submission.sent = record, submission.sent or max(record.timestamp, 0)
    return submission


def decode(value: bytes | None, headers: Headers = (), position: str = "") -> Submission:
    """Read a value, or raise Unreadable. `position` is the id of an event that has none."""
    context = {name: text for name, text in headers if text} if headers else {}
    if size := context.get(SHORTENED_HEADER):
        message = f"{size.decode(errors='replace')[:20]} bytes; the limit is {MAX_EVENT_BYTES}"
        raise Unreadable("too_large", f"{message}, and only the start is kept")
    if not value:
        raise Unreadable("empty", "the record has no value")
    if len(value) > MAX_ID_LENGTH or value.count(b"[") + value.count(b"{") > MAX_DEPTH:
        _check_limits(value)
    source = None
    try:
        event = None if "ce_specversion" in context else _decode(value)
    except _MALFORMED:
        event = None
    if event is None:
        event, source = _decode_forgivingly(value, context)
    trace = [
        (name, context[name])
        for name in _TRACE_HEADERS
        if name in context and len(context[name]) <= _MAX_TRACE_BYTES
    ]
    if event.id is not None:
        position = str(event.id)
    elif ORIGIN_HEADER in context:
        position = context[ORIGIN_HEADER].decode(errors="replace")[:MAX_ID_LENGTH]
    sent = 0 if event.time is None else max(int(event.time.timestamp() * 1000), 1)
    return Submission(position, event, trace, source, sent)


def position_of(record: Any) -> str:
    """Where a Kafka record stands. This is the id of an event that has none.

    The timestamp tells a topic apart from an earlier one of the same name.
    """
    return f"{record.topic}-{record.partition}-{record.offset}-{record.timestamp}"


def _check_limits(value: bytes) -> None:
    if len(value) > MAX_EVENT_BYTES:
        raise Unreadable("too_large", f"{len(value)} bytes; the limit is {MAX_EVENT_BYTES}")
    structure = _STRING.sub(b"", value)
    steps = map(_NESTING.__getitem__, structure.translate(None, _NOT_BRACKETS))
    if any(depth > MAX_DEPTH for depth in accumulate(steps)):
        raise Unreadable("too_deep", f"nested more than {MAX_DEPTH} levels deep")
    if _LONG_NUMBER.search(structure):
        raise Unreadable("invalid_event", f"a number has more than {MAX_ID_LENGTH} digits")


def _decode_forgivingly(value: bytes, context: dict[str, bytes]) -> tuple[Event, str | None]:
    """The event, and the source that its id is unique within, if there is one."""
    fields, envelope = _parse(value.removeprefix(_BOM)), {}
    if "specversion" in fields and isinstance(fields.get("data"), dict):
        fields, envelope = fields["data"], fields
    elif "ce_specversion" in context:
        envelope = {k[3:]: v.decode(errors="replace") for k, v in context.items() if k[:3] == "ce_"}
    if envelope:
        fields = _with_envelope(fields, envelope)
    kind = fields.get("type")
    if not isinstance(kind, str) or kind.strip().lower() not in EVENT_TYPES:
        found = "is missing" if kind is None else f"is {repr(kind)[:60]}"
        raise Unreadable("unknown_type", f"`type` {found}; use one of {', '.join(EVENT_TYPES)}")
    try:
        event = _decode(msgspec.json.encode(fields | {"type": kind.strip().lower()}))
    except _MALFORMED as error:
        raise Unreadable("invalid_event", str(error)[:300]) from None
    source = envelope.get("source")
    # An id that only the data has is the sender's own, whichever service passed the event on.
    scopes_id = (
        isinstance(source, str) and "id" in envelope and str(envelope["id"]) == str(event.id)
    )
    return event, source[:MAX_ID_LENGTH] if source and scopes_id else None


def _parse(value: bytes) -> dict[str, Any]:
    try:
        if b"\0" in value[:4]:
            raise UnicodeError("it looks like UTF-16 or a binary format")
        fields = msgspec.json.decode(value.decode())
    except UnicodeError as error:
        raise Unreadable("not_utf8", f"the value is not UTF-8: {error}") from None
    except _MALFORMED as error:
        raise Unreadable("not_json", str(error)[:300]) from None
    if not isinstance(fields, dict):
        raise Unreadable("invalid_event", "the value must be one JSON object")
    return fields


def _with_envelope(data: dict[str, Any], attributes: dict[str, Any]) -> dict[str, Any]:
    """A CloudEvent's id, time and the last word of its type serve where its data has none."""
    inherited: dict[str, Any] = {
        name: attributes[name] for name in ("id", "time") if name in attributes
    }
    if isinstance(kind := attributes.get("type"), str):
        inherited["type"] = kind.rpartition(".")[2]
    return inherited | {name: value for name, value in data.items() if value is not None}
