"""Generating the JSON Schemas of our types, for the AsyncAPI and OpenAPI descriptions."""

from collections.abc import Sequence
from typing import Any, get_args

import msgspec

from clustermend_worker.wire.events import Event

# These events need at least one of two fields. They check that in `__post_init__`, which the schema
# generator cannot see.
_NEEDS_ONE_OF = {"Split": ("cluster", "items"), "Merge": ("clusters", "items")}


def schemas_of(types: Sequence[Any]) -> tuple[Sequence[dict[str, Any]], dict[str, Any]]:
    """Return the schema of each type, and the components that the schemas refer to, by name.

    The types must include or refer to every kind of event.
    """
    schemas, components = msgspec.json.schema_components(
        types, ref_template="#/components/schemas/{name}"
    )
    for event_class in get_args(Event):
        # Only the decoder's fast path forbids unknown fields. A worker ignores them.
        del components[event_class.__name__]["additionalProperties"]
    for name, fields in _NEEDS_ONE_OF.items():
        components[name]["anyOf"] = [
            {"required": [field], "properties": {field: {"not": {"type": "null"}}}}
            for field in fields
        ]
    return schemas, components
