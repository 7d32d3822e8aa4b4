"""Getting a batch into Redis, against other workers, lost replies and bugs of our own."""

import logging
import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec

from clustermend_worker.engine.batch import Batch, Defect
from clustermend_worker.engine.collection import Collection, Editor
from clustermend_worker.engine.view import Outdated, View
from clustermend_worker.problems import Conflict, Unavailable, UserError
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.durability import inspect
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import now_ms
from clustermend_worker.store.transaction import Transaction
from clustermend_worker.wire.decoding import Request

log = event_log(__name__)

Positions = Callable[[int], dict[str, int]]
"""Gives the places in Kafka that a number of first requests reach."""

_SAME_FAILURES, _ANY_FAILURES = 3, 50


@dataclass(slots=True)
class Commit:
    """A batch that is in Redis for good, and the outbox up to and with its own entry."""

    batch: Batch
    entries: list[outbox.Entry]
    delivered: bool = False


class Committer:
    """The worker's side of Redis. After any error, `reset()` it and try the same again."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.redis = Redis(settings)
        self._settings, self._metrics = settings, metrics
        self._collection: Collection | None = None
        self._inspected = False
        self._warned: set[str] = set()
        self._size = settings.batch_size
        self._in_doubt: Batch | None = None

    def reset(self, *, forget: bool = False) -> None:
        """Find the primary afresh. With `forget`, the next commit is not a repeat of the last."""
        self.redis.close()
        self._inspected = False
        if forget:
            self._in_doubt = None

    def open(self) -> Collection:
        """The collection as it is now, on a server whose durability is known."""
        if not self._inspected:
            self.durability = inspect(self.redis)
            self._inspected = True
            for warning in set(self.durability.warnings) - self._warned:
                log(logging.WARNING, "redis_setting", warning)
            self._warned = set(self.durability.warnings)
        head = read_head(self.redis)
        head.require_serving()
        if self._collection is None or self._collection.head.basis != head.basis:
            self._collection = None  # Let go of one tree before reading the next.
            self._collection = self._open_collection()
        self.head: Head = head
        return self._collection

    def commit(self, requests: Sequence[Request], positions: Positions) -> Commit | None:
        """Store the outcomes of some first requests, or lose a race and return None."""
        if self._in_doubt is not None and (found := self._settle_doubt(self._in_doubt)):
            return found
        try:
            batch, transaction = self._work_through(requests[: self._size], positions)
            self._in_doubt = batch
            entries, *waited = transaction.run(self.redis, self.durability.waits)
        except Outdated:
            self.open()
            return None
        except Conflict:
            # A smaller batch is less likely to lose again, and quicker to redo.
            self._in_doubt = None
            self._metrics.conflicts.inc()
            self._size = max(min(self._size, len(requests)) // 2, 1)
            time.sleep(random.uniform(0, 0.002))
            return None
        self.durability.confirm(waited)
        self._in_doubt = None
        self._size = min(self._size + self._size // 2 + 1, self._settings.batch_size)
        return Commit(batch, outbox.parse_entries(entries))

    def make_durable(self) -> None:
        """Wait for all that Redis holds. Only a write of our own makes it answer for that."""
        if self.durability.waits:
            touch = Transaction(frees_memory=True)
            touch.add("HINCRBY", self.redis.keys.head, "barriers", 1)
            self.durability.confirm(touch.run(self.redis, self.durability.waits)[1:])

    def _open_collection(self) -> Collection:
        try:
            collection = Collection(self.redis, self._settings)
        except Conflict:
            raise Unavailable("redis", "the tree was replaced while it was being read") from None
        note = Transaction(frees_memory=True)
        editor = msgspec.json.encode(Editor.of(self._settings))
        note.put(self.redis.keys.head, {"editor": editor})
        note.run(self.redis)
        tree = collection.head.tree
        log(
            logging.INFO,
            "collection_opened",
            f"serving {collection.head.count('items'):,} items",
            model=self._settings.model,
            tree=tree.kind if tree and collection.tree is not None else "local",
        )
        return collection

    def _settle_doubt(self, batch: Batch) -> Commit | None:
        """The last commit got no reply. If it ran, its entry is in the outbox.

        Otherwise the events are simply worked through again: should that commit have run after
        all, and been published by another worker, their ids make them duplicates.
        """
        entries, _ = outbox.waiting(self.redis)
        tokens = [entry.token for entry in entries]
        commit = None
        if batch.token in tokens:
            self.make_durable()
            commit = Commit(batch, entries[: tokens.index(batch.token) + 1])
        self._in_doubt = None
        return commit

    def _work_through(
        self, requests: Sequence[Request], positions: Positions
    ) -> tuple[Batch, Transaction]:
        """A batch ends before an event that fails, and that event is then tried alone.

        Reads that straddle another worker's commit can make a good event fail, so it is set aside
        only when it has failed several times in the same way, or very often.
        """
        failures: Counter[str] = Counter()
        defects: dict[str, str] = {}
        while True:
            try:
                batch = Batch(self._view(requests), requests, now_ms(), defects)
                return batch, batch.transaction(positions(len(batch.outcomes)))
            except Defect as defect:
                if defects:
                    raise
                name, reason = defect.request.id, str(defect)
                before = [request.id for request in requests].index(name)
                requests = requests[: before or 1]
                failures[reason] += not before
                if failures[reason] == _SAME_FAILURES or failures.total() == _ANY_FAILURES:
                    defects[name] = reason
                    log(logging.ERROR, "defect", "an event is set aside", id=name, error=defect)

    def _view(self, requests: Sequence[Request]) -> View:
        collection = self._collection or self.open()
        try:
            return View(self.redis, collection, requests)
        except (Conflict, Unavailable, UserError):
            raise
        except Exception:  # Reading event by event shows which one is to blame.
            return View(self.redis, collection, requests, prefetch=False)
