"""Tuning Python, BLAS and the C allocator for low latency."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from threadpoolctl import threadpool_limits

# The numbers of two `mallopt` parameters, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def tune_runtime() -> None:
    """Tune this process. Call it once, after the imports and before the first event."""
    # SciPy is imported lazily elsewhere, which would delay the first split.
    import_module("scipy.cluster.hierarchy")
    # An edit's matrices are small. More BLAS threads would only spin, on cores that others need.
    threadpool_limits(1)
    # Objects that exist by now stay for good, so the garbage collector need not scan them.
    gc.freeze()
    if platform.libc_ver()[0] == "glibc":
        # Keep some freed memory. Getting it from the system again takes a third of the time of a
        # large split.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 64 << 20)


@contextmanager
def gc_paused() -> Iterator[None]:
    """Pause the garbage collector for one batch, whose objects reference counting frees anyway.

    The Kafka client does leave reference cycles, which are then collected between batches, a few at
    a time. Raising the collector's threshold instead would let them pile up, and cause pauses of
    tens of milliseconds.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
