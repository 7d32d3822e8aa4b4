"""Which format a file is in. Its content tells, since a pipe has no name and names mislead."""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.delimited import DelimitedTable
from clustermend_worker.files.reading.json_table import JsonTable
from clustermend_worker.files.reading.json_values import is_json
from clustermend_worker.files.reading.messages import damaged, listed
from clustermend_worker.files.reading.opening import Opened, opened
from clustermend_worker.files.reading.parquet import ParquetTable
from clustermend_worker.files.reading.parts import PartsTable, find_parts, is_in_parts
from clustermend_worker.files.reading.table import Table
from clustermend_worker.files.reading.text_file import TextFile
from clustermend_worker.files.reading.workbook import WorkbookTable

_REMEDY = "save it as UTF-8, or give --encoding (cp1252, cp1250, cp1251, shift_jis, gbk, …)"
_ZIP = b"PK\x03\x04"
_NO_TABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as plain xlsx or as CSV",
    b"\x93NUMPY": "a NumPy array, which has no ids: give it with --vectors",
    b"ARROW1": "an Arrow file: save it as Parquet",
    b"SQLite format": "a database: export the table as CSV",
}


@contextmanager
def open_table(
    paths: Sequence[Path],
    wanted: Sequence[str],
    *,
    encoding: str | None = None,
    fallback: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
) -> Iterator[Table]:
    """Files, folders or patterns as one table. The `wanted` column names help to find its header.

    The other arguments are those of `TextFile`, `DelimitedTable` and `WorkbookTable`.
    """

    @contextmanager
    def open_file(path: Path) -> Iterator[Table]:
        with opened(path) as outer, _unzipped(outer) as file:
            head = file.head(16)
            for magic, what in _NO_TABLE.items():
                if head.startswith(magic):
                    raise UserError(f"{file.name} is {what}")
            if head.startswith(_ZIP):
                yield WorkbookTable(file, wanted, sheet)
            elif sheet is not None:
                raise UserError(f"--sheet is for workbooks, and {file.name} is none")
            elif head.startswith(b"PAR1") and not head[4:5].isalnum():
                yield ParquetTable(file)
            elif is_json(text := TextFile(file, encoding, fallback=fallback, remedy=_REMEDY)):
                yield JsonTable(text, wanted)
            else:
                yield DelimitedTable(text, wanted, delimiter)

    if len(paths) == 1 and not is_in_parts(paths[0]):
        with open_file(paths[0]) as table:
            yield table
    else:
        name = str(paths[0]) + " and the other files" * (len(paths) > 1)
        yield PartsTable(name, find_parts(paths), open_file)


@contextmanager
def _unzipped(file: Opened) -> Iterator[Opened]:
    """The one file in a ZIP archive. A workbook, and anything else, stays as it is."""
    if file.head(4) != _ZIP:
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        try:
            with zipfile.ZipFile(file.rewound()) as archive:
                if member := _only_member(file.name, archive):
                    with archive.open(member) as content:
                        shutil.copyfileobj(content, copy)
        except (zipfile.BadZipFile, RuntimeError, ValueError) as error:
            raise damaged(file.name, error) from None
        yield Opened(file.name, copy) if member else file


def _only_member(name: str, archive: zipfile.ZipFile) -> str | None:
    """None for a workbook."""
    if min((info.header_offset for info in archive.infolist()), default=0):
        raise UserError(f"{name} is several archives or workbooks joined end to end: name each")
    if "[Content_Types].xml" in archive.namelist():
        return None
    members = [m for m in archive.namelist() if not re.search(r"/$|(^|/)(__MACOSX/|\.)", m)]
    if len(members) != 1 or members[0] == "mimetype":
        raise UserError(
            f"{name} is a ZIP archive of {listed(members, 5)}, and no xlsx workbook: unpack it"
        )
    return members[0]
