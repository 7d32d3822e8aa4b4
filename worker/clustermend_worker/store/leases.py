"""Leases: locks that expire, so that a frozen or dead process cannot keep one.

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

RENEWED_LEASE_SECONDS = 10
"""How long a renewed lease outlasts its last renewal, and so how long a dead holder blocks."""


class Lease:
    """One process's handle on a lease.

    The lease is a field of the head. Its value is the expiry time by Redis's clock, followed by a
    random token that identifies the holder.
    """

    def __init__(self, redis: Redis, field: str) -> None:
        self._redis = redis
        self._field = field
        self._our_value = ABSENT

    def take(self, seconds: float = 0) -> bool:
        """Take or renew the lease for `seconds`. Return False if another process holds it.

        With 0 seconds, only check that no other process holds it, and clear what is left of it.
        """
        head = self._redis.keys.head
        old_value, time = self._redis.pipeline([["HGET", head, self._field], ["TIME"]])
        now = redis_time(time)
        if old_value not in (None, self._our_value) and int(old_value.split()[0]) > now:
            return False
        new_value = ABSENT
        if seconds:
            new_value = f"{now + int(seconds * 1000)} {secrets.token_hex(8)}".encode()
        if new_value or old_value:
            transaction = Transaction(even_when_full=True)
            transaction.expect(head, {self._field: old_value or ABSENT})
            if new_value:
                transaction.put(head, {self._field: new_value})
            else:
                transaction.delete(head, [self._field])
            try:
                transaction.run(self._redis)
            except Conflict:
                return False
        self._our_value = new_value
        return True

    def check_and_release_in(self, transaction: Transaction) -> None:
        """Make a transaction fail if another process has the lease, and release ours if it runs."""
        transaction.expect(self._redis.keys.head, {self._field: self._our_value})
        if self._our_value:
            transaction.delete(self._redis.keys.head, [self._field])

    def mark_released(self) -> None:
        """Note that we no longer hold the lease, once a transaction has released it."""
        self._our_value = ABSENT

    def release(self) -> None:
        """Release the lease, if we hold it."""
        if self._our_value:
            transaction = Transaction(even_when_full=True)
            self.check_and_release_in(transaction)
            self.mark_released()
            with suppress(Conflict):  # The lease has expired, and was cleared or taken since.
                transaction.run(self._redis)


@contextmanager
def holding(settings: Settings, field: str, heartbeat: Callable[[], None]) -> Iterator[bool]:
    """Try to hold a lease for the length of a `with` block, and yield whether that worked.

    While the lease is held, a thread renews it and calls `heartbeat` each time.
    """

    def renew() -> None:
        while not done.wait(RENEWED_LEASE_SECONDS / 5):
            heartbeat()
            with suppress(Unavailable):
                lease.take(RENEWED_LEASE_SECONDS)

    with Redis(settings) as redis:
        lease = Lease(redis, field)
        done = threading.Event()
        if not lease.take(RENEWED_LEASE_SECONDS):
            yield False
            return
        thread = threading.Thread(target=renew, daemon=True)
        thread.start()
        try:
            yield True
        finally:
            done.set()
            thread.join()
            with suppress(Unavailable):
                lease.release()
