"""From an event's fields as a producer spelt them to the event, or to what is wrong with it.

A field goes by its name in any case style, with `id` after it, in the other number, or by a
synonym. Any other name is ignored, unless it is a slip of the hand for a field that is absent.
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
from clustermend_worker.wire.values import as_declared, is_absent, wanted

_CLASSES = dict(zip(EVENT_TYPES, get_args(Event), strict=True))
_FIELDS = {
    str(info.tag): {field.name: field for field in info.fields}
    for info in inspect.multi_type_info(get_args(Event))
    if isinstance(info, inspect.StructType)
}
_PLACE = "to into cluster target destination tocluster targetcluster"
_SYNONYMS = {
    "id": "eventid",
    "time": "eventtime",
    "versions": "clusterversion expectedversion",
    "confirm": "confirmed",
    "force": "forced",
    "vector": "embedding",
    "move.to": _PLACE,
    "add.cluster": _PLACE,
    "merge.into": "to target destination survivor targetcluster",
    "undo.event": "undoes target targetevent",
}
# These change no cluster, and often stand beside others of a like name.
_LABELS = {"id", "actor", "time"}
# No slips, though each is one letter from a field's name.
_ORDINARY_WORDS = {"created", "placed", "erased", "preview", "reviews"}
# Producers have fields of their own with these names. One that does not fit ours is theirs.
_COMMON = {"review", "comment"}
_DRY_RUN = {"dryrun", "isdryrun", "preview", "validateonly"}
_EXAMPLES = {
    "time": '"2026-01-05T10:00:00Z"',
    "versions": '{"c17": 3}',
    "items": '["a", "b"]',
    "clusters": '["c17", "c42"]',
    "vector": "[0.5, -1]",
    "pairs": '{"a": 0.9}',
    "fields": '{"name": "Harbour Books"}',
}
_TRAILING = re.compile(r"(v?\d+((alpha|beta)\d*)?|request(ed)?|reported)?")


def event_of(content: Any, envelope: Mapping[str, Any]) -> Event:
    """A CloudEvent's id, time and type serve where its data has none. Raises Unreadable."""
    if not isinstance(content, dict):
        raise _invalid(f"an event is a JSON object with a `type`, not {_shown(content)}")
    given = {name: value for name, value in content.items() if not is_absent(value)}
    kind = _type_of(given, envelope)
    if content.get("pairs") == {} or content.get("text") == "":  # An item that is like no other.
        given |= {
            name: content[name] for name in ("pairs", "text") if content.get(name) in ({}, "")
        }
    inherited = {name: envelope[name] for name in ("id", "time") if envelope.get(name) is not None}
    fields = _fields_of(kind, inherited | given)
    for field in _FIELDS[kind].values():
        if field.required and field.name not in fields:
            raise _invalid(
                f"`{kind}` needs `{field.name}`{_like(field.name)}{_ignoring(kind, given)}"
            )
    try:
        event: Event = _CLASSES[kind](**fields)
    except ValueError as error:
        raise _invalid(f"{error}{_ignoring(kind, given)}") from None
    return event


def id_of(content: Any, envelope: Mapping[str, Any]) -> str | None:
    """The id of what may be no event, if it has one."""
    given = content if isinstance(content, dict) else {}
    names = ["id", *(name for name in given if _plain(name) == "id")]
    if _plain(str(given.get("type"))) != "undo":
        names += [name for name in given if _plain(name) == "eventid"]
    for value in filter(lambda v: not is_absent(v), [*map(given.get, names), envelope.get("id")]):
        try:
            return str(_read("split", "id", "id", value))
        except Unreadable:
            break
    return None


def _type_of(given: dict[str, Any], envelope: Mapping[str, Any]) -> str:
    names = ["type", *(name for name in given if _plain(name) in ("type", "eventtype"))]
    written = next((given[name] for name in names if name in given), None)
    parts = re.split(r"[.:/]", str(envelope.get("type") if written is None else written))
    while len(parts) > 1 and _TRAILING.fullmatch(parts[-1].lower()):
        parts.pop()
    for kind in EVENT_TYPES:
        if _plain(parts[-1]) == _plain(kind):
            return kind
    written = envelope.get("type") if written is None else written
    found = "is missing" if written is None else f"is {_shown(written)}"
    if written is None and (
        inner := [n for n, v in given.items() if isinstance(v, dict) and "type" in v]
    ):
        found = f"is only within {_shown(inner[0])}, which is no wrapper that we know"
    raise Unreadable("unknown_type", f"`type` {found}; use one of {', '.join(EVENT_TYPES)}")


def _fields_of(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in given.items() if not _is_foreign(kind, name, value)}
    exact = {name: _read(kind, name, name, given[name]) for name in _FIELDS[kind] if name in given}
    fields, spelt = dict(exact), {name: name for name in exact}
    # `versions` comes last, as a bare number belongs to the cluster that the event names.
    others = sorted(given.keys() - exact.keys(), key=lambda name: ("version" in name.lower(), name))
    for written in others:
        value, plain = given[written], _plain(written)
        if plain in _DRY_RUN and str(value).lower() in ("true", "1", "yes", "all"):
            raise _invalid(
                f"{_shown(written)} is not a field, and nothing was stored: "
                "`send --dry-run` and the client's `preview` say what an event would do"
            )
        if kind.startswith("keep") and plain in ("items", "itemids"):
            raise _invalid(f"`{kind}` is about whole clusters: for `items`, send a merge or split")
        name = _meant(kind, plain, "event" in fields)
        if name is None:
            _check_no_slip(kind, written, value, given)
            continue
        is_same_name = plain.removesuffix("ids").removesuffix("id") in (name, name[:-1])
        if name in exact and (name in _LABELS or not is_same_name):
            continue
        if (value := _shaped(kind, name, written, value, fields)) is None:
            continue
        value = _read(kind, name, written, value)
        if _as_text(fields.setdefault(name, value)) != _as_text(value):
            raise _invalid(
                f"{_shown(spelt[name])} and {_shown(written)} disagree: send one of them"
            )
        spelt.setdefault(name, written)
    return fields


