"""Helpers for the notes, errors and progress reports about a user's file."""

import logging
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, TypeAlias

from clustermend_worker.errors import UserError

StatusLine: TypeAlias = Callable[[str], object]
"""A callback that is given a short description of the current step from time to time."""

_MAX_VALUE_CHARACTERS = 60
"""The most characters of a value that a message shows, since a cell can be of any length."""

_log = logging.getLogger("clustermend.reading")


def note(message: str) -> None:
    """Log an assumption made about a file. Unless logging is set up, it goes to standard error."""
    _log.warning("note: %s", message)


def damaged_error(file_name: str, cause: object) -> UserError:
    """Return the error for a file that the library for its format could not parse."""
    return UserError(f"{file_name} is cut off or damaged: {str(cause)!r:.300}")


def import_extra(module: str, extra: str, file_name: str) -> Any:
    """Import an optional module that a file needs, or raise an error that names its pip extra."""
    try:
        return import_module(module)
    except ImportError:
        raise UserError(f"reading {file_name} needs: pip install 'clustermend[{extra}]'") from None


def show_value(value: object) -> str:
    """Format a value for a message: shortened, with control characters escaped and text quoted."""
    if isinstance(value, str):
        text = value
        start = repr(text[:_MAX_VALUE_CHARACTERS])
    else:
        text = repr(value)
        start = text[:_MAX_VALUE_CHARACTERS]
    return f"{start}…" if len(text) > _MAX_VALUE_CHARACTERS else start


def show_list(values: Sequence[str], limit: int = 40) -> str:
    """Format the first `limit` values for a message, and say how many more there are."""
    rest = f" and {len(values) - limit:,} more" if len(values) > limit else ""
    return ", ".join(map(show_value, values[:limit])) + rest
