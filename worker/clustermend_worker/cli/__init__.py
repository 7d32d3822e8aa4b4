"""The `clustermend` command line.

Each command has a module, which is imported only when that command runs, so that small commands
start quickly. A command's help is its summary in `COMMANDS`, followed by its function's docstring.
`options`, `source`, `scheduler` and `progress` hold what several commands share.
"""

import sys
from collections.abc import Container
from importlib import import_module
from inspect import getdoc
from io import TextIOWrapper
from typing import Any

import typer

from clustermend_worker.errors import NoResult, Unavailable, Unreadable, UserError
from clustermend_worker.formatting import printable

# Each command's module and summary. The module defines a function, or a Typer group, with the same
# name as the module. The summaries are here so that `--help` can list the commands without
# importing any of them.
COMMANDS = {
    "demo": ("demo", "Watch simulated users repair a clustering, on embedded servers."),
    "up": ("up", "Run embedded Redis, an embedded broker, a worker and the console, until Ctrl-C."),
    "load": ("load", "Store a clustering as a collection, with its items' features and tree."),
    "sync": ("sync", "Apply your clusterer's new output, and keep people's corrections."),
    "worker": ("worker", "Apply feedback from Kafka to the clusters in Redis, until SIGTERM."),
    "serve": ("serve", "Serve the console and the HTTP API, until SIGTERM."),
    "token": ("token", "Create a login token for the console and the API."),
    "send": ("send", "Send a feedback event and print its result."),
    "suggest": ("suggest", "Show the review queue: held reports, then likely faults."),
    "list": ("listing", "List the largest clusters, each with its name."),
    "search": ("search", "Find clusters by words, or by an id."),
    "show": ("show", "Show a cluster: its version and items."),
    "history": ("history", "List the edits of a cluster, an item or the whole collection."),
    "decisions": ("decisions", "List what people have decided, or export it as labelled pairs."),
    "revert": ("revert", "Undo every edit of one actor."),
    "export": ("export", "Write each item with its cluster to standard output."),
    "check": ("check", "Verify the stored collection, even while workers run."),
    "status": ("status", "Show the state of the collection, its workers and its topics."),
    "rebuild": ("rebuild", "Rebuild the global tree, and optionally learn new weights."),
    "dead-letters": ("dead_letters", "List or resend the records that could not be processed."),
    "catch-up": ("catch_up", "Restore from Kafka the edits that Redis has lost."),
    "simulate": ("simulate", "Compare models, trees and η by how many reports a repair takes."),
}


def main() -> None:
    """Run the command that the process's arguments name.

    An expected error is printed as one message, without a traceback. The exit status is then 2 for
    a user's mistake, and 3 for an outage or a result that did not arrive in time.
    """
    positional = [word for word in sys.argv[1:] if not word.startswith("-")]
    # An id may have characters that the terminal's encoding lacks. Escape them instead of failing.
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        application(positional[:1])(prog_name="clustermend")
    except (UserError, Unreadable, Unavailable, NoResult) as error:
        print("error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2 if isinstance(error, UserError | Unreadable) else 3)


def application(runnable: Container[str]) -> Any:
    """Build the command line's root command.

    Only the commands named in `runnable` are imported. The others get a placeholder, which is
    enough for `--help` to list them.
    """
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name, (module, summary) in COMMANDS.items():
        if name not in runnable:
            app.command(name, help=summary)(lambda: None)
            continue
        command = getattr(import_module(f"{__name__}.{module}"), module)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=f"{summary}\n\n{command.info.help}")
        else:
            app.command(name, help=f"{summary}\n\n{getdoc(command)}")(command)
    root = typer.main.get_command(app)
    _hide_switch_metavars(root)
    return root


def _hide_switch_metavars(command: Any) -> None:
    """Remove the value placeholder from the switches of a command and of its subcommands.

    Typer's help would otherwise show `--replace <bool>`, as if the switch took a value.
    """
    for parameter in command.get_params(command.context_class(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _hide_switch_metavars(subcommand)


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(import_module("importlib.metadata").version("clustermend"))
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Print the version and exit."
    ),
) -> None:
    """Repair a live clustering from its users' split and merge reports."""
