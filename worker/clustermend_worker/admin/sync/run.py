"""Taking the upstream's new output while workers run. All that it changes goes through them.

The upstream's word is remembered last. So a sync that dies is simply run again, and finds done what
was done.
"""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path

from msgspec import Struct, field

from clustermend.data.similarity import Vectors
from clustermend.suggestions.source import NOBODY, Hint
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.admin.rebuild.swap import sole_writer
from clustermend_worker.admin.sync.new_features import NewFeatures
from clustermend_worker.admin.sync.plan import Disagreement, Planner, SyncPlan
from clustermend_worker.errors import UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.formatting import counted, moment, quoted, some_of
from clustermend_worker.settings import Settings
from clustermend_worker.store import hints, upstream
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.outbox import redis_time
from clustermend_worker.store.owners import OwnerIndex
from clustermend_worker.store.transaction import Transaction, chunks
from clustermend_worker.wire.events import Add, Event, Remove, Result, Sync, names_in

MOST_SHARE = 0.25
"""To move or remove more of the items than this, and more than a handful, needs a confirmation."""
_HANDFUL = 10
_PASSES = 3  # People's reports during one pass make some of its events stale.
_FLAG = "syncing"  # In the head, while some of a sync's events may wait in Kafka.


class SyncOptions(Struct, frozen=True):
    actor: str = "sync"
    dry_run: bool = False
    remove_missing: bool = False
    new_features: bool = False
    confirm: bool = False


