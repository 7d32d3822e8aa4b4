"""A process's nearest-neighbour index of a collection's items.

It is built from Redis once. After that it follows the row log, which lists the rows that each
commit filled or freed. Splits and merges do not touch it, as it knows nothing of clusters.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from clustermend.neighbours.factory import make_index
from clustermend.neighbours.index import Chunk, NeighbourIndex
from clustermend_worker.store import row_log
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import scan_items, vectors_of
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.items import read_existing_items
from clustermend_worker.store.layout import Item
from clustermend_worker.store.transaction import chunks

_ITEMS_PER_CHUNK = 20_000  # This bounds the items that are held decoded while the index is built.


class LiveIndex:
    """A neighbour index that is brought up to date whenever it is asked for."""

    def __init__(self, redis: Redis, head: Head, heartbeat: Callable[[], None]) -> None:
        self._redis = redis
        self._keys = head.keys
        self._manifest = head.manifest
        self._heartbeat = heartbeat
        self._index: NeighbourIndex | None = None
        self._log_position = row_log.START

    def current(self) -> NeighbourIndex:
        """Return the index, with every item that has been committed so far."""
        index, changes = self._index, None
        if index is not None and not index.needs_rebuild:
            changes = row_log.since(self._redis, self._keys, self._log_position)
        if index is None or changes is None:
            self._build()
            return self.current()
        changed_rows, log_position = changes
        for rows in chunks(sorted(changed_rows)):
            filled = read_existing_items(self._redis, self._keys.items, rows)
            index.remove(row for row in rows if row not in filled)
            if filled:
                index.add(*self._as_chunk(filled))
        self._log_position = log_position
        return index

    def _build(self) -> None:
        """Index all stored items. The log then supplies whatever changed during the scan."""
        manifest = self._manifest
        self._index = None  # Free the old index's memory before building the new one.
        self._log_position = row_log.end(self._redis, self._keys)
        self._index = make_index(
            self._stored_chunks(),
            read_head(self._redis).count("items"),
            manifest.dimensions,
            manifest.sparse,
            manifest.measure == "euclidean",
        )

    def _stored_chunks(self) -> Iterator[Chunk]:
        items = scan_items(self._redis, self._keys.items)
        while chunk := dict(islice(items, _ITEMS_PER_CHUNK)):
            self._heartbeat()
            yield self._as_chunk(chunk)

    def _as_chunk(self, items: dict[int, Item]) -> Chunk:
        return np.array(list(items), np.int32), vectors_of(self._manifest, list(items.values()))
