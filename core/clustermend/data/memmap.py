"""Allocation of arrays that may be larger than memory, by mapping them from temporary files."""

import os
import tempfile
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

MIN_MAPPED_BYTES = 1 << 29
"""The size from which an array is backed by a file, so that the system can page parts out."""


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Allocate an uninitialised array, like `numpy.empty`.

    A large array is mapped from an unnamed file in TMPDIR. If there is no room for that file, the
    array is allocated in memory after all.
    """
    size = prod(shape) * np.dtype(dtype).itemsize
    if size >= MIN_MAPPED_BYTES:
        with suppress(OSError), tempfile.TemporaryFile() as file:
            # Reserve the space first: a write to a mapped file on a full disk kills the process.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            return np.asarray(np.memmap(file, dtype, "r+", shape=shape))
    return np.empty(shape, dtype)
