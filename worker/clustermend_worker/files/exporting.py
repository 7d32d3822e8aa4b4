"""The clustering as a file: a row for each item, with its cluster."""

import re
from collections.abc import Callable, Iterable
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


def write_assignments(pairs: Iterable[tuple[str, str]], out: BinaryIO, format: Format) -> None:
    """Write (item, cluster) pairs in UTF-8.

    The reader gives back any id from `csv` and `jsonl`. `spreadsheet` is CSV for opening in Excel
    and the like: an apostrophe stands before whatever could run as a formula.
    """
    if format not in _FORMATS:
        raise ValueError(f"format must be csv, jsonl or spreadsheet, not {format!r}")
    header, line = _FORMATS[format]
    out.write(header.encode())
    lines = (line(item, cluster) for item, cluster in pairs)
    while block := b"".join(islice(lines, 10_000)):
        out.write(block)


def _csv_line(item: str, cluster: str) -> bytes:
    if (item, cluster) == ("id", "cluster"):
        return b'"id","cluster"\n'  # Bare, it would be skipped as a repeat of the header.
    return f"{_cell(item)},{_cell(cluster)}\n".encode()


def _json_line(item: str, cluster: str) -> bytes:
    return msgspec.json.encode({"id": item, "cluster": cluster}) + b"\n"


def _spreadsheet_line(item: str, cluster: str) -> bytes:
    return (
        ",".join(_quoted(_FORMULA.sub("'", cell)) for cell in (item, cluster)) + "\r\n"
    ).encode()


def _cell(text: str) -> str:
    return text if text.isprintable() and not _NEEDS_QUOTES.search(text) else _quoted(text)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


_FORMATS: dict[str, tuple[str, Callable[[str, str], bytes]]] = {
    "csv": ("id,cluster\n", _csv_line),
    "jsonl": ("", _json_line),
    "spreadsheet": ("\ufeffid,cluster\r\n", _spreadsheet_line),
}
