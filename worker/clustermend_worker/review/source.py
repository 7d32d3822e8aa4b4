"""Read access to a stored collection, in the form that `clustermend.suggestions` needs."""

from collections.abc import Sequence

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.data.similarity import Similarity
from clustermend.decisions import Statement
from clustermend.models.evidence import Evidence
from clustermend.suggestions.source import LINKS_PER_ITEM, NO_ROW, ClusterRef, Links
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.features import blank_item, to_similarity, vectors_of
from clustermend_worker.store.findings import UNLINKED, StoredFindings
from clustermend_worker.store.layout import Item


class StoredQueueSource:
    """The `QueueSource` of a collection in Redis. That protocol documents the public methods.

    An item that is removed during a read gets blank features, so the read does not fail.
    """

    def __init__(self, reader: Reader, store: StoredFindings) -> None:
        self._reader = reader
        self._store = store
        self._manifest = reader.collection.manifest
        self.evidence = Evidence(None, self._similarity, self._manifest.features == "pairs")

    def clusters(self, ids: Sequence[str]) -> list[ClusterRef | None]:
        # A cluster's last edit serves as its stamp, because a decision-only edit counts too.
        return [
            ClusterRef(c.id, c.edit, unpack_rows(c.rows), c.decisions) if c and c.items else None
            for c in self._reader.clusters.get_all(ids)
        ]

    def cluster_ids_of(self, rows: Sequence[int]) -> list[str | None]:
        items = self._reader.items.get_all(rows)
        owners = iter(self._reader.owners_of([item.id for item in items if item]))
        return [next(owners) if item else None for item in items]

    def links(self, rows: Rows) -> Links:
        links = self._store.links(rows)
        unlinked = np.unique(rows[links.rows[:, 0] == UNLINKED])
        if not len(unlinked):
            return links
        self._store.put_links(unlinked, self._find_links(unlinked))
        return self._store.links(rows)

    def statements(
        self, numbers: Sequence[int], about: Sequence[ClusterRef]
    ) -> list[Statement[int]]:
        clusters = filter(None, self._reader.clusters.get_all([cluster.id for cluster in about]))
        row_of = {item: row for c in clusters for item, row in c.row_by_item().items()}
        decisions = filter(None, self._reader.decisions.get_all(numbers))
        return [d.statement.renamed(lambda item: row_of.get(item, NO_ROW)) for d in decisions]

    def prefetch(self, rows: Sequence[int]) -> None:
        self._reader.items.fetch(rows)

    def _items(self, rows: Rows) -> list[Item]:
        items = self._reader.items.get_all(rows.tolist())
        return [item or blank_item(self._manifest) for item in items]

    def _similarity(self, rows: Rows) -> Similarity:
        return to_similarity(self._manifest, rows, self._items(rows))

    def _find_links(self, rows: Rows) -> Links:
        """Find the links of items that were added after the survey."""
        candidates = self._link_candidates(rows)
        self.prefetch([row for nearby in candidates for row in nearby])
        shape = len(rows), LINKS_PER_ITEM
        links = Links(np.full(shape, NO_ROW), np.zeros(shape, np.float32))
        for index, (row, nearby) in enumerate(zip(rows.tolist(), candidates, strict=True)):
            compared = np.unique([row, *nearby])
            is_other = compared != row
            scores = self.evidence.matrix(compared)[compared.searchsorted(row)][is_other]
            best = (-scores).argsort(kind="stable")[:LINKS_PER_ITEM]
            links.rows[index, : len(best)] = compared[is_other][best]
            links.similarity[index, : len(best)] = scores[best]
        return links

    def _link_candidates(self, rows: Rows) -> list[list[int]]:
        """Return the rows nearest to each row, by its pair scores or from the neighbour index."""
        vectors = vectors_of(self._manifest, self._items(rows))
        if self.evidence.has_pair_scores:
            scores = (vectors[[index]] for index in range(len(rows)))
            return [s.indices[(-s.data).argsort()[:LINKS_PER_ITEM]].tolist() for s in scores]
        # The index is asked for one more, because it may return the item itself.
        return self._reader.collection.neighbours.current().search(vectors, LINKS_PER_ITEM + 1)
