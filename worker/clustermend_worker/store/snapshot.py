"""All clusters as they stood at one instant, read in short calls while workers go on.

A scan sees each cluster at some moment of its own. The edits committed during the scan are then
played onto the clusters that were read before them, which brings all to the moment the scan ended.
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
from clustermend_worker.store.retention import HISTORY_CURSOR, logged
from clustermend_worker.store.transaction import chunks

_ATTEMPTS = 5


@dataclass(slots=True)
class Snapshot:
    """The clusters by id, retired ones too, and the edits that were committed while reading.

    Clusters that those edits touched lack their memory and stamps, and show their decisions and
    corrections as they were before.
    """

    head: Head
    clusters: dict[str, Cluster]
    concurrent_edits: list[EditRecord] = field(default_factory=list)

    def live(self) -> list[Cluster]:
        return [cluster for cluster in self.clusters.values() if cluster.items]

    def assignments(self) -> list[tuple[str, str]]:
        """Each item with its cluster, in the order in which the items came."""
        members = [
            (row, item, cluster.id)
            for cluster in self.live()
            for row, item in zip(cluster.row_list(), cluster.items, strict=True)
        ]
        return [(item, cluster) for _, item, cluster in sorted(members)]


def take_snapshot(redis: Redis, also_read: Callable[[Head], None] | None = None) -> Snapshot:
    """Read the collection. Edits made during `also_read` are in `concurrent_edits` too."""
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
        numbers = [number for entry in log for number in logged(entry)]
        values = [v for some in chunks(numbers) for v in redis.call("HMGET", keys.history, *some)]
        expired = end.fields.get(HISTORY_CURSOR, b"0-0;")[:-1]
        if (
            end.manifest == head.manifest
            and stream_order(expired) <= stream_order(start)
            and all(values)
        ):
            snapshot = Snapshot(end, clusters, [unpack_edit(value) for value in values])
            _play_forward(snapshot)
            return snapshot
    raise Unavailable("redis", "the history expires faster than the collection can be read")


def _play_forward(snapshot: Snapshot) -> None:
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
