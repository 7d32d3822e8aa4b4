"""Parquet, a batch of the wanted columns at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from clustermend_worker.problems import UserError
from clustermend_worker.reading.opening import Opened
from clustermend_worker.reading.table import Row, Table

_BATCH = 8_192


class ParquetTable(Table):
    """A Parquet file. Its rows are numbered from 1."""

    unit = "row"

    def __init__(self, file: Opened) -> None:
        self.name = file.name
        try:
            import pyarrow.parquet
        except ImportError:
            raise UserError(
                f"{self.name} is Parquet, which needs an extra: pip install 'clustermend[parquet]'"
            ) from None
        self._arrow = pyarrow
        try:
            self._file = pyarrow.parquet.ParquetFile(file.rewound(), pre_buffer=False)
        except pyarrow.ArrowException as error:
            raise self._damaged(error) from None
        self.columns = self._file.schema_arrow.names

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        names, done = [self.columns[column] for column in columns], 0
        try:
            for batch in self._file.iter_batches(_BATCH, columns=list(dict.fromkeys(names))):
                cells = [self._cells(batch.column(name)) for name in names]
                yield from enumerate(zip(*cells, strict=True), done + 1)
                done += len(batch)
        except (self._arrow.ArrowException, ValueError, OverflowError) as error:
            raise self._damaged(error) from None

    def _cells(self, column: Any) -> Any:
        kind = getattr(column.type, "value_type", None)
        if kind and hasattr(column, "flatten") and self._arrow.types.is_floating(kind):
            lengths = column.value_lengths().fill_null(0).to_numpy()
            values = column.flatten().to_numpy(zero_copy_only=False)
            return np.split(values, np.cumsum(lengths)[:-1])
        return column.to_pylist()

    def _damaged(self, error: Exception) -> UserError:
        return UserError(f"{self.name} cannot be read as Parquet: {error}")
