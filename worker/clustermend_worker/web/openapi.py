"""The OpenAPI description, made from the routes' own types."""

from collections.abc import Iterator
from importlib.metadata import version
from inspect import getdoc
from types import UnionType
from typing import Any, get_args, get_origin

import msgspec

from clustermend_worker.queries.pages import Problem
from clustermend_worker.web.answering import PROBLEM
from clustermend_worker.web.limits import MOST_EVENTS, USUAL_RATE
from clustermend_worker.web.operations import Operation
from clustermend_worker.web.routes import OPERATIONS, PREFIX
from clustermend_worker.wire.events import MAX_EVENT_BYTES, Change, IdText
from clustermend_worker.wire.schemas import schemas_of

_ERRORS = {
    "400": "The request is malformed, or does not suit this collection.",
    "401": "There is no valid login.",
    "403": "The role is too low, or the request comes from another site or under another name.",
    "404": "There is no such cluster or item.",
    "413": f"Over {MAX_EVENT_BYTES:,} bytes, or {MOST_EVENTS:,} events.",
    "415": "The body is not declared as JSON.",
    "429": f"Too many requests: by default {USUAL_RATE} a second for each login.",
    "503": "Redis or Kafka is away, or the collection is not loaded.",
}


def description() -> dict[str, Any]:
    types = [
        *{
            kind: None
            for o in OPERATIONS
            for whole in (o.body, o.answer)
            for kind in parts_of(whole)
        }
    ]
    own, components = schemas_of([*types, Problem, Change])
    known, paths = dict(zip([*types, Problem], own, strict=False)), dict[str, dict[str, Any]]()
    for operation in OPERATIONS:
        paths.setdefault(operation.path, {})[operation.method.lower()] = _described(
            operation, known
        )
    problem = {PROBLEM: {"schema": known[Problem]}}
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


def parts_of(kind: Any) -> Iterator[Any]:
    """A type without its unions of answers, for which msgspec would want tags."""
    if _is_choice(kind) or (get_origin(kind) is list and _is_choice(get_args(kind)[0])):
        yield from (part for inner in get_args(kind) for part in parts_of(inner))
    elif kind is not None:
        yield kind


def _is_choice(kind: Any) -> bool:
    return isinstance(kind, UnionType) and not any(
        getattr(getattr(part, "__struct_config__", None), "tag", None) for part in get_args(kind)
    )


def _schema(kind: Any, known: dict[Any, Any]) -> Any:
    if kind in known:
        return known[kind]
    inner = [_schema(part, known) for part in get_args(kind)]
    return {"anyOf": inner} if _is_choice(kind) else {"type": "array", "items": inner[0]}


def _described(operation: Operation, known: dict[Any, Any]) -> dict[str, Any]:
    summary, _, more = (getdoc(operation.handler) or "").partition("\n\n")
    responses: dict[str, Any] = {"204": {"description": "Done."}}
    if operation.answer is not None:
        content = {"application/json": {"schema": _schema(operation.answer, known)}}
        responses = {"200": {"description": "The answer.", "content": content}}
        if operation.path == "/events":
            responses["202"] = {
                "description": "Some are in Kafka, and not yet done.",
                "content": content,
            }
    elif operation.method == "GET":
        stream: Any = {"text/event-stream": {}}
        responses = {
            "200": {"description": "The data of each event is a Change.", "content": stream}
        }
    described = {
        "operationId": operation.handler.__name__,
        "summary": summary,
        "description": f"{more} Role: {operation.role}.".strip(),
        "parameters": [*_parameters(operation)],
        "responses": responses
        | {code: {"$ref": f"#/components/responses/{code}"} for code in _ERRORS},
    }
    if operation.body:
        content = {"application/json": {"schema": _schema(operation.body, known)}}
        described["requestBody"] = {"required": True, "content": content}
    return described


def _parameters(operation: Operation) -> Iterator[dict[str, Any]]:
    if "{id}" in operation.path:
        yield {"name": "id", "in": "path", "required": True, "schema": msgspec.json.schema(IdText)}
    if operation.query:
        (whole,) = msgspec.json.schema(operation.query)["$defs"].values()
        for name, schema in whole["properties"].items():
            given = schema.get("anyOf", [schema])[0]  # A query has no null.
            yield {
                "name": name,
                "in": "query",
                "required": name in whole["required"],
                "schema": given,
            }
