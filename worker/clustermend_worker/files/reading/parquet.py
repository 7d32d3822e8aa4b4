"""Reading a Parquet file as a table. Only the requested columns are read, in batches of rows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.messages import damaged_error, import_extra
from clustermend_worker.files.reading.opening import OpenFile
from clustermend_worker.files.reading.table import Row, Table

_BATCH_ROWS = 2_048
"""The number of rows converted to Python values at a time, which bounds the memory they take."""
# Where two files meet, the high byte of the first one's footer length is followed by the marker
# that ends the first file and the marker that starts the second.
_FILE_BOUNDARY = re.compile(rb"[\0-\x0f]PAR1PAR1")


class ParquetTable(Table):
    """A table in a Parquet file. Its rows are numbered from 1."""

    unit = "row"

    def __init__(self, file: OpenFile) -> None:
        self.name = file.name
        self._arrow = import_extra("pyarrow", "parquet", self.name)
        parquet = import_extra("pyarrow.parquet", "parquet", self.name)
        self._read_errors = (self._arrow.ArrowException, OSError, ValueError, OverflowError)
        try:
            self._file = parquet.ParquetFile(file.rewound(), pre_buffer=False, buffer_size=1 << 20)
        except self._read_errors as error:
            raise damaged_error(self.name, error) from None
        self.columns = self._file.schema_arrow.names
        self.length = self._file.metadata.num_rows
        self._range_columns = self._range_index()
        self.columns += self._range_columns
        if _is_concatenated(file):
            raise UserError(
                f"{self.name} is several Parquet files joined end to end, of which only the last "
                "could be read: name the files, or their folder"
            )

    def _range_index(self) -> dict[str, range]:
        """Return a pandas RangeIndex by its name, or nothing if the file has none.

        pandas stores such an index in the metadata, as a start, stop and step, and not as a column.
        """
        with suppress(ValueError, TypeError, KeyError):
            (index,) = self._file.schema_arrow.pandas_metadata["index_columns"]
            numbers = range(index["start"], index["stop"], index["step"])
            name = str(index["name"] or "__index_level_0__")
            if len(numbers) == self.length and name not in self.columns:
                return {name: numbers}
        return {}

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        """Yield the given columns of each row."""
        names = [self.columns[column] for column in columns]
        stored = [name for name in dict.fromkeys(names) if name not in self._range_columns]
        done = 0
        try:
            for batch in self._file.iter_batches(_BATCH_ROWS, columns=stored):
                cells_by_column = [
                    self._cells(batch.column(name))
                    if name in stored
                    else self._range_columns[name][done : done + len(batch)]
                    for name in names
                ]
                yield from enumerate(zip(*cells_by_column, strict=True), done + 1)
                done += len(batch)
        except self._read_errors as error:
            raise damaged_error(self.name, error) from None

    def _cells(self, column: Any) -> Any:
        """Convert an Arrow column to Python values, or to NumPy arrays if it has float lists."""
        element_type = getattr(column.type, "value_type", None)
        is_list = element_type and hasattr(column, "flatten")
        if is_list and self._arrow.types.is_floating(element_type):
            lengths = column.value_lengths().fill_null(0).to_numpy()
            values = column.flatten().to_numpy(zero_copy_only=False)
            return np.split(values, np.cumsum(lengths)[:-1])
        return column.to_pylist()


def _is_concatenated(file: OpenFile) -> bool:
    """Return whether the file is several Parquet files joined end to end."""
    stream = file.rewound()
    overlap = b""  # A boundary may lie across two blocks.
    while block := stream.read(1 << 24):
        window = overlap + block
        if b"PAR1PAR1" in window and _FILE_BOUNDARY.search(window):
            return True
        overlap = block[-8:]
    return False
