"""The edits of the collection, a cluster or an item, newest first.

An edit names the one before it for each cluster that it touched, so this follows a chain and needs
no index. Only a removed item, which is in no cluster, takes a scan of the history.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import Literal

from msgspec import Struct

from clustermend_worker.problems import NotFound
from clustermend_worker.queries.lookup import find_cluster, find_holder
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import Edit, Touch, encode, unpack_edit
from clustermend_worker.store.retention import logged
from clustermend_worker.terminal import moment

_COMMITS_A_CALL = 32


class ClusterEdit(Struct, frozen=True):
    """What an edit did to one cluster."""

    id: str
    version: int
    change: Literal["created", "updated", "retired"]
    size: int
    added: list[str]
    removed: list[str]


class HistoryEntry(Struct, frozen=True):
    """An edit: which event asked for it, who sent that, when, and with which model it was made."""

    edit: int
    event: str
    type: str
    actor: str | None
    time: datetime
    model: str
    undoes: str | None
    clusters: list[ClusterEdit]


def collection_history(redis: Redis, head: Head) -> Iterator[HistoryEntry]:
    """In the order of the commits. With several workers that is not the order of the numbers."""
    key, before = head.keys.history_log, b"+"
    while commits := redis.call("XREVRANGE", key, before, "-", "COUNT", _COMMITS_A_CALL):
        for number in (number for commit in commits for number in reversed(logged(commit))):
            if edit := _read(redis, head, number):  # Or it has just expired.
                yield _entry(edit)
        before = b"(" + commits[-1][0]


def cluster_history(redis: Redis, head: Head, cluster_id: str) -> Iterator[HistoryEntry]:
    number = find_cluster(redis, head, cluster_id).edit
    while edit := _read(redis, head, number):
        yield _entry(edit)
        number = _touch(edit, cluster_id).previous_edit


def item_history(redis: Redis, head: Head, item: str) -> Iterator[HistoryEntry]:
    """The edits that moved, added, updated or removed the item."""
    try:
        holder = find_holder(redis, head, item)
        cluster_id, number = holder.id, holder.edit
    except NotFound:
        if (found := _last_removal(redis, head, item)) is None:
            raise
        cluster_id, number = found
    while edit := _read(redis, head, number):
        touch = _touch(edit, cluster_id)
        if item in touch.gained or item in touch.lost:
            yield _entry(edit)
            touch = next((other for other in edit.touches if item in other.lost), touch)
        cluster_id, number = touch.cluster, touch.previous_edit


def _last_removal(redis: Redis, head: Head, item: str) -> tuple[str, int] | None:
    packed = encode(item.encode(errors="replace").decode())
    edits = (unpack_edit(value) for _, value in redis.scan(head.keys.history) if packed in value)
    losses = [(t.cluster, edit.number) for edit in edits for t in edit.touches if item in t.lost]
    return max(losses, key=lambda loss: loss[1], default=None)


def _read(redis: Redis, head: Head, number: int) -> Edit | None:
    value = redis.call("HGET", head.keys.history, number)
    return None if value is None else unpack_edit(value)


def _touch(edit: Edit, cluster_id: str) -> Touch:
    return next(touch for touch in edit.touches if touch.cluster == cluster_id)


def _entry(edit: Edit) -> HistoryEntry:
    clusters = [
        ClusterEdit(t.cluster, t.version, t.change, t.size, *t.moves()) for t in edit.touches
    ]
    asked = edit.number, edit.event, edit.type, edit.actor, moment(edit.time)
    return HistoryEntry(*asked, edit.model, edit.undoes, clusters)
