"""A stored collection as the queue reads it."""

from collections.abc import Sequence

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.data.similarity import Similarity
from clustermend.decisions import Statement
from clustermend.models.evidence import Evidence
from clustermend.suggestions.source import LINKS, NOBODY, ClusterRef, Links
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.cards import UNLINKED, StoredCards
from clustermend_worker.store.features import blank_item, to_similarity, vectors_of
from clustermend_worker.store.layout import Item


class StoredQueueSource:
    """An item that is removed while this reads counts as like no other."""

    def __init__(self, reader: Reader, cards: StoredCards) -> None:
        self._reader, self._cards, self._manifest = reader, cards, reader.collection.manifest
        self.evidence = Evidence(None, self._similarity, self._manifest.features == "pairs")

    def subjects(self, ids: Sequence[str]) -> list[ClusterRef | None]:
        return [
            ClusterRef(c.id, c.edit, unpack_rows(c.rows), c.decisions) if c and c.items else None
            for c in self._reader.clusters.get_all(ids)
        ]

    def homes(self, rows: Sequence[int]) -> list[str | None]:
        items = self._reader.items.get_all(rows)
        owners = iter(self._reader.owners_of([item.id for item in items if item]))
        return [next(owners) if item else None for item in items]

    def links(self, rows: Rows) -> Links:
        links = self._cards.links(rows)
        if not len(new := np.unique(rows[links.rows[:, 0] == UNLINKED])):
            return links
        self._cards.put_links(new, self._find_links(new))
        return self._cards.links(rows)

    def statements(
        self, numbers: Sequence[int], about: Sequence[ClusterRef]
    ) -> list[Statement[int]]:
        clusters = filter(None, self._reader.clusters.get_all([subject.id for subject in about]))
        row_of = {i: row for c in clusters for i, row in zip(c.items, c.row_list(), strict=True)}
        decisions = filter(None, self._reader.decisions.get_all(numbers))
        return [d.statement.renamed(lambda item: row_of.get(item, NOBODY)) for d in decisions]

    def read_ahead(self, rows: Sequence[int]) -> None:
        self._reader.items.fetch(rows)

    def _items(self, rows: Rows) -> list[Item]:
        found = self._reader.items.get_all(rows.tolist())
        return [item or blank_item(self._manifest) for item in found]

    def _similarity(self, rows: Rows) -> Similarity:
        return to_similarity(self._manifest, rows, self._items(rows))

    def _find_links(self, rows: Rows) -> Links:
        vectors = vectors_of(self._manifest, self._items(rows))
        if self.evidence.has_pair_scores:
            scored = (vectors[[at]] for at in range(len(rows)))
            found = [s.indices[(-s.data).argsort()[:LINKS]].tolist() for s in scored]
        else:
            found = self._reader.collection.neighbours.current().search(vectors, LINKS + 1)
        self.read_ahead([row for some in found for row in some])
        links = Links(np.full((len(rows), LINKS), NOBODY), np.zeros((len(rows), LINKS), "f4"))
        for at, (row, nearest) in enumerate(zip(rows.tolist(), found, strict=True)):
            among = np.unique([row, *nearest])
            scores = self.evidence.matrix(among)[among.searchsorted(row)][among != row]
            best = (-scores).argsort(kind="stable")[:LINKS]
            links.rows[at, : len(best)] = among[among != row][best]
            links.similarity[at, : len(best)] = scores[best]
        return links
