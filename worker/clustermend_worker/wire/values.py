"""The value of one field: reading its other spellings, and saying what it should be.

Both go by the field's declared type, so a new field needs nothing here.
"""

from typing import Any

from msgspec import inspect, json

from clustermend_worker.wire.times import as_time
from clustermend_worker.wire.unwrapping import from_text

# Avro's JSON and MongoDB's put a value in an object, under the name of its type.
_BOXES = {"string", "int", "long", "float", "double", "boolean", "array", "map"}
_BOXES |= {"$oid", "$date", "$numberInt", "$numberLong", "$numberDouble"}
_TRUTHS = {"true": True, "false": False, "1": True, "0": False, "yes": True, "no": False}
_EXACT_FLOATS = 2**53


def is_absent(value: Any) -> bool:
    return value is None or value in ("", [], {})


def as_declared(value: Any, kind: inspect.Type) -> Any:
    """The value as the type wants it, or ValueError. Limits are left to the decoder."""
    if isinstance(kind, inspect.AnyType):
        return value
    while isinstance(value, dict) and len(value) == 1 and _is_box(value, kind):
        (value,) = value.values()
    match kind:
        case inspect.UnionType(types):
            return _first(value, types)
        case inspect.DateTimeType():
            return as_time(value)
        case inspect.ListType(item_type):
            value = from_text(value)
            return [as_declared(v, item_type) for v in (value if type(value) is list else [value])]
        case inspect.DictType(_, value_type) if isinstance(value := from_text(value), dict):
            return {name: as_declared(entry, value_type) for name, entry in value.items()}
        case inspect.StrType() if isinstance(value, str):
            return value
        case inspect.BoolType() if str(value).lower() in _TRUTHS:
            return _TRUTHS[str(value).lower()]
        case inspect.FloatType() if type(value) in (int, float, str):
            return json.decode(str(value), type=float)
        case inspect.IntType() if type(value) in (int, float, str):
            return _whole(value)
    raise ValueError


def wanted(kind: inspect.Type) -> str:
    """A type in words."""
    match kind:
        case inspect.UnionType(types):
            return wanted(types[0])
        case inspect.ListType(item, least, most):
            size = f"{least} to {most:,}" if least else f"up to {most:,}"
            return f"a list of {size}, each {wanted(item)}"
        case inspect.DictType(_, entry, _, most):
            size = f"up to {most:,} " if most else ""
            return f"an object of {size}names, each with {wanted(entry)}"
        case inspect.StrType(_, most):
            return f"a text of up to {most:,} characters or a whole number" if most else "a text"
        case inspect.IntType(ge=least):
            return f"a whole number from {least or 0}"
        case inspect.DateTimeType():
            return "a time with an offset, or seconds or milliseconds since 1970"
    return {inspect.BoolType: "true or false", inspect.FloatType: "a number"}.get(
        type(kind), "a value"
    )


def _first(value: Any, types: tuple[inspect.Type, ...]) -> Any:
    """As the first type that takes it, or with the first type's error."""
    errors = []
    for kind in types:
        try:
            return as_declared(value, kind)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _is_box(value: dict[str, Any], kind: inspect.Type) -> bool:
    kinds = kind.types if isinstance(kind, inspect.UnionType) else [kind]
    if any(isinstance(one, inspect.DictType) for one in kinds):
        return isinstance(value.get("map"), dict) and kind is not kinds[0]
    return value.keys() <= _BOXES


def _whole(value: int | float | str) -> int:
    """A larger float has lost digits, and so names another id."""
    number = json.decode(value, type=int | float) if isinstance(value, str) else value
    if isinstance(number, float) and not (number.is_integer() and abs(number) < _EXACT_FLOATS):
        raise ValueError
    return int(number)
