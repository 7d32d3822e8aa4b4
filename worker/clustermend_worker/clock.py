"""The clock, as a value that is passed in, so that tests and replays can control time.

The engine and the service read no other clock.
"""

import time
from collections.abc import Callable
from typing import NamedTuple


def now_ms() -> int:
    """Return the time in milliseconds since the epoch, which is the form that is stored."""
    return time.time_ns() // 1_000_000


class Clock(NamedTuple):
    """The functions that tell the time and wait. By default they use the system's clock.

    Attributes:
        now_ms: returns the time to record, in milliseconds since the epoch.
        monotonic: returns seconds from an arbitrary start, for durations and deadlines.
        sleep: waits for the given number of seconds.
    """

    now_ms: Callable[[], int] = now_ms
    monotonic: Callable[[], float] = time.monotonic
    sleep: Callable[[float], None] = time.sleep
