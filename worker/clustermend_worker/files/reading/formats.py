"""Detecting a file's format, and opening the file as a `Table`.

The format is detected from the content, because a pipe has no name and a file's name can mislead.
"""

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
from clustermend_worker.files.reading.messages import damaged_error, show_list
from clustermend_worker.files.reading.opening import OpenFile, open_file
from clustermend_worker.files.reading.parquet import ParquetTable
from clustermend_worker.files.reading.parts import PartsTable, find_parts, is_multi_file
from clustermend_worker.files.reading.table import Table
from clustermend_worker.files.reading.text_file import TextFile
from clustermend_worker.files.reading.workbook import WorkbookTable

_ENCODING_ADVICE = (
    "save it as UTF-8, or give --encoding (cp1252, cp1250, cp1251, shift_jis, gbk, …)"
)
_ZIP_MAGIC = b"PK\x03\x04"
# The first bytes of formats that cannot be read as a table, and what to tell the user about each.
_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as plain xlsx or as CSV",
    b"\x93NUMPY": "a NumPy array, which has no ids: give it with --vectors",
    b"ARROW1": "an Arrow file: save it as Parquet",
    b"SQLite format": "a database: export the table as CSV",
}
# The entries of a ZIP archive that hold no data: folders, macOS metadata and hidden files.
_IGNORED_MEMBER = re.compile(r"/$|(^|/)(__MACOSX/|\.)")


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
    """Open files, folders or glob patterns as one table.

    Args:
        wanted: the columns that the caller will look for, which help to find the header.
        encoding, fallback: passed to `TextFile`.
        delimiter: passed to `DelimitedTable`.
        sheet: passed to `WorkbookTable`.
    """

    @contextmanager
    def open_one(path: Path) -> Iterator[Table]:
        with open_file(path) as outer, _unzip(outer) as file:
            head = file.head(16)
            for magic, description in _UNSUPPORTED_FORMATS.items():
                if head.startswith(magic):
                    raise UserError(f"{file.name} is {description}")
            if head.startswith(_ZIP_MAGIC):
                yield WorkbookTable(file, wanted, sheet)
            elif sheet is not None:
                raise UserError(f"--sheet is for workbooks, and {file.name} is not one")
            # A text file may also start with "PAR1", for example with a column called PAR10.
            elif head.startswith(b"PAR1") and not head[4:5].isalnum():
                yield ParquetTable(file)
            else:
                text = TextFile(file, encoding, fallback=fallback, advice=_ENCODING_ADVICE)
                if is_json(text):
                    yield JsonTable(text, wanted)
                else:
                    yield DelimitedTable(text, wanted, delimiter)

    if len(paths) == 1 and not is_multi_file(paths[0]):
        with open_one(paths[0]) as table:
            yield table
    else:
        name = f"{paths[0]} and the other files" if len(paths) > 1 else str(paths[0])
        yield PartsTable(name, find_parts(paths), open_one)


@contextmanager
def _unzip(file: OpenFile) -> Iterator[OpenFile]:
    """Yield the only file in a ZIP archive. A workbook or any other file is yielded unchanged."""
    if file.head(4) != _ZIP_MAGIC:
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        try:
            with zipfile.ZipFile(file.rewound()) as archive:
                if member := _only_member(file.name, archive):
                    with archive.open(member) as content:
                        shutil.copyfileobj(content, copy)
        except (zipfile.BadZipFile, RuntimeError, ValueError) as error:
            raise damaged_error(file.name, error) from None
        yield OpenFile(file.name, copy) if member else file


def _only_member(name: str, archive: zipfile.ZipFile) -> str | None:
    """Return the name of the archive's one data file, or None if the archive is a workbook."""
    # Of concatenated archives, `zipfile` sees only the last, whose first entry is not at byte 0.
    if min((info.header_offset for info in archive.infolist()), default=0):
        raise UserError(f"{name} is several archives or workbooks joined end to end: name each")
    if "[Content_Types].xml" in archive.namelist():
        return None
    members = [member for member in archive.namelist() if not _IGNORED_MEMBER.search(member)]
    if len(members) != 1 or members[0] == "mimetype":
        raise UserError(
            f"{name} is a ZIP archive of {show_list(members, 5)}, not an xlsx workbook: unpack it"
        )
    return members[0]
