"""`clustermend send`: a subcommand for each type of event, and `--file` for many events.

This module turns arguments into events. `sending` sends them and prints the results.
"""

import re
import sys
from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import msgspec
from typer import Argument, Context, Option, Typer

from clustermend_worker.cli.options import KAFKA, REDIS, Json, with_settings
from clustermend_worker.cli.sending import deliver
from clustermend_worker.errors import Unreadable, UserError
from clustermend_worker.files.reading.event_file import read_events
from clustermend_worker.settings import Settings
from clustermend_worker.wire.decoding import decode
from clustermend_worker.wire.events import Event

send = Typer(
    no_args_is_help=True,
    help="The exit status is 1 if an event is rejected. The events of a --file take effect in "
    "order, and none is sent unless all are valid.",
)

_Fields = dict[str, Any]
_DryRun = Annotated[bool, Option("--dry-run", help="Show what would happen, and store nothing.")]
_Wait = Annotated[bool, Option(help="Wait for the result.")]
_Timeout = Annotated[float, Option(min=0, help="Seconds to wait for a result.")]
_Item = Annotated[str, Argument(help="The item's id.")]
_Items = Annotated[
    tuple[str, str] | None,
    Option("--items", metavar="A B ...", help="Name two or more items instead of clusters."),
]
_SETTINGS = (REDIS, KAFKA)


@send.callback(invoke_without_command=True)
@with_settings(*_SETTINGS, warn=False)
def _send_file(
    context: Context,
    settings: Settings,
    file: Annotated[
        Path | None, Option(help="Events as JSON Lines or a JSON array; - is standard input.")
    ] = None,
    dry_run: _DryRun = False,
    wait: _Wait = True,
    timeout: _Timeout = 30,
    json: Json = False,
) -> None:
    """Send the events of --file. Typer also calls this before any subcommand."""
    if context.invoked_subcommand is not None:
        # A subcommand does not see these options. Ignoring a --dry-run or a --collection here
        # would make an edit that the user did not ask for, so they are refused.
        sources = map(context.get_parameter_source, context.params)
        if any(source and source.name == "COMMANDLINE" for source in sources):
            raise UserError(f"put the options after `{context.invoked_subcommand}`")
        return
    if file is None:
        raise UserError("name a command, such as `send split CLUSTER`, or give --file")
    events = [
        _decode_event(value, f"{file}, event {number}: ")
        for number, value in enumerate(read_events(file), 1)
    ]
    deliver(settings, events, dry_run=dry_run, wait=wait, timeout=timeout, json=json)


def _event_command(build_fields: Callable[..., _Fields]) -> None:
    """Register a function as the `send` subcommand for one type of event.

    The function's name is the event's type, and it returns the fields that are specific to that
    type. The subcommand takes the function's arguments, and also the flags that all events share.
    """

    def run(
        settings: Settings,
        id: Annotated[
            str | None,
            Option(help="The event's id. An id takes effect only once. Default: random."),
        ] = None,
        actor: Annotated[str | None, Option(help="The actor that the history records.")] = None,
        versions: Annotated[
            list[str] | None,
            Option(
                metavar="CLUSTER=N",
                help="The version of a cluster that you saw. Repeat for each cluster.",
            ),
        ] = None,
        time: Annotated[str | None, Option(help="When the report was made, in RFC 3339.")] = None,
        confirm: Annotated[
            bool,
            Option(
                "--confirm", help="Allow moving over max_moved items, and overruling decisions."
            ),
        ] = False,
        generation: Annotated[
            str | None, Option(help="The generation of the collection that you saw.")
        ] = None,
        review: Annotated[
            bool, Option("--review", help="Hold the report for an operator to review.")
        ] = False,
        comment: Annotated[
            str | None, Option(help="A comment for the operator who reviews it.")
        ] = None,
        dry_run: _DryRun = False,
        wait: _Wait = True,
        timeout: _Timeout = 30,
        json: Json = False,
        **specific_arguments: Any,
    ) -> None:
        shared_fields = {
            "type": build_fields.__name__,
            "id": id,
            "actor": actor,
            "versions": _parse_assignments("--versions", versions, int),
            "time": time,
            "confirm": confirm,
            "generation": generation,
            "review": review,
            "comment": comment,
        }
        try:
            value = msgspec.json.encode(shared_fields | build_fields(**specific_arguments))
        except UnicodeError:
            raise UserError("an argument is not valid text in this terminal's encoding") from None
        event = _decode_event(value)
        deliver(settings, [event], dry_run=dry_run, wait=wait, timeout=timeout, json=json)

    # Typer makes the flags from the signature, so `**specific_arguments` is spelt out there.
    *shared_parameters, _ = signature(run).parameters.values()
    parameters = [*signature(build_fields).parameters.values(), *shared_parameters]
    command = wraps(build_fields)(run)
    command.__signature__ = signature(build_fields).replace(  # type: ignore[attr-defined]
        parameters=[parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in parameters]
    )
    send.command(build_fields.__name__.replace("_", "-"))(with_settings(*_SETTINGS)(command))


@_event_command
def split(
    cluster: Annotated[str | None, Argument(help="The cluster's id.")] = None,
    more: Annotated[list[str] | None, Argument(hidden=True)] = None,
    items: _Items = None,
) -> _Fields:
    """Report a cluster that mixes different things, or items of which no two belong together."""
    arguments = [] if cluster is None else [cluster, *(more or ())]
    if items and _are_more_items(arguments):
        return {"items": [*items, *arguments]}
    if items or len(arguments) != 1:
        raise UserError("name one cluster, or give --items A B")
    return {"cluster": cluster}


