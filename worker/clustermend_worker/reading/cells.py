"""What a cell means as an id, as text, as a number or as a vector.

A cell that means nothing of the kind raises ValueError, with words that follow a column's name.
"""

import re
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import numpy as np

from clustermend.arrays import Floats
from clustermend_worker.events import MAX_ID_LENGTH
from clustermend_worker.reading.limits import MAX_MAGNITUDE
from clustermend_worker.reading.messages import shown

_SURROGATE = re.compile("[\ud800-\udfff]")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"[\d.]\s+[-+−\d.]")


@dataclass(frozen=True, slots=True)
class Unusable:
    """A spreadsheet's cell that has no value, and yet is not empty."""

    what: str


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


def well_formed(text: str) -> str:
    """The text without halves of characters, which JSON can hold and UTF-8 cannot."""
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)


class Numbers:
    """Reads the numbers of one file, which may have a decimal point or a decimal comma.

    Whether 1,234 is a fraction is settled by the file's other numbers: see `doubt`.
    """

    def __init__(self, decimal_comma: bool) -> None:
        self._expected = "," if decimal_comma else "."
        self._mark: str | None = None
        self._example = ""
        self._settled = False

    def read(self, cell: Any) -> float:
        """One finite number."""
        if cell is None or cell == "":
            raise ValueError("is empty, but must hold a number")
        if isinstance(cell, Unusable):
            raise ValueError(f"holds {cell.what}")
        if type(cell) is str and not (self._settled and self._mark == "." and "," not in cell):
            self._observe(cell)
        try:
            number = _number(cell) if type(cell) is str else float(cell)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"holds {shown(cell)}, which is not a number") from None
        if not abs(number) <= MAX_MAGNITUDE:
            raise ValueError(f"holds {unfit(number)}")
        return number

    def doubt(self) -> str | None:
        """After the last number: why they are ambiguous, if they are."""
        if self._mark in (None, self._expected) or self._settled:
            return None
        if (
            self._mark == "."
            and self._example.lstrip("+-")[:2] == "1."
            and self._example[-3:] == "000"
        ):
            return None
        return (
            f"{shown(self._example)} may be a fraction or a number of thousands; write numbers "
            "without thousands separators, and fractions with more or fewer than three decimals"
        )

    def _observe(self, cell: str) -> None:
        if "," in cell and "." in cell:
            raise ValueError(f"holds {shown(cell)}; write numbers without thousands separators")
        if mark := "," if "," in cell else "." if "." in cell else None:
            if self._mark not in (None, mark):
                raise ValueError(
                    f"holds {shown(cell)}, but an earlier number is {shown(self._example)}; "
                    "use one decimal mark, and no thousands separators"
                )
            self._mark, self._example = mark, self._example or cell
            self._settled = self._settled or not _GROUPED.fullmatch(cell)


def as_vector(cell: Any) -> Floats:
    """A list of numbers, or one written out: [1, 2], [1 2], {1,2} or 0,5; 1,5."""
    if isinstance(cell, np.ndarray) and len(cell):
        return cell
    if isinstance(cell, str):
        cell = _entries(cell)
    if cell is None or (isinstance(cell, list | np.ndarray) and not len(cell)):
        raise ValueError("is empty; an item without features needs a vector of zeros")
    if not isinstance(cell, list):
        raise ValueError(f"holds {shown(cell)}, not a list of numbers")
    try:
        return np.fromiter(map(float, cell), np.float64, len(cell))
    except (TypeError, ValueError, OverflowError):
        numbers = Numbers(decimal_comma=True)
        return np.array([numbers.read("null" if entry is None else entry) for entry in cell])


def unfit(number: float) -> str:
    """What is wrong with a number that is not within the limit."""
    if np.isfinite(number):
        return f"{number:g}, beyond the limit of ±{MAX_MAGNITUDE:g}"
    return "NaN" if np.isnan(number) else "infinity"


def _number(written: str) -> float:
    if "_" in written:
        raise ValueError
    try:
        return float(written)
    except ValueError:
        written = written.replace(",", ".").replace("−", "-").strip()
        return float(
            Decimal(float(written[:-1]).__repr__()) / 100 if written[-1:] == "%" else written
        )


def _entries(written: str) -> list[str]:
    inner = written.strip().strip("[](){}").strip()
    if "..." in inner:
        raise ValueError("holds a vector that NumPy shortened with '...'; save it as a list")
    if ";" in inner:
        return inner.split(";")
    if "," not in inner or _SPACED.search(inner):
        return inner.split()
    return inner.split(
        ", " if inner.count(", ") == inner.count(",") // 2 > 0 and "." not in inner else ","
    )


def is_list(cell: Any) -> bool:
    """Whether a cell is a list of numbers rather than one."""
    return isinstance(cell, list | np.ndarray) or (
        isinstance(cell, str)
        and bool(re.search(r"^\s*[\[({]|;|,.*,|\..*,|[\d.],?\s+[-+\d.]", cell))
    )
