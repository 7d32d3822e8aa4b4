"""`clustermend sync`: take the upstream's new output."""

import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Annotated

from typer import Exit, Option

from clustermend_worker.admin.sync import run
from clustermend_worker.admin.sync.run import MOST_SHARE, SyncOptions, SyncReport
from clustermend_worker.broker.sender import FeedbackSender
from clustermend_worker.broker.topics import Admin
from clustermend_worker.cli.options import KAFKA, REDIS, Json, print_json, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.cli.source import read, with_source
from clustermend_worker.errors import NoResult, UserError
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.table import split
from clustermend_worker.formatting import counted, printable, some_of
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.wire.events import Event, Result

_SHOWN = 10
_FIRST = (
    "This collection has no record of the upstream's last word. So every cluster that was ever "
    "edited stays as it is, and only the others follow the file."
)


@with_settings(REDIS, KAFKA)
@with_source()
def sync(
    source: Source,
    settings: Settings,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would change.")] = False,
    remove_missing: Annotated[
        bool, Option("--remove-missing", help="Remove the items that the file lacks.")
    ] = False,
    new_features: Annotated[
        bool, Option("--new-features", help="Compare and show items by these flags from now on.")
    ] = False,
    confirm: Annotated[
        bool, Option("--confirm", help=f"Go on even if over {MOST_SHARE:.0%} of the items move.")
    ] = False,
    actor: Annotated[str, Option(help="Whose edits these are, for the history.")] = "sync",
    timeout: Annotated[float, Option(min=0, help="Seconds to wait for a result.")] = 120,
    json: Json = False,
) -> None:
    """Workers must be running. Rows with no cluster column are placed. It is safe to run again.

    Unless the flags say otherwise, it reads the columns that `load` did.
    """
    with Redis(settings) as redis:  # Check this before the file is read, which takes long.
        (head := read_head(redis)).require_editable()
    source = _as_loaded(source, head, new_features)
    options = SyncOptions(actor, dry_run, remove_missing, new_features, confirm)
    dataset = read(source, embed=new_features)
    with closing(FeedbackSender(settings, b"sync")) as sender, showing_progress() as progress:
        submit, begin = partial(_submit, sender, timeout), partial(_begin, settings, actor, timeout)
        report = run.sync(dataset, settings, options, submit, progress, begin)
    if json:
        print_json(report)
    else:
        print(*map(printable, _summary(report, options, dataset.clusters is not None)), sep="\n")
    raise Exit(int(bool(report.left)))


def _as_loaded(source: Source, head: Head, new_features: bool) -> Source:
    """The flags that are left out keep their values, and so no field is dropped unasked."""
    manifest, text = head.manifest, source.text
    if not (text or source.vectors or source.pairs or manifest.features == "none"):
        text, name, features = ",".join(manifest.text_columns), head.collection, manifest.features
        if not text:
            raise UserError(f"collection {name} compares items by {features}: give --{features}")
    compared = split(text) if new_features else manifest.text_columns
    shown = ",".join(name for name in manifest.columns if name not in compared)
    has_same_kind = source.vectors and manifest.features == "vectors"
    return replace(
        source,
        id=manifest.read_with.get("id", "id") if source.id == "id" else source.id,
        usual_cluster=manifest.read_with.get("cluster", "cluster"),
        unclustered=source.unclustered or manifest.read_with.get("unclustered"),
        text=text,
        embed=source.embed or (manifest.embed if text and source.analyzer == "auto" else None),
        fields=(shown if source.fields is None else source.fields) or None,
        similarity=source.similarity or (manifest.measure if has_same_kind else None),
        clusters_optional=True,
        features_optional=True,
    )


def _submit(sender: FeedbackSender, timeout: float, events: list[Event]) -> Iterator[Result]:
    try:
        yield from sender.submit(events, timeout)
    except NoResult:
        raise NoResult(
            f"no worker answered for {timeout:g} s. The steps that were sent wait in Kafka; "
            "once a worker runs, run the sync again to finish it"
        ) from None


def _begin(settings: Settings, actor: str, timeout: float, started: datetime) -> None:
    """Wait for a worker. Say how to go back now, in case this run does not reach its end."""
    with Admin(settings) as admin:
        if not admin.workers():
            print(f"Waiting for a worker of collection {settings.collection} ...", file=sys.stderr)
            deadline = time.monotonic() + timeout
            while not admin.workers():
                if time.monotonic() > deadline:
                    raise NoResult(f"no worker came in {timeout:g} s, and nothing was changed")
                time.sleep(0.5)
    since, actor = started.isoformat(timespec="milliseconds"), shlex.quote(actor)
    print(f"To take it back: clustermend revert --by {actor} --since {since}", file=sys.stderr)


def _summary(report: SyncReport, options: SyncOptions, has_clusters: bool) -> Iterator[str]:
    counts = {
        "add": report.added,
        "update": report.updated,
        "move": report.moved,
        "remove": report.removed,
    }
    past = {"add": "added", "update": "updated", "move": "moved", "remove": "removed"}
    parts = [f"{verb if options.dry_run else past[verb]} {n:,}" for verb, n in counts.items() if n]
    if report.is_first:
        yield _FIRST
    if not has_clusters:
        yield "The file has no cluster column, so new items are placed, and no others move."
    if options.new_features:
        yield f"All items {'would get' if options.dry_run else 'have'} the new features."
    yield (
        f"{'Would ' * options.dry_run}{', '.join(parts)}.".capitalize()
        if parts
        else "Nothing differs."
    )
    if report.missing and not options.remove_missing and has_clusters:
        yield f"The file lacks {counted(report.missing, 'item')}; see --remove-missing."
    if report.erased:
        yield f"Left out: {counted(report.erased, 'item')} that somebody has removed."
    if report.kept:
        yield f"Some items stay, by the decisions {some_of(report.kept)}."
    if report.disagreements:
        places = counted(len(report.disagreements), "place")
        yield f"People's word stands in {places}; the upstream would:"
        for found in report.disagreements[:_SHOWN]:
            yield f"  {found.kind} {some_of(found.clusters)}"
    yield from (f"Not done: {why}" for why in report.left[:_SHOWN])
    if options.dry_run and report.suspicion:
        yield f"To {report.suspicion} needs --confirm."
