"""The steps of a sync, from the checks before it to the new baseline after it.

Every edit is sent as an event and made by a worker. The baseline is stored last, so a sync that
dies can simply be run again: the next plan leaves out whatever has been done.
"""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path
from typing import TypeAlias

from msgspec import Struct, field

from clustermend.data.similarity import Vectors
from clustermend.suggestions.source import NO_ROW, Hint
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.admin.rebuild.swap import sync_lease
from clustermend_worker.admin.sync.new_features import NewFeatures
from clustermend_worker.admin.sync.plan import Disagreement, Planner, SyncPlan
from clustermend_worker.errors import UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.formatting import counted, quoted, short_list, to_datetime
from clustermend_worker.settings import Settings
from clustermend_worker.store import baseline, hints
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import (
    SYNCING_FIELD,
    Head,
    mark_sync_finished,
    mark_sync_started,
    read_head,
)
from clustermend_worker.store.outbox import read_redis_time
from clustermend_worker.store.owners import OwnerIndex
from clustermend_worker.store.transaction import Transaction, chunks
from clustermend_worker.wire.events import Add, Event, Remove, Result, Sync, names_in

MAX_UNCONFIRMED_SHARE = 0.25
"""A sync that affects a larger share of the items needs `--confirm`, as its file may be wrong."""

_MAX_UNCONFIRMED_ITEMS = 10  # A sync may always affect this many, however small the collection is.
_MAX_PASSES = 3  # People's reports during one pass make some of its events stale, so it is retried.
_MAX_HINTED_CLUSTERS = 10  # Keeps one large disagreement from flooding the review queue.
_DISAGREEMENTS_PER_WRITE = 500  # Bounds the clusters that are in memory while hints are written.

_Submit: TypeAlias = Callable[[list[Event]], Iterable[Result]]


class SyncOptions(Struct, frozen=True):
    """The flags of `clustermend sync` that say how to merge the file."""

    actor: str = "sync"
    dry_run: bool = False
    remove_missing: bool = False
    new_features: bool = False
    confirm: bool = False


class SyncReport(Struct):
    """What a sync did, or in a dry run would do. Its fields are what `--json` prints.

    Attributes:
        started: when the sync began, by Redis's clock. `revert --since` takes this time.
        added, updated, moved, removed: numbers of items.
        missing: how many stored items the file lacks, whether they are removed or stay.
        erased: how many of the file's items stay out, because they have been removed since.
        kept: the ids of the decisions that kept items from moving.
        left: a message for each event that took no effect and is left for the next sync.
        disagreements: where people's corrections were kept although the file differs.
        is_first: whether the collection had no baseline.
        suspicion: if the sync affects so many items that it needs `--confirm`, what it would do.
    """

    started: datetime
    added: int = 0
    updated: int = 0
    moved: int = 0
    removed: int = 0
    missing: int = 0
    erased: int = 0
    kept: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)
    disagreements: list[Disagreement] = field(default_factory=list)
    is_first: bool = False
    suspicion: str | None = None