@_event_command
def merge(
    clusters: Annotated[list[str] | None, Argument(help="The ids of two or more clusters.")] = None,
    items: _Items = None,
    force: Annotated[
        bool, Option("--force", help="Merge every member, whatever the model would do.")
    ] = False,
    into: Annotated[
        str | None, Option(metavar="CLUSTER", help="The cluster whose id is kept.")
    ] = None,
) -> _Fields:
    """Report clusters that are the same thing, or items that belong together."""
    if items and _are_more_items(clusters):
        return {"items": [*items, *(clusters or ())], "force": force, "into": into}
    if items or len(clusters or ()) < 2:
        raise UserError("name two clusters, or give --items A B")
    return {"clusters": clusters, "force": force, "into": into}


@_event_command
def keep_together(cluster: Annotated[str, Argument(help="The cluster's id.")]) -> _Fields:
    """Decide that a cluster's current members belong together."""
    return {"cluster": cluster}


@_event_command
def keep_apart(
    clusters: Annotated[list[str], Argument(help="The ids of two or more clusters.")],
) -> _Fields:
    """Decide that clusters are different things."""
    if len(clusters) < 2:
        raise UserError("name two clusters, or more")
    return {"clusters": clusters}


@_event_command
def undo(
    event: Annotated[str, Argument(help="The id of the event to undo.")],
    event_source: Annotated[
        str | None, Option(help="That event's source, if it was a CloudEvent.")
    ] = None,
) -> _Fields:
    """Undo an edit, unless a later correction has moved its items."""
    return {"event": event, "event_source": event_source}


@_event_command
def move(
    items: Annotated[list[str], Argument(help="The items' ids.")],
    to: Annotated[
        str | None, Option(metavar="CLUSTER", help="The destination. Default: a new cluster.")
    ] = None,
) -> _Fields:
    """Move items to an existing cluster, or to a new one."""
    return {"items": items, "to": to}


@_event_command
def add(
    item: _Item,
    cluster: Annotated[
        str | None, Option(help="The item's cluster. Without it, a new item is a singleton.")
    ] = None,
    text: Annotated[
        str | None, Option(help="The item's text, for a collection loaded with --text.")
    ] = None,
    vector: Annotated[
        str | None,
        Option(
            metavar="X,Y,...", help="The item's vector, for a collection loaded with --vectors."
        ),
    ] = None,
    pair: Annotated[
        list[str] | None,
        Option(
            metavar="ITEM=SCORE",
            help="A score against another item, for a collection loaded with --pairs. Repeatable.",
        ),
    ] = None,
    field: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A field of the item. Repeatable.")
    ] = None,
    place: Annotated[bool | None, Option(help="Find the best cluster for the item.")] = None,
    create: Annotated[
        bool, Option("--create", help="Create --cluster if it does not exist.")
    ] = False,
) -> _Fields:
    """Add an item, or update the fields and features of an existing item."""
    fields = _parse_fields(field) if field else None
    numbers = vector and _parse_vector(vector)
    pairs = _parse_assignments("--pair", pair, float)
    if text is None and vector is None and pairs is None:
        pairs = {}  # An empty set of scores describes an item that is similar to no other.
    return {
        "item": item,
        "cluster": cluster,
        "place": place,
        "create": create,
        "text": text,
        "vector": numbers,
        "pairs": pairs,
        "fields": fields,
    }


@_event_command
def remove(item: _Item) -> _Fields:
    """Erase an item, with its features."""
    return {"item": item}


def _are_more_items(arguments: list[str] | None) -> bool:
    """Return whether all positional arguments directly follow `--items A B`, and so are items.

    The parser gives an option a fixed number of values, so the third item and any later ones
    arrive as positional arguments. Only their place in `sys.argv` tells them from cluster ids.
    """
    after_flag = sys.argv[sys.argv.index("--items") + 1 :] if "--items" in sys.argv else []
    for word in after_flag[:2]:
        if re.fullmatch(r"--[a-z][a-z-]*", word):
            raise UserError(f"--items needs two ids, and {word} is a flag")
    return not arguments or after_flag[2 : 2 + len(arguments)] == arguments


def _parse_fields(entries: list[str]) -> dict[str, str]:
    fields = {}
    for entry in entries:
        name, equals_sign, value = entry.partition("=")
        if not (name and equals_sign):
            raise UserError(f"--field takes a name, = and a value, not {entry!r}")
        fields[name] = value
    return fields


def _parse_vector(text: str) -> list[float]:
    try:
        return [float(number) for number in text.strip("[] ").replace(",", " ").split()]
    except ValueError as error:
        raise UserError(f"--vector takes numbers with commas between them: {error}") from None


def _parse_assignments(
    flag: str, entries: list[str] | None, parse_number: Callable[[str], float]
) -> dict[str, float] | None:
    """Parse a repeated flag's ID=NUMBER values into a mapping, or return None if it has none."""
    numbers = {}
    for entry in entries or ():
        name, _, number = entry.rpartition("=")  # The id itself may contain "=".
        try:
            if not name:
                raise ValueError(entry)
            numbers[name] = parse_number(number)
        except ValueError:
            raise UserError(f"{flag} takes an id, = and a number, not {entry!r}") from None
    return numbers or None


def _decode_event(value: bytes, error_prefix: str = "") -> Event:
    """Decode an event as a worker would, so that an invalid one is refused before it is sent."""
    try:
        return decode(value).event
    except Unreadable as problem:
        raise UserError(f"{error_prefix}{problem}") from None
