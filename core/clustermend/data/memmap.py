"""Arrays that may be larger than the memory."""

import os
import tempfile
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

LARGE = 1 << 29
"""From so many bytes on, an array lies in a file, and the system keeps in memory what fits."""


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """As `numpy.empty`. A large array is mapped from a nameless file, if TMPDIR has room for it."""
    if (size := prod(shape) * np.dtype(dtype).itemsize) >= LARGE:
        with suppress(OSError), tempfile.TemporaryFile() as file:
            # Claim the room now: a write to a mapped file on a full disk kills the process.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            return np.asarray(np.memmap(file, dtype, "r+", shape=shape))
    return np.empty(shape, dtype)
