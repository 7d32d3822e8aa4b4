"""The edits of the collection, a cluster or an item, newest first.

An edit names the one before it for each cluster that it touched, so this follows a chain and needs
no index. Only a removed item, which is in no cluster, takes a scan of the history.
"""

from collections.abc import Iterator
from itertools import islice

from clustermend_worker.errors import NotFound, UserError
from clustermend_worker.formatting import moment
from clustermend_worker.queries.answers import ClusterEdit, HistoryEntry
from clustermend_worker.queries.lookup import find_cluster, find_holder, sendable
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import ClusterDelta, EditRecord, encode, unpack_edit
from clustermend_worker.store.retention import logged
from clustermend_worker.store.transaction import chunks

_COMMITS_A_CALL, _EDITS_A_CALL = 32, 100


def latest_edits(
    redis: Redis,
    cluster: str | int | None,
    item: str | int | None,
    limit: int,
    by: str | None = None,
) -> list[HistoryEntry]:
    """A cluster's edits, an item's, or with neither the whole collection's. `by` is an actor."""
    edits = (edit for _, edit in edits_from(redis, cluster, item) if by in (None, edit.actor))
    return [*map(entry_of, islice(edits, limit))]


def edits_from(
    redis: Redis, cluster: str | int | None, item: str | int | None, cursor: str | None = None
) -> Iterator[tuple[str, EditRecord]]:
    """The same, each with the cursor that starts from it."""
    if cluster is not None and item is not None:
        raise UserError("name a cluster or an item, not both")
    head, (commit, _, first) = read_head(redis), (cursor or "").partition(".")
    if cluster is None and item is None:
        return _logged_edits(redis, head, commit or "+", int(first or 0))
    find, name = (_cluster_history, cluster) if item is None else (_item_history, item)
    edits = (e for e in find(redis, head, str(name)) if not first or e.number <= int(first))
    return ((f"0-0.{edit.number}", edit) for edit in edits)


def collection_history(redis: Redis, head: Head) -> Iterator[EditRecord]:
    """In the order of the commits. With several workers that is not the order of the numbers."""
    return (edit for _, edit in _logged_edits(redis, head, "+", 0))


def _logged_edits(
    redis: Redis, head: Head, start: str, first: int
) -> Iterator[tuple[str, EditRecord]]:
    key, before = head.keys.history_log, start
    while commits := redis.call("XREVRANGE", key, before, "-", "COUNT", _COMMITS_A_CALL):
        places = [(commit[0].decode(), n) for commit in commits for n in reversed(logged(commit))]
        places = [
            (commit, number) for commit, number in places if commit != start or number <= first
        ]
        for some in chunks(places, _EDITS_A_CALL):
            values = redis.call("HMGET", head.keys.history, *(number for _, number in some))
            for (commit, number), value in zip(some, values, strict=True):
                if value:  # It may have expired since the log was read.
                    yield f"{commit}.{number}", unpack_edit(value)
        before = f"({commits[-1][0].decode()}"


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


def entry_of(edit: EditRecord, most: int | None = None) -> HistoryEntry:
    clusters = [
        ClusterEdit(
            delta.cluster,
            delta.version,
            delta.change,
            delta.size,
            added[:most],
            removed[:most],
            len(added),
            len(removed),
        )
        for delta in edit.deltas
        for added, removed in [delta.moves()]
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
        items=edit.named[:most],
    )
