"""The columns of ids and of labels, with notes on those that may not be meant as written."""

import re
import sys
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.cells import as_id, as_label
from clustermend_worker.files.reading.messages import note, shown
from clustermend_worker.files.reading.table import ROW_NUMBER, Reader, Table

JOINT = "-__-"
"""Between the parts of an id of several columns, as in Splink's own."""

_GAPS = frozenset({"-", "-1", "-1.0", "#n/a", "<na>", "\\n", "n/a", "na", "nan", "none", "null"})
_TOTALS = frozenset({"total", "totals", "grand total", "sum"})
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_WHOLE_FLOAT = re.compile(r"-?\d+\.0")


def id_readers(columns: Sequence[int], take: Callable[[str], Any]) -> list[Reader]:
    """Readers for the parts of an id. The last gives what `take` makes of the whole."""
    if len(columns) == 1:
        return [(columns[0], lambda cell: take(as_id(cell)))]
    parts: list[str] = []

    def last(cell: Any) -> Any:
        whole = as_id(JOINT.join([*parts, as_id(cell)]))
        parts.clear()
        return take(whole)

    return [
        *((c, lambda cell: parts.append(as_id(cell))) for c in columns[:-1]),
        (columns[-1], last),
    ]


class Ids:
    def __init__(self, table: Table, names: str) -> None:
        self._table, index = table, table.index_column()
        self._ids: list[str] = []
        self._seen: set[str] = set()
        if names == "id" and not table.has(names) and index is not None:
            note(f"{table.name} has no column 'id', so its index gives the ids; see --id")
            self.readers = id_readers([index], self._add)
        else:
            flag = f"--id ({shown(ROW_NUMBER)} numbers the rows)"
            self.readers = id_readers(table.find_all(names, flag), self._add)

    def _add(self, item: str) -> None:
        if item in self._seen:
            first = self._table.place(self._ids.index(item))
            raise ValueError(f"repeats the id {shown(item)} of {first}")
        self._ids.append(item)
        self._seen.add(item)

    def finish(self) -> list[str]:
        name = self._table.name
        if not self._ids:
            raise UserError(f"{name} has a header but no rows")
        if padded := next((item for item in self._ids if item != item.strip()), None):
            note(f"{name}: ids such as {shown(padded)} keep the spaces around them")
        if self._ids[-1].casefold().rstrip(":") in _TOTALS:
            note(f"{name}: the last row, {shown(self._ids[-1])}, is read as an item like any other")
        _note_numbers(f"{name}: among the ids,", self._seen)
        return self._ids


class Labels:
    """`gaps` are the labels that mean none."""

    def __init__(self, table: Table, column: int, gaps: Sequence[str] = ()) -> None:
        self._table, self.reader = table, (column, self._add)
        self._gaps = {*gaps, *(f"{gap}.0" for gap in gaps if gap.lstrip("-").isdecimal())}
        self._labels: list[str | None] = []

    def _add(self, cell: Any) -> None:
        label = as_label(cell)
        self._labels.append(None if label is None or label in self._gaps else sys.intern(label))

    def finish(self, remedy: str) -> list[str | None]:
        """`remedy` is for a label that looks like a gap, and has a place for it."""
        sizes = Counter(filter(None, self._labels))
        where = f"{self._table.name}: in {shown(self._table.name_of(self.reader[0]))},"
        for label, size in sizes.items():
            if size > 1 and (label.casefold() in _GAPS or label.isspace()):
                note(
                    f"{where} {shown(label)} is a label like any other, shared by {size:,} items; "
                    + remedy.format(label)
                )
        if padded := next((s for s in sizes if s != s.strip() and s.strip() in sizes), None):
            note(f"{where} {shown(padded)} and {shown(padded.strip())} are different labels")
        _note_numbers(where, sizes)
        return self._labels


def _note_numbers(where: str, ids: Collection[str]) -> None:
    """Point out what a spreadsheet or a data frame does to ids that it takes for numbers."""
    suspects = sorted(name for name in ids if "." in name or "E+" in name)
    if rounded := next(filter(_ROUNDED.fullmatch, suspects), None):
        note(
            f"{where} {shown(rounded)} was rounded by a spreadsheet, and may stand for several ids"
        )
    if floats := [*filter(_WHOLE_FLOAT.fullmatch, suspects)]:
        name = next((name for name in floats if name[:-2] in ids), floats[0])
        note(
            f"{where} {shown(name)} is not the same as {shown(name[:-2])}: ids are text. "
            "To have pandas write whole numbers, use astype('Int64')"
        )
