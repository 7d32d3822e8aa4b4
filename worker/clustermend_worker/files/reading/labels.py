"""Collecting the columns of item ids and of labels (cluster ids and true labels).

Values are always kept as they were written. A value that looks like a mistake gets a note.
"""

import re
import sys
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.cells import as_id, as_label
from clustermend_worker.files.reading.messages import note, show_value
from clustermend_worker.files.reading.table import ROW_NUMBER, ColumnReader, Table

ID_SEPARATOR = "-__-"
"""The text that joins the parts of an id made of several columns. Splink uses the same."""

_NULL_LIKE_LABELS = frozenset(
    {"-", "-1", "-1.0", "#n/a", "<na>", "\\n", "n/a", "na", "nan", "none", "null"}
)
_TOTAL_ROW_NAMES = frozenset({"total", "totals", "grand total", "sum"})
_ROUNDED_NUMBER = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_WHOLE_FLOAT = re.compile(r"-?\d+\.0")


def id_readers(columns: Sequence[int], handle_id: Callable[[str], Any]) -> list[ColumnReader]:
    """Return a reader for each column of an id.

    The last reader joins the parts, calls `handle_id` with the whole id, and returns its result.
    """
    if len(columns) == 1:
        return [(columns[0], lambda cell: handle_id(as_id(cell)))]
    parts: list[str] = []

    def read_part(cell: Any) -> None:
        parts.append(as_id(cell))

    def read_last_part(cell: Any) -> Any:
        whole = as_id(ID_SEPARATOR.join([*parts, as_id(cell)]))
        parts.clear()
        return handle_id(whole)

    return [*((column, read_part) for column in columns[:-1]), (columns[-1], read_last_part)]


class IdColumn:
    """A collector of item ids, which refuses duplicates. Pass its `readers` to `Table.read`.

    Args:
        names: the value of `--id`, which is one column or a comma-separated list.
    """

    def __init__(self, table: Table, names: str) -> None:
        self._table = table
        self._ids: list[str] = []
        self._seen: set[str] = set()
        index = table.index_column()
        if names == "id" and not table.has(names) and index is not None:
            note(f"{table.name} has no column 'id', so its index gives the ids; see --id")
            self.readers = id_readers([index], self._add)
        else:
            flag = f"--id ({show_value(ROW_NUMBER)} numbers the rows)"
            self.readers = id_readers(table.find_all(names, flag), self._add)

    def _add(self, item: str) -> None:
        if item in self._seen:
            first = self._table.location_of_index(self._ids.index(item))
            raise ValueError(f"repeats the id {show_value(item)} of {first}")
        self._ids.append(item)
        self._seen.add(item)

    def finish(self) -> list[str]:
        """Return the ids in the file's order, after logging notes on any that look unintended."""
        name = self._table.name
        if not self._ids:
            raise UserError(f"{name} has a header but no rows")
        if padded := next((item for item in self._ids if item != item.strip()), None):
            note(f"{name}: ids such as {show_value(padded)} keep the spaces around them")
        last = self._ids[-1]
        if last.casefold().rstrip(":") in _TOTAL_ROW_NAMES:
            note(f"{name}: the last row, {show_value(last)}, is read as an item like any other")
        _note_altered_numbers(f"{name}: among the ids,", self._seen)
        return self._ids


class LabelColumn:
    """A collector of cluster ids or true labels. Pass its `reader` to `Table.read`.

    Args:
        null_labels: the labels that count as an empty cell, from `--unclustered`.
    """

    def __init__(self, table: Table, column: int, null_labels: Sequence[str] = ()) -> None:
        self._table = table
        self._column = column
        self.reader = (column, self._add)
        # A data frame writes -1 as -1.0 in a column of floats.
        as_floats = (f"{label}.0" for label in null_labels if label.lstrip("-").isdecimal())
        self._null_labels = {*null_labels, *as_floats}
        self._labels: list[str | None] = []

    def _add(self, cell: Any) -> None:
        label = as_label(cell)
        if label is None or label in self._null_labels:
            self._labels.append(None)
        else:
            self._labels.append(sys.intern(label))  # A cluster's items then share one string.

    def finish(self, advice: str) -> list[str | None]:
        """Return each row's label or None, after logging notes on labels that look unintended.

        Args:
            advice: the end of the note on a label such as "NULL". Any `{}` stands for the label.
        """
        sizes = Counter(filter(None, self._labels))
        prefix = f"{self._table.name}: in {show_value(self._table.name_of(self._column))},"
        for label, size in sizes.items():
            if size > 1 and (label.casefold() in _NULL_LIKE_LABELS or label.isspace()):
                note(
                    f"{prefix} {show_value(label)} is a label like any other, "
                    f"shared by {size:,} items; {advice.format(label)}"
                )
        padded_twins = (
            label for label in sizes if label != label.strip() and label.strip() in sizes
        )
        if padded := next(padded_twins, None):
            stripped = padded.strip()
            note(f"{prefix} {show_value(padded)} and {show_value(stripped)} are different labels")
        _note_altered_numbers(prefix, sizes)
        return self._labels


def _note_altered_numbers(prefix: str, ids: Collection[str]) -> None:
    """Log a note if a spreadsheet or a data frame seems to have rewritten ids as numbers."""
    suspects = sorted(name for name in ids if "." in name or "E+" in name)
    if rounded := next(filter(_ROUNDED_NUMBER.fullmatch, suspects), None):
        note(
            f"{prefix} {show_value(rounded)} was rounded by a spreadsheet, "
            "and may stand for several ids"
        )
    if floats := [*filter(_WHOLE_FLOAT.fullmatch, suspects)]:
        # The best example is an id that also occurs without its ".0".
        example = next((name for name in floats if name[:-2] in ids), floats[0])
        note(
            f"{prefix} {show_value(example)} is not the same as {show_value(example[:-2])}: "
            "ids are text. To have pandas write whole numbers, use astype('Int64')"
        )
