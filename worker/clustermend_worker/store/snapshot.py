"""All clusters as they stood at one instant, read in short calls while workers go on.

A scan sees each cluster at some moment of its own. The edits committed during the scan are then
played onto the clusters that were read before them, which brings all to the moment the scan ended.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from clustermend_worker.problems import Unavailable
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import (
    UNAUDITED,
    Cluster,
    Edit,
    pack_rows,
    unpack_cluster,
    unpack_edit,
    unpack_rows,
)
from clustermend_worker.store.retention import HISTORY_CURSOR, logged
from clustermend_worker.store.transaction import chunks

_ATTEMPTS = 5


@dataclass(slots=True)
class Snapshot:
    """The clusters by id, retired ones too, and the edits that were committed while reading.

    Clusters that those edits touched lack their memory and stamps.
    """

    head: Head
    clusters: dict[str, Cluster]
    meanwhile: list[Edit] = field(default_factory=list)

    def live(self) -> list[Cluster]:
        return [cluster for cluster in self.clusters.values() if cluster.items]

    def assignments(self) -> list[tuple[str, str]]:
        """Each item with its cluster, in the order in which the items came."""
        members = [
            (row, item, cluster.id)
            for cluster in self.live()
            for row, item in zip(unpack_rows(cluster.rows).tolist(), cluster.items, strict=True)
        ]
        return [(item, cluster) for _, item, cluster in sorted(members)]


def take_snapshot(redis: Redis, also_read: Callable[[Head], None] | None = None) -> Snapshot:
    """Read the collection. Whatever changes during `also_read` shows in `meanwhile` too."""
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
        if end.manifest == head.manifest and _order(expired) <= _order(start) and all(values):
            snapshot = Snapshot(end, clusters, [unpack_edit(value) for value in values])
            _play_forward(snapshot)
            return snapshot
    raise Unavailable("redis", "the history expires faster than the collection can be read")


def _order(entry_id: bytes) -> list[int]:
    return [int(part) for part in entry_id.split(b"-")]


def _play_forward(snapshot: Snapshot) -> None:
    audited = snapshot.head.manifest.audited
    for edit in snapshot.meanwhile:
        for touch in edit.touches:
            cluster = snapshot.clusters.setdefault(touch.cluster, Cluster(touch.cluster, 0))
            if touch.version <= cluster.version:
                continue
            rows = unpack_rows(cluster.rows).tolist()
            labels = cluster.truth or [UNAUDITED] * len(rows)
            members = dict(zip(rows, zip(cluster.items, labels, strict=True), strict=True))
            for row in touch.lost_rows:
                del members[row]
            labels = touch.gained_truth or [UNAUDITED] * len(touch.gained)
            members.update(
                zip(touch.gained_rows, zip(touch.gained, labels, strict=True), strict=True)
            )
            rows = sorted(members)
            snapshot.clusters[cluster.id] = Cluster(
                cluster.id,
                touch.version,
                edit=edit.number,
                pure=touch.pure,
                rows=pack_rows(np.array(rows)),
                items=[members[row][0] for row in rows],
                truth=[members[row][1] for row in rows] if audited else None,
                successors=touch.successors,
            )
