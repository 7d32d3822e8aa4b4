"""How a long job reports its progress."""

from collections.abc import Callable

StageProgress = Callable[[str, float], None]
"""A callback that takes the name of the current stage, and the share of it that is done."""
