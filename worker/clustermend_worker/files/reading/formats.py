"""Which format a file is in. Its content tells, since a pipe has no name and names mislead."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from clustermend_worker.files.reading.delimited import DelimitedTable
from clustermend_worker.files.reading.json_values import JsonTable, is_json
from clustermend_worker.files.reading.messages import damaged
from clustermend_worker.files.reading.opening import Opened, opened
from clustermend_worker.files.reading.parquet import ParquetTable
from clustermend_worker.files.reading.table import Table
from clustermend_worker.files.reading.text_file import TextFile
from clustermend_worker.files.reading.workbook import WorkbookTable
from clustermend_worker.problems import UserError

_REMEDY = "save it as UTF-8, or give --encoding (cp1252, cp1250, cp1251, shift_jis, gbk, …)"
_NO_TABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as plain xlsx or as CSV",
    b"\x93NUMPY": "a NumPy array, which has no ids: give it with --vectors",
    b"ARROW1": "an Arrow file: save it as Parquet",
    b"SQLite format": "a database: export the table as CSV",
}


@contextmanager
def open_table(
    path: Path,
    wanted: Sequence[str],
    *,
    encoding: str | None = None,
    fallback: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
) -> Iterator[Table]:
    """A file as a table. The `wanted` column names help to find its header.

    The other arguments are those of `TextFile`, `DelimitedTable` and `WorkbookTable`.
    """
    with opened(path) as file:
        head = file.head(16)
        for magic, what in _NO_TABLE.items():
            if head.startswith(magic):
                raise UserError(f"{file.name} is {what}")
        if head.startswith(b"PK\x03\x04"):
            _require_workbook(file)
            yield WorkbookTable(file, wanted, sheet)
        elif sheet is not None:
            raise UserError(f"--sheet is for workbooks, and {file.name} is none")
        elif head.startswith(b"PAR1") and not head[4:5].isalnum():
            yield ParquetTable(file)
        else:
            text = TextFile(file, encoding, fallback=fallback, remedy=_REMEDY)
            yield (
                JsonTable(text, wanted)
                if is_json(text)
                else DelimitedTable(text, wanted, delimiter)
            )


def _require_workbook(file: Opened) -> None:
    try:
        with zipfile.ZipFile(file.rewound()) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise damaged(file.name, error) from None
    if "[Content_Types].xml" not in names:
        raise UserError(
            f"{file.name} is a ZIP archive but no xlsx workbook: unpack it, or save it as xlsx"
        )
