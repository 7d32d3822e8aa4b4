"""What is like what: the clusters that a record matches, and how one cluster hangs together."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from clustermend.data.similarity import Scores
from clustermend.trees.builders.small import small_linkage
from clustermend.trees.tree import Tree
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.plan.item_features import prepare_item
from clustermend_worker.engine.plan.placement import Placer
from clustermend_worker.engine.plan.types import Refusal
from clustermend_worker.engine.read.view import View
from clustermend_worker.errors import UserError
from clustermend_worker.features.records import excerpt
from clustermend_worker.queries import lookup
from clustermend_worker.queries.pages import Brief, Dendrogram, Fork, MatchQuery
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import to_similarity
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import Cluster
from clustermend_worker.wire.events import Add

_LEAVES = 40


def briefs(redis: Redis, head: Head, clusters: Sequence[Cluster]) -> list[Brief]:
    each = zip(clusters, lookup.names(redis, head, clusters), strict=True)
    return [Brief(c.id, c.version, len(c.items), name) for c, (_, name) in each]


def scored(view: View, scores: Sequence[tuple[str, float]]) -> list[Brief]:
    """Those of some clusters that are live."""
    live = [c for c in view.clusters.get_all([name for name, _ in scores]) if c and c.items]
    found, by_id = briefs(view.collection.redis, view.collection.head, live), dict(scores)
    return [replace(brief, score=by_id[brief.id]) for brief in found]


def matches(collection: Collection, query: MatchQuery) -> list[Brief]:
    """The clusters that placement would choose among."""
    if (kind := collection.manifest.features) not in ("text", "vectors"):
        raise UserError(f"a record cannot be compared with a collection whose features are {kind}")
    record = Add("?", text=query.text, vector=query.vector, fields=query.fields)
    if isinstance(arrival := prepare_item(view := View(collection), record, None), Refusal):
        raise UserError(arrival.message.replace("`add`", "a match"))
    ranked = (placer := Placer.of(view)).ranked(arrival.matrix, query.limit)
    best = [name for name, score in ranked[:1] if score >= placer.rule.threshold]
    return [replace(brief, match=brief.id in best) for brief in scored(view, ranked)]


def dendrogram(redis: Redis, head: Head, cluster: Cluster) -> Dendrogram:
    rows = cluster.row_list()
    rows = (
        rows if len(rows) <= _LEAVES else [rows[n * len(rows) // _LEAVES] for n in range(_LEAVES)]
    )
    found = {r: i for r, i in zip(rows, lookup.read_items(redis, head, rows), strict=True) if i}
    if len(found) < 2 or head.manifest.features == "none":
        return Dendrogram([], [], [], [], None)
    scores = to_similarity(head.manifest, np.array([*found]), [*found.values()]).matrix()
    tree, count = Tree.from_linkage(joins := small_linkage(Scores(scores))), len(found)
    items = [[*found.values()][at] for at in tree.order.tolist()]
    node = np.append(tree.position, np.arange(count, 2 * count - 1)).tolist()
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
