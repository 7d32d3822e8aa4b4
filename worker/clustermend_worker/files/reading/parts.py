"""A table in several files, as Spark, Dask and DuckDB write one: a folder, a pattern or a list."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from urllib.parse import unquote

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.messages import shown
from clustermend_worker.files.reading.table import Row, Table, plain

_UNSAFE = {
    "_delta_log": "is a Delta table, whose files also hold deleted rows: export it as Parquet",
    ".hoodie": "is a Hudi table, whose files also hold replaced rows: export it as Parquet",
    "_temporary": "is still being written, or its job failed: it has a folder _temporary",
}
_NULL_PARTITIONS = "__HIVE_DEFAULT_PARTITION__", "NULL"
_ROWS_A_PART = 1 << 40  # A row's number also says which part it is in.


def is_in_parts(path: Path) -> bool:
    return path.is_dir() or (bool(re.search(r"[*?[]", str(path))) and not path.exists())


def find_parts(paths: Sequence[Path]) -> list[Path]:
    """The files that these stand for, without markers, checksums and empty ones."""
    found: list[Path] = []
    for path in paths:
        if not is_in_parts(path):
            found += [path] * (not _is_marker(path))
            continue
        pattern = path.relative_to(root := Path(path.anchor))
        matches = [path] if path.is_dir() else sorted(root.glob(str(pattern)))
        files = [file for match in matches for file in _files_in(match)]
        if not files:
            raise UserError(f"there is no file with data in {path}")
        found += files
    return list(dict.fromkeys(found)) or [*paths]


def _files_in(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield from [path] * (not _is_marker(path))
        return
    for name, problem in _UNSAFE.items():
        if (path / name).exists():
            raise UserError(f"{path} {problem}")
    for child in sorted(path.iterdir()):
        if "=" in child.name or not child.name.startswith(("_", ".")):
            yield from _files_in(child)


def _is_marker(path: Path) -> bool:
    return path.is_file() and (path.name.startswith(("_", ".")) or not path.stat().st_size)


class PartsTable(Table):
    """One part is open at a time. A folder on its path such as year=2026 gives it a column."""

    def __init__(
        self,
        name: str,
        parts: list[Path],
        open_part: Callable[[Path], AbstractContextManager[Table]],
    ) -> None:
        self.name, self._parts, self._open = name, parts, open_part
        with open_part(parts[0]) as first:
            self.unit, self.decimal_mark = first.unit, first.decimal_mark
            self._own = [*first.columns]
            self.columns = self._own + [key for key in _partition(parts[0]) if not first.has(key)]

    def where(self, number: int) -> str:
        part, row = divmod(number, _ROWS_A_PART)
        return f"{self.unit} {row} of {shown(self._parts[part].name)}"

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        for number, path in enumerate(self._parts):
            with self._open(path) as part:
                fixed = {plain(key): value for key, value in _partition(path).items()}
                places = [self._place_in(part, column, fixed) for column in columns]
                values = [fixed.get(plain(self.columns[column])) for column in columns]
                present = [place for place in places if place is not None]
                for row, cells in part.rows(present or [0]):
                    if len(present) < len(places):
                        rest, each = iter(cells), zip(places, values, strict=True)
                        cells = [value if at is None else next(rest) for at, value in each]
                    yield number * _ROWS_A_PART + row, cells

    def _place_in(self, part: Table, column: int, fixed: dict[str, str | None]) -> int | None:
        name = self.columns[column]
        if column < len(self._own) and part.columns == self._own:
            return column
        if part.has(name):
            return part.find(name, "a flag")
        if plain(name) in fixed or part.may_lack_columns:
            return None
        raise UserError(f"{part.name} has no column {shown(name)}, as {self._parts[0]} has")


def _partition(path: Path) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in path.parent.parts if "=" in folder)
    return {unquote(k): None if v in _NULL_PARTITIONS else unquote(v) for k, v in pairs}
