"""Callbacks that report the progress of a long computation, such as building a tree."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[float], None]
"""A callback that is given the fraction of the work done, which never falls and ends at 1."""


def silent(fraction: float) -> None:
    """Ignore a progress report. This is the default callback."""


def stage(progress: Progress, start: float, end: float) -> Progress:
    """Return the callback for a step that takes the overall progress from `start` to `end`."""
    return lambda fraction: progress(min(start + fraction * (end - start), end))
