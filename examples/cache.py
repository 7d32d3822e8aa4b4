"""A cache of clusters that the changes topic keeps fresh."""

from clustermend_worker.client import Change, Client, ClusterInfo


class ClusterCache:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._clusters: dict[str, ClusterInfo] = {}
        # Follow before the first read, so that no change can fall between the two.
        self.changes = client.changes()

    def get(self, cluster: str) -> ClusterInfo:
        if cluster not in self._clusters:
            self._clusters[cluster] = self._client.cluster(cluster)
        return self._clusters[cluster]

    def hear(self, change: Change) -> None:
        """Drop a copy that is older than the change."""
        cached = self._clusters.get(change.cluster)
        if cached is not None and cached.version < change.version:
            del self._clusters[change.cluster]


def main() -> None:
    with Client() as client:
        cache = ClusterCache(client)
        for change in cache.changes:
            cache.hear(change)
            print(f"{change.cluster!r} now has {cache.get(change.cluster).size} items")


if __name__ == "__main__":
    main()
