"""What cells mean as numbers and as vectors. As in `cells`, a bad one raises ValueError."""

import re
import unicodedata
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from clustermend.data.arrays import Floats
from clustermend.data.magnitude import MAX_MAGNITUDE, BadNumber, first_bad_number
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.cells import Unusable
from clustermend_worker.files.reading.limits import MAX_DIMENSIONS
from clustermend_worker.files.reading.messages import shown
from clustermend_worker.files.reading.table import Table

_MAYBE_THOUSANDS = re.compile(r"(?!1\.000)[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"[\d.]\s+[-+−\d.]")
_LIST = re.compile(rf"^\s*[\[({{]|;|[.,].*,|, |{_SPACED.pattern}")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_json_list = msgspec.json.Decoder(list[float]).decode


class NumberReader:
    """Reads the numbers of one file, which may have a decimal point or a decimal comma.

    Whether 1,234 is a fraction is settled by the file's other numbers, or else by its form.
    """

    def __init__(self) -> None:
        self._mark = self._example = ""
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
            raise ValueError(f"holds {BadNumber(0, number)}")
        return number

    def confirm(self, table: Table) -> None:
        """After the last number: refuse them if they are still ambiguous."""
        if not self._settled and self._mark not in ("", table.decimal_mark):
            raise UserError(
                f"{table.name}: {shown(self._example)} may be a fraction or a number of thousands; "
                "write numbers without thousands separators, and fractions with more or fewer "
                "than three decimals"
            )

    def _observe(self, cell: str) -> None:
        if "," in cell and "." in cell:
            raise ValueError(f"holds {shown(cell)}; write numbers without thousands separators")
        if mark := "," if "," in cell else "." if "." in cell else "":
            if self._mark not in ("", mark):
                raise ValueError(
                    f"holds {shown(cell)}, but an earlier number is {shown(self._example)}; "
                    "use one decimal mark, and no thousands separators"
                )
            self._mark, self._example = mark, self._example or cell
            self._settled = self._settled or not _MAYBE_THOUSANDS.fullmatch(cell)


class VectorColumns:
    """Collects the vectors from one column of lists, or from a column for each dimension."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self._table, self.columns = table, columns
        self._numbers, self._data = NumberReader(), bytearray()
        self._list_length, self._dtype = 0, np.dtype(np.float64)

    def add(self, cell: Any) -> None:
        """Take the next cell, row by row."""
        if not self._data and len(self.columns) == 1 and _is_list(cell):
            first = as_vector(cell)
            if len(first) > MAX_DIMENSIONS:
                raise ValueError(f"has {len(first):,} dimensions; the limit is {MAX_DIMENSIONS:,}")
            self._list_length, self._dtype = len(first), np.promote_types(first.dtype, np.float32)
        if not self._list_length:
            self._data += np.float64(self._numbers.read(cell)).tobytes()
        elif len(vector := as_vector(cell)) == self._list_length:
            self._data += vector.astype(self._dtype, copy=False).tobytes()
        else:
            raise ValueError(
                f"holds {len(vector):,} numbers, but the first vector has {self._list_length:,}"
            )

    def finish(self) -> Floats:
        """The matrix, with a row for each of the table's."""
        self._numbers.confirm(self._table)
        width = self._list_length or len(self.columns)
        matrix = np.frombuffer(self._data, self._dtype).reshape(-1, width)
        if bad := first_bad_number(matrix):
            name = shown(self._table.name_of(self.columns[0]))
            place = self._table.place(bad.row)
            raise UserError(f"{self._table.name}, {place}: {name} holds {bad}")
        return matrix


def as_vector(cell: Any) -> Floats:
    """A list of numbers, or one written out: [1, 2], [1 2], {1,2} or 0,5; 1,5."""
    entries = _entries(cell) if isinstance(cell, str) else [] if cell is None else cell
    if not isinstance(entries, list | np.ndarray):
        raise ValueError(f"holds {shown(cell)}, not a list of numbers")
    if not len(entries):
        raise ValueError("is empty; an item without features needs a vector of zeros")
    if isinstance(entries, np.ndarray):
        return entries
    try:
        return np.fromiter(map(float, entries), np.float64, len(entries))
    except (TypeError, ValueError, OverflowError):
        numbers = NumberReader()
        return np.array([numbers.read("null" if entry is None else entry) for entry in entries])


def _number(written: str) -> float:
    if "_" in written:  # Python would read 1_0 as 10.
        raise ValueError
    try:
        return float(written)
    except ValueError:
        written = unicodedata.normalize("NFKC", written).replace(",", ".").replace("−", "-")
        return float(re.sub(r"\s*%\s*$", "e-2", written))


def _entries(written: str) -> list[Any]:
    with suppress(msgspec.DecodeError, UnicodeError):
        return _json_list(written)
    inner = _NUMPY_SCALAR.sub(r"\1", written).strip().strip("[](){}").strip()
    if "..." in inner:
        raise ValueError("holds a vector that NumPy shortened with '...'; save it as a list")
    if ";" in inner:
        return inner.split(";")
    return inner.split() if "," not in inner or _SPACED.search(inner) else inner.split(",")


def _is_list(cell: Any) -> bool:
    return bool(_LIST.search(cell)) if type(cell) is str else isinstance(cell, list | np.ndarray)
