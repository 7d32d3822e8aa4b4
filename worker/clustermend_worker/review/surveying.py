"""The first queue, which is made again when the features change or the collection has doubled."""

import time
from collections.abc import Callable

import numpy as np

from clustermend.placement.rule import is_outgrown
from clustermend.suggestions.source import NOBODY, Links
from clustermend.suggestions.survey import survey
from clustermend.trees.builders.progress import stage
from clustermend_worker.review.history import recent_place
from clustermend_worker.store import leases
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.cards import QueueState, StoredCards
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import read_similarity
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import unpack_cluster
from clustermend_worker.store.outbox import stream_order
from clustermend_worker.store.retention import HISTORY_CURSOR


def needs_survey(head: Head, state: QueueState) -> bool:
    if head.manifest.features == "none" or not head.count("items"):
        return False
    return (
        state.scale is None
        or state.edition != head.manifest.edition
        or is_outgrown(state.items, head.count("items"))
        or _has_missed_edits(head, state)
    )


def survey_if_needed(redis: Redis, progress: Callable[[float], None]) -> bool:
    """Whether this call made one. It waits for any that another process is making."""
    while True:
        with leases.kept(redis.settings, "survey-lease", lambda: None) as is_ours:
            cards = StoredCards(redis, head := read_head(redis))
            if not needs_survey(head, cards.state):
                return False
            if is_ours:
                _survey(redis, head, cards, progress)
                return True
        time.sleep(0.2)


def _expired_to(head: Head) -> bytes:
    return head.fields.get(HISTORY_CURSOR, b"0-0;")[:-1]


def _has_missed_edits(head: Head, state: QueueState) -> bool:
    return stream_order(state.history.encode()) < stream_order(_expired_to(head))


def _survey(
    redis: Redis, head: Head, cards: StoredCards, progress: Callable[[float], None]
) -> None:
    """Edits that are made meanwhile are taken in afterwards, like any others."""
    state = cards.state
    if not state.items or _has_missed_edits(head, state):
        state.history = recent_place(redis, head.keys) or _expired_to(head).decode()
    state.scale = None
    cards.save()  # Other readers now wait, and do not get in the way.
    rows, similarity = read_similarity(redis, head, stage(progress, 0, 0.2))
    names, labels = list[str](), np.full(rows[-1] + 1, NOBODY)
    for name, value in redis.scan(head.keys.clusters):
        if len(members := unpack_rows(unpack_cluster(value).rows)):
            labels[members[members < len(labels)]] = len(names)
            names.append(name.decode())
    used, codes = np.unique(labels[rows], return_inverse=True)
    (linked, scores), scale, priorities = survey(similarity, codes, stage(progress, 0.2, 0.95))
    by_name = {
        names[n]: p for n, p in zip(used.tolist(), priorities.tolist(), strict=True) if n >= 0
    }
    cards.start_afresh(rows, Links(np.where(linked < 0, NOBODY, rows[linked]), scores), by_name)
    state.scale, state.edition, state.items = scale, head.manifest.edition, len(rows)
    state.history = max(
        state.history.encode(), _expired_to(read_head(redis)), key=stream_order
    ).decode()
    cards.save()
