"""Reading JSON as a table.

A file has either one object for each row, or a container that holds all rows. The containers that
are recognised are every `orient` of pandas' `to_json`, an object with a list for each column, and
an API response with one list of objects.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.headers import numbered_columns
from clustermend_worker.files.reading.json_values import read_objects
from clustermend_worker.files.reading.table import Row, Table, normalize_name
from clustermend_worker.files.reading.text_file import TextFile

_KEY_SAMPLE_SIZE = 1_000
"""The number of objects whose keys give the columns. More are read if a wanted key is missing."""
_INDEX_COLUMN = "__index_level_0__"  # This is the name under which `Table` looks for an index.


class JsonTable(Table):
    """A table in a JSON file. A key that an object lacks counts as an empty cell."""

    may_lack_columns = True

    def __init__(self, text: TextFile, wanted: Sequence[str]) -> None:
        self.name = text.name
        self._text = text
        # For a dotted path such as "meta.name", the key at the top level is "meta".
        top_keys = [name.partition(".")[0] for name in wanted]
        self._wanted = {*map(normalize_name, [*wanted, *top_keys])}
        first: Any = next((value for _, _, value in read_objects(text, "{[")), {})
        self._needs_unpacking = isinstance(first, list) or _unpack(first, self._wanted) is not None

        keys: dict[str, None] = {}
        missing = set(map(normalize_name, wanted))
        first_lines = []
        for count, (line, row) in enumerate(self._row_objects()):
            if count < 2:
                first_lines.append(line)
            if not row.keys() <= keys.keys():
                keys |= dict.fromkeys(row)
                missing -= set(map(normalize_name, row))
            if count >= _KEY_SAMPLE_SIZE and not missing:
                break
        if not keys:
            raise UserError(f"{self.name} is empty")
        self.columns = list(keys)
        if len(set(first_lines)) < len(first_lines):
            self.unit = "object"  # The rows share a line, so a line number would not locate one.

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        """Yield the given columns of each object that is not empty."""
        names = [self.columns[column] for column in columns]
        for count, (line, row) in enumerate(self._row_objects(), 1):
            number = line if self.unit == "line" else count
            if all(map(row.__contains__, names)):
                yield number, [row[name] for name in names]
            elif row:
                # This object may spell a key differently, such as "ID" for "id".
                normalized = {normalize_name(key): cell for key, cell in row.items()}
                cells = [row.get(name, normalized.get(normalize_name(name))) for name in names]
                yield number, cells

    def _row_objects(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each row as a dict, with the line on which the row or its container starts."""
        for line, _, value in read_objects(self._text, "{[" if self._needs_unpacking else "{"):
            if not self._needs_unpacking:
                yield line, value
            elif isinstance(value, list):
                yield line, dict(zip(numbered_columns(len(value)), value, strict=True))
            else:
                try:
                    rows = _unpack(value, self._wanted)
                    yield from ((line, row) for row in ([value] if rows is None else rows))
                except ValueError:
                    raise self.error_at(line, "its rows or columns differ in length") from None


def _unpack(container: dict[str, Any], wanted: set[str]) -> Iterator[dict[str, Any]] | None:
    """Return the rows that an object contains, or None if the object is itself a row."""
    wanted_values = [value for key, value in container.items() if normalize_name(key) in wanted]
    if not container or not all(isinstance(value, dict | list) for value in wanted_values):
        return None
    values = [*container.values()]

    # pandas' orient="split" is {"columns": [...], "data": [[...], ...], "index": [...]}.
    names = container.get("columns")
    if isinstance(names, list) and _is_list_of(container.get("data"), list):
        rows = (dict(zip(map(str, names), cells, strict=True)) for cells in container["data"])
        return _with_index(container["index"], rows) if "index" in container else rows

    if wanted_values:  # The keys are the names of columns.
        if _is_list_of(values, list):  # The shape is {column: [cell, ...]}.
            return (dict(zip(container, cells, strict=True)) for cells in zip(*values, strict=True))
        if _is_list_of(values, dict):  # pandas' orient="columns" is {column: {index: cell}}.
            index = [*values[0]]
            if any(column.keys() != {*index} for column in values):
                return None
            rows = ({name: column[key] for name, column in container.items()} for key in index)
            return _with_index(index, rows)
        return None

    # pandas' orient="table" and API responses have one list of rows, beside other metadata.
    row_lists = [value for value in values if _is_list_of(value, dict)]
    if len(row_lists) == 1:
        return (row for row in row_lists[0])
    if _is_list_of(values, dict):  # pandas' orient="index" is {index: row}.
        return _with_index([*container], iter(values))
    return None


def _is_list_of(values: Any, kind: type) -> bool:
    """Return whether `values` is a non-empty list whose elements all have the type `kind`."""
    return isinstance(values, list) and bool(values) and all(type(v) is kind for v in values)


def _with_index(index: Any, rows: Iterator[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Add a data frame's index to its rows, as one more column."""
    return (row | {_INDEX_COLUMN: key} for key, row in zip(index, rows, strict=True))
