"""`clustermend suggest`: the review queue."""

import shlex
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any

from typer import Option

from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.cli.scheduler import SchedulerFlag, on_scheduler
from clustermend_worker.features.records import excerpt
from clustermend_worker.formatting import counted, item_lines, printable, some_of
from clustermend_worker.queries.answers import QueueEntry
from clustermend_worker.queries.opened import OpenCollection
from clustermend_worker.review.reading import ReviewQueue
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis

_COMMENTS, _PARTS, _ITEMS = 3, 4, 5


@with_settings(REDIS)
def suggest(
    settings: Settings,
    limit: Annotated[int, Option(min=1, max=1000, help="The most entries to list.")] = 10,
    reviewer: Annotated[
        str | None, Option(help="Take one entry that no other reviewer has, under this name.")
    ] = None,
    skip: Annotated[str | None, Option(metavar="ID", help="First move this entry back.")] = None,
    json: Json = False,
    scheduler: SchedulerFlag = None,
) -> None:
    """Each entry has its reason, and the commands that say yes and no."""
    with Redis(settings) as redis:
        with on_scheduler(scheduler), showing_progress() as progress:
            queue = ReviewQueue(OpenCollection(redis), partial(progress, "Making the first queue"))
            if skip is not None:
                queue.skip(skip)
            entries = (
                queue.entries(limit)
                if reviewer is None
                else [*filter(None, [queue.next_for(reviewer)])]
            )
        if json:
            print_json(entries)
            return
        for number, entry in enumerate(entries, 1):
            print(*map(printable, _lines(number, entry)), sep="\n", end="\n\n")
        if not entries:
            print("Nothing waits for review.")


def _lines(number: int, entry: QueueEntry) -> Iterator[str]:
    named = (
        f"{c} ({counted(n, 'item')})" for c, n in zip(entry.clusters, entry.sizes, strict=True)
    )
    odds = (
        ""
        if entry.chance is None
        else f"  chance {entry.chance:.0%}, {entry.stake or 0:,.0f} pairs at stake"
    )
    yield f"{number}. {entry.kind.capitalize()} {' and '.join(named)}?{odds}  [{entry.id}]"
    yield f"  {entry.reason}"
    if entry.actors:
        yield f"  reported by {some_of(entry.actors)}"
    for comment in entry.comments[:_COMMENTS]:
        yield f"  {comment.actor or 'somebody'}: {comment.text}"
    texts = {item: excerpt(entry.fields.get(item, {})) for item in entry.link}
    yield from (f"  {line}" for line in item_lines(entry.link, texts, 2))
    for title, names in ("agree", entry.agree), ("differ", entry.differ):
        yield from [f"  they {title} in {some_of(names)}"] * bool(names)
    if len(entry.parts) > 1:
        parts = (
            some_of(p.items[:_ITEMS]) + f" … ({p.size:,})" * (p.size > _ITEMS)
            for p in entry.parts[:_PARTS]
        )
        yield f"  yes leaves {counted(len(entry.parts), 'part')}: {' | '.join(parts)}"
    yield f"  yes: {_command(entry.yes)}"
    yield f"  no:  {_command(entry.no)}"


def _command(event: Mapping[str, Any]) -> str:
    words = [f"--versions={name}={version}" for name, version in event["versions"].items()]
    words += [f"--{name}={event[name]}" for name in ("to", "into") if name in event]
    words += ["--force"] * event.get("force", False)
    ids = [*map(str, event.get("items") or event.get("clusters") or [event["cluster"]])]
    if "items" in event and event["type"] != "move":
        ids.insert(0, "--items")
    elif any(name.startswith("-") for name in ids):
        return shlex.join(
            ["clustermend", "send", event["type"].replace("_", "-"), *words, "--", *ids]
        )
    return shlex.join(["clustermend", "send", event["type"].replace("_", "-"), *ids, *words])
