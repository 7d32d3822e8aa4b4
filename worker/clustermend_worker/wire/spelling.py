"""Reading an event whose field names are not spelt as in the schema, or saying what is wrong.

A field is recognised by its name in any case style, with `id` appended, in the singular or the
plural, or by a synonym. Any other name is ignored, unless it looks like a typo for a field that the
event lacks. The event is then refused, because ignoring the field could change its outcome.

Throughout this module, `kind` is an event's type, such as "merge". `name` is the name of a field in
the schema, `key` is a name as the producer wrote it, and `normalized` is `_normalize(key)`.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, get_args

import msgspec
from msgspec import inspect

from clustermend_worker.errors import Unreadable
from clustermend_worker.wire.events import EVENT_TYPES, Event
from clustermend_worker.wire.times import NoOffsetError
from clustermend_worker.wire.values import coerce, describe_type, is_absent

_CLASSES = dict(zip(EVENT_TYPES, get_args(Event), strict=True))
_FIELDS = {
    str(info.tag): {field.name: field for field in info.fields}
    for info in inspect.multi_type_info(get_args(Event))
    if isinstance(info, inspect.StructType)
}
_DESTINATION_SYNONYMS = "to into cluster target destination tocluster targetcluster"
# The normalized synonyms of a field, separated by spaces. "kind.name" applies to one kind of event.
_SYNONYMS = {
    "id": "eventid",
    "time": "eventtime",
    "versions": "clusterversion expectedversion",
    "confirm": "confirmed",
    "force": "forced",
    "vector": "embedding",
    "move.to": _DESTINATION_SYNONYMS,
    "add.cluster": _DESTINATION_SYNONYMS,
    "merge.into": "to target destination survivor targetcluster",
    "undo.event": "undoes target targetevent",
}
# These fields name no cluster or item, and producers often send others with similar names. So if
# the exact name is present, another spelling with a different value is not a conflict.
_METADATA_FIELDS = {"id", "actor", "time"}
# Each of these is one letter away from a field's name, but is an ordinary word and not a typo.
_ORDINARY_WORDS = {"created", "placed", "erased", "preview", "reviews"}
# Producers often have fields of their own with these names, so a value of another type is ignored.
_GENERIC_NAMES = {"review", "comment"}
# An event that asks for a dry run is refused, because ignoring that would make a real edit.
_DRY_RUN_NAMES = {"dryrun", "isdryrun", "preview", "validateonly"}
_EXAMPLES = {
    "time": '"2026-01-05T10:00:00Z"',
    "versions": '{"c17": 3}',
    "items": '["a", "b"]',
    "clusters": '["c17", "c42"]',
    "vector": "[0.5, -1]",
    "pairs": '{"a": 0.9}',
    "fields": '{"name": "Harbour Books"}',
}
# These may follow the kind in a dotted type, as in com.shop.split.v1 or shop.merge.requested.
_TYPE_SUFFIX = re.compile(r"(v?\d+((alpha|beta)\d*)?|request(ed)?|reported)?")


def parse_event(content: Any, envelope: Mapping[str, Any]) -> Event:
    """Build an event from a JSON value, or raise `Unreadable`.

    Args:
        envelope: the attributes of the CloudEvent around the value, if any. Its id, time and type
            are used where the value has none.
    """
    if not isinstance(content, dict):
        raise _invalid(f"an event is a JSON object with a `type`, not {_show(content)}")
    given = {key: value for key, value in content.items() if not is_absent(value)}
    kind = _find_kind(given, envelope)
    # Empty features are not absent: they describe an item that is similar to no other.
    if content.get("pairs") == {} or content.get("text") == "":
        given |= {key: content[key] for key in ("pairs", "text") if content.get(key) in ({}, "")}
    inherited = {key: envelope[key] for key in ("id", "time") if envelope.get(key) is not None}
    fields = _read_fields(kind, inherited | given)
    for name, field in _FIELDS[kind].items():
        if field.required and name not in fields:
            hints = _example_hint(name) + _unknown_keys_hint(kind, given)
            raise _invalid(f"`{kind}` needs `{name}`{hints}")
    try:
        event: Event = _CLASSES[kind](**fields)
    except ValueError as error:
        raise _invalid(f"{error}{_unknown_keys_hint(kind, given)}") from None
    return event


def find_event_id(content: Any, envelope: Mapping[str, Any]) -> str | None:
    """Return the id of an event that may be invalid, or None if it has no valid id."""
    given = content if isinstance(content, dict) else {}
    keys = ["id", *(key for key in given if _normalize(key) == "id")]
    # In an undo, `eventId` may name the event to be undone instead.
    if _normalize(str(given.get("type"))) != "undo":
        keys += [key for key in given if _normalize(key) == "eventid"]
    for value in [*map(given.get, keys), envelope.get("id")]:
        if not is_absent(value):
            try:
                return str(_read_value("split", "id", "id", value))  # All kinds declare `id` alike.
            except Unreadable:
                return None
    return None


def _find_kind(given: dict[str, Any], envelope: Mapping[str, Any]) -> str:
    """Return the event's type, from its own fields or else the envelope, or raise `Unreadable`."""
    keys = ["type", *(key for key in given if _normalize(key) in ("type", "eventtype"))]
    stated = next((given[key] for key in keys if key in given), envelope.get("type"))
    parts = re.split(r"[.:/]", str(stated))
    while len(parts) > 1 and _TYPE_SUFFIX.fullmatch(parts[-1].lower()):
        parts.pop()
    for kind in EVENT_TYPES:
        if _normalize(parts[-1]) == _normalize(kind):
            return kind

    wrappers = [key for key, value in given.items() if isinstance(value, dict) and "type" in value]
    if stated is not None:
        problem = f"is {_show(stated)}"
    elif wrappers:
        problem = f"is only within {_show(wrappers[0])}, which is not a known wrapper"
    else:
        problem = "is missing"
    raise Unreadable("unknown_type", f"`type` {problem}; use one of {', '.join(EVENT_TYPES)}")


