"""`clustermend history`: list who changed what, and when."""

from typing import Annotated

from typer import Argument, Option

from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.formatting import counted, printable, short_list
from clustermend_worker.queries.answers import HistoryEntry
from clustermend_worker.queries.history import latest_edits
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis


@with_settings(REDIS)
def history(
    settings: Settings,
    cluster: Annotated[str | None, Argument(help="A cluster's id, live or retired.")] = None,
    item: Annotated[str | None, Option(help="List the edits of this item.")] = None,
    by: Annotated[str | None, Option(metavar="ACTOR", help="List only this actor's edits.")] = None,
    limit: Annotated[int, Option(min=1, help="How many edits to list at most.")] = 20,
    json: Json = False,
) -> None:
    """The newest edit comes first."""
    with Redis(settings) as redis:
        entries = latest_edits(redis, cluster, item, limit, by)
    if json:
        print_json(entries)
    else:
        print("\n".join(map(_describe_edit, entries)) or "No edits in the history.")


def _describe_edit(entry: HistoryEntry) -> str:
    """Format an edit as a heading, with a line for each cluster that it touched."""
    what = entry.type + (f" of {entry.undoes}" if entry.undoes else "")
    who = f" by {entry.actor}" if entry.actor else ""
    when = f"{entry.time:%Y-%m-%d %H:%M:%S} UTC"
    lines = [f"edit {entry.edit}, {when}: {what}{who} (event {entry.event}, model {entry.model})"]
    for cluster in entry.clusters:
        # An `add` of a known item updates its record, which changes the cluster but moves nothing.
        has_same_members = not (cluster.added or cluster.removed) and entry.type != "add"
        change = "same members" if has_same_members else cluster.change
        facts = [f"{change}, version {cluster.version}, {counted(cluster.size, 'item')}"]
        if cluster.added:
            facts.append(f"gained {short_list(cluster.added)}")
        if cluster.removed:
            facts.append(f"lost {short_list(cluster.removed)}")
        lines.append(f"  {cluster.id}: {'; '.join(facts)}")
    if entry.items:
        lines.append(
            f"  nothing moved; these items were already in place: {short_list(entry.items)}"
        )
    if entry.ended:
        lines.append(f"  ended the decisions {short_list(entry.ended)}")
    return "\n".join(map(printable, lines))
