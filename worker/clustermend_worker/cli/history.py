"""`clustermend history`: who changed what, and when."""

from typing import Annotated

from typer import Argument, Option

from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.formatting import counted, printable, some_of
from clustermend_worker.queries.answers import HistoryEntry
from clustermend_worker.queries.history import latest_edits
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis


@with_settings(REDIS)
def history(
    settings: Settings,
    cluster: Annotated[str | None, Argument(help="A cluster's id, live or retired.")] = None,
    item: Annotated[str | None, Option(help="List the edits of this item.")] = None,
    by: Annotated[str | None, Option(metavar="ACTOR", help="List only this actor's.")] = None,
    limit: Annotated[int, Option(min=1, help="The most edits to list.")] = 20,
    json: Json = False,
) -> None:
    """The newest come first."""
    with Redis(settings) as redis:
        entries = latest_edits(redis, cluster, item, limit, by)
    if json:
        print_json(entries)
    else:
        print("\n".join(map(describe_edit, entries)) or "No edits in the history.")


def describe_edit(entry: HistoryEntry) -> str:
    what = entry.type + (f" of {entry.undoes}" if entry.undoes else "")
    who = f" by {entry.actor}" if entry.actor else ""
    when = f"{entry.time:%Y-%m-%d %H:%M:%S} UTC"
    lines = [f"edit {entry.edit}, {when}: {what}{who} (event {entry.event}, model {entry.model})"]
    for cluster in entry.clusters:
        is_same = not (cluster.added or cluster.removed) and entry.type != "add"
        size = counted(cluster.size, "item")
        facts = [
            f"{'same members' if is_same else cluster.change}, version {cluster.version}, {size}"
        ]
        facts += [f"gained {some_of(cluster.added)}"] * bool(cluster.added)
        facts += [f"lost {some_of(cluster.removed)}"] * bool(cluster.removed)
        lines.append(f"  {cluster.id}: {'; '.join(facts)}")
    lines += [f"  nothing moved; it confirms where these are: {some_of(entry.items)}"] * bool(
        entry.items
    )
    lines += [f"  ended the decisions {some_of(entry.ended)}"] * bool(entry.ended)
    return "\n".join(map(printable, lines))