def _read_fields(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return the event's fields under their schema names, converted to their declared types."""
    given = {key: value for key, value in given.items() if not _is_producers_own(kind, key, value)}

    # The exact names are read first, and take precedence over synonyms.
    exact = {
        name: _read_value(kind, name, name, given[name]) for name in _FIELDS[kind] if name in given
    }
    fields = dict(exact)
    key_of = {name: name for name in exact}

    # Versions come last, because a bare number applies to the cluster that the event names.
    other_keys = sorted(given.keys() - exact.keys(), key=lambda k: ("version" in k.lower(), k))
    for key in other_keys:
        value = given[key]
        normalized = _normalize(key)
        _refuse_unsupported(kind, key, normalized, value)
        name = _field_named(kind, normalized, "event" in fields)
        if name is None:
            _refuse_typo(kind, key, value, given)
            continue
        is_synonym = normalized.removesuffix("ids").removesuffix("id") not in (name, name[:-1])
        if name in exact and (name in _METADATA_FIELDS or is_synonym):
            continue
        value = _reshape(kind, name, key, value, fields)
        if value is None:
            continue
        value = _read_value(kind, name, key, value)
        if _comparable(fields.setdefault(name, value)) != _comparable(value):
            raise _invalid(f"{_show(key_of[name])} and {_show(key)} disagree: send one of them")
        key_of.setdefault(name, key)
    return fields


def _is_producers_own(kind: str, key: str, value: Any) -> bool:
    """Return whether the key is one of `_GENERIC_NAMES`, with a value that does not fit ours."""
    name = _normalize(key)
    if name not in _GENERIC_NAMES:
        return False
    try:
        _read_value(kind, name, key, value)
    except Unreadable:
        return True
    return False


def _refuse_unsupported(kind: str, key: str, normalized: str, value: Any) -> None:
    """Raise `Unreadable` for a key that asks for something which the event cannot do."""
    if normalized in _DRY_RUN_NAMES and str(value).lower() in ("true", "1", "yes", "all"):
        raise _invalid(
            f"{_show(key)} is not a field, and nothing was stored: "
            "`send --dry-run` and the client's `preview` say what an event would do"
        )
    if kind.startswith("keep") and normalized in ("items", "itemids"):
        raise _invalid(f"`{kind}` is about whole clusters: for `items`, send a merge or split")


@lru_cache(1024)
def _field_named(kind: str, normalized: str, has_event_field: bool) -> str | None:
    """Return the field that a key stands for, or None.

    Args:
        has_event_field: whether `event` has been read. In an undo, `eventId` is then the undo's
            own id, and otherwise it is the event to be undone.
    """
    if kind == "undo" and normalized == "eventid":
        return "id" if has_event_field else "event"
    stem = re.sub(r"ids?$|s$", "", normalized)
    for name in _FIELDS[kind]:
        if normalized == _normalize(name):
            return name
        if name not in ("id", *_GENERIC_NAMES) and stem == _normalize(name).removesuffix("s"):
            return name
    for name in _FIELDS[kind]:
        synonyms = _SYNONYMS.get(f"{kind}.{name}", _SYNONYMS.get(name, "")).split()
        if normalized in synonyms or stem in synonyms:
            return name
    return None


def _reshape(kind: str, name: str, key: str, value: Any, fields: dict[str, Any]) -> Any:
    """Adapt a value that came under another key to the field's shape, such as a list or a dict.

    Return None if the value is clearly not meant for this field, and should be ignored.
    """
    if name == "versions" and not isinstance(value, dict):
        return _versions_by_cluster(kind, key, value, fields)
    if name in ("items", "clusters") and kind not in ("move", "sync"):
        # These kinds need at least two ids, so one id under a singular key means something else.
        return value if isinstance(value, list) or _normalize(key).endswith("s") else None
    if name in ("cluster", "item", "to") and isinstance(value, list) and len(value) == 1:
        return value[0]
    if name == "actor" and isinstance(value, dict | list):
        return None
    return value


def _versions_by_cluster(
    kind: str, key: str, value: Any, fields: dict[str, Any]
) -> dict[str, Any] | None:
    """Pair one version number, or a list of them, with the clusters that the event names.

    Return None if the value is more likely the version of a record or of the producer's schema.
    That is so for the `version` of an add, if no cluster is named, and for text such as "1.0".
    """
    numbers = value if isinstance(value, list) else [value]
    clusters = fields.get("clusters") or [fields[n] for n in ("cluster", "to") if n in fields]
    is_record_version = kind == "add" and _normalize(key) == "version"
    are_numbers = all(type(number) is float or str(number).isdecimal() for number in numbers)
    if is_record_version or not clusters or not are_numbers:
        return None
    if len(numbers) != len(clusters):
        raise _invalid(
            f"{_show(key)} does not say of which cluster: "
            f"send `versions`{_example_hint('versions')}"
        )
    return dict(zip(map(str, clusters), numbers, strict=True))


def _refuse_typo(kind: str, key: str, value: Any, given: dict[str, Any]) -> None:
    """Raise `Unreadable` if the key is a typo for an absent field, and its value would fit."""
    name = _field_misspelt_as(kind, _normalize(key))
    if name is None or name in given:
        return
    try:
        _read_value(kind, name, name, value)
    except Unreadable:
        return
    raise _invalid(f"{_show(key)} is not a field; did you mean `{name}`?")


@lru_cache(1024)
def _field_misspelt_as(kind: str, normalized: str) -> str | None:
    """Return the field for which a key is a likely typo, or None."""
    if normalized in _ORDINARY_WORDS:
        return None
    for name in _FIELDS[kind].keys() - {"id", "actor", "comment"}:
        if _is_typo(normalized, _normalize(name)):
            return name
    return None


def _is_typo(typed: str, correct: str) -> bool:
    """Return whether `typed` has two adjacent letters swapped, or one wrong, missing or extra.

    For a word of up to four letters only a swap counts, because many real words are one letter off.
    """
    common = 0
    while common < min(len(typed), len(correct)) and typed[common] == correct[common]:
        common += 1
    actual, expected = typed[common:], correct[common:]
    is_swapped = len(expected) > 1 and actual == expected[1] + expected[0] + expected[2:]
    is_replaced = actual[1:] == expected[1:]
    is_missing = actual == expected[1:]
    is_extra = actual[1:] == expected
    return is_swapped or (len(correct) > 4 and (is_replaced or is_missing or is_extra))


def _read_value(kind: str, name: str, key: str, value: Any) -> Any:
    """Convert a value to the field's type and check its limits, or raise `Unreadable`."""
    field = _FIELDS[kind][name]
    try:
        return msgspec.convert(coerce(value, field.type), _annotation(kind, name))
    except NoOffsetError:
        problem = f"{_show(value)} has no offset, so it could be in any zone: write it"
    except (ValueError, OverflowError, msgspec.MsgspecError):
        problem = f"must be {describe_type(field.type)}, not {_show(value)}"
    raise _invalid(f"`{key[:60]}` {problem}{_example_hint(name)}")


@lru_cache(None)
def _annotation(kind: str, name: str) -> Any:
    """Return the field's type annotation, including its limits."""
    return next(f.type for f in msgspec.structs.fields(_CLASSES[kind]) if f.name == name)


def _normalize(key: str) -> str:
    """Remove case and separators, so that clusterId, cluster_id and CLUSTER-ID are equal."""
    return re.sub(r"[\s_-]", "", key[:100]).lower()


def _comparable(value: Any) -> Any:
    """Return the value as text, so that the ids 7 and "7" compare as equal."""
    return [*map(str, value)] if isinstance(value, list) else str(value)


def _unknown_keys_hint(kind: str, given: dict[str, Any]) -> str:
    """Return the end of an error message that lists the keys which are not fields, or ""."""
    unknown = [_show(key) for key in given if key != "type" and key not in _FIELDS[kind]]
    return f"; this one has {', '.join(unknown[:5])}" if unknown else ""


def _example_hint(name: str) -> str:
    """Return the end of an error message that shows a valid value for the field, or ""."""
    return f", as in {_EXAMPLES[name]}" if name in _EXAMPLES else ""


def _show(value: Any) -> str:
    """Format a value as JSON, shortened for an error message."""
    text = msgspec.json.encode(value).decode()
    return text if len(text) <= 60 else f"{text[:60]}…"


def _invalid(message: str) -> Unreadable:
    return Unreadable("invalid_event", message)
