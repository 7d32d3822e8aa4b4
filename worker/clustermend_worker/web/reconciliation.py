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

_CLUSTER_TYPE = {"id": "cluster", "name": "Cluster"}  # The only type of entity in this service.
# These bound the work for one request: its queries, and the candidates for each query.
_MAX_QUERIES = 100
_MAX_CANDIDATES = 25
_DEFAULT_CANDIDATES = 5


class _Property(Struct):
    """A further column of a query. The protocol calls its name `pid` and its value `v`."""

    pid: str
    v: Any


class _Query(Struct):
    """One cell to match, with any other columns of its row as `properties`."""

    query: str | float | None = None
    limit: Annotated[int, Meta(ge=0)] = _DEFAULT_CANDIDATES
    properties: Annotated[list[_Property], Meta(max_length=MAX_FIELDS)] = []


_QUERY_DECODER = msgspec.json.Decoder(Annotated[dict[str, _Query], Meta(max_length=_MAX_QUERIES)])


@routes.add("GET", "/reconcile", "viewer")
@routes.add("POST", "/reconcile", "viewer")
def reconcile(call: Call) -> dict[str, Any]:
    """Return the candidates for each of the `queries`, or without queries the service manifest."""
    form = parse_qs(call.content.decode(errors="replace"))
    text = form["queries"][0] if "queries" in form else call.request.query_params.get("queries")
    if text is None:
        return _service_manifest(call)
    content = text.encode(errors="replace")
    check_limits(content)
    queries = _QUERY_DECODER.decode(content)
    call.spend(len(queries))
    return {
        key: {"result": [_as_candidate(brief) for brief in _matching_clusters(call, query)]}
        for key, query in queries.items()
    }


@routes.add("GET", "/reconcile/entities", "viewer")
def entities(call: Call) -> dict[str, Any]:
    """Suggest clusters for the text that a user has typed so far."""
    hits = search(call.redis, call.request.query_params.get("prefix", "")[:MAX_ID_LENGTH], 10)
    return {"result": [{"id": hit.id, "name": hit.name or hit.id} for hit in hits]}


@routes.add("GET", "/reconcile/properties", "viewer")
def properties(call: Call) -> dict[str, Any]:
    """Suggest the text columns whose names contain what a user has typed so far."""
    typed = call.request.query_params.get("prefix", "").casefold()
    columns = call.head.manifest.text_columns
    return {"result": [{"id": name, "name": name} for name in columns if typed in name.casefold()]}


def _service_manifest(call: Call) -> dict[str, Any]:
    """Return the document that tells a reconciliation client what this service offers."""
    request = call.request
    scheme = "https" if request.headers.get("x-forwarded-proto") == "https" else "http"
    base_url = f"{scheme}://{request.headers.get('host', '')}"
    # A client that logs in through the URL needs its token in the suggest URLs too.
    token = request.query_params.get("token")
    login = f"?token={quote(token)}" if token else ""
    return {
        "versions": ["0.2"],
        "name": f"clustermend: {call.session.collection}",
        "identifierSpace": f"{base_url}/clusters/",
        "schemaSpace": f"{base_url}/reconcile/properties",
        "defaultTypes": [_CLUSTER_TYPE],
        "view": {"url": base_url + "/clusters/{{id}}"},
        "suggest": {
            "entity": {"service_url": base_url, "service_path": f"/reconcile/entities{login}"},
            "property": {"service_url": base_url, "service_path": f"/reconcile/properties{login}"},
        },
    }


def _matching_clusters(call: Call, query: _Query) -> list[Brief]:
    """Return the clusters that best match a query, best first.

    If every property names a text column, the query's own text is taken as the first text column
    that no property names. Otherwise all the values are compared as one text.

    A collection without text features is searched for the query's words instead. The scores then
    only reflect the rank, and no candidate is a sure match.
    """
    manifest = call.head.manifest
    text = as_field(query.query)
    limit = min(query.limit, _MAX_CANDIDATES) or _DEFAULT_CANDIDATES
    fields = {column.pid: _property_text(column.v) for column in query.properties}
    all_text = " ".join([text, *fields.values()])
    if manifest.features != "text":
        hits = enumerate(search(call.redis, all_text[:MAX_ID_LENGTH], limit), 1)
        return [Brief(hit.id, hit.version, hit.size, hit.name, 1 / rank) for rank, hit in hits]
    unnamed_columns = [name for name in manifest.text_columns if name not in fields]
    if unnamed_columns and fields and fields.keys() <= {*manifest.text_columns}:
        record = MatchQuery(fields=fields | {unnamed_columns[0]: text}, limit=limit)
    else:
        record = MatchQuery(text=all_text, limit=limit)
    return call.backend.with_collection(lambda opened: similarity.matches(opened.current(), record))


def _property_text(value: Any) -> str:
    """Return a property's value as text. A value that is itself an entity gives its name."""
    return as_field(value.get("name") if isinstance(value, dict) else value)


def _as_candidate(brief: Brief) -> dict[str, Any]:
    """Convert a matching cluster to the protocol's candidate, whose score goes up to 100."""
    return {
        "id": brief.id,
        "name": brief.name or brief.id,
        "score": round(100 * (brief.score or 0), 1),
        "match": bool(brief.match),
        "type": [_CLUSTER_TYPE],
        "features": [{"id": "items", "value": brief.size}],
    }