class SyncReport(Struct):
    """What a sync did, or in a dry run would do. Its fields are what `--json` prints.

    Attributes:
        missing: the stored items that the file lacks, whether they are removed or stay.
        erased: the file's items that stay out, because they were removed since.
        kept: the decisions that held items back.
        left: why some events took no effect.
        is_first: whether the upstream's last word was unknown.
        suspicion: what it would do to so large a share of the items that it must be confirmed.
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
    submit: Callable[[list[Event]], Iterable[Result]],
    progress: StageProgress = lambda stage, share: None,
    begin: Callable[[datetime], None] = lambda started: None,
) -> SyncReport:
    """`submit` must keep the order of all events, also from one sync to the next.

    `begin` is called before the first edit, if there is any to make.
    """
    with Redis(settings) as redis, nullcontext() if options.dry_run else sole_writer(settings):
        head = read_head(redis)
        head.require_editable()
        if not options.new_features:
            _check_features(head, dataset)
        if _FLAG in head.fields and not options.dry_run:
            list(submit([Sync([])]))  # It comes after all earlier ones.
        planner = Planner(
            redis, dataset, options.actor, options.remove_missing, options.new_features
        )
        started = moment(redis_time(redis.call("TIME")))
        plan = planner.plan()
        report = _forecast(plan, options, started)
        if options.dry_run:
            return report
        if report.suspicion and not options.confirm:
            raise UserError(
                f"this would {report.suspicion}, and nothing was changed. See that the file is "
                "whole and has the right columns; --dry-run says more, and --confirm goes on"
            )
        if plan.events:
            begin(started)
        if options.new_features:
            NewFeatures(redis, dataset, options.remove_missing).run(progress)
        report.added = report.updated = report.moved = report.removed = 0
        if plan.returns:
            redis.call("HSET", head.keys.head, _FLAG, 1)
            report.added = sum(result.status == "applied" for result in submit(plan.returns))
            plan = planner.plan()
        for passes_left in reversed(range(_PASSES)):
            redis.call("HSET", head.keys.head, _FLAG, 1)
            results = []
            for result in submit(plan.events) if plan.events else ():
                results.append(result)
                progress("Syncing", len(results) / len(plan.events))
            report.left = _count(report, plan, results)
            if not passes_left or all(result.status != "stale" for result in results):
                break
            plan = planner.plan()
        if read_head(redis).manifest.generation != head.manifest.generation:
            raise UserError("the collection was loaded anew meanwhile; run the sync again")
        report.disagreements = plan.disagreements
        _leave_hints(redis, head, plan.disagreements)
        if not report.left:  # Else the next sync must still see what differs.
            upstream.write(redis, head.keys, plan.entries)
        redis.call("HDEL", head.keys.head, _FLAG)
        return report


def _leave_hints(redis: Redis, head: Head, disagreements: list[Disagreement]) -> None:
    for some in chunks(disagreements, 500):
        clusters, found = OwnerIndex(redis, head.keys).clusters, list[Hint]()
        clusters.fetch(name for one in some for name in one.clusters[:_HANDFUL])
        for one in some:
            rows = [
                c.last_row() for c in clusters.get_all(one.clusters[:_HANDFUL]) if c and c.items
            ]
            others = [NOBODY] if one.kind == "split" else rows[:1]
            found += [Hint("sync", row, other) for row in rows for other in others if row != other]
        hints.append(transaction := Transaction(), head.keys, found)
        transaction.run(redis)


def _check_features(head: Head, dataset: Dataset) -> None:
    manifest, similarity = head.manifest, dataset.similarity
    theirs = "pairs" if dataset.measure == "precomputed" else "vectors" if similarity else "none"
    theirs = theirs if dataset.texts is None else "text"
    problem = None
    if (theirs, dataset.measure) != (manifest.features, manifest.measure):
        problem = f"compares {manifest.features} by {manifest.measure}"
        problem += f", and the file {theirs} by {dataset.measure}"
    elif (
        isinstance(similarity, Vectors)
        and theirs == "vectors"
        and similarity.data.shape[1] != manifest.dimensions
    ):
        width = similarity.data.shape[1]
        problem = f"has vectors of {manifest.dimensions} numbers, and the file of {width}"
    elif manifest.embed not in (model := dataset.embed, model and str(Path(model).resolve())):
        problem = f"embeds its texts with {manifest.embed or 'tf-idf'}"
    elif manifest.columns and dataset.text_columns != manifest.text_columns:
        problem = f"compares the columns {some_of(manifest.text_columns)}"
    elif manifest.columns and dataset.columns != manifest.columns:
        problem = f"has the fields {some_of(manifest.columns, 100)}"
    if problem:
        raise UserError(
            f"collection {head.collection} {problem}: give the flags that it was loaded with, or "
            "--new-features to change them"
        )


def _forecast(plan: SyncPlan, options: SyncOptions, started: datetime) -> SyncReport:
    removed = plan.missing * options.remove_missing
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
        suspicion=_suspicion(plan, removed),
    )


def _suspicion(plan: SyncPlan, removed: int) -> str | None:
    limit, whole = max(MOST_SHARE * plan.items, _HANDFUL), counted(plan.items, "item")
    if len(plan.lookalikes) > limit:
        new, old = map(quoted, plan.lookalikes[0])
        return f"add {len(plan.lookalikes):,} ids such as {new}, in place of such as {old}"
    if plan.moved + removed > limit:
        return f"move {plan.moved:,} and remove {removed:,} of {whole}"
    return f"leave {plan.blanked:,} of {whole} without text" if plan.blanked > limit else None


def _count(report: SyncReport, plan: SyncPlan, results: list[Result]) -> list[str]:
    """Add what took effect to the report, and return why the rest did not."""
    left, first_new = [], len(plan.events) - plan.added
    for at, (event, result) in enumerate(zip(plan.events, results, strict=True)):
        report.kept += [name for name in result.kept if name not in report.kept]
        is_gone = result.reason in ("unknown_item", "removed_since")
        if result.status in ("stale", "rejected") and not is_gone:
            subject = event.item if isinstance(event, Add | Remove) else names_in(event)[1][0]
            left.append(f"item {quoted(str(subject))}: {result.message}")
        elif result.status == "noop":
            continue
        elif isinstance(event, Sync):
            report.moved += len(event.items)
        elif result.status == "applied" and isinstance(event, Remove):
            report.removed += 1
        elif result.status == "applied" and at < first_new:
            report.updated += 1
        elif result.status == "applied":
            report.added += 1
    return left
