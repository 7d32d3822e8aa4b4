"""How the reader speaks of a user's data."""

import logging
from collections.abc import Callable, Sequence
from typing import TypeAlias

Progress: TypeAlias = Callable[[str], object]
"""Is told now and then what is being done, in a few words."""

_log = logging.getLogger("clustermend.reading")


def note(message: str) -> None:
    """Say what was assumed. With logging left alone, it goes to standard error."""
    _log.warning("note: %s", message)


def shown(value: object) -> str:
    """A value, short and with its control characters escaped."""
    if isinstance(value, str):
        return repr(value[:60]) + "…" * (len(value) > 60)
    return shown(repr(value))[1:].removesuffix("'")


def listed(values: Sequence[str], most: int = 40) -> str:
    """The values in a row, or the first of them."""
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(shown, values[:most])) + rest
