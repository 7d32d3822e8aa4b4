"""Working through a batch of events in memory, each on top of the last."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from clustermend_worker.clock import Clock
from clustermend_worker.engine.apply import apply_memory_updates, apply_plan
from clustermend_worker.engine.curation import plan_add, plan_move, plan_remove
from clustermend_worker.engine.payload import PayloadBuilder
from clustermend_worker.engine.plan import Confirmation, Plan, Refusal, Verdict
from clustermend_worker.engine.reports import plan_merge, plan_split
from clustermend_worker.engine.undo import plan_undo
from clustermend_worker.engine.view import View
from clustermend_worker.problems import Conflict, Unavailable, UserError
from clustermend_worker.store.layout import EditRecord
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import (
    INTERNAL_ERROR,
    Add,
    ClusterState,
    Event,
    Merge,
    Move,
    Remove,
    Result,
    Split,
    Undo,
)
from clustermend_worker.wire.outgoing import OutboxPayload

Planner: TypeAlias = Callable[[View, Event], Verdict]

# A batch ends early after this much work, so that no commit is long enough to stall Redis.
_MOST_MEMBERS = 200_000
_MOST_MOVES = 10_000
_MOST_SECONDS = 1.0


class Defect(Exception):
    """An event failed. If it does so on fresh reads too, it met a bug of ours or damaged data."""

    def __init__(self, event_id: str, cause: Exception) -> None:
        super().__init__(f"{type(cause).__name__}: {cause}"[:300])
        self.event_id = event_id


@dataclass(slots=True)
class Outcome:
    """What became of one event.

    Attributes:
        seconds: how long its edit took to work out.
        reverses_split: whether it merged two clusters that one split made, unchanged since.
    """

    submission: Submission
    result: Result
    edit: EditRecord | None = None
    seconds: float = 0
    reverses_split: bool = False


@dataclass(frozen=True, slots=True)
class Batch:
    """Events that are worked out and not yet stored.

    Attributes:
        view: the collection under their edits.
        token: tells this batch's entry in the outbox from all others.
    """

    view: View
    outcomes: list[Outcome]
    payload: OutboxPayload
    token: str


def plan_event(view: View, event: Event) -> Verdict:
    """What an event would do. This changes nothing in the view."""
    match event:
        case Split():
            return plan_split(view, event)
        case Merge():
            return plan_merge(view, event)
        case Move():
            return plan_move(view, event)
        case Add():
            return plan_add(view, event)
        case Remove():
            return plan_remove(view, event)
        case Undo():
            return plan_undo(view, event)


def edit_batch(
    view: View,
    submissions: Sequence[Submission],
    clock: Clock,
    set_aside: Mapping[str, str] | None = None,
    planner: Planner = plan_event,
) -> Batch:
    """Apply events to the view: all of them, or the first few if they are a lot of work.

    `set_aside` has the ids of the events to reject as internal errors, each with its message.
    """
    token, now, outcomes = secrets.token_hex(8), clock.now_ms(), []
    builder = PayloadBuilder(view.collection.settings, token, now)
    members = moves = 0
    started = clock.monotonic()
    deadline = started + _MOST_SECONDS
    for submission in submissions:
        try:
            outcome = _skip(view, submission, set_aside) or _edit(view, submission, now, planner)
            outcome.seconds = clock.monotonic() - started
            builder.add(submission, outcome.result, outcome.edit)
        except (Conflict, Unavailable, UserError):
            raise
        except Exception as error:
            raise Defect(submission.id, error) from error
        outcomes.append(outcome)
        for delta in outcome.edit.deltas if outcome.edit else ():
            members += delta.size
            moves += len(delta.gained)
        started = clock.monotonic()
        if members > _MOST_MEMBERS or moves > _MOST_MOVES or started > deadline:
            break
    return Batch(view, outcomes, builder.payload, token)


def _skip(
    view: View, submission: Submission, set_aside: Mapping[str, str] | None
) -> Outcome | None:
    """The outcome of an event that is not to be carried out: a duplicate, or one set aside."""
    id_ = submission.id
    if (first_edit := view.receipts[id_]) is not None:
        message = "an event with this id was handled before"
        result = Result(id_, "duplicate", "duplicate_id", first_edit or None, [], message)
    elif set_aside and id_ in set_aside:
        # It gets no receipt, so that it can be sent again once the bug is fixed.
        result = Result(id_, "rejected", INTERNAL_ERROR, None, [], set_aside[id_])
    else:
        return None
    return Outcome(submission, result)


def _edit(view: View, submission: Submission, now: int, planner: Planner) -> Outcome:
    verdict = planner(view, submission.event)
    if isinstance(verdict, Confirmation):
        apply_memory_updates(view, verdict.memory_updates)
        return _refused(view, submission, verdict.answer)
    if isinstance(verdict, Refusal):
        return _refused(view, submission, verdict)
    edit = apply_plan(view, verdict, submission, now)
    if isinstance(edit, Refusal):
        return _refused(view, submission, edit)
    view.receipts[submission.id] = edit.number
    live = [ClusterState(d.cluster, d.version, d.size) for d in edit.deltas if d.size]
    result = Result(submission.id, "applied", None, edit.number, live)
    return Outcome(submission, result, edit, reverses_split=_reverses_split(edit, verdict))


def _refused(view: View, submission: Submission, refusal: Refusal) -> Outcome:
    view.receipts[submission.id] = 0
    result = Result(
        id=submission.id,
        status=refusal.status,
        reason=refusal.reason,
        edit=None,
        clusters=[ClusterState(c.id, c.version, len(c.items)) for c in refusal.clusters],
        message=refusal.message,
        blocked_by=refusal.blocked_by,
    )
    return Outcome(submission, result)


def _reverses_split(edit: EditRecord, plan: Plan) -> bool:
    if edit.type != "merge":
        return False
    a, b = plan.before[:2]
    return a.from_split and a.edit == b.edit
