"""Splitting a row of delimited text that has quotes."""

import re
from collections.abc import Iterator

from clustermend_worker.files.reading.limits import MAX_ROW_LENGTH
from clustermend_worker.files.reading.messages import shown

_UP_TO_QUOTE = re.compile(r'(?:[^"]++|"")*+')
_UP_TO_BARE_QUOTE = re.compile(r'(?:[^"\\]++|\\.?)*+', re.DOTALL)
_ESCAPE = re.compile(r'\\(["\\])')


class Splitter:
    """It takes further lines while a quoted cell is open.

    A quote within one is written twice, or with `backslashes` after one, as Spark and MySQL do.
    """

    def __init__(self, delimiter: str, lines: Iterator[tuple[int, str]], backslashes: bool) -> None:
        self._delimiter, self._lines, self._backslashes = delimiter, lines, backslashes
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
                is_doubled = not self._backslashes
                cells.append(
                    content.replace('""', '"') if is_doubled else _ESCAPE.sub(r"\1", content)
                )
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
            match = (_UP_TO_BARE_QUOTE if self._backslashes else _UP_TO_QUOTE).match(line, at)
            assert match
            parts.append(match[0])
            if match.end() < len(line):
                return "".join(parts), line, match.end()
            length += len(line)
            at, line = 0, next(self._lines, (0, ""))[1]
            if not line or length > MAX_ROW_LENGTH:
                within = f" within {MAX_ROW_LENGTH:,} characters" if line else ""
                raise ValueError(f"the quote before {shown(parts[0])} is not closed{within}")
