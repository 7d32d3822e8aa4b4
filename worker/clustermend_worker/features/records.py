"""An item's record, which is its named text fields: limits, storage, and the words for search."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from msgspec import msgpack

from clustermend_worker.features.words import fold_text, split_words, strip_accents

Record: TypeAlias = Mapping[str, str]

MAX_FIELD_CHARACTERS = 10_000
"""The length to which a stored field is cut."""
MAX_RECORD_CHARACTERS = 30_000
"""The total length to which a record's fields are cut, which bounds an item's size in Redis."""
EXCERPT_CHARACTERS = 300
"""The length of the excerpt that stands for an item in lists."""
_MAX_SEARCH_WORDS = 200
"""The most words taken from a record or a query, which bounds the search index and a search."""
_MAX_WORD_CHARACTERS = 40
"""The length to which a search word is cut, which bounds the size of an entry in the index."""
FIELD_BREAK = "\x1f"
"""The separator between the fields of a text to be embedded. Python treats it as white space."""

_encode = msgpack.Encoder().encode
_decode = msgpack.Decoder(dict[str, str]).decode


def limit_fields(names: Sequence[str], values: Sequence[str]) -> dict[str, str]:
    """Return the record to store, without empty fields and with values cut to the limits."""
    record = {}
    room = MAX_RECORD_CHARACTERS
    for name, value in zip(names, values, strict=True):
        if value and room:
            kept = value[: min(MAX_FIELD_CHARACTERS, room)]
            record[name] = kept
            room -= len(kept)
    return record


def join_fields(values: Sequence[str]) -> str:
    """Join field values with `FIELD_BREAK`. A break inside a value is replaced by a space."""
    text = FIELD_BREAK.join(values)
    if text.count(FIELD_BREAK) < len(values):
        return text
    return FIELD_BREAK.join(value.replace(FIELD_BREAK, " ") for value in values)


def flatten_fields(text: str) -> str:
    """Turn the result of `join_fields` into plain text, with a space between non-empty fields."""
    return " ".join(filter(None, text.split(FIELD_BREAK))) if FIELD_BREAK in text else text


def as_field(value: Any) -> str:
    """Convert a JSON value from an event to text, in the same way as a cell from a file."""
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
    """Serialize a record as MessagePack, or as no bytes if it is empty.

    A stored item keeps its record packed, because the models read thousands of items for their
    features alone and should not pay for decoding the fields.
    """
    return _encode(record) if record else b""


def unpack_record(value: bytes) -> dict[str, str]:
    """Restore a record from the result of `pack_record`."""
    return _decode(value) if value else {}


def excerpt(record: Record) -> str:
    """Return the start of a record's values, joined by spaces."""
    return " ".join(record.values())[:EXCERPT_CHARACTERS]


def search_words(text: str) -> list[str]:
    """Return the first distinct words of a record or a query, without case or accents."""
    words = split_words(strip_accents(fold_text(text)))
    distinct = dict.fromkeys(word[:_MAX_WORD_CHARACTERS] for word in words)
    return [*distinct][:_MAX_SEARCH_WORDS]


def representative(texts: Mapping[str, str]) -> str:
    """Return the id of the most typical item, given each item's text. A tie goes to the first.

    The most typical item has the highest total Jaccard similarity of its words to all the texts.
    """
    words_of = {item: set(search_words(text)) for item, text in texts.items()}

    def total_similarity(item: str) -> float:
        words = words_of[item]
        if not words:
            return 0
        return sum(len(words & other) / len(words | other) for other in words_of.values())

    return max(words_of, key=total_similarity)
