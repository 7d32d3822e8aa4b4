"""Writing tables for other programs, such as the clustering or labelled pairs of items."""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import BinaryIO, Literal, TypeAlias

import msgspec

Format: TypeAlias = Literal["csv", "jsonl", "spreadsheet"]

_LINES_PER_WRITE = 10_000
"""The number of lines joined into one write, which saves calls and bounds the memory."""
_NEEDS_QUOTES = re.compile(r'[",;|]|^ | $')
# A spreadsheet in another locale splits at other delimiters, and may then ignore the quotes. So
# this matches every position at which a cell could start and look like a formula.
_FORMULA_START = re.compile(
    r"""(?:^|(?<=[,;\t\r\n]))(?=[\s\0-\x1f\ufeff"]*+[-=+@－＝＋＠])|^(?=[\t\r\n])"""
)


def write_table(
    columns: Sequence[str], rows: Iterable[Sequence[str | int]], out: BinaryIO, format: Format
) -> None:
    """Write a table in UTF-8.

    With `csv` and `jsonl`, `files.reading` reads every id back unchanged. `spreadsheet` is CSV for
    opening in Excel and similar programs: it puts an apostrophe before any text that could run as
    a formula.
    """
    if format not in _WRITERS:
        raise ValueError(f"format must be csv, jsonl or spreadsheet, not {format!r}")
    format_header, format_line = _WRITERS[format]
    out.write(format_header(columns))
    lines = (format_line(columns, row) for row in rows)
    while block := b"".join(islice(lines, _LINES_PER_WRITE)):
        out.write(block)


def write_training_file(
    labels: Mapping[tuple[str, str], bool], fields: Mapping[str, Mapping[str, str]], out: BinaryIO
) -> None:
    """Write labelled pairs as a training file for the `dedupe` library.

    Every record gets an `id` and every field that any item has, with null for those that it lacks.

    Args:
        labels: for each pair of item ids, whether the two are a match.
        fields: each item's record, by id.
    """
    null_fields = dict.fromkeys(name for record in fields.values() for name in record)
    training: dict[str, list[object]] = {"match": [], "distinct": []}
    for pair, is_match in labels.items():
        records = [{"id": item, **null_fields, **fields.get(item, {})} for item in pair]
        training["match" if is_match else "distinct"].append(
            {"__class__": "tuple", "__value__": records}
        )
    out.write(json.dumps(training).encode() + b"\n")


def _csv_header(columns: Sequence[str]) -> bytes:
    return (",".join(map(_quote_if_needed, columns)) + "\n").encode()


def _csv_line(columns: Sequence[str], row: Sequence[str | int]) -> bytes:
    # Without quotes, a row that starts with a column's name could be read as another header.
    format_cell = _quote if str(row[0]).lower() in columns else _quote_if_needed
    return (",".join([format_cell(str(value)) for value in row]) + "\n").encode()


def _json_line(columns: Sequence[str], row: Sequence[str | int]) -> bytes:
    return msgspec.json.encode(dict(zip(columns, row, strict=True))) + b"\n"


def _spreadsheet_header(columns: Sequence[str]) -> bytes:
    names = (_quote_if_needed(_FORMULA_START.sub("'", name)) for name in columns)
    # The byte-order mark tells Excel that the file is UTF-8.
    return ("\ufeff" + ",".join(names) + "\r\n").encode()


def _spreadsheet_line(columns: Sequence[str], row: Sequence[str | int]) -> bytes:
    cells = (_quote(_FORMULA_START.sub("'", str(cell))) for cell in row)
    return (",".join(cells) + "\r\n").encode()


def _quote_if_needed(text: str) -> str:
    return text if text.isprintable() and not _NEEDS_QUOTES.search(text) else _quote(text)


def _quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


_HeaderFormatter: TypeAlias = Callable[[Sequence[str]], bytes]
_LineFormatter: TypeAlias = Callable[[Sequence[str], Sequence[str | int]], bytes]
_WRITERS: dict[str, tuple[_HeaderFormatter, _LineFormatter]] = {
    "csv": (_csv_header, _csv_line),
    "jsonl": (lambda _: b"", _json_line),
    "spreadsheet": (_spreadsheet_header, _spreadsheet_line),
}
