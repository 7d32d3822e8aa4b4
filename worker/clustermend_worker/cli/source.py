"""The flags that say what to read, shared by `load`, `sync`, `simulate` and `demo`.

A command declares one `source` parameter, and the decorator turns that into FILE and the flags:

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
    """Convert a Literal to an Enum, since Typer accepts a list of an Enum but not of a Literal."""
    return Enum("Choice", {name: name for name in get_args(literal)})


# The type, metavar and help of each flag, by the name of its field in `Source`.
_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "id": (str, "COLUMNS", "The columns of the item's id. '#' uses the row number."),
    "cluster": (str, "COLUMN", "The item's cluster; empty means a singleton. Default: cluster."),
    "unclustered": (str, "LABELS", "Labels that mean no cluster, such as -1 or NA."),
    "truth": (str, "COLUMN", "The item's true cluster; empty means not audited."),
    "text": (str, "COLUMNS", "Compare items by the text of these comma-separated columns."),
    "fields": (str, "COLUMNS", "Also keep these columns, to show and to search."),
    "analyzer": (
        _choices(Analyzer),
        None,
        "word suits documents; char (3-grams) suits short records.",
    ),
    "embed": (str, "MODEL", "Compare the text by this sentence model: a name or a folder."),
    "vectors": (str, "FILE|COLUMNS", "Compare by vectors: .npy, .npz, a table, or columns."),
    "similarity": (_choices(Measure), None, "How vectors are compared. Default: cosine."),
    "pairs": (Path, "FILE", "Compare by scores of pairs; an absent pair counts as 0."),
    "pair_columns": (str, "LEFT,RIGHT,SCORE", "The pairs' columns. Default: Splink's."),
    "linkage": (Path, "FILE", "A tree of your own: a SciPy linkage matrix."),
    "encoding": (str, "NAME", "The encoding of a file that is not Unicode."),
    "delimiter": (str, "CHARACTER", "The character between cells. Default: detected."),
    "sheet": (str, "NAME", "The sheet to read from a workbook."),
}
_DEFAULTS = {field.name: field.default for field in fields(Source)}
# The values of these flags accumulate when they are repeated. Other flags may have only one value.
_REPEATABLE = {"unclustered", "text", "fields", "vectors"}


def with_source(*, guess: bool = False, optional: bool = False) -> Callable[[_Command], _Command]:
    """Return a decorator that replaces a command's `source` parameter with FILE and the flags.

    Args:
        guess: whether to guess the columns that no flag names, as `Source` describes.
        optional: whether FILE may be left out. The command's `source` is then None.
    """

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def run(
            file: Path | None = None, parts: list[Path] | None = None, **arguments: Any
        ) -> None:
            flags = {}
            for name in _FLAGS:
                if values := arguments.pop(name):
                    value = _combine(name, values)
                    if value != _DEFAULTS[name]:
                        flags[name] = value
            source = None
            if file is not None:
                source = Source(file, guess=guess, more_files=tuple(parts or ()), **flags)
            elif flags:
                raise UserError(f"{_flag_name(next(iter(flags)))} needs a FILE to read")
            command(source=source, **arguments)

        # Typer makes the flags from a function's signature, so `run` must declare them there.
        declared = inspect.signature(command, eval_str=True).parameters.values()
        parameters = _source_parameters(guess, optional)
        parameters += [p.replace(kind=p.KEYWORD_ONLY) for p in declared if p.name != "source"]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def read(source: Source, *, embed: bool = True) -> Dataset:
    """Read a source into a dataset, and show the progress if standard error is a terminal."""
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        return read_dataset(source, embed=embed)
    with console.status("reading") as status:
        return read_dataset(source, status.update, embed=embed)


def _source_parameters(guess: bool, optional: bool) -> list[inspect.Parameter]:
    """Return the parameters from which Typer makes FILE and the reading flags."""

    def parameter(name: str, kind: Any, info: Any, default: Any) -> inspect.Parameter:
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info]
        )

    file = Argument(metavar="[FILE]" if optional else "FILE", help=_FILE_HELP, show_default=False)
    parameters = [
        parameter("file", Path | None, file, None if optional else inspect.Parameter.empty),
        # A shell expands a pattern such as part-*.csv into several arguments.
        parameter("parts", list[Path] | None, Argument(hidden=True), None),
    ]
    for name, (kind, metavar, text) in _FLAGS.items():
        if guess and name == "truth":
            text += " Default: truth."
        option = Option(_flag_name(name), metavar=metavar, help=text, rich_help_panel="Reading")
        default = [_DEFAULTS[name]] if _DEFAULTS[name] else None
        # Every flag is declared as a list. Otherwise a repeat would silently replace the value.
        parameters.append(parameter(name, GenericAlias(list, kind) | None, option, default))
    return parameters


def _combine(name: str, values: list[Any]) -> Any:
    """Combine the values of a flag into one, or refuse them if the flag is not repeatable."""
    # The values of a flag with choices are Enum members, and `Source` takes their strings.
    first, *others = dict.fromkeys(getattr(value, "value", value) for value in values)
    if not others:
        return first
    if name not in _REPEATABLE:
        flag = _flag_name(name)
        raise UserError(f"{flag} is given twice, as {first} and as {others[0]}: keep one")
    return ",".join([first, *others])


def _flag_name(field_name: str) -> str:
    return "--" + field_name.replace("_", "-")
