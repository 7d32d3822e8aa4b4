"""Finding items in a large cluster, without going through all of them for every edit."""

from collections.abc import Sequence
from dataclasses import dataclass

from clustermend_worker.store.layout import Cluster, ClusterDelta, pack_stamped, unpack_cluster

# A list of up to this many members is searched. A longer one gets a dictionary from item to row.
_MAX_MEMBERS_TO_SEARCH = 1000
# A cluster of at least this size is slow enough to decode that it is worth keeping between batches.
_MIN_MEMBERS_TO_KEEP = 10_000


@dataclass(slots=True)
class LastWritten:
    """The last large cluster that a worker encoded: its bytes, its record and its dictionary.

    The next batch reuses the record and the dictionary if Redis has the very same bytes. Making
    them again would be half of that batch's work.
    """

    kept: tuple[bytes, Cluster, dict[str, int] | None] | None = None


class RowLookup:
    """Finds items among clusters' members, and keeps a dictionary for each large cluster."""

    def __init__(self, last: LastWritten) -> None:
        self._last = last
        self._dictionaries: dict[tuple[str, int], dict[str, int] | None] = {}

    def rows_of(self, cluster: Cluster, items: Sequence[str]) -> list[int]:
        """Return the rows of the items that are members of a cluster, in the order given."""
        if len(cluster.items) <= _MAX_MEMBERS_TO_SEARCH:
            return cluster.rows_of(items)
        row_of = self._dictionary(cluster)
        return [row_of[item] for item in items if item in row_of]

    def members_among(self, cluster: Cluster, items: set[str]) -> set[str]:
        """Return the items that are members of a cluster."""
        if len(cluster.items) <= _MAX_MEMBERS_TO_SEARCH:
            return items.intersection(cluster.items)
        return self._dictionary(cluster).keys() & items

    def follow(self, delta: ClusterDelta) -> None:
        """Update a cluster's dictionary, if it has one, for what an edit has done to it."""
        if delta.is_decision_only:
            return
        if row_of := self._dictionaries.pop((delta.cluster, delta.version - 1), None):
            for item in delta.lost:
                del row_of[item]
            row_of.update(zip(delta.gained, delta.gained_rows, strict=True))
            self._dictionaries[delta.cluster, delta.version] = row_of

    def pack(self, cluster: Cluster) -> bytes:
        """Encode a cluster, and keep it for the next batch if it is large."""
        value = pack_stamped(cluster)
        if len(cluster.items) >= _MIN_MEMBERS_TO_KEEP:
            self._last.kept = (
                value,
                cluster,
                self._dictionaries.pop((cluster.id, cluster.version), None),
            )
        return value

    def unpack(self, value: bytes) -> Cluster:
        """Decode a cluster, unless it is the one that was kept."""
        if self._last.kept is None or self._last.kept[0] != value:
            return unpack_cluster(value)
        (_, cluster, row_of), self._last.kept = self._last.kept, None
        self._dictionaries[cluster.id, cluster.version] = row_of
        return cluster

    def _dictionary(self, cluster: Cluster) -> dict[str, int]:
        if (row_of := self._dictionaries.get(key := (cluster.id, cluster.version))) is None:
            row_of = self._dictionaries[key] = cluster.row_by_item()
        return row_of
