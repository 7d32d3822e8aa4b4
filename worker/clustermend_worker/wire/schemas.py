"""JSON Schemas of our types, for the AsyncAPI and OpenAPI descriptions."""

from collections.abc import Sequence
from typing import Any, get_args

import msgspec

from clustermend_worker.wire.events import Event

# The types check these in __post_init__, which a generated schema cannot see.
_NEEDS_ONE_OF = {"Split": ("cluster", "items"), "Merge": ("clusters", "items")}


def schemas_of(types: Sequence[Any]) -> tuple[Sequence[dict[str, Any]], dict[str, Any]]:
    """The schema of each type, and by name the components that those refer to."""
    own, schemas = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    for kind in get_args(Event):
        del schemas[kind.__name__]["additionalProperties"]  # Unknown fields are ignored.
    for name, fields in _NEEDS_ONE_OF.items():
        schemas[name]["anyOf"] = [
            {"required": [field], "properties": {field: {"not": {"type": "null"}}}}
            for field in fields
        ]
    return own, schemas
