"""Parquet, a batch of the wanted columns at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from clustermend_worker.files.reading.messages import damaged, imported
from clustermend_worker.files.reading.opening import Opened
from clustermend_worker.files.reading.table import Row, Table

_BATCH = 2_048


class ParquetTable(Table):
    """A Parquet file. Its rows are numbered from 1."""

    unit = "row"

    def __init__(self, file: Opened) -> None:
        self.name = file.name
        self._arrow = imported("pyarrow", "parquet", self.name)
        parquet = imported("pyarrow.parquet", "parquet", self.name)
        self._damage = (self._arrow.ArrowException, OSError, ValueError, OverflowError)
        try:
            self._file = parquet.ParquetFile(file.rewound(), pre_buffer=False, buffer_size=1 << 20)
        except self._damage as error:
            raise damaged(self.name, error) from None
        self.columns, self.length = self._file.schema_arrow.names, self._file.metadata.num_rows

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        names, done = [self.columns[column] for column in columns], 0
        try:
            for batch in self._file.iter_batches(_BATCH, columns=list(dict.fromkeys(names))):
                cells = [self._cells(batch.column(name)) for name in names]
                yield from enumerate(zip(*cells, strict=True), done + 1)
                done += len(batch)
        except self._damage as error:
            raise damaged(self.name, error) from None

    def _cells(self, column: Any) -> Any:
        """Python values, except that lists of floats stay in NumPy."""
        kind = getattr(column.type, "value_type", None)
        if kind and hasattr(column, "flatten") and self._arrow.types.is_floating(kind):
            lengths = column.value_lengths().fill_null(0).to_numpy()
            values = column.flatten().to_numpy(zero_copy_only=False)
            return np.split(values, np.cumsum(lengths)[:-1])
        return column.to_pylist()
