"""Reading CSV, TSV and other delimited text as a table.

Spaces around a cell are stripped, and spaces inside its quotes are kept. Python's `csv` module does
not say which cells were quoted, and it lets an unclosed quote swallow the rows below, so rows with
quotes are split by `quoting` instead.

The delimiter is detected by trying each candidate, and choosing the one that gives a header with
the most wanted columns.
"""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.headers import (
    HEADER_SEARCH_ROWS,
    RepeatedHeaders,
    find_header,
    header_rank,
    is_separator_row,
    lacks_header,
    numbered_columns,
)
from clustermend_worker.files.reading.messages import note, show_value
from clustermend_worker.files.reading.quoting import RowSplitter
from clustermend_worker.files.reading.table import Row, Table
from clustermend_worker.files.reading.text_file import TextFile

_DELIMITERS = ",;\t|"
_DELIMITER_BY_NAME = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
# Excel's way to state the delimiter is a first line such as "sep=;".
_SEP_LINE = re.compile(r'\s*"?sep=([^\r\n"])"?[,;\t ]*[\r\n]', re.IGNORECASE)

_Record = tuple[int, str, list[str]]
"""A row as the number of its first line, the text of that line, and the row's cells."""


class DelimitedTable(Table):
    """A table in a delimited text file.

    Args:
        wanted: the columns that the caller will look for, which help to find the header.
        delimiter: the value of `--delimiter`. Without it, the delimiter is detected.
    """

    def __init__(self, text: TextFile, wanted: Sequence[str], delimiter: str | None = None) -> None:
        self.name = text.name
        self._text = text
        self._backslash_escapes = False

        first_line = next((line for line in text.lines() if line.strip()), "")
        if "\0" in first_line:
            raise UserError(f"{self.name} is not CSV, TSV, JSON, Parquet or xlsx")
        declared = _SEP_LINE.match(first_line)
        self._sep_line = first_line if declared else None
        if delimiter:
            candidates = _parse_delimiter_flag(delimiter)
        else:
            candidates = declared[1] if declared else _DELIMITERS
        self._delimiter, head = self._choose_delimiter(candidates, wanted)
        self.decimal_mark = "," if self._delimiter == ";" else "."

        header, *rows_below = head
        self._header_line, self._header_text, self.columns = header
        self._has_header = not lacks_header(self.name, [cells for _, _, cells in head], wanted)
        if not self._has_header:
            self._header_line -= 1
            self.columns = numbered_columns(len(self.columns))
        elif _has_row_names(header, rows_below):
            self.columns = ["", *self.columns]
        self._detect_backslash_escapes()

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        """Yield the data rows, and refuse any row whose cells may be in the wrong columns.

        A row with more cells than the header usually has an unquoted delimiter inside a cell. Extra
        cells are therefore accepted only if they are empty and every row has extra cells.
        """
        width = len(self.columns)
        named_width = _named_width(self.columns)
        headers = RepeatedHeaders(self.columns, columns)
        header_words = headers.words if self._has_header else frozenset()
        short_lines: list[int] = []
        lines_with_unnamed_cells: list[int] = []
        # These two describe the rows since the latest header.
        first_row_width = 0
        first_overlong: tuple[int, int] | None = None  # The row's line and its number of cells.

        for number, line, cells in self._records(self._delimiter, self._header_line):
            # Testing the first character spares most rows the regular expression.
            if line[0] in "-=+:|( " and is_separator_row(cells):
                continue
            if not header_words.isdisjoint(cells) and self._is_header(headers, number, line, cells):
                width = len(cells)
                named_width = _named_width(cells)
                first_row_width = 0
                first_overlong = None
                continue
            if len(cells) != named_width or first_overlong:
                has_unnamed_cells = any(cells[named_width:])
                if len(cells) > width:
                    if has_unnamed_cells or 0 < first_row_width < len(cells):
                        raise self._too_many_cells(number, len(cells), width)
                    first_overlong = first_overlong or (number, len(cells))
                elif first_overlong:
                    raise self._too_many_cells(*first_overlong, width)
                if len(cells) < named_width:
                    self._check_short_row(number, line, cells, named_width)
                    short_lines.append(number)
                if has_unnamed_cells:
                    lines_with_unnamed_cells.append(number)
                first_row_width = first_row_width or max(len(cells), width)
                cells += [""] * (width - len(cells))
            first_row_width = first_row_width or width
            yield number, [cells[column] for column in headers.columns]

        self._note_rows(
            short_lines, "have fewer cells than the header; their last cells are read as empty"
        )
        self._note_rows(
            lines_with_unnamed_cells,
            "go on past the last named column; check that no cell has shifted",
        )

    def _note_rows(self, lines: list[int], remark: str) -> None:
        if lines:
            note(f"{self.name}: {len(lines):,} of the rows, first on line {lines[0]}, {remark}")

    def _is_header(
        self, headers: RepeatedHeaders, number: int, line: str, cells: list[str]
    ) -> bool:
        """Return whether the row is another header. If so, `headers` switches to its columns."""
        if len(cells) == 2 and '"' in line and '"' not in self._header_text:
            return False  # `export` quotes the row of an item called "id" to mark it as data.
        try:
            return headers.adopt(cells)
        except ValueError as error:
            raise self.error_at(number, error) from None

    def _too_many_cells(self, number: int, cell_count: int, width: int) -> UserError:
        return self.error_at(
            number,
            f"{cell_count} cells under a header of {width}; a cell that holds "
            f"{show_value(self._delimiter)} needs double quotes around it",
        )

    def _check_short_row(self, number: int, line: str, cells: list[str], width: int) -> None:
        """Refuse a short row that is a single cell, or that ends the file without a line break.

        Other short rows are accepted, because spreadsheets drop the empty cells at a row's end.
        """
        if len(cells) == 1:
            raise self.error_at(
                number,
                f"{show_value(cells[0])} is one cell under a header of {width}; delete the line if "
                "it is not a row, and put double quotes around a cell with a line break",
            )
        if not line.endswith(("\n", "\r")):
            raise self.error_at(
                number, f"the file ends after {len(cells)} of {width} cells; is it cut off?"
            )

    def _choose_delimiter(
        self, candidates: str, wanted: Sequence[str]
    ) -> tuple[str, list[_Record]]:
        """Return the delimiter that gives the best header, with the result of `_head` for it."""
        heads = {choice: head for choice in candidates if (head := self._head(choice, wanted))}
        if not heads:
            # If the cause is a bad quote in the first row, this raises the error that says so.
            next(self._records(candidates[0]), None)
            raise UserError(f"{self.name} is empty")
        best = max(heads, key=lambda choice: _header_score(heads[choice][0], wanted))
        return best, heads[best]

    def _detect_backslash_escapes(self) -> None:
        """Treat a backslash before a quote as an escape, if more rows then fit the header."""
        if not self._has_backslash_before_quote():
            return
        misfits_without_escapes = self._count_misfits()
        self._backslash_escapes = True
        if self._count_misfits() < misfits_without_escapes:
            note(f'{self.name}: \\" within quotes is read as a quote, as Spark writes it')
        else:
            self._backslash_escapes = False

    def _has_backslash_before_quote(self) -> bool:
        previous = ""
        for chunk in self._text.chunks():
            if '\\"' in previous[-1:] + chunk:
                return True
            previous = chunk
        return False

    def _count_misfits(self) -> int:
        """Count the rows that are not as wide as the header. A bad quote gives the worst count."""
        try:
            rows = self._records(self._delimiter, self._header_line)
            return sum(len(cells) != len(self.columns) for _, _, cells in rows)
        except _BadQuote:
            return sys.maxsize

    def _head(self, delimiter: str, wanted: Sequence[str]) -> list[_Record]:
        """Return the header that this delimiter gives, followed by the first rows below it."""
        head: list[_Record] = []
        with suppress(_BadQuote):  # If this delimiter is chosen, `rows` reports the bad quote.
            head.extend(islice(self._records(delimiter), HEADER_SEARCH_ROWS))
        if not head:
            return []
        return head[find_header([cells for _, _, cells in head], wanted) :]

    def _records(self, delimiter: str, after_line: int = 0) -> Iterator[_Record]:
        """Yield the rows that start below line `after_line` and are not empty."""
        lines = enumerate(self._text.lines(), 1)
        splitter = RowSplitter(delimiter, lines, self._backslash_escapes)
        sep_line = self._sep_line
        for number, line in lines:
            if line == sep_line and (not after_line or number <= after_line):
                continue
            # Files that were concatenated may each start with a byte-order mark.
            content = line.lstrip("\ufeff")
            if '"' not in content:
                cells = [cell.strip() for cell in content.split(delimiter)]
            else:
                try:
                    cells = splitter.cells(content)
                except ValueError as error:
                    raise _BadQuote(str(self.error_at(number, error))) from None
            if number > after_line and any(cells):
                yield number, line, cells


