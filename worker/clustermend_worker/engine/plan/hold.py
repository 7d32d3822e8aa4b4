"""Holding a report for review. It is checked as if it were to be carried out, and edits nothing."""

from typing import Any, Literal, cast

from msgspec.structs import replace

from clustermend.decisions import witnesses
from clustermend_worker.engine.plan.types import Plan, Refusal, Verdict
from clustermend_worker.engine.read.view import View
from clustermend_worker.store.held import MOST_REPORTS, HeldEntry, HeldReport
from clustermend_worker.store.layout import Cluster
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Feedback, KeepApart, Merge, Move, Report, type_of

COMMENT_CHARACTERS = 1000
_MOST_NAMED = 100

_BARE: dict[str, Any] = dict.fromkeys(Feedback.__struct_fields__) | {
    "confirm": False,
    "review": False,
}


def held_if_due(view: View, submission: Submission, verdict: Verdict) -> Verdict:
    """What becomes of an event that asks for review, or whose actor is not trusted."""
    event = submission.event
    if not isinstance(event, Report):
        message = f"`{type_of(event)}` is no report, and cannot be held: send it without `review`"
        return Refusal("rejected", "not_a_report", message) if event.review else verdict
    if isinstance(verdict, Refusal):
        return verdict
    if verdict.noop:
        return verdict.noop
    clusters = _in_question(submission, verdict.before)
    if problem := _over_the_limits(view, submission, _entry(view, event, clusters)):
        return Refusal("rejected", "queue_full", problem, clusters)
    answer = Refusal("held", "awaits_review", "an operator will look at it", clusters)
    return Plan(clusters, {}, quiet={cluster.id for cluster in clusters}, noop=answer)


def hold(view: View, clusters: list[Cluster], submission: Submission, now: int) -> int:
    """Store a report, and return the number that it takes.

    Its clusters are written too. So an edit of them that races with this one is made again.
    """
    event, number = cast(Report, submission.event), view.edit_numbers.take()
    report = HeldReport(
        event=submission.id,
        source=submission.source,
        actor=None if event.actor is None else str(event.actor),
        time=now,
        comment=(event.comment or "")[:COMMENT_CHARACTERS] or None,
        asks=replace(event, **_BARE),
    )
    entry = _entry(view, event, clusters) or HeldEntry(
        number=number,
        stamp=number,
        kind=_kind(event, clusters),
        clusters=[cluster.id for cluster in clusters],
        anchors=[
            _named_in(submission, cluster) or witnesses(cluster.items) for cluster in clusters
        ],
        reports=[],
    )
    view.held[entry.number] = replace(entry, stamp=number, reports=[*entry.reports, report])
    view.totals["held"] += 1
    for cluster in clusters:
        others = [
            e.number for e in view.held.get_all(cluster.held) if e and e.number != entry.number
        ]
        view.clusters[cluster.id] = replace(cluster, stamp=number, held=[*others, entry.number])
    return number


def _kind(event: Report, clusters: list[Cluster]) -> Literal["split", "merge"]:
    return "merge" if isinstance(event, Merge | KeepApart | Move) and len(clusters) > 1 else "split"


def _in_question(submission: Submission, clusters: list[Cluster]) -> list[Cluster]:
    """A split of items from several clusters is about the first that has two of them."""
    if len(clusters) > 1 and type_of(submission.event) == "split":
        return [next(c for c in clusters if len(_named_in(submission, c)) > 1)]
    return clusters


def _named_in(submission: Submission, cluster: Cluster) -> list[str]:
    return sorted(set(submission.items).intersection(cluster.items)) if submission.items else []


def _entry(view: View, event: Report, clusters: list[Cluster]) -> HeldEntry | None:
    question = _kind(event, clusters), frozenset(cluster.id for cluster in clusters)
    entries = filter(None, view.held.get_all(clusters[0].held))
    return next((entry for entry in entries if entry.question == question), None)


def _over_the_limits(view: View, submission: Submission, entry: HeldEntry | None) -> str | None:
    limit = view.collection.settings.max_held_reports
    if len(submission.items) + len(submission.clusters) > _MOST_NAMED:
        return f"a report that is held may name up to {_MOST_NAMED} items and clusters"
    if entry is not None and len(entry.reports) >= MOST_REPORTS:
        return f"this fault has been reported {MOST_REPORTS} times, and waits for an operator"
    if view.held_reports + view.totals["held"] >= limit:
        return f"{limit:,} reports wait already (max_held_reports); send it later under a new id"
    return None
