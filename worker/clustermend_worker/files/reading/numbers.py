"""Converting a table's cells to numbers and vectors.

As in `cells`, a bad cell raises a ValueError whose message follows the column's name.
"""

import re
import unicodedata
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from clustermend.data.arrays import Floats
from clustermend.data.magnitude import MAX_MAGNITUDE, BadNumber, first_bad_number
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.cells import UnusableCell
from clustermend_worker.files.reading.limits import MAX_DIMENSIONS
from clustermend_worker.files.reading.messages import show_value
from clustermend_worker.files.reading.table import Table

# In a number such as 1,234 or 12.500, the mark could be a thousands separator.
_MAYBE_THOUSANDS = re.compile(r"(?!1\.000)[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACE_BETWEEN_NUMBERS = re.compile(r"[\d.]\s+[-+−\d.]")
_LOOKS_LIKE_LIST = re.compile(rf"^\s*[\[({{]|;|[.,].*,|, |{_SPACE_BETWEEN_NUMBERS.pattern}")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")  # NumPy 2 prints 1.5 as np.float32(1.5).
_decode_json_list = msgspec.json.Decoder(list[float]).decode


class NumberReader:
    """A parser for the numbers of one file, which may use a decimal point or a decimal comma.

    A number such as 1,234 is ambiguous. It is accepted as a fraction if another number in the file
    shows that the comma is the decimal mark, or if the file's format suggests so.
    """

    def __init__(self) -> None:
        self._mark = ""  # The point or comma that the numbers so far have used.
        self._example = ""  # The first number that had the mark.
        self._is_mark_certain = False

    def read(self, cell: Any) -> float:
        """Return the cell as a finite number within `MAX_MAGNITUDE`."""
        if cell is None or cell == "":
            raise ValueError("is empty, but must hold a number")
        if isinstance(cell, UnusableCell):
            raise ValueError(f"holds {cell.description}")
        # Once the mark is known to be a point, a cell without a comma can show nothing new.
        if type(cell) is str and (not self._is_mark_certain or self._mark != "." or "," in cell):
            self._track_decimal_mark(cell)
        try:
            number = _parse_number(cell) if type(cell) is str else float(cell)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"holds {show_value(cell)}, which is not a number") from None
        if not abs(number) <= MAX_MAGNITUDE:  # Written with `not`, this is true of NaN too.
            raise ValueError(f"holds {BadNumber(0, number)}")
        return number

    def check_unambiguous(self, table: Table) -> None:
        """Raise `UserError` if the decimal mark is still in doubt. Call it after the last row."""
        if not self._is_mark_certain and self._mark not in ("", table.decimal_mark):
            raise UserError(
                f"{table.name}: {show_value(self._example)} may be a fraction or a number of "
                "thousands; write numbers without thousands separators, and fractions with more or "
                "fewer than three decimals"
            )

    def _track_decimal_mark(self, cell: str) -> None:
        """Record the cell's decimal mark, and refuse it if an earlier number had the other mark."""
        if "," in cell:
            if "." in cell:
                raise ValueError(
                    f"holds {show_value(cell)}; write numbers without thousands separators"
                )
            mark = ","
        elif "." in cell:
            mark = "."
        else:
            return
        if self._mark not in ("", mark):
            raise ValueError(
                f"holds {show_value(cell)}, but an earlier number is {show_value(self._example)}; "
                "use one decimal mark, and no thousands separators"
            )
        self._mark = mark
        self._example = self._example or cell
        self._is_mark_certain = self._is_mark_certain or not _MAYBE_THOUSANDS.fullmatch(cell)


class VectorColumns:
    """A collector of vectors, from one column of lists or from one column for each dimension."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self.columns = columns
        self._table = table
        self._numbers = NumberReader()
        self._data = bytearray()
        self._dtype = np.dtype(np.float64)
        self._list_length = 0  # It stays 0 if each cell holds a single number.

    def add(self, cell: Any) -> None:
        """Append the next cell. Cells must arrive row by row, in the order of `columns`."""
        # The first cell decides whether the column holds lists, and their length and precision.
        if not self._data and len(self.columns) == 1 and _is_list(cell):
            first = as_vector(cell)
            if len(first) > MAX_DIMENSIONS:
                raise ValueError(f"has {len(first):,} dimensions; the limit is {MAX_DIMENSIONS:,}")
            self._list_length = len(first)
            self._dtype = np.promote_types(first.dtype, np.float32)
        if not self._list_length:
            self._data += np.float64(self._numbers.read(cell)).tobytes()
            return
        vector = as_vector(cell)
        if len(vector) != self._list_length:
            raise ValueError(
                f"holds {len(vector):,} numbers, but the first vector has {self._list_length:,}"
            )
        self._data += vector.astype(self._dtype, copy=False).tobytes()

    def finish(self) -> Floats:
        """Check the vectors, and return them as a matrix with a row for each row of the table."""
        self._numbers.check_unambiguous(self._table)
        width = self._list_length or len(self.columns)
        matrix = np.frombuffer(self._data, self._dtype).reshape(-1, width)
        if bad := first_bad_number(matrix):
            name = show_value(self._table.name_of(self.columns[0]))
            location = self._table.location_of_index(bad.row)
            raise UserError(f"{self._table.name}, {location}: {name} holds {bad}")
        return matrix


def as_vector(cell: Any) -> Floats:
    """Return a list of numbers, or text such as [1, 2], [1 2], {1,2} or 0,5; 1,5, as an array."""
    if cell is None:
        cell = []
    entries = _split_vector(cell) if isinstance(cell, str) else cell
    if not isinstance(entries, list | np.ndarray):
        raise ValueError(f"holds {show_value(cell)}, not a list of numbers")
    if not len(entries):
        raise ValueError("is empty; an item without features needs a vector of zeros")
    if isinstance(entries, np.ndarray):
        return entries
    try:
        return np.fromiter(map(float, entries), np.float64, len(entries))
    except (TypeError, ValueError, OverflowError):
        # The slower reader accepts more spellings, and its error names the bad entry.
        numbers = NumberReader()
        return np.array([numbers.read("null" if entry is None else entry) for entry in entries])


def _parse_number(text: str) -> float:
    """Parse a number that may have a decimal comma, a Unicode minus sign or a per cent sign."""
    if "_" in text:  # Python would read 1_0 as 10.
        raise ValueError
    try:
        return float(text)
    except ValueError:
        text = unicodedata.normalize("NFKC", text).replace(",", ".").replace("−", "-")
        return float(re.sub(r"\s*%\s*$", "e-2", text))


def _split_vector(text: str) -> list[Any]:
    """Split the text of a vector into its entries, which are floats or unparsed strings."""
    with suppress(msgspec.DecodeError, UnicodeError):
        return _decode_json_list(text)
    inner = _NUMPY_SCALAR.sub(r"\1", text).strip().strip("[](){}").strip()
    if "..." in inner:
        raise ValueError("holds a vector that NumPy shortened with '...'; save it as a list")
    if ";" in inner:
        return inner.split(";")
    if "," in inner and not _SPACE_BETWEEN_NUMBERS.search(inner):
        return inner.split(",")
    return inner.split()


def _is_list(cell: Any) -> bool:
    """Return whether the cell holds a list of numbers rather than a single number."""
    if type(cell) is str:
        return bool(_LOOKS_LIKE_LIST.search(cell))
    return isinstance(cell, list | np.ndarray)
