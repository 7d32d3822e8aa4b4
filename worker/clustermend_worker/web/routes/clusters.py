"""Routes that read and search clusters and items."""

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
    """List the live clusters, largest first."""
    largest = lookup.largest_clusters(call.redis, call.head, query.limit, query.offset)
    end = query.offset + query.limit
    next_offset = end if end < call.head.count("clusters") else None
    return BriefPage(similarity.briefs(call.redis, call.head, largest), next_offset)


@routes.add("GET", "/clusters/{id}", "viewer")
def cluster(call: Call, id: str, query: Paging) -> ClusterPage:
    """Return a cluster, with one page of its items.

    A retired cluster has no items. Its `successors` are the live clusters that took them.
    """
    stored = lookup.find_cluster(call.redis, call.head, id)
    end = query.offset + query.limit
    info = lookup.describe_cluster(call.redis, call.head, stored, page=slice(query.offset, end))
    return ClusterPage(**asdict(info), next=end if end < info.size else None)


@routes.add("GET", "/clusters/{id}/tree", "viewer")
def tree(call: Call, id: str) -> Dendrogram:
    """Return the average-linkage tree of a cluster's members, or of a sample of them."""
    stored = lookup.find_cluster(call.redis, call.head, id)
    return similarity.dendrogram(call.redis, call.head, stored)


@routes.add("GET", "/clusters/{id}/similar", "viewer")
def similar(call: Call, id: str) -> BriefPage:
    """List the clusters that are most similar to a cluster, each with its mean similarity."""
    lookup.find_cluster(call.redis, call.head, id)  # An unknown id raises NotFound here.
    return BriefPage(call.backend.with_queue(lambda queue: queue.similar(id)))


@routes.add("GET", "/items/{id}", "viewer")
def item(call: Call, id: str) -> ItemPage:
    """Return an item's fields and its cluster."""
    holder = lookup.find_cluster_of_item(call.redis, call.head, id)
    return ItemPage(id, holder.id, holder.version, lookup.find_record(call.redis, call.head, id))


@routes.add("GET", "/search", "viewer")
def search(call: Call, query: SearchQuery) -> HitPage:
    """List the clusters that best match a query, which is either words or an id."""
    return HitPage(searching.search(call.redis, query.q, query.limit))


@routes.add("POST", "/match", "viewer")
def match(call: Call, body: MatchQuery) -> BriefPage:
    """List the clusters most similar to a record, as placement scores them. Nothing is stored."""
    return BriefPage(
        call.backend.with_collection(lambda opened: similarity.matches(opened.current(), body))
    )
