"""The interface that every file format provides: named columns and numbered rows.

A format implements `Table.rows`. Finding columns by name, and reporting a bad cell with its row and
column, are shared by all formats.
"""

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
from clustermend_worker.files.reading.messages import StatusLine, show_list, show_value

Row: TypeAlias = tuple[int, Sequence[Any]]
"""A row's number, as the user's editor would show it, and the cells that were requested."""
ColumnReader: TypeAlias = tuple[int, Callable[[Any], Any]]
"""A column's index, and a function that converts one of its cells or raises ValueError."""

ROW_NUMBER = "#"
"""The name of a virtual column that numbers the rows from 0."""

_PROGRESS_INTERVAL = 20_000
"""The number of rows between two progress reports."""


class Table(ABC):
    """A header and the rows below it, in any file format.

    A column is identified by its index. `find` can add virtual columns, for the row number and for
    paths into nested cells. Their indexes follow those of the file's own columns.

    Attributes:
        name: the file's name in messages.
        columns: the names in the header.
        unit: what a row's number counts: "line", "row" or "object".
        decimal_mark: the decimal mark that the format suggests, used for ambiguous numbers.
        length: the number of rows if the file states it, and otherwise 0.
        may_lack_columns: whether a column that the file lacks counts as empty, as in JSON.
    """

    name: str
    columns: list[str]
    unit = "line"
    decimal_mark = "."
    length = 0
    may_lack_columns = False

    @abstractmethod
    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        """Yield the given columns of each row that is not empty."""

    def read(
        self, readers: Sequence[ColumnReader], limit: int, noun: str, progress: StatusLine
    ) -> Iterator[list[Any]]:
        """Pass each row's cells to the readers, in order, and yield the list of their results.

        A reader's ValueError becomes a `UserError` that names the row and the column.

        Args:
            limit: the maximum number of rows.
            noun: what messages call the rows, such as "items".
        """
        columns, functions = zip(*map(self._resolve_virtual, readers), strict=True)
        too_many_rows = UserError(f"{self.name} has more than the limit of {limit:,} {noun}")
        if self.length > limit:
            raise too_many_rows
        self._row_numbers = array("q")
        for done, (number, cells) in enumerate(self.rows(columns), 1):
            if done > limit:
                raise too_many_rows
            if not done % _PROGRESS_INTERVAL:
                progress(f"read {done:,} {noun}")
            self._row_numbers.append(number)
            values: list[Any] = []
            try:
                # Without `strict`, this loop is twice as fast.
                for function, cell in zip(functions, cells):  # noqa: B905
                    values.append(function(cell))
            except ValueError as error:
                failed_column, _ = readers[len(values)]
                name = show_value(self.name_of(failed_column))
                raise self.error_at(number, f"{name} {error}") from None
            yield values
        for virtual in self._virtual_columns:
            if self._row_numbers and not virtual.was_found:
                raise UserError(f"{self.name}: no row has anything at {show_value(virtual.name)}")

    def location(self, number: int) -> str:
        """Describe where the row with this number is, as in "line 7"."""
        return f"{self.unit} {number}"

    def location_of_index(self, index: int) -> str:
        """Describe where a row is, given its index among the rows that `read` has yielded."""
        return self.location(self._row_numbers[index])

    def error_at(self, number: int, cause: object) -> UserError:
        """Return an error that names the file and the row with this number."""
        return UserError(f"{self.name}, {self.location(number)}: {cause}")

    def has(self, name: str) -> bool:
        """Return whether a column has this name, apart from what `normalize_name` removes."""
        return normalize_name(name) in map(normalize_name, self.columns)

    def name_of(self, column: int) -> str:
        """Return the name of the real or virtual column with this index."""
        return [*self.columns, *(virtual.name for virtual in self._virtual_columns)][column]

    def index_column(self) -> int | None:
        """Return the column that holds the unnamed index of a pandas or R data frame, if any."""
        for column, name in enumerate(self.columns):
            if name == "__index_level_0__" or (column == 0 and name in ("", "Unnamed: 0")):
                return column
        return None

    def find(self, name: str, flag: str) -> int:
        """Return the index of a column, or raise a `UserError` that suggests using `flag`.

        `name` is tried as an exact name, as a normalized name, as a position from 1, and last as
        `ROW_NUMBER` or a dotted path into another column's cells.
        """
        matches = [index for index, column in enumerate(self.columns) if column == name]
        if not matches:
            normalized = normalize_name(name)
            matches = [index for index, other in self._normalized_names() if other == normalized]
        # JSON objects may spell one key in several ways, so there a second match is no error.
        if len(matches) > 1 and not self.may_lack_columns:
            raise UserError(
                f"{self.name}: columns {matches[0] + 1} and {matches[1] + 1} are both named "
                f"{show_value(name)}; rename one, or give its position"
            )
        if matches:
            return matches[0]
        if is_position(name) and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        if name == ROW_NUMBER:
            return self._add_virtual(_VirtualColumn(name, base=0, path=None))
        top, _, path = name.partition(".")
        if path and self.has(top):
            return self._add_virtual(_VirtualColumn(name, self.find(top, flag), path.split(".")))

        present = [column for column in self.columns if column]
        close = get_close_matches(name, present, n=1)
        hint = f"perhaps {show_value(close[0])}" if close else "or give its position, from 1"
        raise UserError(
            f"{self.name} has no column {show_value(name)}; its columns are {show_list(present)}. "
            f"Name the right one with {flag}, {hint}"
        )

    def find_all(self, names: str, flag: str) -> list[int]:
        """Return the indexes of a comma-separated list of columns, in which * is a wildcard."""
        columns: list[int] = []
        for name in [names] if self.has(names) else self._split_column_list(names):
            matches = self._match_wildcard(name) if "*" in name and not self.has(name) else []
            columns += matches or [self.find(name, flag)]
        return columns

    def _normalized_names(self) -> list[tuple[int, str]]:
        """Return the index and the normalized name of each column that has a name."""
        return [(index, normalize_name(name)) for index, name in enumerate(self.columns) if name]

    def _match_wildcard(self, wildcard: str) -> list[int]:
        pattern = re.compile(".*".join(map(re.escape, normalize_name(wildcard).split("*"))))
        return [index for index, name in self._normalized_names() if pattern.fullmatch(name)]

    def _split_column_list(self, names: str) -> list[str]:
        """Split a list of columns at its commas, except for commas within a column's own name."""
        pieces = split_names(names)
        with_commas = [(split_names(name), name) for name in self.columns if name and "," in name]
        result = []
        while pieces:
            for name_pieces, name in with_commas:
                if pieces[: len(name_pieces)] == name_pieces:
                    result.append(name)
                    del pieces[: len(name_pieces)]
                    break
            else:
                result.append(pieces.pop(0))
        return result

    @cached_property
    def _virtual_columns(self) -> list["_VirtualColumn"]:
        # The list is made on first use, so that subclasses need not call a base initializer.
        return []

    def _add_virtual(self, column: "_VirtualColumn") -> int:
        self._virtual_columns.append(column)
        return len(self.columns) + len(self._virtual_columns) - 1

    def _resolve_virtual(self, reader: ColumnReader) -> ColumnReader:
        """Turn a virtual column's reader into a reader of the real column that it is based on."""
        column, function = reader
        if column < len(self.columns):
            return reader
        virtual = self._virtual_columns[column - len(self.columns)]
        return virtual.base, lambda cell: function(virtual.value(cell))


