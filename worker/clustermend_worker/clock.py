"""Time, as something that is passed in. The engine and the service read no other clock."""

import time
from collections.abc import Callable
from typing import NamedTuple


def now_ms() -> int:
    """The time in milliseconds since the epoch, as it is stored."""
    return time.time_ns() // 1_000_000


class Clock(NamedTuple):
    """The system's clock, unless a test or a replay gives other functions.

    Attributes:
        now_ms: the time to record.
        monotonic: seconds from any start, for durations and deadlines.
        sleep: waits for so many seconds.
    """

    now_ms: Callable[[], int] = now_ms
    monotonic: Callable[[], float] = time.monotonic
    sleep: Callable[[float], None] = time.sleep
