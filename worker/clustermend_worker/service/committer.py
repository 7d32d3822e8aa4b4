"""The loop's side of Redis: opening the collection, reading, committing and waiting."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from clustermend_worker.admin.migrate import migrate
from clustermend_worker.engine.collection import Collection, open_collection
from clustermend_worker.engine.commit.transaction import build_transaction
from clustermend_worker.engine.edit_settings import store_workers_settings
from clustermend_worker.engine.outcome import Batch
from clustermend_worker.engine.prefetch import read_batch
from clustermend_worker.engine.read.view import View
from clustermend_worker.errors import Conflict, Unavailable, UserError
from clustermend_worker.service.logs import event_log
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox
from clustermend_worker.store.attempts import Attempts
from clustermend_worker.store.connection import Command, Redis
from clustermend_worker.store.durability import Durability, inspect
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import FORMAT
from clustermend_worker.store.leases import Lease
from clustermend_worker.store.transaction import Transaction
from clustermend_worker.wire.decoding import Submission

log = event_log(__name__)


class Committer:
    """One connection, and the collection behind it.

    Call `open()` first. After an error, call `reset()` and then `open()` again.

    Attributes:
        turn: the lease of a worker that keeps losing races. Every commit yields to it.
        attempts: the marks on the records under way, which a commit takes away.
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
        """Let go of what we hold, and have the primary found and inspected afresh."""
        if self.redis.is_connected:
            with suppress(Unavailable, UserError):
                self.turn.release()
                self.attempts.withdraw()
        self.redis.close()
        self._inspected, self._commits = False, 0

    def open(self, beat: Callable[[], None] = lambda: None) -> Collection:
        """The collection as it is now, on a server whose durability is known.

        One in an earlier format is migrated first, with calls of `beat` along the way.
        """
        if not self._inspected:
            self.durability, self._inspected = inspect(self.redis), True
            for warning in set(self.durability.warnings) - self._warned:
                log(logging.WARNING, "redis_setting", warning)
            self._warned = set(self.durability.warnings)
        self.durability.count_replicas()
        head = read_head(self.redis)
        if not head.is_migrated:
            log(logging.INFO, "migrating", f"bringing the collection to format {FORMAT}")
            head = migrate(self.redis, beat)
        head.require_serving()
        self._count_commits(head.count("commits"))
        if self._collection is None or self._collection.head.basis != head.basis:
            self._collection = None  # Free the old tree's memory before reading the new one.
            self._collection = self._open_collection()
            self._collection.beat = beat
        self.head = head
        return self._collection

    def read(self, submissions: Sequence[Submission], also: Sequence[Command] = ()) -> View:
        """Read what these events need. After Outdated, call `open()` and try again."""
        view = read_batch(self._collection or self.open(), submissions, also=also)
        self._count_commits(view.commits)
        return view

    def commit(self, batch: Batch, positions: Mapping[str, int]) -> list[outbox.Entry]:
        """Store a batch, and return the outbox with its entry last. A lost race is a Conflict."""
        transaction = Transaction()
        self.turn.yield_to(transaction)
        self.attempts.end(transaction, positions)
        entries = build_transaction(batch, positions, transaction).run(self.redis)
        self.turn.forget()
        self.attempts.ended(positions)
        self._commits += 1
        return outbox.parse_entries(entries)

    def find_commit(self, batch: Batch) -> list[outbox.Entry]:
        """For a commit that may have run: what `commit` returns, or no entries if it is not there.

        It is safe to work through the events again in that case. If the commit did run, and another
        worker has published it, their ids make them duplicates.
        """
        entries, _ = outbox.waiting(self.redis)
        tokens = [entry.token for entry in entries]
        if batch.token not in tokens:
            return []
        self.durability.wait_for_all()
        return entries[: tokens.index(batch.token) + 1]

    def wait_until_durable(self) -> None:
        """Wait until this connection's writes are on disk and on the replicas, as configured."""
        self.durability.wait()

    def _count_commits(self, commits: int) -> None:
        """Behind a proxy, a connection can outlast a restore. This shows one all the same."""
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
