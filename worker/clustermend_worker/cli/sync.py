"""`clustermend sync`: apply the upstream's new output. The work itself is in `admin.sync`."""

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
from clustermend_worker.admin.sync.run import MAX_UNCONFIRMED_SHARE, SyncOptions, SyncReport
from clustermend_worker.broker.sender import FeedbackSender
from clustermend_worker.broker.topics import Admin
from clustermend_worker.cli.options import KAFKA, REDIS, Json, print_json, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.cli.source import read, with_source
from clustermend_worker.errors import NoResult, UserError
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.table import split_names
from clustermend_worker.formatting import counted, printable, short_list
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.wire.events import Event, Result

# Limits the disagreements and the failed steps in the summary. --json prints all of them.
_MAX_LINES_SHOWN = 10
_NO_BASELINE_NOTE = (
    "This collection has no record of the upstream's previous output. So every cluster that was "
    "ever edited stays as it is, and only the others follow the file."
)


@with_settings(REDIS, KAFKA)
@with_source()
def sync(
    source: Source,
    settings: Settings,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what would change, and change nothing.")
    ] = False,
    remove_missing: Annotated[
        bool, Option("--remove-missing", help="Remove the items that the file lacks.")
    ] = False,
    new_features: Annotated[
        bool,
        Option(
            "--new-features",
            help="Switch the collection to the features and fields that the flags name.",
        ),
    ] = False,
    confirm: Annotated[
        bool,
        Option(
            "--confirm", help=f"Proceed even if over {MAX_UNCONFIRMED_SHARE:.0%} of the items move."
        ),
    ] = False,
    actor: Annotated[
        str, Option(help="The actor under whom the history records the edits.")
    ] = "sync",
    timeout: Annotated[float, Option(min=0, help="Seconds to wait for a result.")] = 120,
    json: Json = False,
) -> None:
    """A worker must be running. It is safe to run again.

    Unless the flags say otherwise, this reads the same columns as `load` did.
    If the file has no cluster column, each new item is placed in the cluster that fits it best.
    """
    # Check the collection first, because reading the file can take a long time.
    with Redis(settings) as redis:
        head = read_head(redis)
        head.require_editable()
    source = _with_defaults_from_load(source, head, new_features)
    options = SyncOptions(actor, dry_run, remove_missing, new_features, confirm)
    dataset = read(source, embed=new_features)
    with closing(FeedbackSender(settings, b"sync")) as sender, showing_progress() as progress:
        submit = partial(_submit, sender, timeout)
        begin = partial(_before_first_edit, settings, actor, timeout)
        report = run.sync(dataset, settings, options, submit, progress, begin)
    if json:
        print_json(report)
    else:
        lines = _summary_lines(report, options, has_clusters=dataset.clusters is not None)
        print(*map(printable, lines), sep="\n")
    raise Exit(1 if report.left else 0)


def _with_defaults_from_load(source: Source, head: Head, new_features: bool) -> Source:
    """Fill in the flags that were left out with the values that the collection was loaded with.

    A sync therefore drops no field unless the user asks it to.
    """
    manifest = head.manifest
    text = source.text
    if not (text or source.vectors or source.pairs or manifest.features == "none"):
        text = ",".join(manifest.text_columns)
        if not text:
            kind = manifest.features
            raise UserError(f"collection {head.collection} compares items by {kind}: give --{kind}")
    compared_columns = split_names(text) if new_features else manifest.text_columns
    other_columns = ",".join(name for name in manifest.columns if name not in compared_columns)
    still_uses_vectors = source.vectors and manifest.features == "vectors"
    return replace(
        source,
        id=manifest.read_with.get("id", "id") if source.id == "id" else source.id,
        default_cluster_column=manifest.read_with.get("cluster", "cluster"),
        unclustered=source.unclustered or manifest.read_with.get("unclustered"),
        text=text,
        embed=source.embed or (manifest.embed if text and source.analyzer == "auto" else None),
        fields=(other_columns if source.fields is None else source.fields) or None,
        similarity=source.similarity or (manifest.measure if still_uses_vectors else None),
        clusters_optional=True,
        features_optional=True,
    )


def _submit(sender: FeedbackSender, timeout: float, events: list[Event]) -> Iterator[Result]:
    """Send a sync's events and yield their results. A timeout says how to finish the sync."""
    try:
        yield from sender.submit(events, timeout)
    except NoResult:
        raise NoResult(
            f"no worker answered for {timeout:g} s. The steps that were sent wait in Kafka; "
            "once a worker runs, run the sync again to finish it"
        ) from None


def _before_first_edit(settings: Settings, actor: str, timeout: float, started: datetime) -> None:
    """Wait for a worker, and print the command that reverts this sync.

    The command is printed before any edit, so that the user has it even if the sync is killed.
    """
    with Admin(settings) as admin:
        if not admin.count_workers():
            print(f"Waiting for a worker of collection {settings.collection} ...", file=sys.stderr)
            deadline = time.monotonic() + timeout
            while not admin.count_workers():
                if time.monotonic() > deadline:
                    raise NoResult(
                        f"no worker started within {timeout:g} s, and nothing was changed"
                    )
                time.sleep(0.5)
    since = started.isoformat(timespec="milliseconds")
    command = f"clustermend revert --by {shlex.quote(actor)} --since {since}"
    print(f"To take it back: {command}", file=sys.stderr)


def _summary_lines(report: SyncReport, options: SyncOptions, has_clusters: bool) -> Iterator[str]:
    """Yield the lines that say what a sync did, or in a dry run what it would do."""
    if report.is_first:
        yield _NO_BASELINE_NOTE
    if not has_clusters:
        yield "The file has no cluster column, so new items are placed, and no others move."
    if options.new_features:
        yield f"All items {'would get' if options.dry_run else 'have'} the new features."
    yield _describe_counts(report, options.dry_run)
    if report.missing and not options.remove_missing and has_clusters:
        yield f"The file lacks {counted(report.missing, 'item')}; see --remove-missing."
    if report.erased:
        yield f"Left out: {counted(report.erased, 'item')} that somebody has removed."
    if report.kept:
        yield f"Some items did not move, because of the decisions {short_list(report.kept)}."
    if report.disagreements:
        corrections = counted(len(report.disagreements), "correction")
        yield f"Kept {corrections} that the file disagrees with. The file would:"
        for disagreement in report.disagreements[:_MAX_LINES_SHOWN]:
            yield f"  {disagreement.kind} {short_list(disagreement.clusters)}"
    for cause in report.left[:_MAX_LINES_SHOWN]:
        yield f"Not done: {cause}"
    if options.dry_run and report.suspicion:
        yield f"To {report.suspicion} needs --confirm."


def _describe_counts(report: SyncReport, dry_run: bool) -> str:
    """Return a sentence such as "Added 3, moved 2.", or in a dry run "Would add 3, move 2."."""
    counts = [
        ("add", "added", report.added),
        ("update", "updated", report.updated),
        ("move", "moved", report.moved),
        ("remove", "removed", report.removed),
    ]
    listed = ", ".join(
        f"{verb if dry_run else past_tense} {count:,}"
        for verb, past_tense, count in counts
        if count
    )
    if not listed:
        return "Nothing differs."
    return f"Would {listed}." if dry_run else f"{listed.capitalize()}."
