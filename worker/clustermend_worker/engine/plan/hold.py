"""Deciding whether a report is held for review. `apply/held_reports.py` stores those that are."""

from collections.abc import Sequence
from typing import Literal

from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.types import AlreadyTrue, Hold, Refusal, Verdict
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.held import MAX_REPORTS_PER_ENTRY, HeldEntry
from clustermend_worker.store.layout import Cluster
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import KeepApart, Merge, Move, Report, Split, type_of

_MAX_NAMES = 100  # This bounds the size of a held report, and so of its entry.


def plan_review(context: PlanContext, submission: Submission, verdict: Verdict) -> Verdict:
    """Return the verdict on an event that asks for review, or whose actor is not trusted.

    `verdict` is what would become of the event otherwise.
    """
    event = submission.event
    if not isinstance(event, Report):
        message = f"`{type_of(event)}` is no report, and cannot be held: send it without `review`"
        return Refusal("rejected", "not_a_report", message) if event.review else verdict
    if isinstance(verdict, Refusal | Hold):
        return verdict
    if isinstance(verdict, AlreadyTrue):
        # There is nothing to review, and without a review the report must not store a decision.
        return AlreadyTrue(verdict.reason, verdict.message, verdict.clusters)
    clusters = verdict.before
    if isinstance(event, Split) and len(clusters) > 1:
        # A split of items from several clusters is about the first that has two of them.
        clusters = [next(c for c in clusters if len(named_members(submission, c)) > 1)]
    if problem := _exceeded_limit(context, submission, find_entry(context.reader, event, clusters)):
        return Refusal("rejected", "queue_full", problem, clusters)
    return Hold(clusters)


def entry_kind(event: Report, clusters: Sequence[Cluster]) -> Literal["split", "merge"]:
    """Return which question a report belongs to: whether to split a cluster, or to merge some."""
    return "merge" if isinstance(event, Merge | KeepApart | Move) and len(clusters) > 1 else "split"


def find_entry(reader: Reader, event: Report, clusters: Sequence[Cluster]) -> HeldEntry | None:
    """Return the entry that already has reports on the same question about the same clusters."""
    question = entry_kind(event, clusters), frozenset(cluster.id for cluster in clusters)
    entries = filter(None, reader.held.get_all(clusters[0].held))
    return next((entry for entry in entries if entry.question == question), None)


def named_members(submission: Submission, cluster: Cluster) -> list[str]:
    """Return the members of a cluster that an event names."""
    return sorted(set(submission.items).intersection(cluster.items)) if submission.items else []


def _exceeded_limit(
    context: PlanContext, submission: Submission, entry: HeldEntry | None
) -> str | None:
    """Return a message that names the limit which keeps a report from being held, if one does."""
    limit = context.reader.collection.settings.max_held_reports
    if len(submission.items) + len(submission.clusters) > _MAX_NAMES:
        return f"a report that is held may name up to {_MAX_NAMES} items and clusters"
    if entry is not None and len(entry.reports) >= MAX_REPORTS_PER_ENTRY:
        times = MAX_REPORTS_PER_ENTRY
        return f"this fault has been reported {times} times, and waits for an operator"
    if context.held_reports >= limit:
        return f"{limit:,} reports wait already (max_held_reports); send it later under a new id"
    return None
