"""Formatting users' text, counts and times for messages and for the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime

# These widths, in characters, keep one long value from filling the screen.
_MAX_QUOTED_WIDTH = 80
_MAX_TEXT_WIDTH = 90
_MAX_ID_PADDING = 24


def printable(text: str) -> str:
    """Escape line breaks, terminal control codes and other invisible characters in the text."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def quoted(name: str) -> str:
    """Return a user's id in quotes, escaped and shortened, for use in a message."""
    return repr(_shorten(name, _MAX_QUOTED_WIDTH))


def counted(count: int, noun: str) -> str:
    """Return the count and the noun, with a plural s if needed: "1 item" or "1,200 items"."""
    plural = "" if count == 1 else "s"
    return f"{count:,} {noun}{plural}"


def short_list(names: Sequence[str], limit: int = 8) -> str:
    """Join the first `limit` names with commas, and say how many more there are."""
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(map(printable, names[:limit])) + rest


def item_lines(items: Sequence[str], texts: Mapping[str, str], limit: int) -> Iterator[str]:
    """Yield an indented line with the id and the start of the text, for the first `limit` items."""
    names = [printable(item) for item in items[:limit]]
    width = min(max(map(len, names), default=0), _MAX_ID_PADDING)
    for item, name in zip(items, names, strict=False):
        text = printable(" ".join(texts.get(item, "").split()))
        yield f"  {name:{width}}  {_shorten(text, _MAX_TEXT_WIDTH)}".rstrip()
    if len(items) > limit:
        yield f"  and {len(items) - limit:,} more"


def to_datetime(milliseconds: int) -> datetime:
    """Convert a stored time, in milliseconds since the epoch, to a datetime in UTC."""
    return datetime.fromtimestamp(milliseconds / 1000, UTC)


def _shorten(text: str, width: int) -> str:
    return text if len(text) <= width else text[:width] + "…"
