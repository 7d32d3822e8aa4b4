"""Excel workbooks. A cell is read as the sheet shows it, where that differs from what is stored."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.cells import Unusable, as_text
from clustermend_worker.files.reading.headers import (
    HEADER_WITHIN,
    LaterHeaders,
    find_header,
    header_rank,
    is_data,
    numbered,
)
from clustermend_worker.files.reading.messages import damaged, imported, listed, shown
from clustermend_worker.files.reading.opening import Opened
from clustermend_worker.files.reading.table import Row, Table, plain

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_ESCAPED = re.compile(r"_x(00[01][0-9A-Fa-f])_")


class WorkbookTable(Table):
    """The named sheet, or else the only visible one that has the wanted columns."""

    unit = "row"

    def __init__(self, file: Opened, wanted: Sequence[str], sheet: str | None = None) -> None:
        self.name, self._file = file.name, file
        self._openpyxl = imported("openpyxl", "xlsx", self.name)
        with self._guarded():
            headers = {s: h for s in self._candidates(sheet) if (h := _header(s, wanted))}
        if not headers:
            raise UserError(f"{self.name} is empty")
        named = {s: header_rank(header, wanted)[0] for s, (_, header) in headers.items()}
        best = [s for s in headers if named[s] == max(named.values())]
        if len(best) > 1:
            titles = listed([s.title for s in best])
            raise UserError(f"{self.name} has the sheets {titles}; choose one with --sheet")
        self._sheet = best[0]
        self._header_row, self.columns = headers[self._sheet]
        self.name += f", sheet {shown(self._sheet.title)}"

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        filled: dict[int, Any] = {}
        headers = LaterHeaders(self.columns, columns)
        with self._guarded():
            for number, row in enumerate(self._sheet.iter_rows(), 1):
                values = [*map(_value, row)]
                if number <= self._header_row or values.count(None) == len(values):
                    continue
                try:
                    if (
                        self._header_row
                        and headers.signs.intersection(values)
                        and headers.take(_texts(row))
                    ):
                        continue
                except ValueError as error:
                    raise self.problem(number, error) from None
                yield number, [self._cell(number, row, at, filled) for at in headers.columns]

    def _cell(self, number: int, row: Any, column: int, filled: dict[int, Any]) -> Any:
        """A cell's value. `filled` has the row and value of each column's last filled cell."""
        cell = row[column] if column < len(row) else None
        if cell and (value := _value(cell)) is not None:
            filled[column] = number, value
            return value
        if top := self._merged.get((number, column)):
            above, value = filled.get(column, (None, None))
            return value if above == top else None
        if cell and self._is_uncalculated(cell):
            return Unusable("a formula without a value; save the file in Excel")
        return None

    def _candidates(self, name: str | None) -> list[Any]:
        sheets = self._load(data_only=True).worksheets
        if name is None:
            return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = [sheet for sheet in sheets if sheet.title == name]
        found = found or [sheet for sheet in sheets if plain(sheet.title) == plain(name)]
        if not found:
            titles = listed([sheet.title for sheet in sheets])
            raise UserError(f"{self.name} has no sheet {shown(name)}; its sheets are {titles}")
        return found

    def _load(self, data_only: bool) -> Any:
        book = self._openpyxl.load_workbook(self._file.stream, read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state too small a size, which hides rows.
        return book

    @cached_property
    def _merged(self) -> dict[tuple[int, int], int]:
        """The top row of the merged range that covers a (row, column). openpyxl's streaming mode
        has no public way to the ranges, which come after the rows."""
        covered: dict[tuple[int, int], int] = {}
        tail = b""
        with self._sheet._get_source() as xml:
            while block := xml.read(1 << 20):
                for area in _MERGED.findall(tail + block):
                    left, top, _, bottom = self._openpyxl.utils.range_boundaries(area.decode())
                    rows = range(top + 1, min(bottom, 2**20) + 1)
                    covered |= {(row, left - 1): top for row in rows}
                tail = block[-100:]
        return covered

    def _is_uncalculated(self, cell: Any) -> bool:
        """Whether a cell that is stored, but has no value, holds a formula that never ran."""
        stored = hasattr(cell, "row") and cell.value is None and cell.data_type == "n"
        return stored and (cell.row, cell.column) in self._formulas

    @cached_property
    def _formulas(self) -> set[tuple[int, int]]:
        rows = self._load(data_only=False)[self._sheet.title].iter_rows()
        return {(cell.row, cell.column) for row in rows for cell in row if cell.data_type == "f"}

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")
                yield
        except UserError:
            raise
        except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise.
            raise damaged(self.name, error) from None


def _header(sheet: Any, wanted: Sequence[str]) -> tuple[int, list[str]] | None:
    rows = ((number, _texts(row)) for number, row in enumerate(sheet.iter_rows(), 1))
    head = list(islice((row for row in rows if any(row[1])), HEADER_WITHIN))
    head = head and head[find_header([cells for _, cells in head], wanted) :]
    if head and is_data(f"sheet {shown(sheet.title)}", [cells for _, cells in head], wanted):
        return head[0][0] - 1, numbered(len(head[0][1]))
    return head[0] if head else None


def _texts(row: Any) -> list[str]:
    return ["" if isinstance(value := _value(cell), Unusable) else as_text(value) for cell in row]


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None:
        return None
    if cell.data_type == "e":
        return Unusable(f"the error {shown(value)}")
    if isinstance(value, str):
        return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), value).strip() or None
    if type(value) in (int, float) and abs(value) >= 1e15:
        return float(value)  # Excel keeps 15 digits, so it is no longer an id.
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return f"{value:0{len(cell.number_format)}}"
    return value
