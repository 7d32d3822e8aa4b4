"""Vectors in a table of their own: a row for each item, in the items' order or with their ids."""

from pathlib import Path

from clustermend.data.arrays import Floats
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.formats import open_table
from clustermend_worker.files.reading.items import Items
from clustermend_worker.files.reading.labels import Ids
from clustermend_worker.files.reading.limits import MAX_ITEMS
from clustermend_worker.files.reading.messages import StatusLine, shown
from clustermend_worker.files.reading.numbers import VectorColumns
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.table import split


def read_vector_table(path: Path, source: Source, items: Items, progress: StatusLine) -> Floats:
    """Every column but the ids and a data frame's index holds a dimension, or one holds lists."""
    with open_table([path], ["1", *split(source.id)], fallback=source.encoding) as table:
        # Numbers that stand for names, as in a file without a header, name no ids.
        has_ids = all(table.has(name) and not name.isdecimal() for name in split(source.id))
        ids = Ids(table, source.id) if has_ids else None
        readers = ids.readers if ids else []
        others = {table.index_column(), *(column for column, _ in readers)}
        if not (columns := [at for at in range(len(table.columns)) if at not in others]):
            raise UserError(f"{table.name} has no column of numbers")
        vectors = VectorColumns(table, columns)
        readers += [(column, vectors.add) for column in columns]
        count = sum(1 for _ in table.read(readers, MAX_ITEMS, "vectors", progress))
    if ids is None and count != len(items.ids):
        raise UserError(
            f"{table.name} has {count:,} vectors, but {items.file} has {len(items.ids):,} items; "
            f"it needs one for each, in the same order or with a column {shown(source.id)}"
        )
    if ids is None:
        return vectors.finish()
    row_of = {item: row for row, item in enumerate(ids.finish())}
    if lacking := next((item for item in items.ids if item not in row_of), None):
        raise UserError(f"{table.name} has no vector for the item {shown(lacking)}")
    return vectors.finish().take([row_of[item] for item in items.ids], axis=0)
