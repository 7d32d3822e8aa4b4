"""What every format comes down to: named columns and numbered rows."""

import re
import unicodedata
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property, lru_cache
from itertools import count
from typing import Any, TypeAlias

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.messages import StatusLine, listed, shown

Row: TypeAlias = tuple[int, Sequence[Any]]
"""A row's number, as the user's editor counts, and the cells that were asked for."""
Reader: TypeAlias = tuple[int, Callable[[Any], Any]]
"""A column, and what reads its cells. That raises ValueError for a cell which will not do."""

ROW_NUMBER = "#"
"""As a column's name: the number of each row, from 0."""


class Table(ABC):
    """Rows under a header.

    A column is known by its index. Those that `find` derives come after the file's own.

    Attributes:
        name: the file, as messages call it.
        columns: the header's cells.
        unit: what a row's number counts.
        decimal_mark: the one that the file's form suggests.
        length: the number of rows, where the file states it.
        may_lack_columns: whether a column that is nowhere in it is merely empty.
    """

    name: str
    columns: list[str]
    unit = "line"
    decimal_mark = "."
    length = 0
    may_lack_columns = False

    @abstractmethod
    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        """The given columns of each row that is not empty."""

    def read(
        self, readers: Sequence[Reader], limit: int, noun: str, progress: StatusLine
    ) -> Iterator[list[Any]]:
        """What the readers make of each row, of which there may be `limit`."""
        columns, functions = zip(*map(self._underived, readers), strict=True)
        excess = UserError(f"{self.name} has more than the limit of {limit:,} {noun}")
        if self.length > limit:
            raise excess
        self._numbers = array("q")
        for done, (number, cells) in enumerate(self.rows(columns), 1):
            if done > limit:
                raise excess
            if not done % 20_000:
                progress(f"read {done:,} {noun}")
            self._numbers.append(number)
            values: list[Any] = []
            try:
                for function, cell in zip(functions, cells):  # noqa: B905 (twice as quick)
                    values.append(function(cell))
            except ValueError as error:
                name = shown(self.name_of(readers[len(values)][0]))
                raise self.problem(number, f"{name} {error}") from None
            yield values
        for derived in self._derived:
            if self._numbers and not derived.is_found:
                raise UserError(f"{self.name}: no row has anything at {shown(derived.name)}")

    def where(self, number: int) -> str:
        """Where the user finds the row of this number."""
        return f"{self.unit} {number}"

    def place(self, index: int) -> str:
        """The same for a row that was read, counted from 0."""
        return self.where(self._numbers[index])

    def problem(self, row: int, cause: object) -> UserError:
        """An error that says where."""
        return UserError(f"{self.name}, {self.where(row)}: {cause}")

    def has(self, name: str) -> bool:
        """Whether there is a column of this name."""
        return plain(name) in map(plain, self.columns)

    def name_of(self, column: int) -> str:
        return [*self.columns, *(derived.name for derived in self._derived)][column]

    def index_column(self) -> int | None:
        """The one that holds a data frame's index, which pandas and R write without a name."""
        return next((at for at, name in enumerate(self.columns) if _is_index(at, name)), None)

    def find(self, name: str, flag: str) -> int:
        """The column of this name, or of one much like it; at this position; or on this path."""
        found = [i for i, column in enumerate(self.columns) if column == name]
        found = found or [i for i, c in enumerate(self.columns) if c and plain(c) == plain(name)]
        if len(found) > 1 and not self.may_lack_columns:  # Objects may spell a key in several ways.
            raise UserError(
                f"{self.name}: columns {found[0] + 1} and {found[1] + 1} are both named "
                f"{shown(name)}; rename one, or give its position"
            )
        if found:
            return found[0]
        if is_position(name) and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        top, _, path = name.partition(".")
        if name == ROW_NUMBER or (path and self.has(top)):
            base = self.find(top, flag) if path else 0
            self._derived.append(_Derived(name, base, path.split(".") if path else None))
            return len(self.columns) + len(self._derived) - 1
        present = [column for column in self.columns if column]
        close = get_close_matches(name, present, n=1)
        raise UserError(
            f"{self.name} has no column {shown(name)}; its columns are {listed(present)}. "
            f"Name the right one with {flag}"
            + (f", perhaps {shown(close[0])}" if close else ", or give its position, from 1")
        )

    def find_all(self, names: str, flag: str) -> list[int]:
        """The columns of a comma-separated list, in which * stands for any part of a name."""
        found: list[int] = []
        for name in [names] if self.has(names) else self._named_in(names):
            pattern = re.compile(".*".join(map(re.escape, plain(name).split("*"))))
            alike = [i for i, c in enumerate(self.columns) if c and pattern.fullmatch(plain(c))]
            found += (
                alike if alike and "*" in name and not self.has(name) else [self.find(name, flag)]
            )
        return found

    def _named_in(self, names: str) -> list[str]:
        """The names in a list. A column's own may have commas."""
        pieces, found = split(names), []
        with_commas = [(split(name), name) for name in self.columns if name and "," in name]
        while pieces:
            fits = (pair for pair in with_commas if pieces[: len(pair[0])] == pair[0])
            taken, name = next(fits, (pieces[:1], pieces[0]))
            found.append(name)
            del pieces[: len(taken)]
        return found

    @cached_property
    def _derived(self) -> list["_Derived"]:
        return []

    def _underived(self, reader: Reader) -> Reader:
        column, function = reader
        if column < len(self.columns):
            return reader
        derived = self._derived[column - len(self.columns)]
        return derived.base, lambda cell: function(derived.of(cell))


@dataclass(slots=True)
class _Derived:
    """What lies on a path within another column's cells; or without a path, the rows' numbers."""

    name: str
    base: int
    path: list[str] | None
    is_found: bool = False
    rows: Iterator[int] = field(default_factory=count)

    def of(self, cell: Any) -> Any:
        for key in self.path or ():
            if not isinstance(cell, dict) or key not in cell:
                return None
            cell = cell[key]
        self.is_found = True
        return cell if self.path else next(self.rows)


def is_position(name: str) -> bool:
    return name.isascii() and name.isdecimal() and len(name) < 10


def _is_index(at: int, name: str) -> bool:
    return name == "__index_level_0__" or (at == 0 and name in ("", "Unnamed: 0"))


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
