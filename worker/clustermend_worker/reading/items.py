"""The items' file: each row's id, cluster, truth and the columns that hold its features."""

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clustermend.arrays import Floats
from clustermend_worker.problems import UserError
from clustermend_worker.reading.arrays import first_unfit
from clustermend_worker.reading.cells import (
    Numbers,
    as_label,
    as_text,
    as_vector,
    is_list,
    well_formed,
)
from clustermend_worker.reading.formats import open_table
from clustermend_worker.reading.limits import MAX_DIMENSIONS, MAX_ITEMS
from clustermend_worker.reading.messages import Progress, listed, note, shown
from clustermend_worker.reading.source import Source
from clustermend_worker.reading.table import Table, split

_GAPS = frozenset({"-", "-1", "#n/a", "<na>", "\\n", "n/a", "na", "nan", "none", "null"})


@dataclass(frozen=True, slots=True)
class Items:
    """The columns that were asked for."""

    file: str
    ids: list[str]
    clusters: list[str | None] | None
    truth: list[str | None] | None
    texts: list[str] | None
    vectors: Floats | None


def read_items(source: Source, vector_columns: str | None, progress: Progress) -> Items:
    """Read the file once, keeping only those columns."""
    truth = source.truth or ("truth" if source.guess else None)
    wanted = [source.id, source.cluster or "cluster", *([truth] if truth else [])]
    wanted += split(features) if (features := source.text or vector_columns) else []
    with open_table(
        source.file,
        wanted,
        encoding=source.encoding,
        delimiter=source.delimiter,
        sheet=source.sheet,
    ) as table:
        ids = _Ids(table, [table.find(source.id, "--id")])
        clusters = audited = texts = vectors = None
        if source.cluster or not source.guess or table.has("cluster"):
            clusters = _Labels(table, [table.find(source.cluster or "cluster", "--cluster")])
        if truth:
            audited = _Labels(table, [table.find(truth, "--truth")])
        if source.text:
            texts = _Texts(table, table.find_all(source.text, "--text"))
        elif vector_columns:
            vectors = _Vectors(table, table.find_all(vector_columns, "--vectors"))
        elif not (source.vectors or source.pairs or source.linkage):
            texts = _Texts(table, _remaining(table, [ids, clusters, audited]))
        _fill(table, [f for f in (ids, clusters, audited, texts, vectors) if f], progress)
    if not ids.places:
        raise UserError(f"{table.name} has a header but no rows")
    return Items(
        table.name,
        ids.finish(),
        clusters.finish("a singleton") if clusters else None,
        audited.finish("not audited") if audited else None,
        texts.values if texts else None,
        vectors.finish(list(ids.places.values())) if vectors else None,
    )


class _Field:
    """Collects one attribute of the items from some columns."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self.table, self.columns = table, columns
        self.title = listed([table.columns[column] for column in columns], most=5)

    def add(self, place: int, cells: Sequence[Any]) -> None:
        raise NotImplementedError


class _Ids(_Field):
    def __init__(self, table: Table, columns: list[int]) -> None:
        super().__init__(table, columns)
        self.places: dict[str, int] = {}

    def add(self, place: int, cells: Sequence[Any]) -> None:
        if (item := as_label(cells[0])) is None:
            raise ValueError("is empty, but every item needs an id")
        if item in self.places:
            raise ValueError(
                f"repeats the id {shown(item)} of {self.table.unit} {self.places[item]}"
            )
        self.places[item] = place

    def finish(self) -> list[str]:
        if padded := next((item for item in self.places if item != item.strip()), None):
            note(f"{self.table.name}: ids such as {shown(padded)} keep the spaces around them")
        return list(self.places)


class _Labels(_Field):
    def __init__(self, table: Table, columns: list[int]) -> None:
        super().__init__(table, columns)
        self._values: list[str | None] = []

    def add(self, place: int, cells: Sequence[Any]) -> None:
        label = as_label(cells[0])
        self._values.append(label and sys.intern(label))

    def finish(self, if_empty: str) -> list[str | None]:
        """The labels, with a note on any that may not be meant as they are written."""
        sizes = Counter(filter(None, self._values))
        where = f"{self.table.name}: in {self.title},"
        for label, size in sizes.items():
            if size > 1 and (label.casefold() in _GAPS or label.isspace()):
                note(
                    f"{where} {shown(label)} is a label like any other, shared by {size:,} items; "
                    f"only an empty cell means {if_empty}"
                )
        if padded := next((s for s in sizes if s != s.strip() and s.strip() in sizes), None):
            note(f"{where} {shown(padded)} and {shown(padded.strip())} are different labels")
        return self._values


class _Texts(_Field):
    def __init__(self, table: Table, columns: list[int]) -> None:
        super().__init__(table, columns)
        self.values: list[str] = []

    def add(self, place: int, cells: Sequence[Any]) -> None:
        parts = [(cell if type(cell) is str else as_text(cell)).strip() for cell in cells]
        text = " ".join(filter(None, parts))
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        self.values.append(well_formed(text))


class _Vectors(_Field):
    """One column of lists, or a column for each dimension."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        super().__init__(table, columns)
        self._numbers = Numbers(table.decimal_comma)
        self._data = bytearray()
        self._first: Floats | None = None
        self._lists = False

    def add(self, place: int, cells: Sequence[Any]) -> None:
        if self._first is None:
            self._lists = len(cells) == 1 and is_list(cells[0])
        if self._lists:
            vector = as_vector(cells[0])
        else:
            vector = np.array([self._numbers.read(cell) for cell in cells])
        if self._first is None:
            if len(vector) > MAX_DIMENSIONS:
                raise ValueError(f"has {len(vector):,} dimensions; the limit is {MAX_DIMENSIONS:,}")
            self._first = vector.astype(np.promote_types(vector.dtype, np.float32))
        if len(vector) != len(self._first):
            raise ValueError(
                f"holds {len(vector):,} numbers, but the first vector has {len(self._first):,}"
            )
        self._data += vector.astype(self._first.dtype, copy=False).tobytes()

    def finish(self, places: list[int]) -> Floats:
        assert self._first is not None
        if doubt := self._numbers.doubt():
            raise UserError(f"{self.table.name}: {doubt}")
        matrix = np.frombuffer(self._data, self._first.dtype).reshape(len(places), -1)
        if found := first_unfit(matrix):
            raise self.table.problem(places[found[0]], f"{self.title} holds {found[1]}")
        return matrix


def _fill(table: Table, fields: list[_Field], progress: Progress) -> None:
    columns: list[int] = []
    parts = []
    for field in fields:
        parts.append((field, slice(len(columns), len(columns) + len(field.columns))))
        columns += field.columns
    for count, (place, cells) in enumerate(table.rows(columns), 1):
        if count > MAX_ITEMS:
            raise table.problem(place, f"more than the limit of {MAX_ITEMS:,} items")
        for field, part in parts:
            try:
                field.add(place, cells[part])
            except ValueError as error:
                raise table.problem(place, f"{field.title} {error}") from None
        if not count % 20_000:
            progress(f"read {count:,} rows")


def _remaining(table: Table, fields: Sequence[_Field | None]) -> list[int]:
    taken = {column for field in fields if field for column in field.columns}
    rest = [i for i, name in enumerate(table.columns) if name and i not in taken]
    if not rest:
        raise UserError(
            f"{table.name} has no column left to compare items by: "
            "give --vectors, --pairs or --linkage"
        )
    names = listed([table.columns[column] for column in rest])
    note(f"comparing items by the text of {names}; choose others with --text")
    return rest
