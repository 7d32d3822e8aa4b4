"""What a cell means as an id or as text.

A cell that means nothing of the kind raises ValueError, with words that follow a column's name.
"""

import re
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import numpy as np

from clustermend_worker.files.reading.messages import shown
from clustermend_worker.wire.events import MAX_ID_LENGTH

_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True, slots=True)
class Unusable:
    """A spreadsheet's cell that has no value, and yet is not empty."""

    what: str


def as_id(cell: Any) -> str:
    """An item's id."""
    if (item := as_label(cell)) is None:
        raise ValueError("is empty, but must hold an id")
    return item


def as_label(cell: Any) -> str | None:
    """The id of an item or a cluster, or None for an empty cell."""
    if type(cell) is not str:
        if isinstance(cell, list | dict | np.ndarray):
            raise ValueError(f"holds {shown(cell)}, not a single value")
        if isinstance(cell, float) and abs(cell) >= 1e15:
            raise ValueError(f"holds the number {cell}, which has lost digits; store ids as text")
        cell = as_text(cell)
    if len(cell) > MAX_ID_LENGTH:
        raise ValueError(
            f"holds an id of {len(cell):,} characters, {shown(cell)}; "
            f"the limit is {MAX_ID_LENGTH:,}"
        )
    if not cell.isascii() and _SURROGATE.search(cell):
        raise ValueError(f"holds {shown(cell)}, which is not valid Unicode")
    label: str = cell
    return label or None


def as_text(cell: Any) -> str:
    """A cell's text. Null and NaN, which is how pandas writes a gap, are empty."""
    match cell:
        case str():
            return cell
        case None:
            return ""
        case bool():
            return str(cell).lower()
        case float():
            return "" if cell != cell else str(int(cell) if cell.is_integer() else cell)
        case Decimal():
            return format(cell, "f")
        case datetime() if cell.time() == time():
            return cell.date().isoformat()
        case bytes():
            try:
                return cell.decode()
            except UnicodeDecodeError:
                raise ValueError("holds bytes that are not UTF-8 text") from None
        case list() | tuple() | np.ndarray():
            return " ".join(filter(None, map(as_text, cell)))
        case dict():
            return as_text(list(cell.values()))
        case Unusable():
            raise ValueError(f"holds {cell.what}")
    return str(cell)


def tidied(text: str) -> str:
    """With LF for line ends, and no halves of characters, which only JSON can hold."""
    text = text.strip()
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)
