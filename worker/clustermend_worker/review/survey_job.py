"""Surveying a stored collection: when a survey is needed, and how one process makes and stores it.

`clustermend.suggestions.survey` explains what a survey is.
"""

import time
from collections.abc import Callable

import numpy as np

from clustermend.data.arrays import Ints, Rows
from clustermend.placement.rule import is_outgrown
from clustermend.suggestions.source import NO_ROW, Links
from clustermend.suggestions.survey import survey
from clustermend.trees.builders.progress import stage
from clustermend_worker.review.history import MAX_EDITS_READ_AS_ANSWERS
from clustermend_worker.store import leases
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.clusters import scan_clusters
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import read_similarity
from clustermend_worker.store.findings import QueueState, StoredFindings
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.queue_backlog import (
    has_expired_after,
    last_expired_position,
    position_before_latest,
)

_POLL_SECONDS = 0.2  # How often a process that waits for another's survey looks whether it is done.
_NO_CLUSTER = -1


def needs_survey(head: Head, state: QueueState) -> bool:
    """Return whether the collection can have suggestions, but has no survey that still fits it.

    A survey stops fitting when the features are replaced, when the collection has doubled, and when
    edits expire before the queue has applied them.
    """
    if head.manifest.features == "none" or not head.count("items"):
        return False
    return (
        state.scale is None
        or state.edition != head.manifest.edition
        or is_outgrown(state.items, head.count("items"))
        or has_expired_after(head, state.history_position)
    )


def survey_if_needed(redis: Redis, progress: Callable[[float], None]) -> bool:
    """Make a survey if one is needed, and return whether this call made it.

    If another process is making one, wait for that instead.
    """
    while True:
        with leases.holding(redis.settings, "survey-lease", lambda: None) as has_lease:
            head = read_head(redis)
            store = StoredFindings(redis, head)
            if not needs_survey(head, store.state):
                return False
            if has_lease:
                _make_survey(redis, head, store, progress)
                return True
        time.sleep(_POLL_SECONDS)


def _make_survey(
    redis: Redis, head: Head, store: StoredFindings, progress: Callable[[float], None]
) -> None:
    """Make a survey and store it. The next reader applies the edits that are made meanwhile."""
    state = store.state
    if not state.items or has_expired_after(head, state.history_position):
        # The queue has no usable position, so it starts with the edits that it can learn from.
        recent = position_before_latest(redis, head.keys, MAX_EDITS_READ_AS_ANSWERS)
        state.history_position = recent or last_expired_position(head)
    # Without a scale, other readers leave the queue alone, so they cause no conflicts below.
    state.scale = None
    store.save()

    rows, similarity = read_similarity(redis, head, stage(progress, 0, 0.2))
    cluster_ids, cluster_of_row = _read_clusters(redis, head, rows)
    cluster_of_label, labels = np.unique(cluster_of_row, return_inverse=True)
    links, scale, priorities = survey(similarity, labels, stage(progress, 0.2, 0.95))

    # The survey numbers both items and clusters from 0, while the store uses rows and ids.
    linked_rows = np.where(links.rows < 0, NO_ROW, rows[links.rows])
    priority_of = {
        cluster_ids[index]: priority
        for index, priority in zip(cluster_of_label.tolist(), priorities.tolist(), strict=True)
        if index != _NO_CLUSTER
    }
    store.replace_survey(rows, Links(linked_rows, links.similarity), priority_of)

    state.scale = scale
    state.edition = head.manifest.edition
    state.items = len(rows)
    # Edits that have expired during the survey must not call for another survey at once.
    latest_head = read_head(redis)
    if has_expired_after(latest_head, state.history_position):
        state.history_position = last_expired_position(latest_head)
    store.save()


def _read_clusters(redis: Redis, head: Head, rows: Rows) -> tuple[list[str], Ints]:
    """Return the live clusters' ids and, for each of some ascending rows, its cluster's index.

    Edits go on during the scan, so a row may be found in no cluster. It then gets _NO_CLUSTER.
    """
    ids: list[str] = []
    cluster_of = np.full(rows[-1] + 1, _NO_CLUSTER)
    for cluster in scan_clusters(redis, head.keys):
        members = unpack_rows(cluster.rows)
        if len(members):
            cluster_of[members[members < len(cluster_of)]] = len(ids)
            ids.append(cluster.id)
    return ids, cluster_of[rows]
