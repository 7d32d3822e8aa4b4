"""Converting a table's cell to an id, a label or text.

A cell that cannot be converted raises ValueError. The message starts with a verb ("holds ...",
"is empty ..."), because `Table.read` puts the column's name in front of it.
"""

import re
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import numpy as np

from clustermend_worker.files.reading.messages import show_value
from clustermend_worker.wire.events import MAX_ID_LENGTH

_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True, slots=True)
class UnusableCell:
    """A spreadsheet cell that is not empty but has no value, such as the error #N/A."""

    description: str


def as_id(cell: Any) -> str:
    """Return the cell as an item's id, which may not be empty."""
    if (item := as_label(cell)) is None:
        raise ValueError("is empty, but must hold an id")
    return item


def as_label(cell: Any) -> str | None:
    """Return the cell as the id of an item or a cluster, or None if the cell is empty."""
    if type(cell) is not str:
        if isinstance(cell, list | dict | np.ndarray):
            raise ValueError(f"holds {show_value(cell)}, not a single value")
        if isinstance(cell, float) and abs(cell) >= 1e15:
            raise ValueError(f"holds the number {cell}, which has lost digits; store ids as text")
        cell = as_text(cell)
    if len(cell) > MAX_ID_LENGTH:
        raise ValueError(
            f"holds an id of {len(cell):,} characters, {show_value(cell)}; "
            f"the limit is {MAX_ID_LENGTH:,}"
        )
    if not cell.isascii() and _SURROGATE.search(cell):
        raise ValueError(f"holds {show_value(cell)}, which is not valid Unicode")
    label: str = cell
    return label or None


def as_text(cell: Any) -> str:
    """Return the cell as text. Null gives "", and so does NaN, pandas' mark of a missing value."""
    match cell:
        case str():
            return cell
        case None:
            return ""
        case bool():
            return str(cell).lower()
        case float():
            if cell != cell:  # Only NaN differs from itself.
                return ""
            return str(int(cell) if cell.is_integer() else cell)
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
        case UnusableCell():
            raise ValueError(f"holds {cell.description}")
    return str(cell)


def clean_text(text: str) -> str:
    """Strip the text, turn its line ends into LF, and replace unpaired surrogates with U+FFFD.

    Only JSON can bring an unpaired surrogate, as an escape, and UTF-8 cannot encode one.
    """
    text = text.strip()
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)
