"""Working through a batch of events in memory, each on top of the last."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

from msgspec.structs import replace

from clustermend_worker.clock import Clock
from clustermend_worker.engine.apply.edit import apply_plan
from clustermend_worker.engine.apply.held_reports import settle_held
from clustermend_worker.engine.commit.outbox import PayloadBuilder
from clustermend_worker.engine.outcome import Batch, Defect, Outcome
from clustermend_worker.engine.plan.add_remove import plan_add, plan_remove
from clustermend_worker.engine.plan.guards import check_load
from clustermend_worker.engine.plan.hold import held_if_due, hold
from clustermend_worker.engine.plan.reports import (
    plan_keep_apart,
    plan_keep_together,
    plan_merge,
    plan_move,
    plan_split,
)
from clustermend_worker.engine.plan.sync import plan_sync
from clustermend_worker.engine.plan.types import Plan, Refusal, Verdict
from clustermend_worker.engine.plan.undo import plan_undo
from clustermend_worker.engine.read.view import View
from clustermend_worker.errors import Conflict, Unavailable, UserError
from clustermend_worker.store.layout import EditRecord
from clustermend_worker.wire.decoding import Name, Submission
from clustermend_worker.wire.events import (
    INTERNAL_ERROR,
    Add,
    ClusterState,
    KeepApart,
    KeepTogether,
    Merge,
    Move,
    Remove,
    Result,
    Split,
    Sync,
    Undo,
)

MustWait: TypeAlias = Callable[[Submission, list[Name]], bool]
"""Whether an event is to wait, because one in another partition may bring a name that it lacks."""

# A batch ends early after this much work, so that no commit is long enough to stall Redis.
_MOST_MEMBERS = 200_000
_MOST_MOVES = 10_000
_MOST_SECONDS = 1.0
# Counted from its first edit of a large cluster. Other partitions wait for the batch to end.
_MOST_SECONDS_IF_LARGE = 0.1


def plan_event(view: View, submission: Submission) -> Verdict:
    """What an event would do. This changes nothing in the view."""
    event, verdict = submission.event, check_load(view, submission) or plan_edit(view, submission)
    if event.review or not view.collection.settings.trusts(event.actor):
        return held_if_due(view, submission, verdict)
    return verdict


def plan_edit(view: View, submission: Submission) -> Verdict:
    """The same, whoever sent it."""
    match event := submission.event:
        case Split():
            return plan_split(view, event)
        case Merge():
            return plan_merge(view, event)
        case Move():
            return plan_move(view, event)
        case Add():
            return plan_add(view, event, submission.sent)
        case Remove():
            return plan_remove(view, event)
        case KeepTogether():
            return plan_keep_together(view, event)
        case KeepApart():
            return plan_keep_apart(view, event)
        case Sync():
            return plan_sync(view, event)
        case Undo():
            return plan_undo(view, event, submission.source)


def edit_batch(
    view: View,
    submissions: Sequence[Submission],
    clock: Clock,
    set_aside: Mapping[str, str] | None = None,
    must_wait: MustWait | None = None,
) -> Batch:
    """Apply events to the view: all of them, or the first few if they are a lot of work.

    `set_aside` has the ids of the events to reject as internal errors, each with its message.
    An event that must wait is left out, and so is the rest of its partition.
    """
    token, now, outcomes = secrets.token_hex(8), clock.now_ms(), []
    builder, view.now = PayloadBuilder(view.collection.settings, token, now), now
    sizes: dict[str, int] = {}
    members = moves = 0
    started = clock.monotonic()
    deadline = started + _MOST_SECONDS
    waiting: set[int] = set()
    for submission in submissions:
        if waiting and submission.record.partition in waiting:
            continue
        try:
            outcome = _skip(view, submission, set_aside)
            if outcome is None and must_wait and (names := _unknown_names(view, submission)):
                if must_wait(submission, names):
                    waiting.add(submission.record.partition)
                    continue
                started = clock.monotonic()  # Asking Kafka is no part of the edit's time.
            outcome = outcome or carry_out(view, submission, plan_event(view, submission), now)
            outcome.seconds = clock.monotonic() - started
            builder.add(outcome)
        except (Conflict, Unavailable, UserError):
            raise
        except Exception as error:
            raise Defect(submission.id, error) from error
        outcomes.append(outcome)
        for delta in outcome.edit.deltas if outcome.edit else ():
            # A cluster is written once. But a quiet edit's decision may list all its members again.
            members += delta.size - (0 if delta.is_decision_only else sizes.get(delta.cluster, 0))
            sizes[delta.cluster] = delta.size
            moves += len(delta.gained)
        started = clock.monotonic()
        if outcome.is_large:
            deadline = min(deadline, started + _MOST_SECONDS_IF_LARGE)
        if members > _MOST_MEMBERS or moves > _MOST_MOVES or started > deadline:
            break
    return Batch(view, outcomes, builder.payload, token)


def carry_out(view: View, submission: Submission, verdict: Verdict, now: int) -> Outcome:
    """Apply an event's verdict to the view, and give the event its receipt."""
    if isinstance(verdict, Refusal):
        return _refused(view, submission, verdict)
    if verdict.noop is not None and verdict.noop.status == "held":
        outcome = _refused(view, submission, verdict.noop)
        outcome.stamp = hold(view, verdict.before, submission, now)
        return outcome
    edit = apply_plan(view, verdict, submission, now)
    if isinstance(edit, Refusal):
        return _refused(view, submission, edit)
    is_awaited = any(cluster.held for cluster in verdict.before)
    settled = settle_held(view, edit, verdict.before) if is_awaited else ()
    if verdict.noop is not None:
        result = _refused(view, submission, verdict.noop, edit.number).result
        return Outcome(submission, result, edit, settled=settled)
    view.receipts.add(submission.id, submission.source, edit.number)
    live = [ClusterState(d.cluster, d.version, d.size) for d in edit.deltas if d.size]
    result = Result(
        submission.id, "applied", None, edit.number, live, verdict.note, source=submission.source
    )
    if verdict.placement is not None:
        _, score, runner_up, second = verdict.placement
        result = replace(result, score=score, runner_up=runner_up, runner_up_score=second)
    outcome = Outcome(
        submission, result, edit, reverses_split=_reverses_split(edit, verdict), settled=settled
    )
    if verdict.kept or edit.ended:
        ended = {decision.number: decision.event for decision in edit.ended}
        kept = [decision.event for decision in verdict.kept if decision.number not in ended]
        ended.pop(edit.undone, None)  # To withdraw the undone event's own is no overruling.
        outcome.result = replace(result, kept=kept, overruled=list(ended.values()))
        outcome.flips = made.flips if edit.stated and (made := view.decisions[edit.number]) else 0
    return outcome


