"""Extracting the events' JSON objects from a record's bytes, through any wrappers around them.

The wrappers that are recognised are a byte-order mark, Schema Registry's five-byte prefix, an array
or JSON Lines, JSON inside a string, Kafka Connect's `payload`, and CloudEvents in binary or
structured mode.
"""

import re
from base64 import b64decode
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import accumulate, islice
from typing import Any, NamedTuple

import msgspec

from clustermend_worker.errors import Unreadable
from clustermend_worker.wire.events import MAX_DEPTH, MAX_EVENT_BYTES, MAX_EVENTS, MAX_ID_LENGTH

_BOM = b"\xef\xbb\xbf"
_REGISTRY_PREFIX_BYTES = 5  # The prefix is a zero byte and the schema's id in four bytes.
# The first bytes of formats that are not JSON, so that the error can name the format.
_OTHER_FORMATS = {
    (b"\xff\xfe", b"\xfe\xff"): "UTF-16",
    (b"Obj\x01", b"\xc3\x01"): "Avro",
    (b"\x1f\x8b",): "gzip; let the producer compress its batches instead",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "a Python pickle",
    (b"\xac\xed",): "a serialised Java object",
}
_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_LONG_NUMBER = re.compile(rb"(?<!\d)\d{%d}" % (MAX_ID_LENGTH + 1))
_DEPTH_CHANGE = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_NOT_BRACKETS = bytes(set(range(256)) - set(_DEPTH_CHANGE))
_EXAMPLE = '{"type": "split", "cluster": "c17"}'


class RawEvent(NamedTuple):
    """An event that has been unwrapped but not yet checked.

    Attributes:
        content: the JSON value that should be an object with the event's fields.
        envelope: the attributes of the CloudEvent that it came in. Without one, it is empty.
    """

    content: Any
    envelope: Mapping[str, Any]


def unwrap(value: bytes, headers: Mapping[str, bytes]) -> list[RawEvent]:
    """Return the events in a record, in order, or raise `Unreadable`."""
    envelope = {}
    if "ce_specversion" in headers:  # A CloudEvent in binary mode has its attributes in headers.
        envelope = {
            name.removeprefix("ce_"): text.decode(errors="replace")
            for name, text in headers.items()
            if name.startswith("ce_")
        }
    content = _parse_json(_strip_prefix(value))
    events = list(islice(_unwrap_json(content, envelope), MAX_EVENTS + 1))
    if len(events) > MAX_EVENTS:
        raise Unreadable("too_large", f"a record may hold {MAX_EVENTS:,} events")
    if not events:
        raise Unreadable("empty", "the record is an array without events")
    return events


def check_limits(value: bytes) -> None:
    """Raise `Unreadable` for JSON that would take too much time or memory to parse."""
    if len(value) > MAX_EVENT_BYTES:
        raise Unreadable("too_large", f"{len(value)} bytes; the limit is {MAX_EVENT_BYTES}")
    structure = _JSON_STRING.sub(b"", value)  # Brackets and digits inside strings do not count.
    depth_changes = map(_DEPTH_CHANGE.__getitem__, structure.translate(None, _NOT_BRACKETS))
    if any(depth > MAX_DEPTH for depth in accumulate(depth_changes)):
        raise Unreadable("too_deep", f"nested more than {MAX_DEPTH} levels deep")
    if _LONG_NUMBER.search(structure):
        raise Unreadable("invalid_event", f"a number has more than {MAX_ID_LENGTH} digits")


def parse_embedded_json(value: Any) -> Any:
    """Parse a string that holds a JSON array or object. Return any other value unchanged."""
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        with suppress(Unreadable):
            return _parse_json(value.encode())
    return value


