"""Giving a turn to a batch that keeps losing races, as a long edit does beside short ones.

The worker takes a lease, and while that lasts no other commits. It ends with the holder's commit,
or by itself after a few times what the batch should take.
"""

import random
from collections import deque
from collections.abc import Callable

from clustermend_worker.clock import Clock
from clustermend_worker.store.leases import Lease

_RACES = 3
_SHORTEST_SECONDS = 1.0
_MARGIN = 3
_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.05


class Turns:
    """`longest` is the most seconds that a turn may last."""

    def __init__(self, lease: Lease, longest: float, clock: Clock) -> None:
        self._lease, self._longest, self._clock = lease, longest, clock
        self._lost = 0
        self._began = 0.0
        self._durations: deque[float] = deque(maxlen=2)  # One alone may be a freeze.

    def wait(self, beat: Callable[[], None]) -> None:
        """Return when a try may begin. After a lost race, the turn may be another worker's."""
        seconds, pause = 0.0, _FIRST_PAUSE
        if self._lost >= _RACES:
            seconds = min(max(_MARGIN * min(self._durations), _SHORTEST_SECONDS), self._longest)
        while self._lost:
            self._clock.sleep(random.uniform(0, pause))  # So that two workers do not race in step.
            if self._lease.take(seconds):
                break
            beat()
            pause = min(pause * 1.5, _LONGEST_PAUSE)
        self._began = self._clock.monotonic()

    def lost(self) -> None:
        self._lost += 1
        self._durations.append(self._clock.monotonic() - self._began)

    def won(self) -> None:
        self._lost = 0
