"""A collection that a reader keeps open, so that its tree and its index are read only once."""

from clustermend_worker.engine.collection import Collection, open_collection
from clustermend_worker.engine.edit_settings import with_workers_settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head


class OpenCollection:
    """An open collection that edits as the workers would, except in settings that were given."""

    def __init__(self, redis: Redis) -> None:
        self.redis = redis
        self._collection: Collection | None = None

    def current(self) -> Collection:
        """Return the collection with a fresh head. Reopen it if it was replaced or rebuilt."""
        head, known = read_head(self.redis), self._collection
        settings = with_workers_settings(head, self.redis.settings)
        if known is not None and known.head.basis == head.basis and known.settings == settings:
            known.head = head
            return known
        self._collection = known = None  # Free the old tree's memory before reading the new one.
        self._collection = open_collection(self.redis, settings)
        return self._collection
