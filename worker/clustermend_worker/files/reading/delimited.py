"""CSV and its kin.

Spaces around a cell are stray, and those inside its quotes are meant. The `csv` module does not
tell which cells were quoted, and lets an unclosed quote swallow rows, so rows are split here.
The delimiter is the one that makes a header with the wanted columns.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from clustermend_worker.files.reading.limits import MAX_ROW_LENGTH
from clustermend_worker.files.reading.messages import note, shown
from clustermend_worker.files.reading.table import (
    HEADER_WITHIN,
    Row,
    Table,
    find_header,
    header_rank,
)
from clustermend_worker.files.reading.text_file import TextFile
from clustermend_worker.problems import UserError

_DELIMITERS = ",;\t|"
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_UP_TO_QUOTE = re.compile(r'(?:[^"]++|"")*+')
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
        headers = {choice: header for choice in choices if (header := self._header(choice, wanted))}
        if not headers:
            next(self._records(choices[0]), None)  # Raises if it is broken rather than empty.
            raise UserError(f"{self.name} is empty")
        self._delimiter = max(headers, key=lambda choice: _merit(headers[choice], wanted))
        self._header_line, self._header_text, self.columns = headers[self._delimiter]
        self.decimal_mark = "," if self._delimiter == ";" else "."

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        width, header = len(self.columns), self._header_text.strip()
        named = max(i for i, name in enumerate(self.columns) if name) + 1
        usual, short = 0, []
        for number, line, cells in self._records(self._delimiter, self._header_line):
            if cells == self.columns and line.strip().lstrip("\ufeff") == header:
                continue  # Files were joined end to end.
            usual = usual or len(cells)
            # Empty cells past the header are harmless if the first row has them too.
            if len(cells) > width and (any(cells[named:]) or len(cells) > usual):
                raise self.problem(
                    number,
                    f"{len(cells)} cells under a header of {width}; a cell that holds "
                    f"{shown(self._delimiter)} needs double quotes around it",
                )
            if len(cells) < named:
                self._refuse_fragment(number, line, cells, named)
                short.append(number)
                cells += [""] * (named - len(cells))
            yield number, [cells[column] for column in columns]
        if short:
            note(
                f"{self.name}: {len(short):,} of the rows, first on line {short[0]}, have fewer "
                "cells than the header; their last cells are read as empty"
            )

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

    def _header(self, delimiter: str, wanted: Sequence[str]) -> _Record | None:
        head: list[_Record] = []
        with suppress(_BadQuote):  # Under the right delimiter, `rows` will report it.
            head.extend(islice(self._records(delimiter), HEADER_WITHIN))
        return head[find_header([cells for _, _, cells in head], wanted)] if head else None

    def _records(self, delimiter: str, after: int = 0) -> Iterator[_Record]:
        """The rows that are not empty, from those that start below line `after`."""
        lines = enumerate(self._text.lines(), 1)
        splitter, declaration = _Splitter(delimiter, lines), self._declaration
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


class _Splitter:
    """Splits a row that has quotes, taking further lines while a quoted cell is open."""

    def __init__(self, delimiter: str, lines: Iterator[tuple[int, str]]) -> None:
        self._delimiter, self._lines = delimiter, lines
        mark = re.escape(delimiter)
        self._opening = re.compile(rf'(?:^|{mark})[^\S{mark}]*+"')
        self._first = re.compile(rf'[^\S{mark}]*+"')
        self._closing = re.compile(rf'"[^\S{mark}]*+({mark}|\Z)')

    def cells(self, line: str) -> list[str]:
        """The row's cells, or ValueError for a quote that is out of place."""
        cells: list[str] = []
        at, delimiter = 0, self._delimiter
        while True:
            opening = self._first.match(line, at)
            if not opening:
                opening = self._opening.search(line, at)
                unquoted = line[at : opening.start()] if opening else line[at:]
                cells += [cell.strip() for cell in unquoted.split(delimiter)]
                if not opening:
                    return cells
            content, line, end = self._quoted(line, opening.end())
            if closing := self._closing.match(line, end):
                cells.append(content.replace('""', '"'))
                at, more = closing.end(), bool(closing[1])
            elif delimiter in content or "\n" in content or "\r" in content or "\\" in content[-1:]:
                raise ValueError(
                    f"the quoted cell {shown(content)} goes on after its closing quote; "
                    'close the quote, and write a quote inside a cell twice ("")'
                )
            else:  # The quotes are part of the text: "Best" Pizza.
                rest, found, _ = line[end:].partition(delimiter)
                cells.append(f'"{content}{rest}'.rstrip())
                at, more = end + len(rest) + 1, bool(found)
            if not more:
                return cells

    def _quoted(self, line: str, at: int) -> tuple[str, str, int]:
        """The text up to the closing quote, the line which has that quote, and its place there."""
        parts, length = [], 0
        while True:
            match = _UP_TO_QUOTE.match(line, at)
            assert match
            parts.append(match[0])
            if match.end() < len(line):
                return "".join(parts), line, match.end()
            length += len(line)
            at, line = 0, next(self._lines, (0, ""))[1]
            if not line or length > MAX_ROW_LENGTH:
                within = f" within {MAX_ROW_LENGTH:,} characters" if line else ""
                raise ValueError(f"the quote before {shown(parts[0])} is not closed{within}")


def _merit(header: _Record, wanted: Sequence[str]) -> tuple[int, int, int]:
    named, filled = header_rank(header[2], wanted)
    return named, -header[0] if named else 0, filled


def _checked(delimiter: str) -> str:
    delimiter = _NAMED.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise UserError(f"--delimiter must be one character or `tab`, not {shown(delimiter)}")
    return delimiter
