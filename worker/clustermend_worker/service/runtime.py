"""Python, BLAS and the C allocator, set up for a process whose pauses are users' waits."""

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
        # Keep some freed memory. To get its pages anew takes a third of a large split's time.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 64 << 20)


@contextmanager
def collector_paused() -> Iterator[None]:
    """For a batch, which allocates much and frees nearly all of it unaided.

    The Kafka client does leave cycles. They go between batches, a few at a time: with a higher
    threshold instead, they would pile up and stop the worker for tens of milliseconds.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
