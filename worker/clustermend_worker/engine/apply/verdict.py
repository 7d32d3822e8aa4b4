"""Carrying out an event's verdict, and saying in its result what happened."""

from collections.abc import Sequence

from msgspec.structs import replace

from clustermend_worker.engine.apply.edit import apply_plan
from clustermend_worker.engine.apply.held_reports import settle_held, store_held
from clustermend_worker.engine.outcome import Outcome
from clustermend_worker.engine.plan.types import AddPlan, AlreadyTrue, Hold, Plan, Refusal, Verdict
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.store.layout import Cluster, EditRecord
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import ClusterState, Result


def carry_out(state: BatchState, submission: Submission, verdict: Verdict) -> Outcome:
    """Apply a verdict to the state, and give its event a receipt, so that it takes effect once."""
    match verdict:
        case Refusal():
            return _refuse(state, submission, verdict)
        case Hold():
            return _hold(state, submission, verdict)
        case AlreadyTrue():
            return _confirm(state, submission, verdict)
        case _:
            return _edit(state, submission, verdict)


def _refuse(state: BatchState, submission: Submission, refusal: Refusal) -> Outcome:
    state.cache.receipts.add(submission.id, submission.source, 0)
    result = Result(
        id=submission.id,
        status=refusal.status,
        reason=refusal.reason,
        edit=None,
        clusters=_states_of(refusal.clusters),
        message=refusal.message,
        blocked_by=refusal.blocked_by,
        source=submission.source,
        kept=[decision.event for decision in refusal.kept],
    )
    return Outcome(submission, result)


def _hold(state: BatchState, submission: Submission, verdict: Hold) -> Outcome:
    state.cache.receipts.add(submission.id, submission.source, 0)
    result = Result(
        id=submission.id,
        status="held",
        reason="awaits_review",
        edit=None,
        clusters=_states_of(verdict.clusters),
        message="an operator will look at it",
        source=submission.source,
    )
    return Outcome(submission, result, held_number=store_held(state, submission, verdict.clusters))


def _confirm(state: BatchState, submission: Submission, verdict: AlreadyTrue) -> Outcome:
    """Answer an event that moves nothing, and store its decision if it makes one."""
    result = Result(
        id=submission.id,
        status="noop",
        reason=verdict.reason,
        edit=None,
        clusters=_states_of(verdict.clusters),
        message=verdict.message,
        source=submission.source,
        kept=[decision.event for decision in verdict.kept],
    )
    if verdict.plan is None:
        state.cache.receipts.add(submission.id, submission.source, 0)
        return Outcome(submission, result)
    edit = apply_plan(state, verdict.plan, submission, confirmed_items=submission.items)
    if isinstance(edit, Refusal):
        return _refuse(state, submission, edit)
    # The receipt's number is negated: an undo can find the edit, but a duplicate's result has none.
    state.cache.receipts.add(submission.id, submission.source, -edit.number)
    return Outcome(submission, result, edit, settled=settle_held(state, edit, verdict.plan.before))


def _edit(state: BatchState, submission: Submission, plan: Plan) -> Outcome:
    edit = apply_plan(state, plan, submission)
    if isinstance(edit, Refusal):
        return _refuse(state, submission, edit)
    state.cache.receipts.add(submission.id, submission.source, edit.number)
    decision = state.cache.decisions[edit.number] if edit.stated and edit.ended else None
    return Outcome(
        submission,
        _applied(submission, plan, edit),
        edit,
        reverses_split=_reverses_split(edit, plan),
        flips=decision.flips if decision else 0,
        settled=settle_held(state, edit, plan.before),
    )


def _applied(submission: Submission, plan: Plan, edit: EditRecord) -> Result:
    """Return the result of an event that has made an edit."""
    live = [ClusterState(d.cluster, d.version, d.size) for d in edit.deltas if d.size]
    result = Result(submission.id, "applied", None, edit.number, live, source=submission.source)
    if isinstance(plan, AddPlan):
        if plan.note is not None:
            result = replace(result, message=plan.note)
        if (placement := plan.placement) is not None:
            result = replace(
                result,
                score=placement.score,
                runner_up=placement.runner_up,
                runner_up_score=placement.runner_up_score,
            )
    if plan.kept or edit.ended:
        ended = {decision.number: decision.event for decision in edit.ended}
        kept = [decision.event for decision in plan.kept if decision.number not in ended]
        # An undo withdraws the decision of the undone event, and that is no overruling.
        overruled = [event for number, event in ended.items() if number != edit.undone]
        result = replace(result, kept=kept, overruled=overruled)
    return result


def _states_of(clusters: Sequence[Cluster]) -> list[ClusterState]:
    return [ClusterState(cluster.id, cluster.version, len(cluster.items)) for cluster in clusters]


def _reverses_split(edit: EditRecord, plan: Plan) -> bool:
    """Return whether an edit merges two clusters that one split made, and no edit changed since."""
    if edit.type != "merge" or len(plan.before) != 2:
        return False
    first, second = plan.before
    return first.from_split and first.edit == second.edit
