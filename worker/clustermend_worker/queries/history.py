"""Listing the edits of the collection, of a cluster or of an item, newest first.

For each cluster that it touched, an edit records that cluster's previous edit. A cluster's or an
item's history follows this chain, and needs no index. Only a removed item, which is in no cluster,
takes a scan of the whole history.

A *cursor* says where a page starts. It has the form `<commit id>.<edit number>`. The history of a
cluster or an item needs only the edit number, and uses the commit id 0-0.
"""

from collections.abc import Iterator
from itertools import islice

from clustermend_worker.errors import NotFound, UserError
from clustermend_worker.formatting import to_datetime
from clustermend_worker.queries.answers import ClusterEdit, HistoryEntry
from clustermend_worker.queries.lookup import find_cluster, find_cluster_of_item, to_valid_utf8
from clustermend_worker.store import edit_history
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import ClusterDelta, EditRecord
from clustermend_worker.store.transaction import chunks

_EDITS_PER_READ = 100  # Most callers want one page, so the history is read a little at a time.


def latest_edits(
    redis: Redis,
    cluster: str | int | None,
    item: str | int | None,
    limit: int,
    by: str | None = None,
) -> list[HistoryEntry]:
    """Return the newest edits of a cluster, of an item, or else of the whole collection.

    With `by`, only the edits of that actor are returned.
    """
    edits = (
        edit for _, edit in edits_with_cursors(redis, cluster, item) if by in (None, edit.actor)
    )
    return [to_history_entry(edit) for edit in islice(edits, limit)]


def edits_with_cursors(
    redis: Redis, cluster: str | int | None, item: str | int | None, cursor: str | None = None
) -> Iterator[tuple[str, EditRecord]]:
    """Yield the edits of a cluster, an item or the collection, going back from a cursor.

    Each edit comes with the cursor of a page that would start with that edit.
    """
    if cluster is not None and item is not None:
        raise UserError("name a cluster or an item, not both")
    head = read_head(redis)
    commit_id, _, first_edit = (cursor or "").partition(".")
    if cluster is not None:
        edits = _cluster_history(redis, head, str(cluster))
    elif item is not None:
        edits = _item_history(redis, head, str(item))
    else:
        return _logged_edits(redis, head, commit_id or edit_history.NEWEST, int(first_edit or 0))
    return (
        (f"0-0.{edit.number}", edit)
        for edit in edits
        if not first_edit or edit.number <= int(first_edit)
    )


def collection_history(redis: Redis, head: Head) -> Iterator[EditRecord]:
    """Yield all edits, the last committed first.

    With several workers, the order of the commits is not always that of the edit numbers.
    """
    return (edit for _, edit in _logged_edits(redis, head, edit_history.NEWEST, 0))


def _logged_edits(
    redis: Redis, head: Head, first_commit: str, first_edit: int
) -> Iterator[tuple[str, EditRecord]]:
    """Yield cursors and edits from the history log, going back from an edit of one commit."""
    keys = head.keys
    for commits in edit_history.walk_commits_back(redis, keys, first_commit):
        listed = [
            (commit.id, number)
            for commit in commits
            for number in reversed(commit.edits)
            if commit.id != first_commit or number <= first_edit
        ]
        for chunk in chunks(listed, _EDITS_PER_READ):
            edits = edit_history.read_edits(redis, keys, [number for _, number in chunk])
            for (commit_id, number), edit in zip(chunk, edits, strict=True):
                if edit is not None:  # An edit may have expired since the log was read.
                    yield f"{commit_id}.{number}", edit


def _cluster_history(redis: Redis, head: Head, cluster_id: str) -> Iterator[EditRecord]:
    number = find_cluster(redis, head, cluster_id).edit
    while edit := edit_history.read_edit(redis, head.keys, number):
        yield edit
        number = _delta_for(edit, cluster_id).previous_edit


def _item_history(redis: Redis, head: Head, item: str) -> Iterator[EditRecord]:
    """Yield the edits that moved, added, updated or removed an item, or confirmed where it is."""
    try:
        cluster = find_cluster_of_item(redis, head, item)
        cluster_id, number = cluster.id, cluster.edit
    except NotFound:
        removal = _last_removal(redis, head, item)
        if removal is None:
            raise
        cluster_id, number = removal
    while edit := edit_history.read_edit(redis, head.keys, number):
        delta = _delta_for(edit, cluster_id)
        if item in delta.gained or item in delta.lost or item in edit.named:
            yield edit
            # If the item moved, its earlier history is in the chain of the cluster that it left.
            delta = next((other for other in edit.deltas if item in other.lost), delta)
        cluster_id, number = delta.cluster, delta.previous_edit


def _last_removal(redis: Redis, head: Head, item: str) -> tuple[str, int] | None:
    """Return the last cluster that an item left and the number of that edit, or None."""
    losses = [
        (delta.cluster, edit.number)
        for edit in edit_history.scan_edits_containing(redis, head.keys, to_valid_utf8(item))
        for delta in edit.deltas
        if item in delta.lost
    ]
    return max(losses, key=lambda loss: loss[1], default=None)


def _delta_for(edit: EditRecord, cluster_id: str) -> ClusterDelta:
    return next(delta for delta in edit.deltas if delta.cluster == cluster_id)


def to_history_entry(edit: EditRecord, max_ids: int | None = None) -> HistoryEntry:
    """Convert a stored edit into its public form, with at most `max_ids` ids in a list of items."""
    return HistoryEntry(
        edit=edit.number,
        event=edit.event,
        type=edit.type,
        actor=edit.actor,
        time=to_datetime(edit.time),
        model=edit.model,
        undoes=edit.undoes,
        clusters=[_to_cluster_edit(delta, max_ids) for delta in edit.deltas],
        source=edit.source,
        ended=[decision.event for decision in edit.ended],
        items=list(edit.named[:max_ids]),
    )


def _to_cluster_edit(delta: ClusterDelta, max_ids: int | None) -> ClusterEdit:
    added, removed = delta.moves()
    return ClusterEdit(
        id=delta.cluster,
        version=delta.version,
        change=delta.change,
        size=delta.size,
        added=list(added[:max_ids]),
        removed=list(removed[:max_ids]),
        added_count=len(added),
        removed_count=len(removed),
    )
