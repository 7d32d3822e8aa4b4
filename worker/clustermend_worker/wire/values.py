"""Converting a field's value to its declared type, and describing that type in error messages.

Both work from the type annotations in `events`, so a new field needs no code here.
"""

from typing import Any

from msgspec import inspect, json

from clustermend_worker.wire.times import parse_time
from clustermend_worker.wire.unwrapping import parse_embedded_json

# Avro's JSON encoding and MongoDB's Extended JSON wrap a value in an object whose only key is the
# name of its type, as in {"long": 7}.
_AVRO_TYPE_KEYS = {"string", "int", "long", "float", "double", "boolean", "array", "map"}
_TYPE_KEYS = _AVRO_TYPE_KEYS | {"$oid", "$date", "$numberInt", "$numberLong", "$numberDouble"}
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False, "yes": True, "no": False}
_EXACT_FLOAT_LIMIT = 2**53
"""A float of this size or more may have lost digits, and would then name the wrong id."""


def is_absent(value: Any) -> bool:
    """Return whether the value is null or empty, which counts as leaving the field out."""
    return value is None or value in ("", [], {})


def coerce(value: Any, declared: inspect.Type) -> Any:
    """Convert a JSON value to the declared type, or raise ValueError.

    Limits on length and range are not checked here: the caller leaves those to `msgspec`.
    """
    if isinstance(declared, inspect.AnyType):
        return value
    while isinstance(value, dict) and len(value) == 1 and _is_type_wrapper(value, declared):
        (value,) = value.values()
    match declared:
        case inspect.UnionType(types):
            return _coerce_to_union(value, types)
        case inspect.DateTimeType():
            return parse_time(value)
        case inspect.ListType(item_type):
            value = parse_embedded_json(value)
            entries = value if type(value) is list else [value]
            return [coerce(entry, item_type) for entry in entries]
        case inspect.DictType(_, value_type):
            value = parse_embedded_json(value)
            if isinstance(value, dict):
                return {name: coerce(entry, value_type) for name, entry in value.items()}
        case inspect.StrType() if isinstance(value, str):
            return value
        case inspect.BoolType() if str(value).lower() in _BOOLEANS:
            return _BOOLEANS[str(value).lower()]
        case inspect.FloatType() if type(value) in (int, float, str):
            return json.decode(str(value), type=float)
        case inspect.IntType() if type(value) in (int, float, str):
            return _to_integer(value)
    raise ValueError


def describe_type(declared: inspect.Type) -> str:
    """Describe a type in words, to follow "must be" in an error message."""
    match declared:
        case inspect.UnionType(types):
            return describe_type(types[0])
        case inspect.ListType(item_type, min_length, max_length):
            size = f"{min_length} to {max_length:,}" if min_length else f"up to {max_length:,}"
            return f"a list of {size}, each {describe_type(item_type)}"
        case inspect.DictType(_, value_type, _, max_length):
            size = f"up to {max_length:,} " if max_length else ""
            return f"an object of {size}names, each with {describe_type(value_type)}"
        case inspect.StrType(_, max_length) if max_length:
            return f"a text of up to {max_length:,} characters or a whole number"
        case inspect.StrType():
            return "a text"
        case inspect.IntType(ge=minimum):
            return f"a whole number from {minimum or 0}"
        case inspect.DateTimeType():
            return "a time with an offset, or seconds or milliseconds since 1970"
        case inspect.BoolType():
            return "true or false"
        case inspect.FloatType():
            return "a number"
    return "a value"


def _coerce_to_union(value: Any, types: tuple[inspect.Type, ...]) -> Any:
    """Convert the value to the first type that accepts it, or raise the first type's error."""
    errors = []
    for declared in types:
        try:
            return coerce(value, declared)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _is_type_wrapper(value: dict[str, Any], declared: inspect.Type) -> bool:
    """Return whether an object with one key is a wrapper such as {"long": 7}."""
    # A dict may have a real key such as "string". So for a dict only Avro's "map" is a wrapper, and
    # Avro writes that only for a member of a union.
    match declared:
        case inspect.DictType():
            return False
        case inspect.UnionType(types) if any(isinstance(t, inspect.DictType) for t in types):
            return isinstance(value.get("map"), dict)
    return value.keys() <= _TYPE_KEYS


def _to_integer(value: int | float | str) -> int:
    """Convert a whole number in any form to an int, or raise ValueError."""
    number = json.decode(value, type=int | float) if isinstance(value, str) else value
    if isinstance(number, float) and not (number.is_integer() and abs(number) < _EXACT_FLOAT_LIMIT):
        raise ValueError
    return int(number)
