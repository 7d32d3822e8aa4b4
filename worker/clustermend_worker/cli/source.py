"""The flags that say what to read, shared by `load`, `sync`, `simulate` and `demo`.

@with_source()
def load(source: Source, replace: bool = False) -> None:
    dataset = read(source)
"""

import inspect
from collections.abc import Callable
from dataclasses import fields
from enum import Enum
from functools import wraps
from pathlib import Path
from types import GenericAlias
from typing import Annotated, Any, get_args

from typer import Argument, Option

from clustermend.options import Measure
from clustermend_worker.errors import UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.text import Analyzer
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source

_Command = Callable[..., None]
_FILE_HELP = (
    "The items: CSV, TSV, JSON, Parquet or xlsx, or a folder of parts; - is standard input."
)


def _choices(literal: Any) -> Any:
    """Typer takes a list of an enumeration, and not of a Literal."""
    return Enum("Choice", {name: name for name in get_args(literal)})


_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "id": (str, "COLUMNS", "Each item's id; '#' numbers the rows."),
    "cluster": (str, "COLUMN", "Its cluster; empty makes a singleton. Default: cluster."),
    "unclustered": (str, "LABELS", "Labels that mean no cluster, such as -1 or NA."),
    "truth": (str, "COLUMN", "Its audited label; empty means not audited."),
    "text": (str, "COLUMNS", "Compare items by the text of these, comma-separated."),
    "fields": (str, "COLUMNS", "Keep these too, to show and to search."),
    "analyzer": (_choices(Analyzer), None, "Words suit documents, and 3-grams short records."),
    "embed": (str, "MODEL", "Compare the text by this sentence model: a name or a folder."),
    "vectors": (str, "FILE|COLUMNS", "Compare by vectors: .npy, .npz, a table, or columns."),
    "similarity": (_choices(Measure), None, "How vectors are compared. Default: cosine."),
    "pairs": (Path, "FILE", "Compare by scores of pairs; an absent pair counts as 0."),
    "pair_columns": (str, "LEFT,RIGHT,SCORE", "The pairs' columns. Default: Splink's."),
    "linkage": (Path, "FILE", "A tree of your own: a SciPy linkage matrix."),
    "encoding": (str, "NAME", "The code page of a file that is not Unicode."),
    "delimiter": (str, "CHARACTER", "What separates cells. Default: detected."),
    "sheet": (str, "NAME", "The sheet of a workbook."),
}
_DEFAULTS = {field.name: field.default for field in fields(Source)}
_ADDING_UP = {"unclustered", "text", "fields", "vectors"}  # If repeated. The others may not be.


def with_source(*, guess: bool = False, optional: bool = False) -> Callable[[_Command], _Command]:
    """Give a command FILE and the reading flags in place of its parameter `source`.

    Args:
        guess: see `Source`.
        optional: FILE may be left out, and `source` is then None.
    """

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def run(file: Path | None = None, parts: list[Path] | None = None, **own: Any) -> None:
            flags = {name: _once(name, values) for name in _FLAGS if (values := own.pop(name))}
            flags = {name: value for name, value in flags.items() if value != _DEFAULTS[name]}
            if file is None and flags:
                raise UserError(f"{_flag(next(iter(flags)))} needs a FILE to read")
            more = tuple(parts or ())
            command(source=file and Source(file, guess=guess, more_files=more, **flags), **own)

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
        parameter("file", Path | None, file, None if optional else inspect.Parameter.empty),
        # A shell turns a pattern into several arguments.
        parameter("parts", list[Path] | None, Argument(hidden=True), None),
    ]
    for name, (kind, metavar, text) in _FLAGS.items():
        text += " Default: truth." if guess and name == "truth" else ""
        option = Option(_flag(name), metavar=metavar, help=text, rich_help_panel="Reading")
        default = [usual] if (usual := _DEFAULTS[name]) else None
        parameters.append(parameter(name, GenericAlias(list, kind) | None, option, default))
    return parameters


def _once(name: str, values: list[Any]) -> Any:
    first, *others = dict.fromkeys(getattr(value, "value", value) for value in values)
    if others and name not in _ADDING_UP:
        raise UserError(f"{_flag(name)} is given twice, as {first} and as {others[0]}: keep one")
    return ",".join([first, *others]) if others else first


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
