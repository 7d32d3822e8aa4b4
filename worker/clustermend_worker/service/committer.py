"""The loop's side of Redis: opening the collection, reading, committing and waiting."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from clustermend_worker.admin.migrate import migrate
from clustermend_worker.engine.collection import Collection, open_collection
from clustermend_worker.engine.commit.transaction import build_transaction
from clustermend_worker.engine.edit_settings import store_workers_settings
from clustermend_worker.engine.outcome import Batch
from clustermend_worker.engine.read.prefetch import read_batch
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.errors import Conflict, Unavailable, UserError
from clustermend_worker.service.logs import event_log
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox
from clustermend_worker.store.attempts import Attempts
from clustermend_worker.store.connection import Command, Redis
from clustermend_worker.store.durability import Durability, inspect_durability
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import FORMAT
from clustermend_worker.store.leases import Lease
from clustermend_worker.store.transaction import Transaction
from clustermend_worker.wire.decoding import Submission

log = event_log(__name__)


class Committer:
    """A worker's connection to Redis, and the collection that it has open.

    Call `open()` first. After an error, call `reset()` and then `open()` again.

    Attributes:
        turn: the lease that a worker takes if it keeps losing races. No other commits meanwhile.
        attempts: the marks on the records that are being worked on. A commit removes them.
    """

    head: Head
    durability: Durability

    def __init__(self, settings: Settings) -> None:
        self.redis = Redis(settings)
        self.turn, self.attempts = Lease(self.redis, "turn"), Attempts(self.redis)
        self._settings = settings
        self._collection: Collection | None = None
        self._inspected = False
        self._commits = 0
        self._warned: set[str] = set()

    def reset(self) -> None:
        """Release the lease and the marks, and close the connection. `open()` finds the primary."""
        if self.redis.is_connected:
            with suppress(Unavailable, UserError):
                self.turn.release()
                self.attempts.unmark_now()
        self.redis.close()
        self._inspected, self._commits = False, 0

    def open(self, heartbeat: Callable[[], None] = lambda: None) -> Collection:
        """Return the collection as it is now, after checking how durable the server is.

        A collection in an earlier format is migrated first. Long work calls `heartbeat`.
        """
        if not self._inspected:
            self.durability, self._inspected = inspect_durability(self.redis), True
            for warning in set(self.durability.warnings) - self._warned:
                log(logging.WARNING, "redis_setting", warning)
            self._warned = set(self.durability.warnings)
        self.durability.count_replicas()
        head = read_head(self.redis)
        if not head.is_migrated:
            log(logging.INFO, "migrating", f"bringing the collection to format {FORMAT}")
            head = migrate(self.redis, heartbeat)
        head.require_serving()
        self._check_commit_count(head.count("commits"))
        if self._collection is None or self._collection.head.basis != head.basis:
            self._collection = None  # Free the old tree's memory before reading the new one.
            self._collection = self._open_collection()
            self._collection.heartbeat = heartbeat
        self.head = head
        return self._collection

    def read(self, submissions: Sequence[Submission], also: Sequence[Command] = ()) -> BatchState:
        """Return the state for a batch of events. After Outdated, call `open()` and try again.

        The commands in `also` are sent along with the first round trip.
        """
        state = read_batch(self._collection or self.open(), submissions, also=also)
        self._check_commit_count(state.commits)
        return state

    def commit(self, batch: Batch, positions: Mapping[str, int]) -> list[outbox.Entry]:
        """Store a batch, and return the outbox's entries, of which the batch's is the last.

        Raises Conflict, and stores nothing, if anything that the batch read has changed since.
        """
        transaction = Transaction()
        self.turn.check_and_release_in(transaction)
        self.attempts.unmark_with(transaction, positions)
        entries = build_transaction(batch, positions, transaction).run(self.redis)
        self.turn.mark_released()
        self.attempts.after_commit(positions)
        self._commits += 1
        return outbox.parse_entries(entries)

    def find_commit(self, batch: Batch) -> list[outbox.Entry]:
        """Find out whether a commit whose reply was lost has run, by looking for it in the outbox.

        Returns what `commit` would have returned, or no entries if the batch is not there. It is
        then safe to work through its events again. If the commit did run, and another worker has
        already published it, their receipts make them duplicates.
        """
        entries, _ = outbox.read_entries(self.redis)
        tokens = [entry.token for entry in entries]
        if batch.token not in tokens:
            return []
        self.durability.wait_for_all()
        return entries[: tokens.index(batch.token) + 1]

    def wait_until_durable(self) -> None:
        """Wait until this connection's writes are on disk and on the replicas, as configured."""
        self.durability.wait()

    def _check_commit_count(self, commits: int) -> None:
        """Raise if Redis has fewer commits than we have seen, which means that it was restored.

        A restore usually breaks the connection, but behind a proxy the connection can outlast it.
        """
        if commits < self._commits:
            raise Unavailable("redis", "it has gone back to an earlier state")
        self._commits = commits

    def _open_collection(self) -> Collection:
        try:
            collection = open_collection(self.redis, self._settings)
        except Conflict:
            raise Unavailable("redis", "the tree was replaced while it was being read") from None
        if collection.manifest.embed:
            _ = collection.embedder  # A model that is missing must show now, not at the first add.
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
