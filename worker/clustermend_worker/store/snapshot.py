"""A snapshot of all clusters at one instant, read in short steps while workers go on.

A scan sees each cluster at a different moment. The edits that were committed during the scan are
then replayed onto the clusters that were read before them, which brings every cluster to the moment
at which the scan ended.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from clustermend_worker.errors import Unavailable
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import (
    UNAUDITED,
    Cluster,
    EditRecord,
    pack_row_list,
    unpack_cluster,
    unpack_edit,
)
from clustermend_worker.store.outbox import stream_order
from clustermend_worker.store.retention import HISTORY_CURSOR, logged_additions
from clustermend_worker.store.transaction import chunks

_ATTEMPTS = 5  # A read starts again if the manifest changes, or edits that it needs expire.


@dataclass(slots=True)
class Snapshot:
    """The head and all clusters, live and retired, at one instant.

    Attributes:
        clusters: the clusters by id. Those that a concurrent edit touched lack their memory and
            stamps, and show their decisions and corrections as they were before that edit.
        concurrent_edits: the edits that were committed while the snapshot was being read.
    """

    head: Head
    clusters: dict[str, Cluster]
    concurrent_edits: list[EditRecord] = field(default_factory=list)

    def live(self) -> list[Cluster]:
        """Return the clusters that are not retired."""
        return [cluster for cluster in self.clusters.values() if cluster.items]

    def assignments(self) -> list[tuple[str, str]]:
        """Return each item's id with its cluster's id, in the order of the items' rows."""
        members = [
            (row, item, cluster.id)
            for cluster in self.live()
            for row, item in zip(cluster.row_list(), cluster.items, strict=True)
        ]
        return [(item, cluster) for _, item, cluster in sorted(members)]


def take_snapshot(redis: Redis, also_read: Callable[[Head], None] | None = None) -> Snapshot:
    """Read all clusters as they are at one instant.

    `also_read` is called after the scan, to read other keys. Edits that are made during that call
    are in `concurrent_edits` too. It is called again if the read has to start again.
    """
    for _ in range(_ATTEMPTS):
        head = read_head(redis)
        keys = head.keys
        newest = redis.call("XREVRANGE", keys.history_log, "+", "-", "COUNT", 1)
        start = newest[0][0] if newest else head.fields.get(HISTORY_CURSOR, b"0-0;")[:-1]
        clusters = {name.decode(): unpack_cluster(v) for name, v in redis.scan(keys.clusters)}
        if also_read:
            also_read(head)
        reply, log = redis.atomically(
            ["HGETALL", keys.head], ["XRANGE", keys.history_log, b"(" + start, "+"]
        )
        end = Head.parse(head.collection, reply)
        numbers = [number for entry in log for number in logged_additions(entry)]
        values = [v for chunk in chunks(numbers) for v in redis.call("HMGET", keys.history, *chunk)]
        expired = end.fields.get(HISTORY_CURSOR, b"0-0;")[:-1]
        # The scan can be brought up to date only if none of the edits since its start has expired.
        if (
            end.manifest == head.manifest
            and stream_order(expired) <= stream_order(start)
            and all(values)
        ):
            snapshot = Snapshot(end, clusters, [unpack_edit(value) for value in values])
            _replay_concurrent_edits(snapshot)
            return snapshot
    raise Unavailable("redis", "the history expires faster than the collection can be read")


def _replay_concurrent_edits(snapshot: Snapshot) -> None:
    """Apply each concurrent edit to the clusters that the scan read before that edit."""
    audited = snapshot.head.manifest.audited
    for edit in snapshot.concurrent_edits:
        for delta in edit.deltas:
            cluster = snapshot.clusters.setdefault(
                delta.cluster, Cluster(id=delta.cluster, version=0)
            )
            if delta.version <= cluster.version:
                continue
            rows = cluster.row_list()
            labels = cluster.truth or [UNAUDITED] * len(rows)
            members = dict(zip(rows, zip(cluster.items, labels, strict=True), strict=True))
            for row in delta.lost_rows:
                del members[row]
            labels = delta.gained_truth or [UNAUDITED] * len(delta.gained)
            members.update(
                zip(delta.gained_rows, zip(delta.gained, labels, strict=True), strict=True)
            )
            rows = sorted(members)
            snapshot.clusters[cluster.id] = Cluster(
                id=cluster.id,
                version=delta.version,
                edit=edit.number,
                pure=delta.pure,
                rows=pack_row_list(rows),
                items=[members[row][0] for row in rows],
                truth=[members[row][1] for row in rows] if audited else None,
                successors=delta.successors,
                decisions=cluster.decisions,
                corrected=cluster.corrected,
                corrected_in=cluster.corrected_in,
            )
