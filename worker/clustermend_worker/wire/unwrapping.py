"""From a record's bytes to the JSON objects of its events, through whatever other tools put round.

Those are a byte-order mark, Schema Registry's five bytes, an array or JSON Lines, JSON in a string,
Kafka Connect's `payload`, and CloudEvents in either mode.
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
_REGISTRY_BYTES = 5  # A zero, and the schema's number.
_OTHER_FORMATS = {
    (b"\xff\xfe", b"\xfe\xff"): "UTF-16",
    (b"Obj\x01", b"\xc3\x01"): "Avro",
    (b"\x1f\x8b",): "gzip; let the producer compress its batches instead",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "a Python pickle",
    (b"\xac\xed",): "a serialised Java object",
}
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_LONG_NUMBER = re.compile(rb"(?<!\d)\d{%d}" % (MAX_ID_LENGTH + 1))
_NESTING = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_NOT_BRACKETS = bytes(set(range(256)) - set(_NESTING))
_EXAMPLE = '{"type": "split", "cluster": "c17"}'


class Parcel(NamedTuple):
    """What should be an event's fields, and the attributes of the CloudEvent that it came in."""

    content: Any
    envelope: Mapping[str, Any]


def unwrap(value: bytes, headers: Mapping[str, bytes]) -> list[Parcel]:
    """A record's events, in order, or Unreadable."""
    envelope = {}
    if "ce_specversion" in headers:
        envelope = {k[3:]: v.decode(errors="replace") for k, v in headers.items() if k[:3] == "ce_"}
    parcels = list(islice(_opened(_parse(_unframed(value)), envelope), MAX_EVENTS + 1))
    if len(parcels) > MAX_EVENTS:
        raise Unreadable("too_large", f"a record may hold {MAX_EVENTS:,} events")
    if not parcels:
        raise Unreadable("empty", "the record is an array without events")
    return parcels


def check_limits(value: bytes) -> None:
    """Refuse JSON that would take much time or memory to parse."""
    if len(value) > MAX_EVENT_BYTES:
        raise Unreadable("too_large", f"{len(value)} bytes; the limit is {MAX_EVENT_BYTES}")
    structure = _STRING.sub(b"", value)
    steps = map(_NESTING.__getitem__, structure.translate(None, _NOT_BRACKETS))
    if any(depth > MAX_DEPTH for depth in accumulate(steps)):
        raise Unreadable("too_deep", f"nested more than {MAX_DEPTH} levels deep")
    if _LONG_NUMBER.search(structure):
        raise Unreadable("invalid_event", f"a number has more than {MAX_ID_LENGTH} digits")


def from_text(value: Any) -> Any:
    """The array or object that a string holds as JSON. Any other value is given back."""
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        with suppress(Unreadable):
            return _parse(value.encode())
    return value


def _opened(content: Any, envelope: Mapping[str, Any]) -> Iterator[Parcel]:
    if isinstance(content, str) and content.lstrip().startswith(("[", "{", '"')):
        yield from _opened(_parse(content.encode()), envelope)
    elif isinstance(content, list):
        for number, element in enumerate(content, 1):
            # Events that share a CloudEvent must not pass for repeats of each other.
            has_shared_id = "id" in envelope and len(content) > 1
            own = {**envelope, "id": f"{envelope['id']}#{number}"} if has_shared_id else envelope
            yield from _opened(element, own)
    elif not isinstance(content, dict):
        yield Parcel(content, envelope)
    elif "specversion" in content and isinstance(content.get("data_base64"), str):
        yield from _opened(_parse(_from_base64(content["data_base64"])), content)
    elif "specversion" in content and isinstance(content.get("data"), dict | list | str):
        yield from _opened(content["data"], content)
    elif "payload" in content and content.keys() <= {"schema", "payload"}:
        yield from _opened(content["payload"], envelope)
    else:
        yield Parcel(content, envelope)


def _unframed(value: bytes) -> bytes:
    if value[:2] != b"\0\0":
        return value.removeprefix(_BOM)
    if not (rest := value[_REGISTRY_BYTES:]).lstrip().startswith((b"{", b"[")):
        raise Unreadable(
            "not_utf8",
            "the value has Schema Registry's prefix and then no JSON, so it is Avro or Protobuf: "
            "send it with the JSON Schema serializer, or as plain JSON",
        )
    return rest


def _from_base64(text: str) -> bytes:
    try:
        return b64decode(text).removeprefix(_BOM)
    except ValueError:
        raise Unreadable("invalid_event", "the CloudEvent's `data_base64` is not base64") from None


def _parse(value: bytes) -> Any:
    for starts, name in _OTHER_FORMATS.items():
        if value.startswith(starts):
            raise Unreadable("not_utf8", f"the value is not UTF-8 JSON but {name}")
    if b"\0" in value[:4]:
        raise Unreadable("not_utf8", "the value is not UTF-8 JSON but UTF-16 or a binary format")
    try:
        text = value.decode()
    except UnicodeError as error:
        at = getattr(error, "start", 0)
        message = f"the value is not UTF-8 at byte {at}: it is Latin-1, Avro, Protobuf or the like"
        raise Unreadable("not_utf8", message) from None
    check_limits(value)
    try:
        return msgspec.json.decode(text)
    except msgspec.MsgspecError as error:
        with suppress(msgspec.MsgspecError):
            if lines := msgspec.json.Decoder().decode_lines(text):
                return lines
        raise Unreadable(
            "not_json", f"{_flaw(value, error)}. An event is like {_EXAMPLE}"
        ) from None


def _flaw(value: bytes, error: Exception) -> str:
    """Why some text is no JSON."""
    structure = _STRING.sub(b'""', value)
    if re.search(rb"\b(NaN|Infinity)\b", structure) or "out of range" in str(error):
        return "the value has NaN, or a number too large for JSON: leave it out, or write null"
    if re.match(rb"\s*\[?\s*\{\s*'", structure):
        return "the value has single quotes, as Python prints a dict: write it with json.dumps"
    if "surrogate" in str(error) or re.search(rb"\\u[dD][89abAB]..(?!\\u)", value):
        return "the value has half of a character, as when a text is cut within an emoji"
    if place := re.search(r"byte (\d+)", str(error)):
        near = value[max((at := int(place[1])) - 15, 0) : at + 15].decode(errors="replace")
        return f"the value is not JSON at byte {at}, near {near!r}"
    return "the value ends before its JSON does"
