"""The Reconciliation Service API 0.2, by which OpenRefine matches a column against the clusters."""

from typing import Annotated, Any
from urllib.parse import parse_qs, quote

import msgspec
from msgspec import Meta, Struct

from clustermend_worker.features.records import as_field
from clustermend_worker.queries import similarity
from clustermend_worker.queries.pages import Brief, MatchQuery
from clustermend_worker.queries.search import search
from clustermend_worker.web.operations import Call, Operations
from clustermend_worker.wire.events import MAX_FIELDS, MAX_ID_LENGTH
from clustermend_worker.wire.unwrapping import check_limits

routes = Operations()

_TYPE = {"id": "cluster", "name": "Cluster"}
_MOST_QUERIES, _MOST_CANDIDATES = 100, 25


class _Property(Struct):
    pid: str
    v: Any


class _Query(Struct):
    query: str | float | None = None
    limit: Annotated[int, Meta(ge=0)] = 5
    properties: Annotated[list[_Property], Meta(max_length=MAX_FIELDS)] = []


_decode = msgspec.json.Decoder(Annotated[dict[str, _Query], Meta(max_length=_MOST_QUERIES)]).decode


@routes.add("GET", "/reconcile", "viewer")
@routes.add("POST", "/reconcile", "viewer")
def reconcile(call: Call) -> dict[str, Any]:
    """With `queries` their candidates, and without them the manifest."""
    form = {
        name: values[0] for name, values in parse_qs(call.content.decode(errors="replace")).items()
    }
    if (text := form.get("queries") or call.request.query_params.get("queries")) is None:
        return _manifest(call)
    check_limits(content := text.encode(errors="replace"))
    call.spend(len(queries := _decode(content)))
    return {
        name: {"result": [*map(_candidate, _found(call, query))]} for name, query in queries.items()
    }


@routes.add("GET", "/reconcile/entities", "viewer")
def entities(call: Call) -> dict[str, Any]:
    hits = search(call.redis, call.request.query_params.get("prefix", "")[:MAX_ID_LENGTH], 10)
    return {"result": [{"id": hit.id, "name": hit.name or hit.id} for hit in hits]}


@routes.add("GET", "/reconcile/properties", "viewer")
def properties(call: Call) -> dict[str, Any]:
    prefix, names = (
        call.request.query_params.get("prefix", "").casefold(),
        call.head.manifest.text_columns,
    )
    return {"result": [{"id": name, "name": name} for name in names if prefix in name.casefold()]}


def _manifest(call: Call) -> dict[str, Any]:
    request, collection = call.request, call.session.collection
    scheme = "https" if request.headers.get("x-forwarded-proto") == "https" else "http"
    home = f"{scheme}://{request.headers.get('host', '')}"
    token = f"?token={quote(given)}" if (given := request.query_params.get("token")) else ""
    return {
        "versions": ["0.2"],
        "name": f"clustermend: {collection}",
        "identifierSpace": f"{home}/clusters/",
        "schemaSpace": f"{home}/reconcile/properties",
        "defaultTypes": [_TYPE],
        "view": {"url": f"{home}/clusters/{{{{id}}}}"},
        "suggest": {
            kind: {"service_url": home, "service_path": f"/reconcile/{path}{token}"}
            for kind, path in (("entity", "entities"), ("property", "properties"))
        },
    }


def _found(call: Call, query: _Query) -> list[Brief]:
    """The query stands for the first text column that no property names.

    Without text to compare by, the records are searched for its words, and none is a sure match.
    """
    manifest, text = call.head.manifest, as_field(query.query)
    limit = min(query.limit, _MOST_CANDIDATES) or 5
    fields = {
        p.pid: as_field(p.v.get("name") if isinstance(p.v, dict) else p.v) for p in query.properties
    }
    whole = " ".join([text, *fields.values()])
    if manifest.features != "text":
        hits = enumerate(search(call.redis, whole[:MAX_ID_LENGTH], limit), 1)
        return [Brief(hit.id, hit.version, hit.size, hit.name, 1 / rank) for rank, hit in hits]
    free = [name for name in manifest.text_columns if name not in fields]
    asked = MatchQuery(text=whole, limit=limit)
    if free and fields and fields.keys() <= {*manifest.text_columns}:
        asked = MatchQuery(fields=fields | {free[0]: text}, limit=limit)
    return call.backend.with_collection(lambda opened: similarity.matches(opened.current(), asked))


def _candidate(brief: Brief) -> dict[str, Any]:
    return {
        "id": brief.id,
        "name": brief.name or brief.id,
        "score": round(100 * (brief.score or 0), 1),
        "match": bool(brief.match),
        "type": [_TYPE],
        "features": [{"id": "items", "value": brief.size}],
    }
