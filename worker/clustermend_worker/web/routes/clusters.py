"""Clusters and items."""

from msgspec.structs import asdict

from clustermend_worker.queries import lookup, similarity
from clustermend_worker.queries import search as searching
from clustermend_worker.queries.pages import (
    BriefPage,
    ClusterPage,
    Dendrogram,
    HitPage,
    ItemPage,
    MatchQuery,
    Paging,
    SearchQuery,
)
from clustermend_worker.web.operations import Call, Operations

routes = Operations()


@routes.add("GET", "/clusters", "viewer")
def clusters(call: Call, query: Paging) -> BriefPage:
    """The live clusters, the largest first."""
    found, end = (
        lookup.largest(call.redis, call.head, query.limit, query.offset),
        query.offset + query.limit,
    )
    following = end if end < call.head.count("clusters") else None
    return BriefPage(similarity.briefs(call.redis, call.head, found), following)


@routes.add("GET", "/clusters/{id}", "viewer")
def cluster(call: Call, id: str, query: Paging) -> ClusterPage:
    """A cluster. A retired one has no items, and leads to its live `successors`."""
    found, end = lookup.find_cluster(call.redis, call.head, id), query.offset + query.limit
    info = lookup.describe(call.redis, call.head, found, page=slice(query.offset, end))
    return ClusterPage(**asdict(info), next=end if end < info.size else None)


@routes.add("GET", "/clusters/{id}/tree", "viewer")
def tree(call: Call, id: str) -> Dendrogram:
    """How a cluster's members hang together."""
    return similarity.dendrogram(
        call.redis, call.head, lookup.find_cluster(call.redis, call.head, id)
    )


@routes.add("GET", "/clusters/{id}/similar", "viewer")
def similar(call: Call, id: str) -> BriefPage:
    """The clusters that are most like one, each with its mean similarity."""
    lookup.find_cluster(call.redis, call.head, id)
    return BriefPage(call.backend.with_queue(lambda queue: queue.similar(id)))


@routes.add("GET", "/items/{id}", "viewer")
def item(call: Call, id: str) -> ItemPage:
    """An item's record and cluster."""
    holder = lookup.find_holder(call.redis, call.head, id)
    return ItemPage(id, holder.id, holder.version, lookup.find_record(call.redis, call.head, id))


@routes.add("GET", "/search", "viewer")
def search(call: Call, query: SearchQuery) -> HitPage:
    """The clusters that best match some words, or an id."""
    return HitPage(searching.search(call.redis, query.q, query.limit))


@routes.add("POST", "/match", "viewer")
def match(call: Call, body: MatchQuery) -> BriefPage:
    """The clusters that a record is most like, as placement scores them. Nothing is stored."""
    return BriefPage(
        call.backend.with_collection(lambda opened: similarity.matches(opened.current(), body))
    )
