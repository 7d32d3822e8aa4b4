"""Splitting a row of delimited text into cells, when the row contains quotes."""

import re
from collections.abc import Iterator

from clustermend_worker.files.reading.limits import MAX_ROW_LENGTH
from clustermend_worker.files.reading.messages import show_value

# Each of these matches a quoted cell's content up to its closing quote, in one style of escaping.
_CONTENT_WITH_DOUBLED_QUOTES = re.compile(r'(?:[^"]++|"")*+')
_CONTENT_WITH_BACKSLASHES = re.compile(r'(?:[^"\\]++|\\.?)*+', re.DOTALL)
_BACKSLASH_ESCAPE = re.compile(r'\\(["\\])')


class RowSplitter:
    """A splitter for rows with quoted cells, which may span several lines.

    Args:
        lines: the file's numbered lines. The caller iterates over them too, and the splitter takes
            the next line whenever a quoted cell is still open at the end of one.
        backslash_escapes: whether a quote inside a cell follows a backslash, as Spark and MySQL
            write it. Otherwise such a quote is doubled.
    """

    def __init__(
        self, delimiter: str, lines: Iterator[tuple[int, str]], backslash_escapes: bool
    ) -> None:
        self._delimiter = delimiter
        self._lines = lines
        self._backslash_escapes = backslash_escapes
        self._content = (
            _CONTENT_WITH_BACKSLASHES if backslash_escapes else _CONTENT_WITH_DOUBLED_QUOTES
        )
        escaped = re.escape(delimiter)
        padding = rf"[^\S{escaped}]*+"  # The delimiter may itself be white space.
        self._opening_here = re.compile(rf'{padding}"')
        self._next_opening = re.compile(rf'(?:^|{escaped}){padding}"')
        self._closing = re.compile(rf'"{padding}({escaped}|\Z)')

    def cells(self, line: str) -> list[str]:
        """Return the cells of the row that starts on this line. A bad quote raises ValueError."""
        cells: list[str] = []
        delimiter = self._delimiter
        position = 0
        while True:
            # The unquoted cells before the next opening quote are split in one step.
            opening = self._opening_here.match(line, position)
            if not opening:
                opening = self._next_opening.search(line, position)
                unquoted = line[position : opening.start()] if opening else line[position:]
                cells += [cell.strip() for cell in unquoted.split(delimiter)]
                if not opening:
                    return cells

            content, line, end = self._read_quoted(line, opening.end())
            if closing := self._closing.match(line, end):
                if self._backslash_escapes:
                    cells.append(_BACKSLASH_ESCAPE.sub(r"\1", content))
                else:
                    cells.append(content.replace('""', '"'))
                position = closing.end()
                next_delimiter = closing[1]
            elif delimiter in content or "\n" in content or "\r" in content or "\\" in content[-1:]:
                raise ValueError(
                    f"the quoted cell {show_value(content)} goes on after its closing quote; "
                    'close the quote, and write a quote inside a cell twice ("")'
                )
            else:  # The quotes are part of the text, as in: "Best" Pizza.
                rest, next_delimiter, _ = line[end:].partition(delimiter)
                cells.append(f'"{content}{rest}'.rstrip())
                position = end + len(rest) + 1
            if not next_delimiter:
                return cells

    def _read_quoted(self, line: str, start: int) -> tuple[str, str, int]:
        """Return a quoted cell's raw content, its last line, and the closing quote's index."""
        parts = []
        length = 0
        while True:
            match = self._content.match(line, start)
            assert match
            parts.append(match[0])
            if match.end() < len(line):
                return "".join(parts), line, match.end()
            length += len(line)
            _, line = next(self._lines, (0, ""))
            start = 0
            if not line or length > MAX_ROW_LENGTH:
                within = f" within {MAX_ROW_LENGTH:,} characters" if line else ""
                raise ValueError(f"the quote before {show_value(parts[0])} is not closed{within}")
