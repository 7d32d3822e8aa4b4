"""How the reader speaks of a user's data."""

import logging
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, TypeAlias

from clustermend_worker.errors import UserError

StatusLine: TypeAlias = Callable[[str], object]
"""Is told now and then what is being done, in a few words."""

_log = logging.getLogger("clustermend.reading")


def note(message: str) -> None:
    """Say what was assumed. With logging left alone, it goes to standard error."""
    _log.warning("note: %s", message)


def damaged(name: str, cause: object) -> UserError:
    """The error for a file whose format's own reader gave up."""
    return UserError(f"{name} is cut off or damaged: {str(cause)!r:.300}")


def imported(module: str, extra: str, name: str) -> Any:
    """The module that reads this file, or an error that names the extra which brings it."""
    try:
        return import_module(module)
    except ImportError:
        raise UserError(f"reading {name} needs: pip install 'clustermend[{extra}]'") from None


def shown(value: object) -> str:
    """A value, short and with its control characters escaped."""
    text = value if isinstance(value, str) else repr(value)
    return (repr(text[:60]) if text is value else text[:60]) + "…" * (len(text) > 60)


def listed(values: Sequence[str], most: int = 40) -> str:
    """The values in a row, or the first of them."""
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(shown, values[:most])) + rest
