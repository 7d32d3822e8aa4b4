"""`clustermend suggest`: print the review queue."""

import shlex
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any

from typer import Option

from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.cli.scheduler import SchedulerFlag, on_scheduler
from clustermend_worker.features.records import excerpt
from clustermend_worker.formatting import counted, item_lines, printable, short_list
from clustermend_worker.queries.answers import QueueEntry
from clustermend_worker.queries.opened import OpenCollection
from clustermend_worker.review.queue import ReviewQueue
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis

# These keep each entry to a few lines. --json prints more.
_MAX_COMMENTS_SHOWN = 3
_MAX_PARTS_SHOWN = 4
_MAX_ITEMS_SHOWN = 5  # For each part.


@with_settings(REDIS)
def suggest(
    settings: Settings,
    limit: Annotated[int, Option(min=1, max=1000, help="How many entries to list at most.")] = 10,
    reviewer: Annotated[
        str | None, Option(help="Claim one entry that no other reviewer has, under this name.")
    ] = None,
    skip: Annotated[
        str | None, Option(metavar="ID", help="First move this entry to the back of the queue.")
    ] = None,
    json: Json = False,
    scheduler: SchedulerFlag = None,
) -> None:
    """Each entry is shown with its reason, and with the commands that answer it yes or no."""
    with Redis(settings) as redis:
        with on_scheduler(scheduler), showing_progress() as progress:
            queue = ReviewQueue(OpenCollection(redis), partial(progress, "Making the first queue"))
            if skip is not None:
                queue.skip(skip)
            if reviewer is None:
                entries = queue.entries(limit)
            else:
                claimed = queue.next_for(reviewer)
                entries = [claimed] if claimed else []
        if json:
            print_json(entries)
            return
        for number, entry in enumerate(entries, 1):
            print(*map(printable, _entry_lines(number, entry)), sep="\n", end="\n\n")
        if not entries:
            print("Nothing waits for review.")


def _entry_lines(number: int, entry: QueueEntry) -> Iterator[str]:
    """Yield the lines that show one entry: its question, its evidence and its two answers."""
    clusters = " and ".join(
        f"{cluster} ({counted(size, 'item')})"
        for cluster, size in zip(entry.clusters, entry.sizes, strict=True)
    )
    odds = ""
    if entry.chance is not None:
        odds = f"  chance {entry.chance:.0%}, {entry.stake or 0:,.0f} pairs at stake"
    yield f"{number}. {entry.kind.capitalize()} {clusters}?{odds}  [{entry.id}]"
    yield f"  {entry.reason}"

    if entry.actors:
        yield f"  reported by {short_list(entry.actors)}"
    for comment in entry.comments[:_MAX_COMMENTS_SHOWN]:
        yield f"  {comment.actor or 'somebody'}: {comment.text}"

    # The link is the closest pair of items across the proposed split or merge.
    excerpts = {item: excerpt(entry.fields.get(item, {})) for item in entry.link}
    yield from (f"  {line}" for line in item_lines(entry.link, excerpts, 2))
    if entry.agree:
        yield f"  they agree in {short_list(entry.agree)}"
    if entry.differ:
        yield f"  they differ in {short_list(entry.differ)}"

    if len(entry.parts) > 1:
        parts = []
        for part in entry.parts[:_MAX_PARTS_SHOWN]:
            total = f" … ({part.size:,})" if part.size > _MAX_ITEMS_SHOWN else ""
            parts.append(short_list(part.items[:_MAX_ITEMS_SHOWN]) + total)
        yield f"  yes leaves {counted(len(entry.parts), 'part')}: {' | '.join(parts)}"
    yield f"  yes: {_send_command(entry.yes)}"
    yield f"  no:  {_send_command(entry.no)}"


def _send_command(event: Mapping[str, Any]) -> str:
    """Return the shell command that sends an event."""
    command = ["clustermend", "send", event["type"].replace("_", "-")]
    flags = [f"--versions={cluster}={version}" for cluster, version in event["versions"].items()]
    flags += [f"--{name}={event[name]}" for name in ("to", "into") if name in event]
    if event.get("force"):
        flags.append("--force")
    ids = [*map(str, event.get("items") or event.get("clusters") or [event["cluster"]])]
    if "items" in event and event["type"] != "move":
        return shlex.join([*command, "--items", *ids, *flags])
    if any(name.startswith("-") for name in ids):
        # Without "--", such an id would be read as a flag.
        return shlex.join([*command, *flags, "--", *ids])
    return shlex.join([*command, *ids, *flags])
