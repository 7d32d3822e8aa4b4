"""Choosing the planner for an event. A new event type gets a case in `plan_edit`."""

from typing import assert_never

from clustermend_worker.engine.plan import add_remove, guards, hold, reports, sync, undo
from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.types import Verdict
from clustermend_worker.wire import events
from clustermend_worker.wire.decoding import Submission


def plan_event(context: PlanContext, submission: Submission) -> Verdict:
    """Return what is to become of an event.

    An event that asks for review, or whose actor is not trusted, is planned like any other. So a
    report is held only if it could be carried out.
    """
    collection, event = context.reader.collection, submission.event
    verdict = guards.check_load(collection.manifest, submission) or plan_edit(context, submission)
    if event.review or not collection.settings.trusts(event.actor):
        return hold.plan_review(context, submission, verdict)
    return verdict


def plan_edit(context: PlanContext, submission: Submission) -> Verdict:
    """Plan an event's edit, without checking whether its actor is trusted."""
    match event := submission.event:
        case events.Split():
            return reports.plan_split(context, event)
        case events.Merge():
            return reports.plan_merge(context, event)
        case events.Move():
            return reports.plan_move(context, event)
        case events.KeepTogether():
            return reports.plan_keep_together(context, event)
        case events.KeepApart():
            return reports.plan_keep_apart(context, event)
        case events.Add():
            return add_remove.plan_add(context, event, submission.sent)
        case events.Remove():
            return add_remove.plan_remove(context, event)
        case events.Sync():
            return sync.plan_sync(context, event)
        case events.Undo():
            return undo.plan_undo(context, event, submission.source)
        case _:
            assert_never(event)
