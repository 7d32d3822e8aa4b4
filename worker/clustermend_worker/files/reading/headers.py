"""Which rows of a text file or a sheet are no data: the header, a later one, and rules."""

import re
from collections.abc import Sequence

from clustermend_worker.files.reading.messages import listed, note
from clustermend_worker.files.reading.table import ROW_NUMBER, is_position, plain

HEADER_WITHIN = 100
"""The header is looked for among this many rows."""

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)
_RULE = re.compile(r"[-=+:|\s]*(--|==)[-=+:|\s]*|\(\d+ rows?( affected)?\)")


def header_rank(cells: Sequence[str], wanted: Sequence[str]) -> tuple[int, int]:
    """How much a row looks like the header: the wanted names in it, then its filled cells."""
    names = {plain(cell) for cell in cells if 0 < len(cell) < 1_000}
    named = (plain(name) for name in wanted if not is_position(name))
    return len(names.intersection(named)), sum(map(bool, cells))


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> int:
    """The first row with the most wanted names. Without any, the first that is as wide as most."""
    ranks = [header_rank(cells, wanted) for cells in rows]
    if most := max(named for named, _ in ranks):
        # A title above the header, such as "Cluster", may hold a name too, but has only one cell.
        best = [i for i, (named, _) in enumerate(ranks) if named == most]
        return next((i for i in best if ranks[i][1] > 1), best[0])
    if is_by_position(wanted):
        return next((i for i, (_, filled) in enumerate(ranks) if filled > 1 or len(rows[i]) > 1), 0)
    usual = sorted(filled for _, filled in ranks)[len(ranks) // 2]
    return next(i for i, (_, filled) in enumerate(ranks) if filled >= usual)


def is_by_position(wanted: Sequence[str]) -> bool:
    """Whether the first column that is wanted, row numbers aside, is given by its position."""
    return is_position(next((name for name in wanted if name not in (ROW_NUMBER, "cluster")), ""))


def is_data(name: str, rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> bool:
    """Whether the first of these rows is no header. Only columns given by position allow that."""
    if not is_by_position(wanted):
        return False
    first, *rest = rows
    positions = {*filter(is_position, wanted)}
    is_counting = len(first) > 1 and [*first] == [*map(str, range(len(first)))]  # pandas' default
    is_header = is_counting or any(plain(cell) in {"id", *wanted} - positions for cell in first)
    for at, cell in enumerate(first):  # A word, or in the first column nothing, above numbers.
        below = [cells[at] for cells in rest if at < len(cells)]
        if below and all(map(_NUMBER.fullmatch, below)) and not _NUMBER.fullmatch(cell):
            is_header = is_header or bool(cell) or at == 0
    role = "a header" if is_header else "data"
    note(f"{name}: the first row, {listed(first, 4)}, is read as {role}")
    return not is_header


def numbered(width: int) -> list[str]:
    """The names of columns that have none."""
    return [str(at) for at in range(1, width + 1)]


def is_rule(cells: Sequence[str]) -> bool:
    """Whether a row is a line of dashes or a count of rows, as a database's shell prints them."""
    return bool(_RULE.fullmatch("".join(cells[:200])))


class LaterHeaders:
    """Follows the columns through files that were joined end to end, each with its header.

    Attributes:
        columns: where those that were asked for are now.
        signs: a row with none of these cells is no header, which is quick to see.
    """

    def __init__(self, header: Sequence[str], columns: Sequence[int]) -> None:
        self.columns, self._header = columns, [*map(plain, header)]
        self._asked = [self._header[column] for column in columns]
        names = [header[column] for column in columns if header[column]]
        styles = (str, str.lower, str.upper, str.title)
        self.signs = frozenset(style(name) for name in names for style in styles)

    def take(self, cells: Sequence[str]) -> bool:
        """Whether this row is a header. ValueError if it is one that lacks a column."""
        names = [*map(plain, cells)]
        shared = {*names} & {*self._header} - {""}
        has_moved = any(names.index(name) != self._header.index(name) for name in shared)
        if len(shared) < 2 or not (has_moved or self._asked[0] in shared):
            return False
        if names[: len(self._header)] != self._header:
            if lacking := [name for name in self._asked if names.count(name) != 1]:
                raise ValueError(f"this is another header, and has no single {listed(lacking)}")
            self.columns = [*map(names.index, self._asked)]
            self._header = names
        return True
