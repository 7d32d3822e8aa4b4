"""Tables for other programs: the clustering, and labelled pairs."""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import BinaryIO, Literal, TypeAlias

import msgspec

Format: TypeAlias = Literal["csv", "jsonl", "spreadsheet"]

_NEEDS_QUOTES = re.compile(r'[",;|]|^ | $')
# A spreadsheet in another locale splits at other signs, and may then ignore the quotes. So a
# formula is defused wherever a cell could start.
_FORMULA = re.compile(
    r"""(?:^|(?<=[,;\t\r\n]))(?=[\s\0-\x1f\ufeff"]*+[-=+@－＝＋＠])|^(?=[\t\r\n])"""
)


def write_table(
    columns: Sequence[str], rows: Iterable[Sequence[str | int]], out: BinaryIO, format: Format
) -> None:
    """Write rows in UTF-8.

    The reader gives back any id from `csv` and `jsonl`. `spreadsheet` is CSV for opening in Excel
    and the like: an apostrophe stands before whatever could run as a formula.
    """
    if format not in _FORMATS:
        raise ValueError(f"format must be csv, jsonl or spreadsheet, not {format!r}")
    header, line = _FORMATS[format]
    out.write(header(columns))
    lines = (line(columns, row) for row in rows)
    while block := b"".join(islice(lines, 10_000)):
        out.write(block)


def write_training_file(
    labels: Mapping[tuple[str, str], bool], fields: Mapping[str, Mapping[str, str]], out: BinaryIO
) -> None:
    """Write labelled pairs as dedupe's training JSON. Each record has every field, and an `id`."""
    blank = dict.fromkeys(name for record in fields.values() for name in record)
    training: dict[str, list[object]] = {"match": [], "distinct": []}
    for pair, is_match in labels.items():
        records = [{"id": item, **blank, **fields.get(item, {})} for item in pair]
        training["match" if is_match else "distinct"].append(
            {"__class__": "tuple", "__value__": records}
        )
    out.write(json.dumps(training).encode() + b"\n")


def _csv_line(columns: Sequence[str], row: Sequence[str | int]) -> bytes:
    # Bare, a row of the columns' names would be taken for another header.
    cell = _quoted if str(row[0]).lower() in columns else _cell
    return (",".join([cell(str(value)) for value in row]) + "\n").encode()


def _json_line(columns: Sequence[str], row: Sequence[str | int]) -> bytes:
    return msgspec.json.encode(dict(zip(columns, row, strict=True))) + b"\n"


def _spreadsheet_line(columns: Sequence[str], row: Sequence[str | int]) -> bytes:
    return (",".join(_quoted(_FORMULA.sub("'", str(cell))) for cell in row) + "\r\n").encode()


def _cell(text: str) -> str:
    return text if text.isprintable() and not _NEEDS_QUOTES.search(text) else _quoted(text)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _spreadsheet_header(columns: Sequence[str]) -> bytes:
    return (
        "\ufeff" + ",".join(_cell(_FORMULA.sub("'", name)) for name in columns) + "\r\n"
    ).encode()


_Header: TypeAlias = Callable[[Sequence[str]], bytes]
_FORMATS: dict[str, tuple[_Header, Callable[[Sequence[str], Sequence[str | int]], bytes]]] = {
    "csv": (lambda columns: (",".join(map(_cell, columns)) + "\n").encode(), _csv_line),
    "jsonl": (lambda _: b"", _json_line),
    "spreadsheet": (_spreadsheet_header, _spreadsheet_line),
}
