"""Finding items in a large cluster, without going through all of them for every edit."""

from dataclasses import dataclass

from clustermend_worker.store.layout import Cluster, ClusterDelta, pack_stamped, unpack_cluster

_SEARCHED = 1000  # A longer list of members gets a dictionary, which follows the batch's edits.
_KEPT = 10_000


@dataclass(slots=True)
class LastWritten:
    """The large cluster that a worker packed last: its bytes, its record and its dictionary.

    The next batch takes these over if Redis has the very same bytes. To make them again would be
    half of its work.
    """

    kept: tuple[bytes, Cluster, dict[str, int] | None] | None = None


class RowLookup:
    """The dictionaries of one reader or one batch."""

    def __init__(self, last: LastWritten) -> None:
        self._last = last
        self._row_in: dict[tuple[str, int], dict[str, int] | None] = {}

    def rows_of(self, cluster: Cluster, items: list[str]) -> list[int]:
        """As `Cluster.rows_of`."""
        if len(cluster.items) <= _SEARCHED:
            return cluster.rows_of(items)
        row_of = self._dictionary(cluster)
        return [row_of[item] for item in items if item in row_of]

    def members_among(self, cluster: Cluster, items: set[str]) -> set[str]:
        if len(cluster.items) <= _SEARCHED:
            return items.intersection(cluster.items)
        return self._dictionary(cluster).keys() & items

    def follow(self, delta: ClusterDelta) -> None:
        """Note what an edit has done to a cluster."""
        if not delta.is_decision_only and (
            row_of := self._row_in.pop((delta.cluster, delta.version - 1), None)
        ):
            for item in delta.lost:
                del row_of[item]
            row_of.update(zip(delta.gained, delta.gained_rows, strict=True))
            self._row_in[delta.cluster, delta.version] = row_of

    def pack(self, cluster: Cluster) -> bytes:
        value = pack_stamped(cluster)
        if len(cluster.items) >= _KEPT:
            self._last.kept = value, cluster, self._row_in.pop((cluster.id, cluster.version), None)
        return value

    def unpack(self, value: bytes) -> Cluster:
        if self._last.kept is None or self._last.kept[0] != value:
            return unpack_cluster(value)
        (_, cluster, row_of), self._last.kept = self._last.kept, None
        self._row_in[cluster.id, cluster.version] = row_of
        return cluster

    def _dictionary(self, cluster: Cluster) -> dict[str, int]:
        if (row_of := self._row_in.get(key := (cluster.id, cluster.version))) is None:
            row_of = self._row_in[key] = cluster.row_by_item()
        return row_of
