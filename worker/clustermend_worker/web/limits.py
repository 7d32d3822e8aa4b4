"""How much one caller may ask for."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable

from starlette.requests import Request

from clustermend_worker.web.answering import Refused
from clustermend_worker.wire.events import MAX_EVENT_BYTES

USUAL_RATE = 100
MOST_EVENTS, MOST_STREAMS = 1000, 100
REPORT_COST = 20
"""A reporter's event counts as so many requests, and so does a login that fails."""

_BURST_SECONDS, _CALLERS = 10, 10_000


class Buckets:
    """A token bucket for each of the latest callers. Without a rate there is no limit."""

    def __init__(self, rate: float | None, now: Callable[[], float]) -> None:
        self._rate, self._now, self._lock = rate, now, threading.Lock()
        self._full_at: OrderedDict[Hashable, float] = OrderedDict()

    def spend(self, caller: Hashable, cost: int = 1) -> None:
        if self._rate is None:
            return
        with self._lock:
            now = self._now()
            full_at = max(self._full_at.get(caller, now), now)
            if (wait := full_at - now - _BURST_SECONDS) > 0:
                detail = f"too many requests: the limit is {self._rate:g} a second"
                raise Refused(429, "too_fast", detail, {"Retry-After": str(math.ceil(wait))})
            self._full_at[caller] = full_at + cost / self._rate
            self._full_at.move_to_end(caller)
            if len(self._full_at) > _CALLERS:
                self._full_at.popitem(last=False)


async def body_of(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_EVENT_BYTES:
            raise Refused(413, "too_large", f"a request may have {MAX_EVENT_BYTES:,} bytes")
    return bytes(body)
