"""The flags that say what to read, shared by `load`, `simulate` and `demo`.

@with_source()
def load(source: Source, replace: bool = False) -> None:
    dataset = read(source)
"""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from clustermend.choices import Measure
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.text import Analyzer
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source
from clustermend_worker.problems import UserError

_Command = Callable[..., None]
_FILE_HELP = "The items: CSV, TSV, JSON, JSON Lines, Parquet or xlsx; - is standard input."
_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "id": (str, "COLUMN", "Each item's id."),
    "cluster": (str | None, "COLUMN", "Its cluster; empty makes a singleton. Default: cluster."),
    "truth": (str | None, "COLUMN", "Its audited label; empty means not audited."),
    "text": (str | None, "COLUMNS", "Compare items by the text of these, comma-separated."),
    "fields": (str | None, "COLUMNS", "Keep these too, to show and to search."),
    "analyzer": (Analyzer, None, "Words suit documents, and character 3-grams short records."),
    "vectors": (str | None, "FILE|COLUMNS", "Compare by vectors: .npy, .npz or a list column."),
    "similarity": (Measure | None, None, "How vectors are compared. Default: cosine."),
    "pairs": (Path | None, "FILE", "Compare by scores of pairs; an absent pair counts as 0."),
    "pair_columns": (str | None, "LEFT,RIGHT,SCORE", "The pairs' columns. Default: Splink's."),
    "linkage": (Path | None, "FILE", "A tree of your own: a SciPy linkage matrix."),
    "encoding": (str | None, "NAME", "The code page of a file that is not Unicode."),
    "delimiter": (str | None, "CHARACTER", "What separates cells. Default: detected."),
    "sheet": (str | None, "NAME", "The sheet of a workbook."),
}
_DEFAULTS = {field.name: field.default for field in fields(Source)}


def with_source(*, guess: bool = False, optional: bool = False) -> Callable[[_Command], _Command]:
    """Give a command FILE and the reading flags in place of its parameter `source`.

    Args:
        guess: see `Source`.
        optional: FILE may be left out, and `source` is then None.
    """

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def run(file: Path | None = None, **arguments: Any) -> None:
            flags = {name: arguments.pop(name) for name in _FLAGS if name in arguments}
            given = [name for name, value in flags.items() if value != _DEFAULTS[name]]
            if file is None and given:
                raise UserError(f"{_flag(given[0])} needs a FILE to read")
            command(source=file and Source(file, guess=guess, **flags), **arguments)

        own = inspect.signature(command, eval_str=True).parameters
        parameters = _parameters(guess, optional)
        parameters += [p.replace(kind=p.KEYWORD_ONLY) for p in own.values() if p.name != "source"]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def read(source: Source, *, embed: bool = True) -> Dataset:
    """`read_dataset`, showing its progress if standard error is a terminal."""
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        return read_dataset(source, embed=embed)
    with console.status("reading") as status:
        return read_dataset(source, status.update, embed=embed)


def _parameters(guess: bool, optional: bool) -> list[inspect.Parameter]:
    def parameter(name: str, kind: Any, info: Any, default: Any) -> inspect.Parameter:
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info]
        )

    file = Argument(metavar="[FILE]" if optional else "FILE", help=_FILE_HELP, show_default=False)
    parameters = [
        parameter("file", Path | None, file, None if optional else inspect.Parameter.empty)
    ]
    for name, (kind, metavar, text) in _FLAGS.items():
        text += " Default: truth." if guess and name == "truth" else ""
        option = Option(_flag(name), metavar=metavar, help=text, rich_help_panel="Reading")
        parameters.append(parameter(name, kind, option, _DEFAULTS[name]))
    return parameters


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