def sync(
    dataset: Dataset,
    settings: Settings,
    options: SyncOptions,
    submit: _Submit,
    progress: StageProgress = lambda stage, share: None,
    begin: Callable[[datetime], None] = lambda started: None,
) -> SyncReport:
    """Merge a data set into the collection, and report what changed.

    Args:
        submit: sends events to the workers and yields their results. It must keep the order of all
            events, also from one sync to the next.
        begin: called with the start time before the first edit, if there is any edit to make.
    """
    lease = nullcontext() if options.dry_run else sync_lease(settings)
    with Redis(settings) as redis, lease:
        # 1. Check that the collection can be edited, and that the file suits it.
        head = read_head(redis)
        head.require_editable()
        if not options.new_features:
            _check_features(head, dataset)

        # 2. Wait for any events that an interrupted sync has left in Kafka. All events of
        # syncs go to one partition, so the result of an empty one shows that those are done.
        if SYNCING_FIELD in head.fields and not options.dry_run:
            list(submit([Sync([])]))

        # 3. Plan the events. A dry run ends here.
        planner = Planner(
            redis, dataset, options.actor, options.remove_missing, options.new_features
        )
        started = to_datetime(read_redis_time(redis))
        plan = planner.plan()
        report = _forecast(plan, options, started)
        if options.dry_run:
            return report

        # 4. Stop if the plan looks like the result of a wrong file. Nothing has changed so far.
        if report.suspicion and not options.confirm:
            raise UserError(
                f"this would {report.suspicion}, and nothing was changed. Check that the file is "
                "complete and has the right columns; --dry-run shows more, and --confirm goes ahead"
            )
        if plan.events:
            begin(started)
        # From here on, the report counts what takes effect instead of what was planned.
        report.added = report.updated = report.moved = report.removed = 0

        # 5. Replace the features of all items, if that was asked for.
        if options.new_features:
            NewFeatures(redis, dataset, options.remove_missing).run(progress)

        # 6. Restore corrected items that an earlier sync removed, and plan again with them there.
        if plan.restores:
            mark_sync_started(redis)
            report.added = sum(result.status == "applied" for result in submit(plan.restores))
            plan = planner.plan()

        # 7. Send the events, and plan again if people's edits have made any of them stale.
        plan = _apply_with_retries(redis, planner, plan, submit, report, progress)
        if read_head(redis).manifest.generation != head.manifest.generation:
            raise UserError("the collection was loaded anew meanwhile; run the sync again")

        # 8. Hand the disagreements between the file and people's corrections to the review queue.
        report.disagreements = plan.disagreements
        _write_hints(redis, head, plan.disagreements)

        # 9. Store the file as the new baseline. If some events took no effect, the old baseline
        # stays, so that the next sync still sees what differs.
        if not report.left:
            baseline.write(redis, head.keys, plan.new_baseline)
        mark_sync_finished(redis)
        return report


def _check_features(head: Head, dataset: Dataset) -> None:
    """Raise UserError unless the file has the same kind of features and fields as the load had."""
    problem = _feature_mismatch(head, dataset)
    if problem:
        raise UserError(
            f"collection {head.collection} {problem}: give the flags that it was loaded with, or "
            "--new-features to change them"
        )


def _feature_mismatch(head: Head, dataset: Dataset) -> str | None:
    """Return a phrase that says how the collection differs from the file, or None."""
    manifest = head.manifest
    kind = _feature_kind(dataset)
    if (kind, dataset.measure) != (manifest.features, manifest.measure):
        return (
            f"compares {manifest.features} by {manifest.measure}, "
            f"and the file {kind} by {dataset.measure}"
        )
    if kind == "vectors" and isinstance(dataset.similarity, Vectors):
        width = dataset.similarity.data.shape[1]
        if width != manifest.dimensions:
            return f"has vectors of {manifest.dimensions} numbers, and the file of {width}"
    # The sentence model may be a name, or a folder that is stored as its absolute path.
    model_path = dataset.embed and str(Path(dataset.embed).resolve())
    if manifest.embed not in (dataset.embed, model_path):
        return f"embeds its texts with {manifest.embed or 'tf-idf'}"
    if manifest.columns and dataset.text_columns != manifest.text_columns:
        return f"compares the columns {short_list(manifest.text_columns)}"
    if manifest.columns and dataset.columns != manifest.columns:
        return f"has the fields {short_list(manifest.columns, 100)}"
    return None


def _feature_kind(dataset: Dataset) -> str:
    """Return the kind of a data set's features, in the terms of `Manifest.features`."""
    if dataset.texts is not None:
        return "text"
    if dataset.measure == "precomputed":
        return "pairs"
    return "vectors" if dataset.similarity else "none"


