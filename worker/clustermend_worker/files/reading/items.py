"""The items' file: each row's id, cluster, truth and the columns that hold its features."""

from dataclasses import dataclass

from clustermend.data.arrays import Floats
from clustermend_worker.errors import UserError
from clustermend_worker.features.records import kept_fields, pack_record, with_breaks
from clustermend_worker.files.reading.cells import as_text, tidied
from clustermend_worker.files.reading.formats import open_table
from clustermend_worker.files.reading.labels import Ids, Labels
from clustermend_worker.files.reading.limits import MAX_ITEMS
from clustermend_worker.files.reading.messages import StatusLine, listed, note
from clustermend_worker.files.reading.numbers import VectorColumns
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.table import Table, split
from clustermend_worker.wire.events import MAX_FIELDS


@dataclass(frozen=True, slots=True)
class Items:
    """The columns that were asked for. `texts` have a break between their fields."""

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
    cluster = source.cluster or source.usual_cluster
    truth = source.truth or ("truth" if source.guess else None)
    wanted = [*split(source.id), cluster, *filter(None, [truth])]
    wanted += [*split(source.text or vector_columns), *split(source.fields)]
    with open_table(
        [source.file, *source.more_files],
        wanted,
        encoding=source.encoding,
        delimiter=source.delimiter,
        sheet=source.sheet,
    ) as table:
        ids, clusters = Ids(table, source.id), None
        if source.cluster or table.has(cluster) or not (source.guess or source.clusters_optional):
            flag = "--cluster" + " (or have clusters made with --cut auto)" * (not source.cluster)
            clusters = Labels(table, table.find(cluster, flag), split(source.unclustered))
        audited = Labels(table, table.find(truth, "--truth")) if truth else None
        readers = [*ids.readers, *(labels.reader for labels in (clusters, audited) if labels)]
        vectors = None
        if vector_columns:
            vectors = VectorColumns(table, table.find_all(vector_columns, "--vectors"))
            readers += [(column, vectors.add) for column in vectors.columns]
        text_columns = _text_columns(table, source, {column for column, _ in readers})
        shown_only = table.find_all(source.fields, "--fields") if source.fields else []
        columns = text_columns + [column for column in shown_only if column not in text_columns]
        if len(columns) > MAX_FIELDS:
            raise UserError(f"an item may have {MAX_FIELDS} fields, and these are {len(columns)}")
        names, first, texts, records = [*map(table.name_of, columns)], len(readers), [], []
        readers += [(column, as_text) for column in columns]
        for values in table.read(readers, MAX_ITEMS, "items", progress):
            cells = [*map(tidied, values[first:])]
            records.append(pack_record(kept_fields(names, cells)))
            if text_columns:
                texts.append(with_breaks(cells[: len(text_columns)]))
    return Items(
        table.name,
        ids.finish(),
        clusters.finish("--unclustered={} makes them singletons") if clusters else None,
        audited.finish("only an empty cell means not audited") if audited else None,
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
    rest = [
        i
        for i, name in enumerate(table.columns)
        if name and i not in taken | {table.index_column()}
    ]
    if not rest:
        raise UserError(
            f"{table.name} has no column left to compare items by: "
            "give --vectors, --pairs or --linkage"
        )
    names = listed([table.columns[column] for column in rest])
    note(f"comparing items by the text of {names}; choose others with --text")
    return rest
