"""`clustermend send`: a command for each event, and one for a file of them."""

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
    help="Exits 1 if an event is rejected. A file's events take effect in their order, and none is "
    "sent unless all are valid.",
)

_Fields = dict[str, Any]
_DryRun = Annotated[bool, Option("--dry-run", help="Show what would happen, and store nothing.")]
_Wait = Annotated[bool, Option(help="Wait for the result.")]
_Timeout = Annotated[float, Option(min=0, help="Seconds to wait for a result.")]
_Item = Annotated[str, Argument(help="The item's id.")]
_Items = Annotated[
    tuple[str, str] | None,
    Option("--items", metavar="A B ...", help="Two items or more, in place of ids."),
]
_SETTINGS = (REDIS, KAFKA)


@send.callback(invoke_without_command=True)
@with_settings(*_SETTINGS, warn=False)
def _from_file(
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
    """Send the events of --file, unless a command follows."""
    if context.invoked_subcommand is not None:
        # A subcommand does not see these options. To ignore a --dry-run or a --collection here
        # would make an edit that the user did not ask for.
        sources = map(context.get_parameter_source, context.params)
        if any(source and source.name == "COMMANDLINE" for source in sources):
            raise UserError(f"put the options after `{context.invoked_subcommand}`")
        return
    if file is None:
        raise UserError("name a command, such as `send split CLUSTER`, or give --file")
    values = enumerate(read_events(file), 1)
    events = [_event(value, f"{file}, event {number}: ") for number, value in values]
    deliver(settings, events, dry_run=dry_run, wait=wait, timeout=timeout, json=json)


def _sends(fields: Callable[..., _Fields]) -> None:
    """Make a command of a function that gives an event's own fields."""

    def run(
        settings: Settings,
        id: Annotated[
            str | None, Option(help="The event's id, which makes it happen once. Unset, random.")
        ] = None,
        actor: Annotated[str | None, Option(help="Who asks, for the history.")] = None,
        versions: Annotated[
            list[str] | None,
            Option(
                metavar="CLUSTER=N", help="The version that was seen. Repeat it for each cluster."
            ),
        ] = None,
        time: Annotated[str | None, Option(help="When the report was made, in RFC 3339.")] = None,
        confirm: Annotated[
            bool, Option("--confirm", help="Move more than max_moved, or overrule.")
        ] = False,
        generation: Annotated[str | None, Option(help="The load that was seen.")] = None,
        review: Annotated[bool, Option("--review", help="Hold it for an operator.")] = False,
        comment: Annotated[str | None, Option(help="What to tell that operator.")] = None,
        dry_run: _DryRun = False,
        wait: _Wait = True,
        timeout: _Timeout = 30,
        json: Json = False,
        **own: Any,
    ) -> None:
        seen = _assignments("--versions", versions, int)
        shared = {"id": id, "actor": actor, "versions": seen, "time": time, "confirm": confirm}
        shared |= {"generation": generation, "review": review, "comment": comment}
        try:
            value = msgspec.json.encode({"type": fields.__name__} | shared | fields(**own))
        except UnicodeError:
            raise UserError("an argument is not valid text in this terminal's encoding") from None
        deliver(settings, [_event(value)], dry_run=dry_run, wait=wait, timeout=timeout, json=json)

    *shared, _ = signature(run).parameters.values()
    every = [*signature(fields).parameters.values(), *shared]
    command = wraps(fields)(run)
    command.__signature__ = signature(fields).replace(  # type: ignore[attr-defined]
        parameters=[parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in every]
    )
    send.command(fields.__name__.replace("_", "-"))(with_settings(*_SETTINGS)(command))


@_sends
def split(
    cluster: Annotated[str | None, Argument(help="The cluster's id.")] = None,
    more: Annotated[list[str] | None, Argument(hidden=True)] = None,
    items: _Items = None,
) -> _Fields:
    """Report a cluster that mixes things, or items of which no two belong together."""
    arguments = [] if cluster is None else [cluster, *(more or ())]
    if items and _follow_items(arguments):
        return {"items": [*items, *arguments]}
    if items or len(arguments) != 1:
        raise UserError("name one cluster, or give --items A B")
    return {"cluster": cluster}


@_sends
def merge(
    clusters: Annotated[list[str] | None, Argument(help="Two clusters' ids, or more.")] = None,
    items: _Items = None,
    force: Annotated[bool, Option("--force", help="Join the clusters whole.")] = False,
    into: Annotated[str | None, Option(metavar="CLUSTER", help="The id that survives.")] = None,
) -> _Fields:
    """Report clusters that are the same thing, or items that belong together."""
    if items and _follow_items(clusters):
        return {"items": [*items, *(clusters or ())], "force": force, "into": into}
    if items or len(clusters or ()) < 2:
        raise UserError("name two clusters, or give --items A B")
    return {"clusters": clusters, "force": force, "into": into}


@_sends
def keep_together(cluster: Annotated[str, Argument(help="The cluster's id.")]) -> _Fields:
    """Decide that a cluster's present members belong together."""
    return {"cluster": cluster}


@_sends
def keep_apart(
    clusters: Annotated[list[str], Argument(help="Two clusters' ids, or more.")],
) -> _Fields:
    """Decide that clusters are different things."""
    if len(clusters) < 2:
        raise UserError("name two clusters, or more")
    return {"clusters": clusters}


@_sends
def undo(
    event: Annotated[str, Argument(help="The id of the event to take back.")],
    event_source: Annotated[str | None, Option(help="Its source, if it was a CloudEvent.")] = None,
) -> _Fields:
    """Take back an edit, unless a later correction has moved its items."""
    return {"event": event, "event_source": event_source}


@_sends
def move(
    items: Annotated[list[str], Argument(help="The items' ids.")],
    to: Annotated[str | None, Option(metavar="CLUSTER", help="Unset, a new cluster.")] = None,
) -> _Fields:
    """Put items in a cluster, or in a new one."""
    return {"items": items, "to": to}


@_sends
def add(
    item: _Item,
    cluster: Annotated[str | None, Option(help="Unset, a new item is a singleton.")] = None,
    text: Annotated[str | None, Option(help="For a collection loaded with --text.")] = None,
    vector: Annotated[
        str | None, Option(metavar="X,Y,...", help="For one loaded with --vectors.")
    ] = None,
    pair: Annotated[
        list[str] | None,
        Option(metavar="ITEM=SCORE", help="For one loaded with --pairs. Repeatable."),
    ] = None,
    field: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="One of its fields. Repeatable.")
    ] = None,
    place: Annotated[bool | None, Option(help="Put it in the cluster where it belongs.")] = None,
    create: Annotated[bool, Option("--create", help="Make --cluster if there is none.")] = False,
) -> _Fields:
    """Add an item, or give a known one new fields and features."""
    if bare := [entry for entry in field or () if not all(entry.partition("=")[:2])]:
        raise UserError(f"--field takes a name, = and a value, not {bare[0]!r}")
    fields = dict(entry.partition("=")[::2] for entry in field) if field else None
    try:
        numbers = vector and [float(x) for x in vector.strip("[] ").replace(",", " ").split()]
    except ValueError as error:
        raise UserError(f"--vector takes numbers with commas between them: {error}") from None
    pairs = _assignments("--pair", pair, float)
    if text is None and vector is None:
        pairs = pairs or {}  # An item that is like no other.
    features = {"text": text, "vector": numbers, "pairs": pairs, "fields": fields}
    return {"item": item, "cluster": cluster, "place": place, "create": create} | features


@_sends
def remove(item: _Item) -> _Fields:
    """Erase an item, with its features."""
    return {"item": item}


def _follow_items(arguments: list[str] | None) -> bool:
    """Whether these go on from `--items A B`. The parser gives an option no more than that."""
    words = sys.argv[sys.argv.index("--items") + 1 :] if "--items" in sys.argv else []
    if flag := next((word for word in words[:2] if re.fullmatch(r"--[a-z][a-z-]*", word)), None):
        raise UserError(f"--items needs two ids, and {flag} is a flag")
    return not arguments or words[2 : 2 + len(arguments)] == arguments


def _assignments(
    flag: str, given: list[str] | None, number: Callable[[str], float]
) -> dict[str, float] | None:
    values = {}
    for entry in given or ():
        name, _, value = entry.rpartition("=")
        try:
            values[name] = number(value if name else "")
        except ValueError:
            raise UserError(f"{flag} takes an id, = and a number, not {entry!r}") from None
    return values or None


def _event(value: bytes, where: str = "") -> Event:
    try:
        return decode(value).event
    except Unreadable as problem:
        raise UserError(f"{where}{problem}") from None
