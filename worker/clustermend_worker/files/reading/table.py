"""What every format comes down to: named columns and numbered rows."""

import re
import unicodedata
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterator, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, TypeAlias

from clustermend_worker.files.reading.messages import StatusLine, listed, shown
from clustermend_worker.problems import UserError

Row: TypeAlias = tuple[int, Sequence[Any]]
"""A row's number, as the user's editor counts, and the cells that were asked for."""
Reader: TypeAlias = tuple[int, Callable[[Any], Any]]
"""A column, and what reads its cells. That raises ValueError for a cell which will not do."""

HEADER_WITHIN = 100
"""The header is looked for among this many rows."""


class Table(ABC):
    """Rows under a header.

    Attributes:
        name: the file, as messages call it.
        columns: the header's cells.
        unit: what a row's number counts.
        decimal_mark: the one that the file's form suggests.
        length: the number of rows, where the file states it.
    """

    name: str
    columns: list[str]
    unit = "line"
    decimal_mark = "."
    length = 0

    @abstractmethod
    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        """The given columns of each row that is not empty."""

    def read(
        self, readers: Sequence[Reader], limit: int, noun: str, progress: StatusLine
    ) -> Iterator[list[Any]]:
        """What the readers make of each row, of which there may be `limit`."""
        columns, functions = zip(*readers, strict=True)
        excess = UserError(f"{self.name} has more than the limit of {limit:,} {noun}")
        if self.length > limit:
            raise excess
        self._numbers = array("q")
        for count, (number, cells) in enumerate(self.rows(columns), 1):
            if count > limit:
                raise excess
            if not count % 20_000:
                progress(f"read {count:,} {noun}")
            self._numbers.append(number)
            values: list[Any] = []
            try:
                for function, cell in zip(functions, cells):  # noqa: B905 (twice as quick)
                    values.append(function(cell))
            except ValueError as error:
                name = shown(self.columns[columns[len(values)]])
                raise self.problem(number, f"{name} {error}") from None
            yield values

    def place(self, index: int) -> str:
        """Where the user finds a row that was read, counted from 0."""
        return f"{self.unit} {self._numbers[index]}"

    def has(self, name: str) -> bool:
        """Whether there is a column of this name."""
        return plain(name) in map(plain, self.columns)

    def find(self, name: str, flag: str) -> int:
        """The column of exactly this name, or else the only one that is spelt much like it."""
        found = [i for i, column in enumerate(self.columns) if column == name]
        found = found or [i for i, c in enumerate(self.columns) if c and plain(c) == plain(name)]
        if len(found) > 1:
            raise UserError(
                f"{self.name}: columns {found[0] + 1} and {found[1] + 1} are both named "
                f"{shown(name)}; rename one"
            )
        if not found:
            present = [column for column in self.columns if column]
            close = get_close_matches(name, present, n=1)
            raise UserError(
                f"{self.name} has no column {shown(name)}; its columns are {listed(present)}. "
                f"Name the right one with {flag}"
                + (f", perhaps {shown(close[0])}" if close else "")
            )
        return found[0]

    def find_all(self, names: str, flag: str) -> list[int]:
        """The columns of a comma-separated list, or the one whose name has those commas."""
        return [self.find(name, flag) for name in ([names] if self.has(names) else split(names))]

    def problem(self, row: int, cause: object) -> UserError:
        """An error that says where."""
        return UserError(f"{self.name}, {self.unit} {row}: {cause}")


def split(names: str | None) -> list[str]:
    """The names in a comma-separated list."""
    if not names:
        return []
    return [name.strip() for name in names.split(",") if name.strip()] or [names]


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A name without what people vary: case, accents' encoding, spaces, dashes and underscores."""
    name = re.sub("[\ufeff\u200b-\u200f\u2060]", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def header_rank(cells: Sequence[str], wanted: Sequence[str]) -> tuple[int, int]:
    """How much a row looks like the header: the wanted names in it, then its filled cells."""
    names = {plain(cell) for cell in cells if 0 < len(cell) < 1_000}
    return len(names.intersection(map(plain, wanted))), sum(map(bool, cells))


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> int:
    """The first row with the most wanted names. Without any, the first that is as wide as most."""
    ranks = [header_rank(cells, wanted) for cells in rows]
    if most := max(named for named, _ in ranks):
        # A title above the header, such as "Cluster", may hold a name too, but has only one cell.
        best = [i for i, (named, _) in enumerate(ranks) if named == most]
        return next((i for i in best if ranks[i][1] > 1), best[0])
    usual = sorted(filled for _, filled in ranks)[len(ranks) // 2]
    return next(i for i, (_, filled) in enumerate(ranks) if filled >= usual)
