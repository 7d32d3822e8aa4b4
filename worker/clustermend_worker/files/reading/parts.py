"""Reading a table that is split over several files, as Spark, Dask and DuckDB write one.

Each file is a *part*. The user names the parts with a folder, a glob pattern or a list of paths.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from urllib.parse import unquote

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.messages import show_value
from clustermend_worker.files.reading.table import Row, Table, normalize_name

# A folder with one of these entries cannot be read by simply joining its files.
_UNREADABLE_FOLDERS = {
    "_delta_log": "is a Delta table, whose files also hold deleted rows: export it as Parquet",
    ".hoodie": "is a Hudi table, whose files also hold replaced rows: export it as Parquet",
    "_temporary": "is still being written, or its job failed: it has a folder _temporary",
}
_NULL_PARTITIONS = "__HIVE_DEFAULT_PARTITION__", "NULL"
_PART_STRIDE = 1 << 40
"""A row's number is its part's index times this, plus its number within the part."""


def is_multi_file(path: Path) -> bool:
    """Return whether the path is a folder or a glob pattern, and so may name several files."""
    return path.is_dir() or (bool(re.search(r"[*?[]", str(path))) and not path.exists())


def find_parts(paths: Sequence[Path]) -> list[Path]:
    """Expand folders and patterns to a list of files, without markers, checksums and empty files.

    If that leaves nothing, the paths are returned as they were given.
    """
    parts: list[Path] = []
    for path in paths:
        if not is_multi_file(path):
            if not _holds_no_data(path):
                parts.append(path)
            continue
        root = Path(path.anchor)
        matches = [path] if path.is_dir() else sorted(root.glob(str(path.relative_to(root))))
        files = [file for match in matches for file in _data_files(match)]
        if not files:
            raise UserError(f"there is no file with data in {path}")
        parts += files
    return list(dict.fromkeys(parts)) or [*paths]


def _data_files(path: Path) -> Iterator[Path]:
    """Yield the path if it is a data file, or the data files at any depth below it."""
    if not path.is_dir():
        if not _holds_no_data(path):
            yield path
        return
    for name, problem in _UNREADABLE_FOLDERS.items():
        if (path / name).exists():
            raise UserError(f"{path} {problem}")
    for child in sorted(path.iterdir()):
        # A partition's folder, such as _year=2026, may start with an underscore too.
        if "=" in child.name or not child.name.startswith(("_", ".")):
            yield from _data_files(child)


def _holds_no_data(path: Path) -> bool:
    """Return whether the path is an empty file, or a marker or checksum such as _SUCCESS."""
    return path.is_file() and (path.name.startswith(("_", ".")) or not path.stat().st_size)


class PartsTable(Table):
    """Several files read as one table, with one file open at a time.

    The first part gives the columns. A Hive partition folder on its path, such as year=2026, adds
    a column of that name.
    """

    def __init__(
        self,
        name: str,
        parts: list[Path],
        open_part: Callable[[Path], AbstractContextManager[Table]],
    ) -> None:
        self.name = name
        self._parts = parts
        self._open_part = open_part
        with open_part(parts[0]) as first:
            self.unit = first.unit
            self.decimal_mark = first.decimal_mark
            self._file_columns = [*first.columns]
            partition_columns = [key for key in _partition_values(parts[0]) if not first.has(key)]
            self.columns = self._file_columns + partition_columns

    def location(self, number: int) -> str:
        """Describe where a row is, with the name of its part."""
        part, row = divmod(number, _PART_STRIDE)
        return f"{self.unit} {row} of {show_value(self._parts[part].name)}"

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        """Yield the given columns of each part's rows, in whatever order a part has its columns."""
        for part_index, path in enumerate(self._parts):
            with self._open_part(path) as part:
                partition = {
                    normalize_name(key): value for key, value in _partition_values(path).items()
                }
                indexes = [self._index_in_part(part, column, partition) for column in columns]
                present = [index for index in indexes if index is not None]
                # A column that the part lacks gets its partition's value, or else is empty.
                defaults = [partition.get(normalize_name(self.columns[c])) for c in columns]
                for row, cells in part.rows(present or [0]):
                    if len(present) < len(indexes):
                        stored = iter(cells)
                        cells = [
                            default if index is None else next(stored)
                            for index, default in zip(indexes, defaults, strict=True)
                        ]
                    yield part_index * _PART_STRIDE + row, cells

    def _index_in_part(
        self, part: Table, column: int, partition: dict[str, str | None]
    ) -> int | None:
        """Return the column's index in a part, or None if the part lacks it and is allowed to."""
        name = self.columns[column]
        if column < len(self._file_columns) and part.columns == self._file_columns:
            return column
        if part.has(name):
            return part.find(name, "a flag")
        if normalize_name(name) in partition or part.may_lack_columns:
            return None
        raise UserError(f"{part.name} has no column {show_value(name)}, as {self._parts[0]} has")


def _partition_values(path: Path) -> dict[str, str | None]:
    """Return the keys and values of the folders named key=value on a file's path."""
    pairs = (folder.split("=", 1) for folder in path.parent.parts if "=" in folder)
    return {
        unquote(key): None if value in _NULL_PARTITIONS else unquote(value) for key, value in pairs
    }
