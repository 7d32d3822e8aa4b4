"""Reading the items' file: each row's id, cluster, true label, fields and features."""

from dataclasses import dataclass

from clustermend.data.arrays import Floats
from clustermend_worker.errors import UserError
from clustermend_worker.features.records import join_fields, limit_fields, pack_record
from clustermend_worker.files.reading.cells import as_text, clean_text
from clustermend_worker.files.reading.formats import open_table
from clustermend_worker.files.reading.labels import IdColumn, LabelColumn
from clustermend_worker.files.reading.limits import MAX_ITEMS
from clustermend_worker.files.reading.messages import StatusLine, note, show_list
from clustermend_worker.files.reading.numbers import VectorColumns
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.table import Table, split_names
from clustermend_worker.wire.events import MAX_FIELDS


@dataclass(frozen=True, slots=True)
class Items:
    """The columns read from the items' file, each with an entry for every item.

    Attributes:
        file: the file's name in messages.
        texts: each item's text columns, joined by `join_fields`.
        vectors: the vectors, if `--vectors` names columns of this file.

    The other attributes are as in `Dataset`.
    """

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
    """Read the items' file, keeping only the columns that the source and `vector_columns` name."""
    cluster_name = source.cluster or source.default_cluster_column
    truth_name = source.truth or ("truth" if source.guess else None)
    wanted = [*split_names(source.id), cluster_name]
    if truth_name:
        wanted.append(truth_name)
    wanted += [*split_names(source.text or vector_columns), *split_names(source.fields)]

    with open_table(
        [source.file, *source.more_files],
        wanted,
        encoding=source.encoding,
        delimiter=source.delimiter,
        sheet=source.sheet,
    ) as table:
        # The ids, labels and vectors are collected by their own readers, as the rows go by.
        ids = IdColumn(table, source.id)
        clusters = _cluster_column(table, source, cluster_name)
        truth = LabelColumn(table, table.find(truth_name, "--truth")) if truth_name else None
        readers = [*ids.readers, *(labels.reader for labels in (clusters, truth) if labels)]
        vectors = None
        if vector_columns:
            vectors = VectorColumns(table, table.find_all(vector_columns, "--vectors"))
            readers += [(column, vectors.add) for column in vectors.columns]

        # The fields come last in each row's values, with the text columns first among them.
        text_columns = _text_columns(table, source, {column for column, _ in readers})
        field_columns = _field_columns(table, source, text_columns)
        field_names = [*map(table.name_of, field_columns)]
        first_field = len(readers)
        readers += [(column, as_text) for column in field_columns]

        texts = []
        records = []
        for values in table.read(readers, MAX_ITEMS, "items", progress):
            cells = [*map(clean_text, values[first_field:])]
            records.append(pack_record(limit_fields(field_names, cells)))
            if text_columns:
                texts.append(join_fields(cells[: len(text_columns)]))

    return Items(
        file=table.name,
        ids=ids.finish(),
        clusters=clusters.finish("--unclustered={} makes them singletons") if clusters else None,
        truth=truth.finish("only an empty cell means not audited") if truth else None,
        texts=texts or None,
        vectors=vectors.finish() if vectors else None,
        columns=tuple(dict.fromkeys(field_names)),
        text_columns=tuple(field_names[: len(text_columns)]),
        records=records,
    )


def _cluster_column(table: Table, source: Source, name: str) -> LabelColumn | None:
    """Return the collector of cluster ids, or None if that column is optional and absent."""
    is_optional = not source.cluster and (source.guess or source.clusters_optional)
    if is_optional and not table.has(name):
        return None
    flag = "--cluster" if source.cluster else "--cluster (or have clusters made with --cut auto)"
    return LabelColumn(table, table.find(name, flag), split_names(source.unclustered))


def _text_columns(table: Table, source: Source, used: set[int]) -> list[int]:
    """Return the columns of `--text`, or every unused column if the source names no features."""
    if source.text:
        return table.find_all(source.text, "--text")
    if source.vectors or source.pairs or source.linkage or source.features_optional:
        return []
    excluded = used | {table.index_column()}
    unused = [index for index, name in enumerate(table.columns) if name and index not in excluded]
    if not unused:
        raise UserError(
            f"{table.name} has no column left to compare items by: "
            "give --vectors, --pairs or --linkage"
        )
    names = show_list([table.columns[column] for column in unused])
    note(f"comparing items by the text of {names}; choose others with --text")
    return unused


def _field_columns(table: Table, source: Source, text_columns: list[int]) -> list[int]:
    """Return the columns of an item's record: the text columns, and then those of `--fields`."""
    extra = table.find_all(source.fields, "--fields") if source.fields else []
    columns = text_columns + [column for column in extra if column not in text_columns]
    if len(columns) > MAX_FIELDS:
        raise UserError(f"an item may have {MAX_FIELDS} fields, and these are {len(columns)}")
    return columns
