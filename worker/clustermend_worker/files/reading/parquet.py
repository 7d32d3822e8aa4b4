"""Parquet, a batch of the wanted columns at a time."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.messages import damaged, imported
from clustermend_worker.files.reading.opening import Opened
from clustermend_worker.files.reading.table import Row, Table

_BATCH = 2_048
_JOINT = re.compile(
    rb"[\0-\x0f]PAR1PAR1"
)  # The high byte of a footer's length, an end and a start.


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
        self._ranges = self._range_index()
        self.columns += self._ranges
        if _is_joined(file):
            raise UserError(
                f"{self.name} is several Parquet files joined end to end, of which only the last "
                "could be read: name the files, or their folder"
            )

    def _range_index(self) -> dict[str, range]:
        """pandas stores an index of evenly spaced numbers as a description, and no column."""
        with suppress(ValueError, TypeError, KeyError):
            (index,) = self._file.schema_arrow.pandas_metadata["index_columns"]
            numbers = range(index["start"], index["stop"], index["step"])
            name = str(index["name"] or "__index_level_0__")
            if len(numbers) == self.length and name not in self.columns:
                return {name: numbers}
        return {}

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        names, done = [self.columns[column] for column in columns], 0
        try:
            stored = [name for name in dict.fromkeys(names) if name not in self._ranges]
            for batch in self._file.iter_batches(_BATCH, columns=stored):
                cells = [
                    self._cells(batch.column(name))
                    if name in stored
                    else self._ranges[name][done : done + len(batch)]
                    for name in names
                ]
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


def _is_joined(file: Opened) -> bool:
    stream, last = file.rewound(), b""
    while block := stream.read(1 << 24):
        if b"PAR1PAR1" in (both := last + block) and _JOINT.search(both):
            return True
        last = block[-8:]
    return False
