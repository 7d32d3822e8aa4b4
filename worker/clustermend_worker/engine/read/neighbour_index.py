"""A process's neighbour index of a collection. It is made from Redis, and follows every commit."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from clustermend.neighbours.factory import make_index
from clustermend.neighbours.index import Chunk, NeighbourIndex
from clustermend_worker.store import row_log
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import scan_items, vectors_of
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import Item, unpack_item
from clustermend_worker.store.transaction import chunks

_CHUNK = 20_000


class LiveIndex:
    def __init__(self, redis: Redis, head: Head, beat: Callable[[], None]) -> None:
        self._redis, self._keys, self._manifest, self._beat = redis, head.keys, head.manifest, beat
        self._index: NeighbourIndex | None = None
        self._read_to = row_log.START

    def current(self) -> NeighbourIndex:
        """The index, with all that has been committed."""
        redis, index, changes = self._redis, self._index, None
        if index is not None and not index.is_worn:
            changes = row_log.since(redis, self._keys, self._read_to)
        if index is None or changes is None:
            return self._remade()
        for rows in chunks(sorted(changes[0])):
            values = zip(rows, redis.call("HMGET", self._keys.items, *rows), strict=True)
            present = {row: unpack_item(value) for row, value in values if value}
            index.remove(row for row in rows if row not in present)
            if present:
                index.add(*self._chunk(present))
        self._read_to = changes[1]
        return index

    def _remade(self) -> NeighbourIndex:
        manifest, self._index = self._manifest, None
        self._read_to = row_log.end(self._redis, self._keys)
        items = read_head(self._redis).count("items")
        self._index = make_index(
            self._stored(),
            items,
            manifest.dimensions,
            manifest.sparse,
            manifest.measure == "euclidean",
        )
        return self.current()

    def _stored(self) -> Iterator[Chunk]:
        items = scan_items(self._redis, self._keys.items)
        while some := dict(islice(items, _CHUNK)):
            self._beat()
            yield self._chunk(some)

    def _chunk(self, items: dict[int, Item]) -> Chunk:
        return np.array(list(items), np.int32), vectors_of(self._manifest, list(items.values()))
