"""The OpenAPI document, generated from the handlers' annotations and docstrings."""

from collections.abc import Iterator
from importlib.metadata import version
from inspect import getdoc
from types import UnionType
from typing import Any, get_args, get_origin

import msgspec

from clustermend_worker.queries.pages import Problem
from clustermend_worker.web.limits import DEFAULT_RATE, MAX_EVENTS
from clustermend_worker.web.operations import Operation
from clustermend_worker.web.responses import PROBLEM_MEDIA_TYPE
from clustermend_worker.web.routes import OPERATIONS, PREFIX
from clustermend_worker.wire.events import MAX_EVENT_BYTES, Change, IdText
from clustermend_worker.wire.schemas import schemas_of

_ERRORS = {
    "400": "The request is malformed, or is not valid for this collection.",
    "401": "The request has no valid login.",
    "403": "The role is too low, the request is from another site, or its Host is not allowed.",
    "404": "There is no such cluster or item.",
    "413": f"The request has over {MAX_EVENT_BYTES:,} bytes, or over {MAX_EVENTS:,} events.",
    "415": "The body is not declared as JSON.",
    "429": f"Too many requests. The default limit is {DEFAULT_RATE} a second for each login.",
    "503": "Redis or Kafka is unavailable, or the collection is not loaded.",
}


def openapi_document() -> dict[str, Any]:
    """Return the OpenAPI 3.1 document for the routes under /api/v1."""
    types = dict.fromkeys(
        part
        for operation in OPERATIONS
        for annotation in (operation.body, operation.response_type)
        for part in schema_types(annotation)
    )
    # No route returns a Change as JSON, but the stream holds them, so it is a component too.
    schemas, components = schemas_of([*types, Problem, Change])
    schema_by_type = dict(zip([*types, Problem], schemas, strict=False))
    paths: dict[str, dict[str, Any]] = {}
    for operation in OPERATIONS:
        by_method = paths.setdefault(operation.path, {})
        by_method[operation.method.lower()] = _describe_operation(operation, schema_by_type)
    problem = {PROBLEM_MEDIA_TYPE: {"schema": schema_by_type[Problem]}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "clustermend", "version": version("clustermend")},
        "servers": [{"url": PREFIX}],
        "security": [{"bearer": []}, {}],
        "paths": paths,
        "components": {
            "schemas": components,
            "responses": {
                code: {"description": text, "content": problem} for code, text in _ERRORS.items()
            },
            "securitySchemes": {"bearer": {"type": "http", "scheme": "bearer"}},
        },
    }


def schema_types(annotation: Any) -> Iterator[Any]:
    """Yield the types in an annotation for which msgspec can make a schema.

    msgspec accepts a union of structs only if they are tagged. An untagged union, or a list of
    one, is therefore taken apart here, and `_schema` puts it together again.
    """
    is_list_of_union = get_origin(annotation) is list and _is_untagged_union(
        get_args(annotation)[0]
    )
    if _is_untagged_union(annotation) or is_list_of_union:
        for argument in get_args(annotation):
            yield from schema_types(argument)
    elif annotation is not None:
        yield annotation


def _is_untagged_union(annotation: Any) -> bool:
    if not isinstance(annotation, UnionType):
        return False
    configs = (getattr(member, "__struct_config__", None) for member in get_args(annotation))
    return not any(getattr(config, "tag", None) for config in configs)


def _schema(annotation: Any, schema_by_type: dict[Any, Any]) -> Any:
    """Return an annotation's JSON Schema, built from the schemas of the types within it."""
    if annotation in schema_by_type:
        return schema_by_type[annotation]
    members = [_schema(argument, schema_by_type) for argument in get_args(annotation)]
    if _is_untagged_union(annotation):
        return {"anyOf": members}
    return {"type": "array", "items": members[0]}


def _describe_operation(operation: Operation, schema_by_type: dict[Any, Any]) -> dict[str, Any]:
    """Return an OpenAPI operation object. The handler's docstring supplies its text."""
    summary, _, details = (getdoc(operation.handler) or "").partition("\n\n")
    errors = {code: {"$ref": f"#/components/responses/{code}"} for code in _ERRORS}
    described = {
        "operationId": operation.handler.__name__,
        "summary": summary,
        "description": f"{details} Role: {operation.role}.".strip(),
        "parameters": [*_parameters(operation)],
        "responses": _success_responses(operation, schema_by_type) | errors,
    }
    if operation.body:
        content = {"application/json": {"schema": _schema(operation.body, schema_by_type)}}
        described["requestBody"] = {"required": True, "content": content}
    return described


def _success_responses(operation: Operation, schema_by_type: dict[Any, Any]) -> dict[str, Any]:
    """Return the OpenAPI response objects of an operation that succeeds, by status code."""
    if operation.response_type is None:
        # The handler builds its own response. For a GET that is the stream of changes.
        if operation.method == "GET":
            description = "A stream of server-sent events. The data of each event is a Change."
            return {"200": {"description": description, "content": {"text/event-stream": {}}}}
        return {"204": {"description": "Success, with no content."}}
    content = {"application/json": {"schema": _schema(operation.response_type, schema_by_type)}}
    responses = {"200": {"description": "Success.", "content": content}}
    if operation.path == "/events":
        description = "All events are in Kafka, but some have no result yet."
        responses["202"] = {"description": description, "content": content}
    return responses


def _parameters(operation: Operation) -> Iterator[dict[str, Any]]:
    """Yield the OpenAPI parameter objects for an operation's path and query."""
    if "{id}" in operation.path:
        yield {"name": "id", "in": "path", "required": True, "schema": msgspec.json.schema(IdText)}
    if operation.query:
        (query_schema,) = msgspec.json.schema(operation.query)["$defs"].values()
        for name, schema in query_schema["properties"].items():
            # A query string cannot hold null, so an optional field has only its first type.
            without_null = schema.get("anyOf", [schema])[0]
            yield {
                "name": name,
                "in": "query",
                "required": name in query_schema["required"],
                "schema": without_null,
            }
