"""Tuning Python, BLAS and the C allocator for low latency."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from threadpoolctl import threadpool_limits

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def tune() -> None:
    """Call this once, when the modules are imported and before the first event."""
    import_module("scipy.cluster.hierarchy")  # Or the first split would wait for it.
    # An edit's matrices are small. More BLAS threads would only spin, on cores that others need.
    threadpool_limits(1)
    gc.freeze()
    if platform.libc_ver()[0] == "glibc":
        # Keep some freed memory. Getting it from the system again is a third of a large split.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 64 << 20)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the cycle collector for one batch, whose objects reference counting frees anyway.

    The Kafka client does leave cycles, which are then collected between batches, a few at a time.
    With a higher threshold instead, they would pile up and cause pauses of tens of milliseconds.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
