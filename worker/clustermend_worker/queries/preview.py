"""What an event would do: the worker's own steps, on a view that is never committed."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import replace

from clustermend.models.group_similarity import mean_similarities
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import edit_batch
from clustermend_worker.engine.outcome import Defect
from clustermend_worker.engine.prefetch import read_batch
from clustermend_worker.engine.read.view import View
from clustermend_worker.errors import Conflict, UserError
from clustermend_worker.features.records import excerpt
from clustermend_worker.queries.answers import Part, Preview
from clustermend_worker.queries.opened import OpenCollection
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.layout import Cluster
from clustermend_worker.wire.decoding import Submission

_ATTEMPTS = 20
_MOST_COMPARED = 1000


def preview(
    opened: OpenCollection, submissions: Sequence[Submission], most: int | None = None
) -> list[Preview]:
    """Each on top of the last, with up to so many items of each part."""
    submissions = [replace(s, id=s.id or secrets.token_hex(8)) for s in submissions]
    for _ in range(_ATTEMPTS):
        try:
            view = read_batch(opened.current(), submissions, reserve=False)
            return [_preview(view, submission, most) for submission in submissions]
        except Conflict:
            cause = "the clusters change faster than they can be read"
        except Defect as defect:
            cause = f"{defect}; run `clustermend check`"
    raise UserError(f"cannot preview the event: {cause}")


def _preview(view: View, submission: Submission, most: int | None) -> Preview:
    (outcome,) = edit_batch(view, [submission], Clock()).outcomes
    deltas = (
        [delta for delta in outcome.edit.deltas if not delta.is_decision_only]
        if outcome.edit
        else []
    )
    live = [view.clusters.changed[delta.cluster] for delta in deltas if delta.size]
    clusters = [cluster for cluster in live if cluster is not None]
    created = {delta.cluster for delta in deltas if delta.change == "created"}
    return Preview(
        status=outcome.result.status,
        reason=outcome.result.reason,
        message=outcome.result.message,
        model=view.collection.settings.model,
        moved=sum(len(delta.moves()[0]) for delta in deltas),
        parts=[
            Part(c.id, c.id in created, c.items[:most], _texts(view, c, most), len(c.items))
            for c in clusters
        ],
        retired=[delta.cluster for delta in deltas if not delta.size],
        similarity=_similarities(view, clusters),
        blocked_by=outcome.result.blocked_by,
        kept=outcome.result.kept,
        overruled=outcome.result.overruled,
        score=outcome.result.score,
        runner_up=outcome.result.runner_up,
        runner_up_score=outcome.result.runner_up_score,
    )


def _similarities(view: View, clusters: list[Cluster]) -> list[list[float | None]] | None:
    if not 0 < len(clusters) <= _MOST_COMPARED:
        return None
    means = mean_similarities([unpack_rows(cluster.rows) for cluster in clusters], view.evidence)
    if means is None:
        return None
    return [[None if math.isnan(mean) else mean for mean in row] for row in means.tolist()]


def _texts(view: View, cluster: Cluster, most: int | None) -> dict[str, str]:
    found = zip(cluster.items, view.items.get_all(cluster.row_list()[:most]), strict=False)
    return {name: text for name, item in found if item and (text := excerpt(item.record()))}
