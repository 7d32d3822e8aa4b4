"""Reading an Excel workbook as a table.

Where the stored value differs from what the sheet shows, the shown value is read: a number keeps
the leading zeros of its format, and a merged cell has its value in every row that it covers.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.cells import UnusableCell, as_text
from clustermend_worker.files.reading.headers import (
    HEADER_SEARCH_ROWS,
    RepeatedHeaders,
    find_header,
    header_rank,
    lacks_header,
    numbered_columns,
)
from clustermend_worker.files.reading.messages import (
    damaged_error,
    import_extra,
    show_list,
    show_value,
)
from clustermend_worker.files.reading.opening import OpenFile
from clustermend_worker.files.reading.table import Row, Table, normalize_name

_MERGED_RANGE = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_ESCAPED_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")  # Excel stores a CR as _x000D_.
_MAX_SHEET_ROWS = 2**20
"""Excel's limit on rows, which bounds the work for a merged range that claims to be larger."""


class WorkbookTable(Table):
    """A table in one sheet of a workbook.

    The sheet is the one that the user named, or else the visible one with the most wanted columns.
    """

    unit = "row"

    def __init__(self, file: OpenFile, wanted: Sequence[str], sheet: str | None = None) -> None:
        self.name = file.name
        self._file = file
        self._openpyxl = import_extra("openpyxl", "xlsx", self.name)
        headers = {}
        with self._translating_errors():
            for candidate in self._candidate_sheets(sheet):
                if header := _find_sheet_header(candidate, wanted):
                    headers[candidate] = header
        if not headers:
            raise UserError(f"{self.name} is empty")
        matches = {one: header_rank(names, wanted)[0] for one, (_, names) in headers.items()}
        best = [one for one in headers if matches[one] == max(matches.values())]
        if len(best) > 1:
            titles = show_list([one.title for one in best])
            raise UserError(f"{self.name} has the sheets {titles}; choose one with --sheet")
        self._sheet = best[0]
        self._header_row, self.columns = headers[self._sheet]
        self.name += f", sheet {show_value(self._sheet.title)}"

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        """Yield the given columns of each row that is neither empty nor a header."""
        last_filled: dict[int, Any] = {}
        headers = RepeatedHeaders(self.columns, columns)
        with self._translating_errors():
            for number, row in enumerate(self._sheet.iter_rows(), 1):
                values = [*map(_cell_value, row)]
                if number <= self._header_row or values.count(None) == len(values):
                    continue
                may_be_header = self._header_row and headers.words.intersection(values)
                try:
                    if may_be_header and headers.adopt(_row_texts(row)):
                        continue
                except ValueError as error:
                    raise self.error_at(number, error) from None
                cells = [self._cell(number, row, column, last_filled) for column in headers.columns]
                yield number, cells

    def _cell(self, number: int, row: Any, column: int, last_filled: dict[int, Any]) -> Any:
        """Return a cell's value, which for a merged cell is the value at the top of its range.

        Args:
            last_filled: the row number and value of each column's latest filled cell. This method
                keeps it up to date.
        """
        cell = row[column] if column < len(row) else None
        if cell and (value := _cell_value(cell)) is not None:
            last_filled[column] = number, value
            return value
        if top_row := self._merged_cells.get((number, column)):
            filled_row, value = last_filled.get(column, (None, None))
            return value if filled_row == top_row else None
        if cell and self._is_uncalculated(cell):
            return UnusableCell("a formula without a value; save the file in Excel")
        return None

    def _candidate_sheets(self, name: str | None) -> list[Any]:
        """Return the sheets that match the name, or every visible sheet if there is no name."""
        sheets = self._load(data_only=True).worksheets
        if name is None:
            return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        matches = [sheet for sheet in sheets if sheet.title == name]
        if not matches:
            normalized = normalize_name(name)
            matches = [sheet for sheet in sheets if normalize_name(sheet.title) == normalized]
        if not matches:
            titles = show_list([sheet.title for sheet in sheets])
            raise UserError(f"{self.name} has no sheet {show_value(name)}; its sheets are {titles}")
        return matches

    def _load(self, data_only: bool) -> Any:
        """Open the workbook for streaming. With `data_only`, formulas give their saved values."""
        book = self._openpyxl.load_workbook(self._file.stream, read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state too small a size, which hides rows.
        return book

    @cached_property
    def _merged_cells(self) -> dict[tuple[int, int], int]:
        """The top row of the merged range that covers each (row number, column index).

        Only a range's left column is included. The sheet's XML is searched directly, because the
        ranges come after the rows, and openpyxl's streaming mode has no public way to read them.
        """
        top_row_of: dict[tuple[int, int], int] = {}
        overlap = b""  # An element may lie across two blocks.
        with self._sheet._get_source() as xml:
            while block := xml.read(1 << 20):
                for area in _MERGED_RANGE.findall(overlap + block):
                    left, top, _, bottom = self._openpyxl.utils.range_boundaries(area.decode())
                    rows = range(top + 1, min(bottom, _MAX_SHEET_ROWS) + 1)
                    top_row_of |= {(row, left - 1): top for row in rows}
                overlap = block[-100:]
        return top_row_of

    def _is_uncalculated(self, cell: Any) -> bool:
        """Return whether a cell without a value holds a formula that was never calculated."""
        # Finding the formulas takes a second pass, so cells that cannot be one are ruled out first.
        may_be_formula = hasattr(cell, "row") and cell.value is None and cell.data_type == "n"
        return may_be_formula and (cell.row, cell.column) in self._formula_cells

    @cached_property
    def _formula_cells(self) -> set[tuple[int, int]]:
        rows = self._load(data_only=False)[self._sheet.title].iter_rows()
        return {(cell.row, cell.column) for row in rows for cell in row if cell.data_type == "f"}

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        """Silence openpyxl's warnings, and report its errors as a damaged file."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")
                yield
        except UserError:
            raise
        except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise.
            raise damaged_error(self.name, error) from None


def _find_sheet_header(sheet: Any, wanted: Sequence[str]) -> tuple[int, list[str]] | None:
    """Return the header's row number and the column names, or None if the sheet is empty.

    A sheet without a header gets numbered columns, and the number of the row above its data.
    """
    rows = ((number, _row_texts(row)) for number, row in enumerate(sheet.iter_rows(), 1))
    filled_rows = ((number, cells) for number, cells in rows if any(cells))
    head = list(islice(filled_rows, HEADER_SEARCH_ROWS))
    if not head:
        return None
    head = head[find_header([cells for _, cells in head], wanted) :]
    number, names = head[0]
    if lacks_header(f"sheet {show_value(sheet.title)}", [cells for _, cells in head], wanted):
        return number - 1, numbered_columns(len(names))
    return number, names


def _row_texts(row: Any) -> list[str]:
    """Return a row's cells as text, with "" for a cell that holds an error."""
    values = map(_cell_value, row)
    return ["" if isinstance(value, UnusableCell) else as_text(value) for value in values]


def _cell_value(cell: Any) -> Any:
    """Return the value that the sheet shows for a cell, or None if the cell is empty."""
    value = cell.value
    if value is None:
        return None
    if cell.data_type == "e":
        return UnusableCell(f"the error {show_value(value)}")
    if isinstance(value, str):
        return _ESCAPED_CONTROL.sub(lambda code: chr(int(code[1], 16)), value).strip() or None
    if type(value) in (int, float) and abs(value) >= 1e15:
        # Excel keeps only 15 digits. As a float, such a number is refused where an id is needed.
        return float(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return f"{value:0{len(cell.number_format)}}"
    return value