def _unwrap_json(content: Any, envelope: Mapping[str, Any]) -> Iterator[RawEvent]:
    """Yield the events in a JSON value, removing one wrapper in each recursive call."""
    if isinstance(content, str) and content.lstrip().startswith(("[", "{", '"')):
        yield from _unwrap_json(_parse_json(content.encode()), envelope)
    elif isinstance(content, list):
        # Events that share a CloudEvent each need an id, or they would count as duplicates.
        has_shared_id = "id" in envelope and len(content) > 1
        for number, element in enumerate(content, 1):
            if has_shared_id:
                yield from _unwrap_json(element, {**envelope, "id": f"{envelope['id']}#{number}"})
            else:
                yield from _unwrap_json(element, envelope)
    elif not isinstance(content, dict):
        yield RawEvent(content, envelope)
    elif "specversion" in content and isinstance(content.get("data_base64"), str):
        yield from _unwrap_json(_parse_json(_decode_base64(content["data_base64"])), content)
    elif "specversion" in content and isinstance(content.get("data"), dict | list | str):
        yield from _unwrap_json(content["data"], content)
    elif "payload" in content and content.keys() <= {"schema", "payload"}:
        yield from _unwrap_json(content["payload"], envelope)
    else:
        yield RawEvent(content, envelope)


def _strip_prefix(value: bytes) -> bytes:
    """Remove Schema Registry's prefix or a byte-order mark from the start of the value."""
    if value[:2] != b"\0\0":
        return value.removeprefix(_BOM)
    rest = value[_REGISTRY_PREFIX_BYTES:]
    if not rest.lstrip().startswith((b"{", b"[")):
        raise Unreadable(
            "not_utf8",
            "the value has Schema Registry's prefix and then no JSON, so it is Avro or Protobuf: "
            "send it with the JSON Schema serializer, or as plain JSON",
        )
    return rest


def _decode_base64(text: str) -> bytes:
    try:
        return b64decode(text).removeprefix(_BOM)
    except ValueError:
        raise Unreadable("invalid_event", "the CloudEvent's `data_base64` is not base64") from None


def _parse_json(value: bytes) -> Any:
    """Parse JSON, or JSON Lines as a list. Otherwise raise `Unreadable` with the likely cause."""
    for magic, name in _OTHER_FORMATS.items():
        if value.startswith(magic):
            raise Unreadable("not_utf8", f"the value is not UTF-8 JSON but {name}")
    if b"\0" in value[:4]:
        raise Unreadable("not_utf8", "the value is not UTF-8 JSON but UTF-16 or a binary format")
    try:
        text = value.decode()
    except UnicodeDecodeError as error:
        raise Unreadable(
            "not_utf8",
            f"the value is not UTF-8 at byte {error.start}: "
            "it is Latin-1, Avro, Protobuf or the like",
        ) from None
    check_limits(value)
    try:
        return msgspec.json.decode(text)
    except msgspec.MsgspecError as error:
        with suppress(msgspec.MsgspecError):
            if lines := msgspec.json.Decoder().decode_lines(text):
                return lines
        cause = _explain_bad_json(value, error)
        raise Unreadable("not_json", f"{cause}. An event is like {_EXAMPLE}") from None


def _explain_bad_json(value: bytes, error: Exception) -> str:
    """Say why the value is not JSON, naming a common mistake if it shows one."""
    structure = _JSON_STRING.sub(b'""', value)
    if re.search(rb"\b(NaN|Infinity)\b", structure) or "out of range" in str(error):
        return "the value has NaN, or a number too large for JSON: leave it out, or write null"
    if re.match(rb"\s*\[?\s*\{\s*'", structure):
        return "the value has single quotes, as Python prints a dict: write it with json.dumps"
    if "surrogate" in str(error) or re.search(rb"\\u[dD][89abAB]..(?!\\u)", value):
        return "the value has half of a character, as when a text is cut within an emoji"
    if match := re.search(r"byte (\d+)", str(error)):
        position = int(match[1])
        nearby = value[max(position - 15, 0) : position + 15].decode(errors="replace")
        return f"the value is not JSON at byte {position}, near {nearby!r}"
    return "the value ends before its JSON does"
