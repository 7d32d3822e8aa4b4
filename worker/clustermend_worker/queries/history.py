"""The edits of the collection, a cluster or an item, newest first.

An edit names the one before it for each cluster that it touched, so this follows a chain and needs
no index. Only a removed item, which is in no cluster, takes a scan of the history.
"""

from collections.abc import Iterator
from itertools import islice

from clustermend_worker.problems import NotFound, UserError
from clustermend_worker.queries.answers import ClusterEdit, HistoryEntry
from clustermend_worker.queries.lookup import find_cluster, find_holder, sendable
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import ClusterDelta, EditRecord, encode, unpack_edit
from clustermend_worker.store.retention import logged
from clustermend_worker.store.transaction import chunks
from clustermend_worker.terminal import moment

_COMMITS_A_CALL, _EDITS_A_CALL = 32, 100


def latest_edits(
    redis: Redis,
    cluster: str | int | None,
    item: str | int | None,
    limit: int,
    by: str | None = None,
) -> list[HistoryEntry]:
    """A cluster's edits, an item's, or with neither the whole collection's. `by` is an actor."""
    if cluster is not None and item is not None:
        raise UserError("name a cluster or an item, not both")
    head = read_head(redis)
    if cluster is not None:
        edits = _cluster_history(redis, head, str(cluster))
    elif item is not None:
        edits = _item_history(redis, head, str(item))
    else:
        edits = collection_history(redis, head)
    return [*map(entry_of, islice((edit for edit in edits if by in (None, edit.actor)), limit))]


def collection_history(redis: Redis, head: Head) -> Iterator[EditRecord]:
    """In the order of the commits. With several workers that is not the order of the numbers."""
    key, before = head.keys.history_log, b"+"
    while commits := redis.call("XREVRANGE", key, before, "-", "COUNT", _COMMITS_A_CALL):
        numbers = [number for commit in commits for number in reversed(logged(commit))]
        for some in chunks(numbers, _EDITS_A_CALL):
            # One may have expired since the log was read.
            yield from map(unpack_edit, filter(None, redis.call("HMGET", head.keys.history, *some)))
        before = b"(" + commits[-1][0]


def _cluster_history(redis: Redis, head: Head, cluster_id: str) -> Iterator[EditRecord]:
    number = find_cluster(redis, head, cluster_id).edit
    while edit := _read(redis, head, number):
        yield edit
        number = _delta(edit, cluster_id).previous_edit


def _item_history(redis: Redis, head: Head, item: str) -> Iterator[EditRecord]:
    """The edits that moved, added, updated or removed the item, or confirmed where it is."""
    try:
        holder = find_holder(redis, head, item)
        cluster_id, number = holder.id, holder.edit
    except NotFound:
        if (found := _last_removal(redis, head, item)) is None:
            raise
        cluster_id, number = found
    while edit := _read(redis, head, number):
        delta = _delta(edit, cluster_id)
        if item in delta.gained or item in delta.lost or item in edit.named:
            yield edit
            delta = next((other for other in edit.deltas if item in other.lost), delta)
        cluster_id, number = delta.cluster, delta.previous_edit


def _last_removal(redis: Redis, head: Head, item: str) -> tuple[str, int] | None:
    packed = encode(sendable(item))
    edits = (unpack_edit(value) for _, value in redis.scan(head.keys.history) if packed in value)
    losses = [
        (delta.cluster, edit.number)
        for edit in edits
        for delta in edit.deltas
        if item in delta.lost
    ]
    return max(losses, key=lambda loss: loss[1], default=None)


def _read(redis: Redis, head: Head, number: int) -> EditRecord | None:
    value = redis.call("HGET", head.keys.history, number)
    return None if value is None else unpack_edit(value)


def _delta(edit: EditRecord, cluster_id: str) -> ClusterDelta:
    return next(delta for delta in edit.deltas if delta.cluster == cluster_id)


def entry_of(edit: EditRecord) -> HistoryEntry:
    clusters = [
        ClusterEdit(delta.cluster, delta.version, delta.change, delta.size, *delta.moves())
        for delta in edit.deltas
    ]
    return HistoryEntry(
        edit=edit.number,
        event=edit.event,
        type=edit.type,
        actor=edit.actor,
        time=moment(edit.time),
        model=edit.model,
        undoes=edit.undoes,
        clusters=clusters,
        source=edit.source,
        ended=[decision.event for decision in edit.ended],
        items=edit.named,
    )
