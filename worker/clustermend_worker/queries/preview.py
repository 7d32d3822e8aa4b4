"""What an event would do: the worker's own steps, on a view that is never committed."""

import math

from msgspec import Struct

from clustermend.preview import mean_similarities
from clustermend_worker.engine.batch import Batch, Defect
from clustermend_worker.engine.collection import Collection, as_the_workers
from clustermend_worker.engine.view import View
from clustermend_worker.problems import Conflict, UserError
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import Cluster, now_ms, unpack_rows
from clustermend_worker.wire.decoding import Request
from clustermend_worker.wire.events import Status

_ATTEMPTS = 20
_MOST_COMPARED = 1000


class Part(Struct, frozen=True):
    """A cluster as it would be. A new one's id is provisional."""

    id: str
    new: bool
    items: list[str]
    texts: dict[str, str]


class Preview(Struct, frozen=True):
    """The result that an event would get now, and the clusters that it would leave.

    `similarity` holds the mean similarity between each two parts, and on the diagonal within each
    (None for a single item). It is None for a collection without features.
    """

    status: Status
    reason: str | None
    message: str | None
    model: str
    moved: int
    parts: list[Part]
    retired: list[str]
    similarity: list[list[float | None]] | None


def preview(redis: Redis, request: Request) -> Preview:
    """Settings that were not given are taken from the workers."""
    for _ in range(_ATTEMPTS):
        try:
            collection = Collection(redis, as_the_workers(read_head(redis), redis.settings))
            return _preview(View(redis, collection, [request], reserve=False), request)
        except Conflict:
            cause = "the clusters change faster than they can be read"
        except Defect as defect:
            cause = f"{defect}; run `clustermend check`"
    raise UserError(f"cannot preview the event: {cause}")


def _preview(view: View, request: Request) -> Preview:
    (outcome,) = Batch(view, [request], now_ms(), {}).outcomes
    touches = outcome.edit.touches if outcome.edit else []
    live = [view.clusters.changed[touch.cluster] for touch in touches if touch.size]
    clusters = [cluster for cluster in live if cluster is not None]
    created = {touch.cluster for touch in touches if touch.change == "created"}
    means = None
    if 0 < len(clusters) <= _MOST_COMPARED:
        means = mean_similarities([unpack_rows(c.rows) for c in clusters], view.evidence)
    return Preview(
        outcome.result.status,
        outcome.result.reason,
        outcome.result.message,
        view.collection.settings.model,
        sum(len(touch.moves()[0]) for touch in touches),
        [Part(c.id, c.id in created, c.items, _texts(view, c)) for c in clusters],
        [touch.cluster for touch in touches if not touch.size],
        None
        if means is None
        else [[None if math.isnan(x) else x for x in r] for r in means.tolist()],
    )


def _texts(view: View, cluster: Cluster) -> dict[str, str]:
    found = zip(cluster.items, view.items.get_all(unpack_rows(cluster.rows).tolist()), strict=True)
    return {name: item.text for name, item in found if item and item.text}