def _is_foreign(kind: str, written: str, value: Any) -> bool:
    try:
        if (name := _plain(written)) in _COMMON:
            _read(kind, name, written, value)
    except Unreadable:
        return True
    return False


@lru_cache(1024)
def _meant(kind: str, plain: str, has_event: bool) -> str | None:
    """The field that a name stands for, if any."""
    if kind == "undo" and plain == "eventid":
        return "id" if has_event else "event"
    stem = re.sub(r"ids?$|s$", "", plain)
    for name in _FIELDS[kind]:
        if plain == _plain(name) or (
            name not in ("id", *_COMMON) and stem == _plain(name).removesuffix("s")
        ):
            return name
    for name in _FIELDS[kind]:
        if {plain, stem} & {*_SYNONYMS.get(f"{kind}.{name}", _SYNONYMS.get(name, "")).split()}:
            return name
    return None


def _shaped(kind: str, name: str, written: str, value: Any, fields: dict[str, Any]) -> Any:
    """A value under another name, in the field's shape. None if it is plainly something else."""
    if name == "versions" and not isinstance(value, dict):
        numbers = value if isinstance(value, list) else [value]
        named = fields.get("clusters") or [fields[n] for n in ("cluster", "to") if n in fields]
        # With no cluster to guard, or as "1.0", it is that of a record or of the producer's schema.
        is_records = kind == "add" and _plain(written) == "version"
        if (
            is_records
            or not named
            or not all(type(n) is float or str(n).isdecimal() for n in numbers)
        ):
            return None
        if len(numbers) != len(named):
            raise _invalid(
                f"{_shown(written)} does not say of which cluster: send `versions`{_like(name)}"
            )
        return dict(zip(map(str, named), numbers, strict=True))
    if name in ("items", "clusters") and kind not in ("move", "sync"):
        return value if isinstance(value, list) or _plain(written).endswith("s") else None
    if name in ("cluster", "item", "to") and isinstance(value, list) and len(value) == 1:
        return value[0]
    return None if name == "actor" and isinstance(value, dict | list) else value


def _check_no_slip(kind: str, written: str, value: Any, given: dict[str, Any]) -> None:
    name = _slip_for(kind, _plain(written))
    if name is not None and name not in given:
        try:
            _read(kind, name, name, value)
        except Unreadable:
            return
        raise _invalid(f"{_shown(written)} is not a field; did you mean `{name}`?")


@lru_cache(1024)
def _slip_for(kind: str, plain: str) -> str | None:
    """The field that differs by two letters swapped, or if it is long enough, by any one letter."""
    for name in (
        _FIELDS[kind].keys() - {"id", "actor", "comment"} if plain not in _ORDINARY_WORDS else ()
    ):
        right = _plain(name)
        same = next(
            (at for at, (a, b) in enumerate(zip(plain, right, strict=False)) if a != b), None
        )
        ours, theirs = (
            word[min(len(plain), len(right)) if same is None else same :] for word in (right, plain)
        )
        is_swapped = len(ours) > 1 and theirs == ours[1] + ours[0] + ours[2:]
        is_one_off = ours[1:] in (theirs[1:], theirs) or ours == theirs[1:]
        if is_swapped or (len(right) > 4 and is_one_off):
            return name
    return None


def _read(kind: str, name: str, written: str, value: Any) -> Any:
    field = _FIELDS[kind][name]
    try:
        return msgspec.convert(as_declared(value, field.type), _annotation(kind, name))
    except NoOffsetError:
        problem = f"{_shown(value)} has no offset, so it could be in any zone: write it"
    except (ValueError, OverflowError, msgspec.MsgspecError):
        problem = f"must be {wanted(field.type)}, not {_shown(value)}"
    raise _invalid(f"`{written[:60]}` {problem}{_like(name)}")


@lru_cache(None)
def _annotation(kind: str, name: str) -> Any:
    return next(f.type for f in msgspec.structs.fields(_CLASSES[kind]) if f.name == name)


def _plain(name: str) -> str:
    """The same for clusterId, cluster_id and CLUSTER-ID."""
    return re.sub(r"[\s_-]", "", name[:100]).lower()


def _as_text(value: Any) -> Any:
    return [*map(str, value)] if isinstance(value, list) else str(value)


def _ignoring(kind: str, given: dict[str, Any]) -> str:
    others = [_shown(name) for name in given if name != "type" and name not in _FIELDS[kind]]
    return f"; this one has {', '.join(others[:5])}" if others else ""


def _like(name: str) -> str:
    return f", as in {_EXAMPLES[name]}" if name in _EXAMPLES else ""


def _shown(value: Any) -> str:
    text = msgspec.json.encode(value).decode()
    return text if len(text) <= 60 else f"{text[:60]}…"


def _invalid(message: str) -> Unreadable:
    return Unreadable("invalid_event", message)
