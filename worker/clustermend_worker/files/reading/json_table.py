"""JSON as a table: an object for each row, or one that holds all rows, in any of pandas' shapes."""

from collections.abc import Iterator, Sequence
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.headers import numbered
from clustermend_worker.files.reading.json_values import objects
from clustermend_worker.files.reading.table import Row, Table, plain
from clustermend_worker.files.reading.text_file import TextFile

_SAMPLED = 1_000
_INDEX = "__index_level_0__"


class JsonTable(Table):
    """A key that an object lacks is an empty cell."""

    may_lack_columns = True

    def __init__(self, text: TextFile, wanted: Sequence[str]) -> None:
        self.name, self._text = text.name, text
        self._wanted = {plain(name) for one in wanted for name in (one, one.partition(".")[0])}
        first: Any = next((value for _, _, value in objects(text, "{[")), {})
        self._is_whole = isinstance(first, list) or _rows_in(first, self._wanted) is not None
        keys: dict[str, None] = {}
        missing, first_lines = set(map(plain, wanted)), []
        for count, (line, value) in enumerate(self._objects()):
            first_lines += [line] * (count < 2)
            if not value.keys() <= keys.keys():
                keys |= dict.fromkeys(value)
                missing -= set(map(plain, value))
            if count >= _SAMPLED and not missing:
                break
        if not keys:
            raise UserError(f"{self.name} is empty")
        self.columns = list(keys)
        if len(set(first_lines)) < len(first_lines):
            self.unit = "object"  # They share a line.

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        names = [self.columns[column] for column in columns]
        for count, (line, value) in enumerate(self._objects(), 1):
            number = line if self.unit == "line" else count
            if all(map(value.__contains__, names)):
                yield number, [value[name] for name in names]
            elif value:
                spelt = {plain(key): cell for key, cell in value.items()}
                yield number, [value.get(name, spelt.get(plain(name))) for name in names]

    def _objects(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for line, _, value in objects(self._text, "{[" if self._is_whole else "{"):
            if not self._is_whole:
                yield line, value
            elif isinstance(value, list):
                yield line, dict(zip(numbered(len(value)), value, strict=True))
            else:
                try:
                    rows = _rows_in(value, self._wanted)
                    yield from ((line, row) for row in ([value] if rows is None else rows))
                except ValueError:
                    raise self.problem(line, "its rows or columns differ in length") from None


def _rows_in(whole: dict[str, Any], wanted: set[str]) -> Iterator[dict[str, Any]] | None:
    """None if the object is itself a row."""
    own = [value for key, value in whole.items() if plain(key) in wanted]
    if not all(isinstance(value, dict | list) for value in own) or not whole:
        return None
    if isinstance(names := whole.get("columns"), list) and _all(whole.get("data"), list):  # "split"
        rows = (dict(zip(map(str, names), cells, strict=True)) for cells in whole["data"])
        return _indexed(whole["index"], rows) if "index" in whole else rows
    if own and _all([*whole.values()], list):  # A list for each column.
        return (dict(zip(whole, cells, strict=True)) for cells in zip(*whole.values(), strict=True))
    if own and _all([*whole.values()], dict):  # "columns"
        index = [*next(iter(whole.values()))]
        if any(column.keys() != {*index} for column in whole.values()):
            return None
        return _indexed(
            index, ({name: column[at] for name, column in whole.items()} for at in index)
        )
    if not own and len(lists := [value for value in whole.values() if _all(value, dict)]) == 1:
        return (row for row in lists[0])  # "table", or an API's answer
    if not own and _all([*whole.values()], dict):  # "index"
        return _indexed([*whole], iter(whole.values()))
    return None


def _all(values: Any, kind: type) -> bool:
    return isinstance(values, list) and bool(values) and all(type(v) is kind for v in values)


def _indexed(index: Any, rows: Iterator[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    return (row | {_INDEX: at} for at, row in zip(index, rows, strict=True))
