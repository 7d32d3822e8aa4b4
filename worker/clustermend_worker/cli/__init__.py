"""The `clustermend` command. Each command's module is imported only when it is needed."""

import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Any

import typer

from clustermend_worker.problems import NoResult, Unavailable, Unreadable, UserError
from clustermend_worker.terminal import printable

# Each module has a function, or a Typer group, named like the module.
COMMANDS = {
    "demo": "demo",
    "up": "up",
    "load": "load",
    "worker": "worker",
    "send": "send",
    "list": "listing",
    "show": "show",
    "history": "history",
    "export": "export",
    "check": "check",
    "status": "status",
    "rebuild": "rebuild",
    "dead-letters": "dead_letters",
    "catch-up": "catch_up",
    "simulate": "simulate",
}


def main() -> None:
    """Run a command. A user's mistake ends in one message and exit status 2, an outage in 3."""
    asked = sys.argv[1] if len(sys.argv) > 1 else ""
    if isinstance(sys.stdout, TextIOWrapper):  # An id in any script, on a terminal of any encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        application([asked] if asked in COMMANDS else list(COMMANDS))(prog_name="clustermend")
    except (UserError, Unreadable, Unavailable, NoResult) as error:
        print("error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2 if isinstance(error, UserError | Unreadable) else 3)


def application(commands: list[str]) -> Any:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in commands:
        module = COMMANDS[name]
        command = getattr(import_module(f"{__name__}.{module}"), module)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return _with_plain_switches(typer.main.get_command(app))


def _with_plain_switches(command: Any) -> Any:
    """Typer's help shows `--replace <bool>`, as if a switch took a value."""
    for parameter in command.get_params(command.context_class(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for inner in getattr(command, "commands", {}).values():
        _with_plain_switches(inner)
    return command


def _print_version(wanted: bool) -> None:
    if wanted:
        print(import_module("importlib.metadata").version("clustermend"))
        raise typer.Exit


def _root(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print it."),
) -> None:
    """Repair a live clustering from its users' split and merge reports."""
