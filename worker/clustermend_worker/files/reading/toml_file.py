"""Parsing the TOML settings file. It may hold passwords, so no message quotes its content."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.opening import open_file
from clustermend_worker.files.reading.text_file import TextFile

# This splits a message of `tomllib` into the cause and the line number.
_ERROR_MESSAGE = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
# The first pattern that matches a bad line gives the advice.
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
    """Return the values of a TOML file, whatever encoding and line ends it was saved with."""
    with open_file(path) as file:
        # Latin-1 decodes any bytes. If all values are ASCII, only the comments depend on the code
        # page, and it does not matter which one the file is really in.
        values = _parse(TextFile(file, fallback="latin-1", secret=True))
        if json.dumps(values, ensure_ascii=False, default=str).isascii():
            return values
        return _parse(TextFile(file, secret=True))


def _parse(text: TextFile) -> dict[str, Any]:
    lines = [line.rstrip("\r\n") for line in text.lines()]
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except RecursionError:
        raise UserError(f"{text.name}: not TOML: it is nested too deeply") from None
    except ValueError as error:
        raise UserError(f"{text.name}, {_explain(str(error), lines)}") from None


def _explain(error: str, lines: list[str]) -> str:
    """Reword a message of `tomllib`, and add advice if the bad line shows a common mistake."""
    match = _ERROR_MESSAGE.fullmatch(error)
    cause, stated_line = match.groups() if match else (error, None)
    number = min(int(stated_line or len(lines)), len(lines))
    if cause == "Cannot overwrite a value":
        return f"line {number}: this setting was given before; keep one of them"
    message = f"line {number}: not TOML: {cause[0].lower()}{cause[1:]}"
    for pattern, advice in _ADVICE.items():
        if re.search(pattern, lines[number - 1]):
            return f"{message}; {advice}"
    return message