@dataclass(slots=True)
class _VirtualColumn:
    """A column that is computed: the value at a path inside another column, or the row number.

    Attributes:
        base: the real column whose cells are passed to `value`.
        path: the keys that lead into those cells, or None for the row number.
        was_found: whether any row had the path. If none did, the path is probably misspelt.
    """

    name: str
    base: int
    path: list[str] | None
    was_found: bool = False
    row_counter: Iterator[int] = field(default_factory=count)

    def value(self, cell: Any) -> Any:
        """Return the value for the next row, given that row's cell in the base column."""
        for key in self.path or ():
            if not isinstance(cell, dict) or key not in cell:
                return None
            cell = cell[key]
        self.was_found = True
        return cell if self.path else next(self.row_counter)


def is_position(name: str) -> bool:
    """Return whether a column's name is a number, which can stand for its position."""
    return name.isascii() and name.isdecimal() and len(name) < 10


def split_names(names: str | None) -> list[str]:
    """Split a comma-separated list of names. Text of only commas and spaces is one name."""
    if not names:
        return []
    return [name.strip() for name in names.split(",") if name.strip()] or [names]


@lru_cache(maxsize=4096)
def normalize_name(name: str) -> str:
    """Return the form in which the names of columns and sheets are compared.

    It ignores letter case, Unicode composition, invisible characters, and the difference between
    spaces, dashes and underscores.
    """
    name = re.sub("[\ufeff\u200b-\u200f\u2060]", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())
