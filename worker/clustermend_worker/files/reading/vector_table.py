"""Reading vectors from a table that is separate from the items' file."""

from pathlib import Path

from clustermend.data.arrays import Floats
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.formats import open_table
from clustermend_worker.files.reading.items import Items
from clustermend_worker.files.reading.labels import IdColumn
from clustermend_worker.files.reading.limits import MAX_ITEMS
from clustermend_worker.files.reading.messages import StatusLine, show_value
from clustermend_worker.files.reading.numbers import VectorColumns
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.table import split_names


def read_vector_table(path: Path, source: Source, items: Items, progress: StatusLine) -> Floats:
    """Read a table of vectors, and return a matrix with a row for each item, in the items' order.

    Rows are matched to items by id if the table has the id columns, and otherwise by position.
    Apart from the ids and a data frame's index, the table has either one column of lists or one
    column for each dimension.
    """
    id_names = split_names(source.id)
    # Asking for the column at position 1 allows the table to have no header.
    with open_table([path], ["1", *id_names], fallback=source.encoding) as table:
        # The columns of a table without a header are named by numbers, and those hold no ids.
        has_ids = all(table.has(name) and not name.isdecimal() for name in id_names)
        ids = IdColumn(table, source.id) if has_ids else None
        readers = ids.readers if ids else []
        excluded = {table.index_column(), *(column for column, _ in readers)}
        columns = [column for column in range(len(table.columns)) if column not in excluded]
        if not columns:
            raise UserError(f"{table.name} has no column of numbers")
        vectors = VectorColumns(table, columns)
        readers += [(column, vectors.add) for column in columns]
        count = sum(1 for _ in table.read(readers, MAX_ITEMS, "vectors", progress))

    if ids is None:
        if count != len(items.ids):
            raise UserError(
                f"{table.name} has {count:,} vectors, but {items.file} has {len(items.ids):,} "
                "items; it needs one for each, in the same order or with a column "
                f"{show_value(source.id)}"
            )
        return vectors.finish()
    row_of = {item: row for row, item in enumerate(ids.finish())}
    if missing := next((item for item in items.ids if item not in row_of), None):
        raise UserError(f"{table.name} has no vector for the item {show_value(missing)}")
    return vectors.finish().take([row_of[item] for item in items.ids], axis=0)
