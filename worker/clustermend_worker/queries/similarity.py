"""Queries by similarity: the clusters that a record matches, and the tree of one cluster."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from clustermend.data.similarity import Scores
from clustermend.trees.builders.small import small_linkage
from clustermend.trees.tree import Tree
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.read.added_items import WrongFeatures, prepare_item
from clustermend_worker.engine.read.placement import StoredCandidateFinder
from clustermend_worker.engine.read.placement_rule import current_rule
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.errors import UserError
from clustermend_worker.features.records import excerpt
from clustermend_worker.queries import lookup
from clustermend_worker.queries.pages import Brief, Dendrogram, Fork, MatchQuery
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import to_similarity
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import Cluster
from clustermend_worker.wire.events import Add

_MAX_LEAVES = 40  # A dendrogram with more leaves is too hard to read.


def briefs(redis: Redis, head: Head, clusters: Sequence[Cluster]) -> list[Brief]:
    """Return a summary of each cluster, with the name that it is shown by."""
    named = zip(clusters, lookup.representatives(redis, head, clusters), strict=True)
    return [Brief(c.id, c.version, len(c.items), name) for c, (_, name) in named]


def scored(reader: Reader, scores: Sequence[tuple[str, float]]) -> list[Brief]:
    """Return a summary with its score for each of the scored cluster ids that is still live."""
    live = [c for c in reader.clusters.get_all([name for name, _ in scores]) if c and c.items]
    score_of = dict(scores)
    summaries = briefs(reader.collection.redis, reader.collection.head, live)
    return [replace(brief, score=score_of[brief.id]) for brief in summaries]


def matches(collection: Collection, query: MatchQuery) -> list[Brief]:
    """Return the clusters that a record could be placed in, and mark the one that it would join."""
    if (kind := collection.manifest.features) not in ("text", "vectors"):
        raise UserError(f"a record cannot be compared with a collection whose features are {kind}")
    record = Add("?", text=query.text, vector=query.vector, fields=query.fields)
    reader = Reader(collection)
    try:
        matrix = prepare_item(reader, record, None).matrix
    except WrongFeatures as problem:
        raise UserError(str(problem).replace("`add`", "a match")) from None
    candidates = StoredCandidateFinder(reader).for_vector(matrix, query.limit)
    rule, _ = current_rule(collection)
    ranked = rule.ranked(candidates)[: query.limit]
    best = [name for name, score in ranked[:1] if score >= rule.threshold]
    return [replace(brief, match=brief.id in best) for brief in scored(reader, ranked)]


def dendrogram(redis: Redis, head: Head, cluster: Cluster) -> Dendrogram:
    """Return the average-linkage tree of a cluster's members, or of an even sample of them."""
    rows = cluster.row_list()
    if len(rows) > _MAX_LEAVES:
        rows = [rows[n * len(rows) // _MAX_LEAVES] for n in range(_MAX_LEAVES)]
    item_by_row = {
        r: i for r, i in zip(rows, lookup.read_items(redis, head, rows), strict=True) if i
    }
    if len(item_by_row) < 2 or head.manifest.features == "none":
        return Dendrogram([], [], [], [], None)
    scores = to_similarity(
        head.manifest, np.array([*item_by_row]), [*item_by_row.values()]
    ).matrix()
    joins, count = small_linkage(Scores(scores)), len(item_by_row)
    tree = Tree.from_linkage(joins)
    # The leaves are numbered from left to right, and the joins keep their numbers.
    items = [[*item_by_row.values()][at] for at in tree.order.tolist()]
    node = np.append(tree.position, np.arange(count, 2 * count - 1)).tolist()
    # The link is the most similar pair across the root, where the cluster is weakest.
    cut = int(tree.size.argmax()) + 1
    across = scores[np.ix_(tree.order[:cut], tree.order[cut:])]
    left, right = divmod(int(across.argmax()), count - cut)
    return Dendrogram(
        items=[item.id for item in items],
        names=[excerpt(item.record()) for item in items],
        joins=[Fork(node[int(a)], node[int(b)], 1 - height) for a, b, height, _ in joins.tolist()],
        link=[items[left].id, items[cut + right].id],
        similarity=float(across.max()),
    )
