"""CSV and its kin.

Spaces around a cell are stray, and those inside its quotes are meant. The `csv` module does not
tell which cells were quoted, and lets an unclosed quote swallow rows, so `quoting` splits rows.
The delimiter is the one that makes a header with the wanted columns.
"""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.headers import (
    HEADER_WITHIN,
    LaterHeaders,
    find_header,
    header_rank,
    is_data,
    is_rule,
    numbered,
)
from clustermend_worker.files.reading.messages import note, shown
from clustermend_worker.files.reading.quoting import Splitter
from clustermend_worker.files.reading.table import Row, Table
from clustermend_worker.files.reading.text_file import TextFile

_DELIMITERS = ",;\t|"
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_Record = tuple[int, str, list[str]]
"""A row's first line, by number and as written, and its cells."""


class DelimitedTable(Table):
    """A text file of rows."""

    def __init__(self, text: TextFile, wanted: Sequence[str], delimiter: str | None = None) -> None:
        self.name, self._text = text.name, text
        first = next((line for line in text.lines() if line.strip()), "")
        if "\0" in first:
            raise UserError(f"{self.name} is not CSV, TSV, JSON, Parquet or xlsx")
        declared = re.match(r'\s*"?sep=([^\r\n"])"?[,;\t ]*[\r\n]', first, re.IGNORECASE)
        self._declaration = first if declared else None
        choices = _checked(delimiter) if delimiter else declared[1] if declared else _DELIMITERS
        self._backslashes = False
        heads = {choice: head for choice in choices if (head := self._head(choice, wanted))}
        if not heads:
            next(self._records(choices[0]), None)  # Raises if it is broken rather than empty.
            raise UserError(f"{self.name} is empty")
        self._delimiter = max(heads, key=lambda choice: _merit(heads[choice][0], wanted))
        self.decimal_mark = "," if self._delimiter == ";" else "."
        (self._header_line, self._header_text, self.columns), *below = head = heads[self._delimiter]
        self._has_header = not is_data(self.name, [cells for _, _, cells in head], wanted)
        if not self._has_header:
            self._header_line -= 1
            self.columns = numbered(len(self.columns))
        elif _has_row_names(head[0], below):
            self.columns = ["", *self.columns]
        self._choose_escape()

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        width, named = len(self.columns), _named(self.columns)
        headers = LaterHeaders(self.columns, columns)
        signs = headers.signs if self._has_header else frozenset()
        short, unnamed, overlong, longest = [], [], (0, 0), 0
        for number, line, cells in self._records(self._delimiter, self._header_line):
            if line[0] in "-=+:|( " and is_rule(cells):
                continue
            if not signs.isdisjoint(cells) and self._is_header(headers, number, line, cells):
                width, named, overlong, longest = len(cells), _named(cells), (0, 0), 0
                continue
            if len(cells) != named or overlong[0]:
                # Empty cells past the header are harmless only if every row has them.
                if len(cells) > width and (any(cells[named:]) or len(cells) > longest > 0):
                    raise self._shifted(number, len(cells), width)
                if len(cells) > width:
                    overlong = overlong if overlong[0] else (number, len(cells))
                elif overlong[0]:
                    raise self._shifted(*overlong, width)
                if len(cells) < named:
                    self._refuse_fragment(number, line, cells, named)
                    short.append(number)
                unnamed += [number] * any(cells[named:])
                longest = longest or max(len(cells), width)
                cells += [""] * (width - len(cells))
            longest = longest or width
            yield number, [cells[column] for column in headers.columns]
        for numbers, what in (
            (short, "have fewer cells than the header; their last cells are read as empty"),
            (unnamed, "go on past the last named column; see that no cell has shifted"),
        ):
            if numbers:
                note(
                    f"{self.name}: {len(numbers):,} of the rows, first on line {numbers[0]}, {what}"
                )

    def _is_header(self, headers: LaterHeaders, number: int, line: str, cells: list[str]) -> bool:
        if len(cells) == 2 and '"' in line and '"' not in self._header_text:
            return False  # This is how `export` writes an item that is called "id".
        try:
            return headers.take(cells)
        except ValueError as error:
            raise self.problem(number, error) from None

    def _shifted(self, number: int, cells: int, width: int) -> UserError:
        return self.problem(
            number,
            f"{cells} cells under a header of {width}; a cell that holds "
            f"{shown(self._delimiter)} needs double quotes around it",
        )

    def _choose_escape(self) -> None:
        """Take a backslash before a quote as an escape, if more of the rows then fit the header."""
        last = ""
        if not any('\\"' in last[-1:] + (last := chunk) for chunk in self._text.chunks()):
            return
        misfits = []
        for self._backslashes in (False, True):
            try:
                rows = self._records(self._delimiter, self._header_line)
                misfits.append(sum(len(cells) != len(self.columns) for _, _, cells in rows))
            except _BadQuote:
                misfits.append(sys.maxsize)
        self._backslashes = misfits[1] < misfits[0]
        if self._backslashes:
            note(f'{self.name}: \\" within quotes is read as a quote, as Spark writes it')

    def _refuse_fragment(self, number: int, line: str, cells: list[str], width: int) -> None:
        """Spreadsheets drop a row's empty last cells, but these short rows are something else."""
        if len(cells) == 1:
            raise self.problem(
                number,
                f"{shown(cells[0])} is one cell under a header of {width}; delete the line if it "
                "is no row, and put double quotes around a cell with a line break",
            )
        if not line.endswith(("\n", "\r")):
            raise self.problem(
                number, f"the file ends after {len(cells)} of {width} cells; is it cut off?"
            )

    def _head(self, delimiter: str, wanted: Sequence[str]) -> list[_Record]:
        """The header, and some rows below it."""
        head: list[_Record] = []
        with suppress(_BadQuote):  # Under the right delimiter, `rows` will report it.
            head.extend(islice(self._records(delimiter), HEADER_WITHIN))
        return head and head[find_header([cells for _, _, cells in head], wanted) :]

    def _records(self, delimiter: str, after: int = 0) -> Iterator[_Record]:
        """The rows that are not empty, from those that start below line `after`."""
        lines = enumerate(self._text.lines(), 1)
        splitter, declaration = Splitter(delimiter, lines, self._backslashes), self._declaration
        for number, line in lines:
            if line == declaration and number <= (after or number):
                continue
            bare = line.lstrip("\ufeff")
            if '"' not in bare:
                cells = [cell.strip() for cell in bare.split(delimiter)]
            else:
                try:
                    cells = splitter.cells(bare)
                except ValueError as error:
                    raise _BadQuote(str(self.problem(number, error))) from None
            if number > after and any(cells):
                yield number, line, cells


class _BadQuote(UserError):
    pass


def _named(header: Sequence[str]) -> int:
    """How many cells there are up to the last name."""
    return max(at for at, name in enumerate(header) if name) + 1


def _has_row_names(header: _Record, rows: Sequence[_Record]) -> bool:
    """R's `write.table` starts each row with its name, and has no heading for those."""
    if not rows or {len(cells) for _, _, cells in rows} != {len(header[2]) + 1}:
        return False
    is_quoted = all(line.startswith('"') for _, line, _ in (header, *rows))
    is_counted = [cells[0] for _, _, cells in rows] == numbered(len(rows)) and "," not in header[1]
    return (is_quoted or (is_counted and len(rows) > 1)) and any(cells[-1] for _, _, cells in rows)


def _merit(header: _Record, wanted: Sequence[str]) -> tuple[int, int, int]:
    named, filled = header_rank(header[2], wanted)
    return named, -header[0] if named else 0, filled


def _checked(delimiter: str) -> str:
    delimiter = _NAMED.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise UserError(f"--delimiter must be one character or `tab`, not {shown(delimiter)}")
    return delimiter
