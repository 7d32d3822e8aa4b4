"""What an event would do: the worker's own steps, on a state that is never committed."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import replace

from clustermend.models.group_similarity import mean_similarities
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import edit_batch
from clustermend_worker.engine.outcome import Defect
from clustermend_worker.engine.read.prefetch import read_batch
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.errors import Conflict, UserError
from clustermend_worker.features.records import excerpt
from clustermend_worker.queries.answers import Part, Preview
from clustermend_worker.queries.opened import OpenCollection
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.layout import Cluster
from clustermend_worker.wire.decoding import Submission

_ATTEMPTS = 20  # An attempt fails if a worker edits the same clusters while it reads them.
_MAX_COMPARED_PARTS = 1000  # The table of similarities between the parts grows with their square.


def preview(
    opened: OpenCollection, submissions: Sequence[Submission], most: int | None = None
) -> list[Preview]:
    """Preview events, each on top of the last. Each part lists up to `most` of its items."""
    submissions = [replace(s, id=s.id or secrets.token_hex(8)) for s in submissions]
    for _ in range(_ATTEMPTS):
        try:
            state = read_batch(opened.current(), submissions, dry_run=True)
            return [_preview(state, submission, most) for submission in submissions]
        except Conflict:
            cause = "the clusters change faster than they can be read"
        except Defect as defect:
            cause = f"{defect}; run `clustermend check`"
    raise UserError(f"cannot preview the event: {cause}")


def _preview(state: BatchState, submission: Submission, most: int | None) -> Preview:
    reader = state.reader
    (outcome,) = edit_batch(state, [submission], Clock()).outcomes
    deltas = (
        [delta for delta in outcome.edit.deltas if not delta.is_decision_only]
        if outcome.edit
        else []
    )
    live = [reader.clusters[delta.cluster] for delta in deltas if delta.size]
    clusters = [cluster for cluster in live if cluster is not None]
    created = {delta.cluster for delta in deltas if delta.change == "created"}
    return Preview(
        status=outcome.result.status,
        reason=outcome.result.reason,
        message=outcome.result.message,
        model=reader.collection.settings.model,
        moved=sum(len(delta.moves()[0]) for delta in deltas),
        parts=[
            Part(c.id, c.id in created, list(c.items[:most]), _texts(reader, c, most), len(c.items))
            for c in clusters
        ],
        retired=[delta.cluster for delta in deltas if not delta.size],
        similarity=_similarities(reader, clusters),
        blocked_by=outcome.result.blocked_by,
        kept=outcome.result.kept,
        overruled=outcome.result.overruled,
        score=outcome.result.score,
        runner_up=outcome.result.runner_up,
        runner_up_score=outcome.result.runner_up_score,
    )


def _similarities(reader: Reader, clusters: list[Cluster]) -> list[list[float | None]] | None:
    """Return the mean similarity within and between the clusters, if that can be worked out."""
    if not 0 < len(clusters) <= _MAX_COMPARED_PARTS:
        return None
    means = mean_similarities([unpack_rows(cluster.rows) for cluster in clusters], reader.evidence)
    if means is None:
        return None
    return [[None if math.isnan(mean) else mean for mean in row] for row in means.tolist()]


def _texts(reader: Reader, cluster: Cluster, most: int | None) -> dict[str, str]:
    """Return an excerpt of the record of each of a cluster's first `most` members."""
    items = zip(cluster.items, reader.items.get_all(cluster.row_list()[:most]), strict=False)
    return {name: text for name, item in items if item and (text := excerpt(item.record()))}
