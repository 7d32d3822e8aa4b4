"""The items' file: each row's id, cluster, truth and the columns that hold its features."""

import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any

from clustermend.arrays import Floats
from clustermend_worker.features.records import kept_fields, pack_record
from clustermend_worker.files.reading.cells import as_id, as_label, as_text, tidied
from clustermend_worker.files.reading.formats import open_table
from clustermend_worker.files.reading.limits import MAX_ITEMS
from clustermend_worker.files.reading.messages import StatusLine, listed, note, shown
from clustermend_worker.files.reading.numbers import VectorColumns
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.table import Reader, Table, split
from clustermend_worker.problems import UserError
from clustermend_worker.wire.events import MAX_FIELDS

_GAPS = frozenset({"-", "-1", "#n/a", "<na>", "\\n", "n/a", "na", "nan", "none", "null"})
_TOTALS = frozenset({"total", "totals", "grand total", "sum"})


@dataclass(frozen=True, slots=True)
class Items:
    """The columns that were asked for."""

    file: str
    ids: list[str]
    clusters: list[str | None] | None
    truth: list[str | None] | None
    texts: list[str] | None
    vectors: Floats | None
    columns: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()
    records: list[bytes] | None = None


def read_items(source: Source, vector_columns: str | None, progress: StatusLine) -> Items:
    """Read the file once, keeping only those columns."""
    cluster = source.cluster or "cluster"
    truth = source.truth or ("truth" if source.guess else None)
    wanted = [source.id, cluster, *filter(None, [truth]), *split(source.text or vector_columns)]
    wanted += split(source.fields)
    with open_table(
        source.file,
        wanted,
        encoding=source.encoding,
        delimiter=source.delimiter,
        sheet=source.sheet,
    ) as table:
        ids = _Ids(table, table.find(source.id, "--id"))
        clusters = None
        if source.cluster or table.has(cluster) or not (source.guess or source.clusters_optional):
            flag = (
                "--cluster"
                if source.cluster
                else "--cluster, or have clusters made with --cut auto"
            )
            clusters = _Labels(table, table.find(cluster, flag))
        audited = _Labels(table, table.find(truth, "--truth")) if truth else None
        readers: list[Reader] = [(c.column, c.add) for c in (ids, clusters, audited) if c]
        vectors = None
        if vector_columns:
            vectors = VectorColumns(table, table.find_all(vector_columns, "--vectors"))
            readers += [(column, vectors.add) for column in vectors.columns]
        text_columns = _text_columns(table, source, {column for column, _ in readers})
        shown_only = table.find_all(source.fields, "--fields") if source.fields else []
        columns = text_columns + [column for column in shown_only if column not in text_columns]
        if len(columns) > MAX_FIELDS:
            raise UserError(f"an item may have {MAX_FIELDS} fields, and these are {len(columns)}")
        names, first, texts, records = [table.columns[c] for c in columns], len(readers), [], []
        readers += [(column, as_text) for column in columns]
        for values in table.read(readers, MAX_ITEMS, "items", progress):
            cells = [*map(tidied, values[first:])]
            records.append(pack_record(kept_fields(names, cells)))
            if text_columns:
                texts.append(" ".join(filter(None, cells[: len(text_columns)])))
    return Items(
        table.name,
        ids.finish(),
        clusters.finish("a singleton") if clusters else None,
        audited.finish("not audited") if audited else None,
        texts or None,
        vectors.finish() if vectors else None,
        tuple(dict.fromkeys(names)),
        tuple(names[: len(text_columns)]),
        records,
    )


def _text_columns(table: Table, source: Source, taken: set[int]) -> list[int]:
    """Those of `--text`, or all that are left if nothing says how to compare items."""
    if source.text:
        return table.find_all(source.text, "--text")
    if source.vectors or source.pairs or source.linkage or source.features_optional:
        return []
    rest = [i for i, name in enumerate(table.columns) if name and i not in taken]
    if not rest:
        raise UserError(
            f"{table.name} has no column left to compare items by: "
            "give --vectors, --pairs or --linkage"
        )
    names = listed([table.columns[column] for column in rest])
    note(f"comparing items by the text of {names}; choose others with --text")
    return rest


class _Ids:
    def __init__(self, table: Table, column: int) -> None:
        self._table, self.column = table, column
        self._ids: list[str] = []
        self._seen: set[str] = set()

    def add(self, cell: Any) -> None:
        if (item := as_id(cell)) in self._seen:
            first = self._table.place(self._ids.index(item))
            raise ValueError(f"repeats the id {shown(item)} of {first}")
        self._ids.append(item)
        self._seen.add(item)

    def finish(self) -> list[str]:
        """The ids, with a note on any that may not be meant."""
        name = self._table.name
        if not self._ids:
            raise UserError(f"{name} has a header but no rows")
        if padded := next((item for item in self._ids if item != item.strip()), None):
            note(f"{name}: ids such as {shown(padded)} keep the spaces around them")
        if self._ids[-1].casefold().rstrip(":") in _TOTALS:
            note(f"{name}: the last row, {shown(self._ids[-1])}, is read as an item like any other")
        return self._ids


class _Labels:
    def __init__(self, table: Table, column: int) -> None:
        self._table, self.column = table, column
        self._labels: list[str | None] = []

    def add(self, cell: Any) -> None:
        label = as_label(cell)
        self._labels.append(label and sys.intern(label))

    def finish(self, if_empty: str) -> list[str | None]:
        """The labels, with a note on any that may not be meant as they are written."""
        sizes = Counter(filter(None, self._labels))
        where = f"{self._table.name}: in {shown(self._table.columns[self.column])},"
        for label, size in sizes.items():
            if size > 1 and (label.casefold() in _GAPS or label.isspace()):
                note(
                    f"{where} {shown(label)} is a label like any other, shared by {size:,} items; "
                    f"only an empty cell means {if_empty}"
                )
        if padded := next((s for s in sizes if s != s.strip() and s.strip() in sizes), None):
            note(f"{where} {shown(padded)} and {shown(padded.strip())} are different labels")
        return self._labels
