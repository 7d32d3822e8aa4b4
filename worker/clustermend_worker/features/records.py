"""An item's fields: the limits on what is kept, and the text and words that they make."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from msgspec import msgpack

from clustermend_worker.features.words import folded, split_words, unaccented

Record: TypeAlias = Mapping[str, str]

FIELD_CHARACTERS, RECORD_CHARACTERS = 10_000, 30_000
EXCERPT_CHARACTERS = 300
_WORDS, _WORD_CHARACTERS = 200, 40
FIELD_BREAK = "\x1f"
"""Between the fields of a text that is to be embedded. Python counts it as a space."""

_encode, _decode = msgpack.Encoder().encode, msgpack.Decoder(dict[str, str]).decode


def kept_fields(names: Sequence[str], values: Sequence[str]) -> dict[str, str]:
    """Without the empty ones, and cut to the limits."""
    record, room = {}, RECORD_CHARACTERS
    for name, value in zip(names, values, strict=True):
        if value and room:
            record[name] = value = value[: min(FIELD_CHARACTERS, room)]
            room -= len(value)
    return record


def with_breaks(values: Sequence[str]) -> str:
    """Fields as one text that still shows where each is."""
    if (text := FIELD_BREAK.join(values)).count(FIELD_BREAK) < len(values):
        return text
    return FIELD_BREAK.join(value.replace(FIELD_BREAK, " ") for value in values)


def without_breaks(text: str) -> str:
    return " ".join(filter(None, text.split(FIELD_BREAK))) if FIELD_BREAK in text else text


def as_field(value: Any) -> str:
    """A JSON value as text, the way that a file's cell would be."""
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case float() if value.is_integer():
            return str(int(value))
        case list() | dict():
            parts = value.values() if isinstance(value, dict) else value
            return " ".join(filter(None, map(as_field, parts)))
    return str(value).strip()


def pack_record(record: Record) -> bytes:
    """An item keeps its fields packed, as the models read thousands and want only the features."""
    return _encode(record) if record else b""


def unpack_record(value: bytes) -> dict[str, str]:
    return _decode(value) if value else {}


def excerpt(record: Record) -> str:
    return " ".join(record.values())[:EXCERPT_CHARACTERS]


def search_words(text: str) -> list[str]:
    """The first distinct words of a record or a query."""
    words = dict.fromkeys(word[:_WORD_CHARACTERS] for word in split_words(unaccented(folded(text))))
    return [*words][:_WORDS]


def representative(texts: Mapping[str, str]) -> str:
    """The item whose words are commonest among these. Of equals, the first."""
    words = {item: set(search_words(text)) for item, text in texts.items()}

    def typicality(item: str) -> float:
        own = words[item]
        return sum(len(own & other) / len(own | other) for other in words.values()) if own else 0

    return max(words, key=typicality)
