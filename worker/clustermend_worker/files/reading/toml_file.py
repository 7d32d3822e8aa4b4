"""A settings file. It may hold passwords, so no message quotes it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.opening import opened
from clustermend_worker.files.reading.text_file import TextFile

_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_ADVICE = {
    r"=\s*[“”„‘’\x84\x91-\x94]|[“”’]\s*$": 'TOML needs straight quotes (")',
    r"\xa0": "the line has a no-break space, so type its spaces again",
    r'"[^"]*\\': "put a path with backslashes in single quotes",
    r"=\s*-?\d+,\d": "write numbers with a decimal point, and no thousands separators",
    r"=\s*(?:True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"""=\s*(?!true|false)[^\s"'\[{].*[^\d\s.]""": "put text in quotes",
    r"^[^=\[]*$": "write a setting as name = value",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's values, in whatever encoding and with whatever line ends it was saved."""
    with opened(path) as file:
        # Any code page will do if only comments depend on it.
        values = _parsed(TextFile(file, fallback="latin-1", secret=True))
        if json.dumps(values, ensure_ascii=False, default=str).isascii():
            return values
        return _parsed(TextFile(file, secret=True))


def _parsed(text: TextFile) -> dict[str, Any]:
    lines = [line.rstrip("\r\n") for line in text.lines()]
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except RecursionError:
        raise UserError(f"{text.name}: not TOML: it is nested too deeply") from None
    except ValueError as error:
        raise UserError(f"{text.name}, {_explained(str(error), lines)}") from None


def _explained(error: str, lines: list[str]) -> str:
    cause, place = found.groups() if (found := _PLACE.fullmatch(error)) else (error, None)
    number = min(int(place or len(lines)), len(lines))
    if cause == "Cannot overwrite a value":
        return f"line {number}: this setting was given before; keep one of them"
    advice = [f"; {text}" for sign, text in _ADVICE.items() if re.search(sign, lines[number - 1])]
    return f"line {number}: not TOML: {cause[0].lower()}{cause[1:]}{''.join(advice[:1])}"
