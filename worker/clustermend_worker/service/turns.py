"""Preventing starvation, by giving a turn to a batch that keeps losing races.

Commits are optimistic, so a slow edit can lose again and again to quick edits of the same cluster.
Its worker then takes a *turn*: a lease in Redis, during which no other worker can commit. The lease
ends with its holder's commit, or expires after a few times what the batch should take.
"""

import random
from collections import deque
from collections.abc import Callable

from clustermend_worker.clock import Clock
from clustermend_worker.store.leases import Lease

# A turn holds up all other workers, so it is taken only after this many lost races in a row.
_LOSSES_BEFORE_TURN = 3
# A lease lasts this many times as long as a lost attempt took, and at least _MIN_LEASE_SECONDS, so
# that a slower attempt still fits into it.
_LEASE_FACTOR = 3
_MIN_LEASE_SECONDS = 1.0
# While another worker has the turn, the longest pause between two checks grows between these.
_MIN_BACKOFF_SECONDS = 0.002
_MAX_BACKOFF_SECONDS = 0.05


class Turns:
    """One worker's count of lost races, and its use of the lease. `max_seconds` limits a turn."""

    def __init__(self, lease: Lease, max_seconds: float, clock: Clock) -> None:
        self._lease = lease
        self._max_seconds = max_seconds
        self._clock = clock
        self._losses = 0
        self._attempt_started_at = 0.0
        # The shorter of the last two lost attempts counts, as one may have included a freeze.
        self._durations: deque[float] = deque(maxlen=2)

    def wait(self, heartbeat: Callable[[], None]) -> None:
        """Block until the next attempt may begin.

        After a success, this returns at once. After a lost race, it waits until no other worker
        has the turn, and after several lost races it also takes the turn.
        """
        lease_seconds = 0.0  # With 0, `take` only checks that nobody else has the lease.
        if self._losses >= _LOSSES_BEFORE_TURN:
            needed = max(_LEASE_FACTOR * min(self._durations), _MIN_LEASE_SECONDS)
            lease_seconds = min(needed, self._max_seconds)
        backoff = _MIN_BACKOFF_SECONDS
        while self._losses:
            # The pause is random, so that two workers do not keep racing in step.
            self._clock.sleep(random.uniform(0, backoff))
            if self._lease.take(lease_seconds):
                break
            heartbeat()
            backoff = min(backoff * 1.5, _MAX_BACKOFF_SECONDS)
        self._attempt_started_at = self._clock.monotonic()

    def record_loss(self) -> None:
        """Record that the attempt lost a race, and how long it took."""
        self._losses += 1
        self._durations.append(self._clock.monotonic() - self._attempt_started_at)

    def record_win(self) -> None:
        """Record that the attempt was committed."""
        self._losses = 0