class _BadQuote(UserError):
    """A misplaced or unclosed quote. During detection, it only means that a guess was wrong."""


def _named_width(header: Sequence[str]) -> int:
    """Return the number of columns up to and including the last one that has a name."""
    return max(index for index, name in enumerate(header) if name) + 1


def _has_row_names(header: _Record, rows: Sequence[_Record]) -> bool:
    """Return whether each row starts with a name that has no column, as R's `write.table` does."""
    _, header_text, header_cells = header
    if not rows or {len(cells) for _, _, cells in rows} != {len(header_cells) + 1}:
        return False
    if not any(cells[-1] for _, _, cells in rows):
        return False  # The extra cell comes from a delimiter at the end of each row.
    is_quoted = all(line.startswith('"') for _, line, _ in (header, *rows))
    counts_from_one = [cells[0] for _, _, cells in rows] == numbered_columns(len(rows))
    return is_quoted or (counts_from_one and len(rows) > 1 and "," not in header_text)


def _header_score(header: _Record, wanted: Sequence[str]) -> tuple[int, int, int]:
    """Rank a header by its wanted names, then by how early it comes, then by its filled cells."""
    line_number, _, cells = header
    matches, filled = header_rank(cells, wanted)
    return matches, -line_number if matches else 0, filled


def _parse_delimiter_flag(delimiter: str) -> str:
    delimiter = _DELIMITER_BY_NAME.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise UserError(f"--delimiter must be one character or `tab`, not {show_value(delimiter)}")
    return delimiter
