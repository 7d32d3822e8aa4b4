"""Users' text and our figures, fit for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime

_TEXT = 90


def printable(text: str) -> str:
    """The text with line breaks, terminal escapes and other invisible characters spelt out."""
    if text.isprintable():
        return text
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in text)


def quoted(name: str) -> str:
    """A user's id, fit for a message."""
    return repr(name if len(name) <= 80 else name[:80] + "…")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some_of(names: Sequence[str], most: int = 8) -> str:
    """The names in a row, or the first of them."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(printable, names[:most])) + rest


def item_lines(items: Sequence[str], texts: Mapping[str, str], most: int) -> Iterator[str]:
    """The first items, indented, each with the start of its text."""
    names = [printable(item) for item in items[:most]]
    width = min(max(map(len, names), default=0), 24)
    for item, name in zip(items, names, strict=False):
        text = printable(" ".join(texts.get(item, "").split()))
        yield f"  {name:{width}}  {text[:_TEXT]}{'…' * (len(text) > _TEXT)}".rstrip()
    if len(items) > most:
        yield f"  and {len(items) - most:,} more"


def moment(milliseconds: int) -> datetime:
    return datetime.fromtimestamp(milliseconds / 1000, UTC)