def _forecast(plan: SyncPlan, options: SyncOptions, started: datetime) -> SyncReport:
    """Return the report that a plan would lead to if all its events took effect."""
    removed = plan.missing if options.remove_missing else 0
    return SyncReport(
        started,
        added=plan.added,
        updated=plan.updated,
        moved=plan.moved,
        removed=removed,
        missing=plan.missing,
        erased=plan.erased,
        disagreements=plan.disagreements,
        is_first=plan.is_first,
        suspicion=_suspicious_effect(plan, removed),
    )


def _suspicious_effect(plan: SyncPlan, removed: int) -> str | None:
    """Return a phrase that says what a plan would do to too many items, or None if it is safe."""
    limit = max(MAX_UNCONFIRMED_SHARE * plan.stored_items, _MAX_UNCONFIRMED_ITEMS)
    all_items = counted(plan.stored_items, "item")
    if len(plan.mangled_ids) > limit:
        new, old = map(quoted, plan.mangled_ids[0])
        return f"add {len(plan.mangled_ids):,} ids such as {new}, in place of such as {old}"
    if plan.moved + removed > limit:
        return f"move {plan.moved:,} and remove {removed:,} of {all_items}"
    if plan.blanked > limit:
        return f"leave {plan.blanked:,} of {all_items} without text"
    return None


def _apply_with_retries(
    redis: Redis,
    planner: Planner,
    plan: SyncPlan,
    submit: _Submit,
    report: SyncReport,
    progress: StageProgress,
) -> SyncPlan:
    """Send a plan's events, and those of new plans while any are stale. Return the last plan."""
    for passes_left in reversed(range(_MAX_PASSES)):
        mark_sync_started(redis)
        results = []
        if plan.events:
            for result in submit(plan.events):
                results.append(result)
                progress("Syncing", len(results) / len(plan.events))
        report.left = _count_results(report, plan, results)
        if not passes_left or all(result.status != "stale" for result in results):
            break
        plan = planner.plan()
    return plan


def _count_results(report: SyncReport, plan: SyncPlan, results: list[Result]) -> list[str]:
    """Add what took effect to the report, and return a message for each event that failed."""
    failures = []
    first_new_item = len(plan.events) - plan.added  # The adds of new items come last in a plan.
    for index, (event, result) in enumerate(zip(plan.events, results, strict=True)):
        report.kept += [decision for decision in result.kept if decision not in report.kept]
        is_item_gone = result.reason in ("unknown_item", "removed_since")
        if result.status in ("stale", "rejected") and not is_item_gone:
            item = event.item if isinstance(event, Add | Remove) else names_in(event)[1][0]
            failures.append(f"item {quoted(str(item))}: {result.message}")
        elif result.status == "noop":
            continue
        elif isinstance(event, Sync):
            report.moved += len(event.items)
        elif result.status == "applied" and isinstance(event, Remove):
            report.removed += 1
        elif result.status == "applied" and index < first_new_item:
            report.updated += 1
        elif result.status == "applied":
            report.added += 1
    return failures


def _write_hints(redis: Redis, head: Head, disagreements: list[Disagreement]) -> None:
    """Store hints from which the review queue suggests the splits and merges that the file wants.

    A hint names a cluster by the row of one member. A split names no second row, and a join pairs
    the first cluster with each of the others.
    """
    for chunk in chunks(disagreements, _DISAGREEMENTS_PER_WRITE):
        clusters = OwnerIndex(redis, head.keys).clusters
        clusters.fetch(name for one in chunk for name in one.clusters[:_MAX_HINTED_CLUSTERS])
        new_hints: list[Hint] = []
        for disagreement in chunk:
            named = clusters.get_all(disagreement.clusters[:_MAX_HINTED_CLUSTERS])
            rows = [cluster.last_row() for cluster in named if cluster and cluster.items]
            if disagreement.kind == "split":
                new_hints += [Hint("sync", row, NO_ROW) for row in rows]
            else:
                new_hints += [Hint("sync", row, rows[0]) for row in rows if row != rows[0]]
        transaction = Transaction()
        hints.append(transaction, head.keys, new_hints)
        transaction.run(redis)
