"""The `clustermend` command. Each command's module is imported only when it is needed."""

import sys
from collections.abc import Container
from importlib import import_module
from inspect import getdoc
from io import TextIOWrapper
from typing import Any

import typer

from clustermend_worker.errors import NoResult, Unavailable, Unreadable, UserError
from clustermend_worker.formatting import printable

# Each command's module and summary. The module has a function, or a Typer group, of its own name.
# The summaries are here so that `--help` can list the commands without importing any of them.
COMMANDS = {
    "demo": ("demo", "Watch reports repair a clustering, on embedded servers and a real worker."),
    "up": ("up", "Run embedded Redis, an embedded broker, a worker and the console, until Ctrl-C."),
    "load": ("load", "Store a clustering, its items' features and their tree."),
    "sync": ("sync", "Take the upstream's new output, and keep what people have corrected."),
    "worker": ("worker", "Apply feedback from Kafka to the clusters in Redis, until SIGTERM."),
    "serve": ("serve", "Serve the console and the HTTP API, until SIGTERM."),
    "token": ("token", "Make a login for the console and the API."),
    "send": ("send", "Publish feedback and print its result."),
    "suggest": ("suggest", "Show the review queue: held reports, then likely faults."),
    "list": ("listing", "List the largest clusters, each with its name."),
    "search": ("search", "Find clusters by words, or by an id."),
    "show": ("show", "Show a cluster: its version and items."),
    "history": ("history", "List the edits of a cluster, an item or the whole collection."),
    "decisions": ("decisions", "List what people have decided, or export it as labelled pairs."),
    "revert": ("revert", "Undo every edit of one actor."),
    "export": ("export", "Write each item with its cluster to standard output."),
    "check": ("check", "Verify the stored collection, even while workers run."),
    "status": ("status", "Show the collection, tree, workers, lag and outbox."),
    "rebuild": ("rebuild", "Build a tree over today's items, and perhaps refit the similarity."),
    "dead-letters": ("dead_letters", "List records that were set aside, or resend them."),
    "catch-up": ("catch_up", "Restore the edits that Kafka has and Redis lacks."),
    "simulate": ("simulate", "Compare models, trees and η by the reports that each needs."),
}


def main() -> None:
    """Run a command. A user's mistake ends in one message and exit status 2, an outage in 3."""
    asked = [word for word in sys.argv[1:] if not word.startswith("-")][:1]
    # Escape the characters of an id that the terminal's encoding lacks, and do not fail on them.
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        application(asked)(prog_name="clustermend")
    except (UserError, Unreadable, Unavailable, NoResult) as error:
        print("error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2 if isinstance(error, UserError | Unreadable) else 3)


def application(wanted: Container[str]) -> Any:
    """The whole command line. The `wanted` commands are imported, and the others only listed."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name, (module, summary) in COMMANDS.items():
        if name not in wanted:
            app.command(name, help=summary)(lambda: None)
            continue
        command = getattr(import_module(f"{__name__}.{module}"), module)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=f"{summary}\n\n{command.info.help}")
        else:
            app.command(name, help=f"{summary}\n\n{getdoc(command)}")(command)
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
