"""The limits on callers: the rate of their requests, and the size of each request."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable

from starlette.requests import Request

from clustermend_worker.web.responses import Refused
from clustermend_worker.wire.events import MAX_EVENT_BYTES

DEFAULT_RATE = 100
"""Requests per second for each actor, on a server that has logins and no `api_rate_limit`."""
MAX_EVENTS = 1000
"""The most events that one request may hold."""
MAX_STREAMS = 100
"""The most `/changes` streams that may be open at once, since each of them polls Redis."""
REPORT_COST = 20
"""The number of requests that a reporter's event counts as, since an operator must review it."""
FAILED_LOGIN_COST = 20
"""The number of requests that a failed login counts as."""

_BURST_SECONDS = 10  # A caller may use this many seconds' worth of requests at once.
_MAX_CALLERS = 10_000  # Bounds the memory. The caller that has been idle longest is forgotten.


class RateLimiter:
    """A rate limiter with a token bucket for each recent caller.

    A bucket is stored as the time at which it will be full again.

    Args:
        rate: requests per second for each caller, or None for no limit.
        now: returns the time on a monotonic clock, in seconds.
    """

    def __init__(self, rate: float | None, now: Callable[[], float]) -> None:
        self._rate = rate
        self._now = now
        self._lock = threading.Lock()
        self._full_at: OrderedDict[Hashable, float] = OrderedDict()

    def spend(self, caller: Hashable, cost: int = 1) -> None:
        """Charge a caller for `cost` requests, or refuse with 429 if its bucket is already empty.

        A charge may overdraw the bucket, which then takes longer to refill.
        """
        if self._rate is None:
            return
        with self._lock:
            now = self._now()
            full_at = max(self._full_at.get(caller, now), now)
            wait = full_at - now - _BURST_SECONDS
            if wait > 0:
                detail = f"too many requests: the limit is {self._rate:g} a second"
                raise Refused(429, "too_fast", detail, {"Retry-After": str(math.ceil(wait))})
            self._full_at[caller] = full_at + cost / self._rate
            self._full_at.move_to_end(caller)
            if len(self._full_at) > _MAX_CALLERS:
                self._full_at.popitem(last=False)


async def read_body(request: Request) -> bytes:
    """Read a request's body, and refuse it with 413 as soon as it exceeds the size limit."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_EVENT_BYTES:
            raise Refused(413, "too_large", f"a request may have at most {MAX_EVENT_BYTES:,} bytes")
    return bytes(body)
