"""The loop's side of Redis: opening the collection, reading, committing and waiting."""

import logging
from collections.abc import Mapping, Sequence

from clustermend_worker.engine.batch import Batch
from clustermend_worker.engine.collection import Collection, open_collection
from clustermend_worker.engine.commit import build_transaction
from clustermend_worker.engine.edit_settings import store_workers_settings
from clustermend_worker.engine.prefetch import Outdated, read_view
from clustermend_worker.engine.view import View
from clustermend_worker.problems import Conflict, Unavailable
from clustermend_worker.service.logs import event_log
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.durability import Durability, inspect
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.transaction import Transaction
from clustermend_worker.wire.decoding import Submission

log = event_log(__name__)


class Committer:
    """One connection, and the collection behind it. It remembers nothing of any batch.

    Call `open()` first. After an error, call `reset()` and then `open()` again.
    """

    head: Head
    _durability: Durability

    def __init__(self, settings: Settings) -> None:
        self.redis = Redis(settings)
        self._settings = settings
        self._collection: Collection | None = None
        self._inspected = False
        self._warned: set[str] = set()

    def reset(self) -> None:
        """Drop the connection, so that the primary is found and inspected afresh."""
        self.redis.close()
        self._inspected = False

    def open(self) -> Collection:
        """The collection as it is now, on a server whose durability is known."""
        if not self._inspected:
            self._durability, self._inspected = inspect(self.redis), True
            for warning in set(self._durability.warnings) - self._warned:
                log(logging.WARNING, "redis_setting", warning)
            self._warned = set(self._durability.warnings)
        head = read_head(self.redis)
        head.require_serving()
        if self._collection is None or self._collection.head.basis != head.basis:
            self._collection = None  # Free the old tree's memory before reading the new one.
            self._collection = self._open_collection()
        self.head = head
        return self._collection

    def read(self, submissions: Sequence[Submission]) -> View:
        """Read what these events need, from the collection that is current."""
        while True:
            try:
                return read_view(self._collection or self.open(), submissions)
            except Outdated:
                pass
            self.open()  # Outside the handler, whose traceback holds on to the old tree.

    def commit(self, batch: Batch, positions: Mapping[str, int]) -> list[outbox.Entry]:
        """Store a batch, and return the outbox with its entry last. A lost race is a Conflict."""
        return outbox.parse_entries(build_transaction(batch, positions).run(self.redis))

    def find_commit(self, batch: Batch) -> list[outbox.Entry]:
        """For a commit that may have run: what `commit` returns, or no entries if it is not there.

        It is safe to work through the events again in that case. If the commit did run, and another
        worker has published it, their ids make them duplicates.
        """
        entries, _ = outbox.waiting(self.redis)
        tokens = [entry.token for entry in entries]
        if batch.token not in tokens:
            return []
        self.write_barrier()
        return entries[: tokens.index(batch.token) + 1]

    def write_barrier(self) -> None:
        """Make the next wait cover all that Redis holds now.

        WAIT covers only this connection's writes, so write first.
        """
        if self._durability.waits:
            barrier = Transaction(even_when_full=True)
            barrier.add("HINCRBY", self.redis.keys.head, "barriers", 1)
            barrier.run(self.redis)

    def wait_until_durable(self) -> None:
        """Wait until this connection's writes are on disk and on the replicas, as configured."""
        self._durability.wait(self.redis)

    def _open_collection(self) -> Collection:
        try:
            collection = open_collection(self.redis, self._settings)
        except Conflict:
            raise Unavailable("redis", "the tree was replaced while it was being read") from None
        store_workers_settings(self.redis, self._settings)
        tree = collection.head.tree
        log(
            logging.INFO,
            "collection_opened",
            f"serving {collection.head.count('items'):,} items",
            model=self._settings.model,
            tree=tree.kind if tree and collection.tree is not None else "local",
        )
        return collection
