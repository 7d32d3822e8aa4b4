"""Recognising the rows of a text file or a sheet that are not data.

These are the header, further headers in files that were concatenated, and separator lines.
Throughout, `wanted` lists the columns that the caller will look for, by name or by position.
"""

import re
from collections.abc import Sequence

from clustermend_worker.files.reading.messages import note, show_list
from clustermend_worker.files.reading.table import ROW_NUMBER, is_position, normalize_name

HEADER_SEARCH_ROWS = 100
"""The number of rows at the top of a file that are searched for the header."""

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)
_SEPARATOR = re.compile(r"[-=+:|\s]*(--|==)[-=+:|\s]*|\(\d+ rows?( affected)?\)")


def header_rank(cells: Sequence[str], wanted: Sequence[str]) -> tuple[int, int]:
    """Return how many wanted names a row has, and how many of its cells are filled."""
    names = {normalize_name(cell) for cell in cells if 0 < len(cell) < 1_000}
    wanted_names = (normalize_name(name) for name in wanted if not is_position(name))
    return len(names.intersection(wanted_names)), sum(map(bool, cells))


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> int:
    """Return the index of the header, which is the first row with the most wanted names.

    If no row has a wanted name, the header is the first row that is wide enough not to be a title.
    """
    ranks = [header_rank(cells, wanted) for cells in rows]
    filled = [count for _, count in ranks]
    if most_matches := max(matches for matches, _ in ranks):
        best = [index for index, (matches, _) in enumerate(ranks) if matches == most_matches]
        # A title above the header, such as "Cluster", may hold a name too, but has only one cell.
        return next((index for index in best if filled[index] > 1), best[0])
    if is_by_position(wanted):
        return next((index for index, cells in enumerate(rows) if len(cells) > 1), 0)
    median = sorted(filled)[len(filled) // 2]
    return next(index for index, count in enumerate(filled) if count >= median)


def is_by_position(wanted: Sequence[str]) -> bool:
    """Return whether the first wanted column is given by its position.

    The row number and "cluster" are skipped: the row number is not in the file, and "cluster" is
    wanted by default.
    """
    first = next((name for name in wanted if name not in (ROW_NUMBER, "cluster")), "")
    return is_position(first)


def lacks_header(file_name: str, rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> bool:
    """Return whether the first of the rows is data and not a header.

    A file can lack a header only if its columns are given by position. The answer is then a guess,
    so it is logged as a note.
    """
    if not is_by_position(wanted):
        return False
    first, *rest = rows
    # pandas names the columns 0, 1, 2 and so on by default.
    counts_from_zero = len(first) > 1 and [*first] == [*map(str, range(len(first)))]
    known_names = {name for name in ("id", *wanted) if not is_position(name)}
    is_header = (
        counts_from_zero
        or any(normalize_name(cell) in known_names for cell in first)
        or _has_name_above_numbers(first, rest)
    )
    role = "a header" if is_header else "data"
    note(f"{file_name}: the first row, {show_list(first, 4)}, is read as {role}")
    return not is_header


def _has_name_above_numbers(first: Sequence[str], rest: Sequence[Sequence[str]]) -> bool:
    """Return whether a column of numbers has a cell in the first row that looks like a name.

    An empty cell counts in the first column, where a data frame writes its unnamed index.
    """
    for column, cell in enumerate(first):
        below = [cells[column] for cells in rest if column < len(cells)]
        is_name = not _NUMBER.fullmatch(cell) and (cell or column == 0)
        if is_name and below and all(map(_NUMBER.fullmatch, below)):
            return True
    return False


def numbered_columns(width: int) -> list[str]:
    """Return "1", "2" and so on, as the names for the columns of a table without a header."""
    return [str(position) for position in range(1, width + 1)]


def is_separator_row(cells: Sequence[str]) -> bool:
    """Return whether a row is a line of dashes or a row count, as database shells print them."""
    return bool(_SEPARATOR.fullmatch("".join(cells[:200])))


class RepeatedHeaders:
    """A tracker of column positions in concatenated files, each of which has its own header.

    Attributes:
        columns: the index of each requested column under the latest header.
        words: the requested columns' names in the usual letter cases. A row that has none of them
            is not a header, and testing that is much faster than calling `adopt`.
    """

    def __init__(self, header: Sequence[str], columns: Sequence[int]) -> None:
        self.columns = columns
        self._header = [*map(normalize_name, header)]
        self._requested = [self._header[column] for column in columns]
        names = [header[column] for column in columns if header[column]]
        styles = (str, str.lower, str.upper, str.title)
        self.words = frozenset(style(name) for name in names for style in styles)

    def adopt(self, cells: Sequence[str]) -> bool:
        """Return whether the row is a header, and if so update `columns` to match it.

        A header shares at least two names with the one before. Either one of those has moved, or
        one is the first requested column.

        Raises:
            ValueError: the row is a header in which a requested column is missing or repeated.
        """
        names = [*map(normalize_name, cells)]
        shared = {*names} & {*self._header} - {""}
        has_moved = any(names.index(name) != self._header.index(name) for name in shared)
        if len(shared) < 2 or not (has_moved or self._requested[0] in shared):
            return False
        if names[: len(self._header)] != self._header:
            if unclear := [name for name in self._requested if names.count(name) != 1]:
                raise ValueError(f"this is another header, and has no single {show_list(unclear)}")
            self.columns = [*map(names.index, self._requested)]
            self._header = names
        return True
