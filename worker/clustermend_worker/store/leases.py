"""A right that one process holds for a limited time, so that a frozen one cannot keep it.

A lease only decides who goes first. What is stored never depends on it: every commit still checks
all that it read.
"""

import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from clustermend_worker.errors import Conflict, Unavailable
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.outbox import redis_time
from clustermend_worker.store.transaction import ABSENT, Transaction

KEPT_SECONDS = 10


class Lease:
    """A field of the head, with its end by Redis's clock and a token of its holder's."""

    def __init__(self, redis: Redis, field: str) -> None:
        self._redis, self._field, self._own = redis, field, ABSENT

    def take(self, seconds: float = 0) -> bool:
        """Hold it for so long from now, unless another does. With 0, only see that nobody does."""
        head = self._redis.keys.head
        found, time = self._redis.pipeline([["HGET", head, self._field], ["TIME"]])
        now = redis_time(time)
        if found not in (None, self._own) and int(found.split()[0]) > now:
            return False
        own = f"{now + int(seconds * 1000)} {secrets.token_hex(8)}".encode() if seconds else ABSENT
        if own or found:
            transaction = Transaction(even_when_full=True)
            transaction.expect(head, {self._field: found or ABSENT})
            if own:
                transaction.put(head, {self._field: own})
            else:
                transaction.delete(head, [self._field])
            try:
                transaction.run(self._redis)
            except Conflict:
                return False
        self._own = own
        return True

    def yield_to(self, transaction: Transaction) -> None:
        """Make a transaction fail while another holds the lease, and otherwise end ours."""
        transaction.expect(self._redis.keys.head, {self._field: self._own})
        if self._own:
            transaction.delete(self._redis.keys.head, [self._field])

    def forget(self) -> None:
        """Call this once such a transaction has run."""
        self._own = ABSENT

    def release(self) -> None:
        if self._own:
            transaction = Transaction(even_when_full=True)
            self.yield_to(transaction)
            self.forget()
            with suppress(Conflict):  # It has run out, and someone has cleared it away.
                transaction.run(self._redis)


@contextmanager
def kept(settings: Settings, field: str, beat: Callable[[], None]) -> Iterator[bool]:
    """Try to take a lease, and yield whether that worked. A thread renews it, and calls `beat`."""

    def renew() -> None:
        while not done.wait(KEPT_SECONDS / 5):
            beat()
            with suppress(Unavailable):
                lease.take(KEPT_SECONDS)

    with Redis(settings) as redis:
        lease, done = Lease(redis, field), threading.Event()
        if not lease.take(KEPT_SECONDS):
            yield False
            return
        (thread := threading.Thread(target=renew, daemon=True)).start()
        try:
            yield True
        finally:
            done.set()
            thread.join()
            with suppress(Unavailable):
                lease.release()