def _skip(
    view: View, submission: Submission, set_aside: Mapping[str, str] | None
) -> Outcome | None:
    """The outcome of an event that is not to be carried out: a duplicate, or one set aside."""
    id_, source = submission.id, submission.source
    if (
        problem := submission.problem
    ):  # It gets no receipt, so that it can be mended and sent again.
        result = Result(id_, "rejected", problem.reason, None, [], str(problem), source=source)
    elif set_aside and id_ in set_aside:
        with suppress(ValueError):  # Its receipt may be the very thing that is damaged.
            if duplicate := _skip(view, submission, None):
                return duplicate
        # It gets no receipt, so that it can be sent again once the bug is fixed.
        result = Result(id_, "rejected", INTERNAL_ERROR, None, [], set_aside[id_], source=source)
    elif (edit := view.receipts.edit_of(id_, source)) is not None:
        message = "an event with this id was handled before"
        result = Result(
            id_, "duplicate", "duplicate_id", max(edit, 0) or None, [], message, source=source
        )
    else:
        return None
    return Outcome(submission, result)


def _unknown_names(view: View, submission: Submission) -> list[Name]:
    """The items and the event that an event refers to, and that the view does not know."""
    event, items = submission.event, submission.items
    if isinstance(event, Undo):
        undone = str(event.event)
        edit = view.receipts.edit_of(undone, event.event_source or submission.source)
        return [("event", undone)] if edit is None else []
    if (
        not items
        or isinstance(event, Sync)
        or None not in (owners := view.owners.entries.get_all(items))
    ):
        return []
    added = str(event.item) if isinstance(event, Add) else None
    each = zip(items, owners, strict=True)
    return [("item", item) for item, owner in each if owner is None and item != added]


def _refused(view: View, submission: Submission, refusal: Refusal, decision: int = 0) -> Outcome:
    view.receipts.add(submission.id, submission.source, -decision)
    result = Result(
        id=submission.id,
        status=refusal.status,
        reason=refusal.reason,
        edit=None,
        clusters=[ClusterState(c.id, c.version, len(c.items)) for c in refusal.clusters],
        message=refusal.message,
        blocked_by=refusal.blocked_by,
        source=submission.source,
        kept=[kept.event for kept in refusal.kept],
    )
    return Outcome(submission, result)


def _reverses_split(edit: EditRecord, plan: Plan) -> bool:
    if edit.type != "merge" or len(plan.before) != 2:
        return False
    a, b = plan.before
    return a.from_split and a.edit == b.edit
