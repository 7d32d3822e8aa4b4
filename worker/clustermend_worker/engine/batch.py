"""Working through a batch of events in memory: each is planned and applied on top of the last."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

from clustermend_worker.clock import Clock
from clustermend_worker.engine.apply.verdict import carry_out
from clustermend_worker.engine.commit.payload import PayloadBuilder
from clustermend_worker.engine.outcome import Batch, Defect, Outcome
from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.dispatch import plan_event
from clustermend_worker.engine.read.added_items import asks_for_placement
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.errors import Conflict, Unavailable, UserError
from clustermend_worker.wire.decoding import Dependency, Submission
from clustermend_worker.wire.events import INTERNAL_ERROR, Add, Event, Result, Sync, Undo

MustWait: TypeAlias = Callable[[Submission, list[Dependency]], bool]
"""Says whether an event must wait, because one in another partition may bring a name it lacks."""

# A batch ends early after this much work, so that no commit is long enough to stall Redis.
_MAX_MEMBERS = 200_000
_MAX_MOVES = 10_000
_MAX_SECONDS = 1.0
# After its first large edit a batch ends sooner, as the worker's other partitions wait for it.
_MAX_SECONDS_AFTER_LARGE_EDIT = 0.1


def edit_batch(
    state: BatchState,
    submissions: Sequence[Submission],
    clock: Clock,
    set_aside: Mapping[str, str] | None = None,
    must_wait: MustWait | None = None,
) -> Batch:
    """Carry out events on the state: all of them, or only the first few if they are much work.

    `set_aside` has the ids of the events to reject as internal errors, each with its message.
    An event that must wait is left out, and so is the rest of its partition.
    """
    token, state.now = secrets.token_hex(8), clock.now_ms()
    builder = PayloadBuilder(state.collection.settings, token, state.now)
    outcomes: list[Outcome] = []
    waiting_partitions: set[int] = set()
    started = clock.monotonic()
    budget = _WorkBudget(started)
    for submission in submissions:
        if waiting_partitions and submission.record.partition in waiting_partitions:
            continue
        try:
            outcome = _outcome_if_skipped(state.reader, submission, set_aside)
            if outcome is None:
                if must_wait and (unknown := _unknown_names(state.reader, submission)):
                    if must_wait(submission, unknown):
                        waiting_partitions.add(submission.record.partition)
                        continue
                    started = clock.monotonic()  # Asking Kafka is no part of the edit's time.
                verdict = plan_event(plan_context(state, submission.event), submission)
                outcome = carry_out(state, submission, verdict)
            outcome.seconds = clock.monotonic() - started
            builder.add(outcome)
        except (Conflict, Unavailable, UserError):
            raise
        except Exception as error:
            raise Defect(submission.id, error) from error
        outcomes.append(outcome)
        started = clock.monotonic()
        if not budget.spend(outcome, started):
            break
    return Batch(state, outcomes, builder.payload, token)


def plan_context(state: BatchState, event: Event) -> PlanContext:
    """Return the context in which to plan the batch's next event.

    If the event's item is to be placed, this first gets the neighbour index and the rule ready.
    """
    collection, placer = state.collection, None
    if isinstance(event, Add) and collection.manifest.features != "none":
        is_known = state.reader.owner_entries[str(event.item)] is not None
        if asks_for_placement(collection.settings, event, is_known=is_known):
            placer = state.prepare_placer()
    held_reports = state.held_reports + state.totals.get("held", 0)
    return PlanContext(
        state.reader, state.edit_numbers.next, state.now, state.rows.next, held_reports, placer
    )


class _WorkBudget:
    """Counts a batch's work, to tell when it should end."""

    def __init__(self, started: float) -> None:
        self._deadline = started + _MAX_SECONDS
        self._members = 0
        self._moves = 0
        self._counted_sizes: dict[str, int] = {}

    def spend(self, outcome: Outcome, now: float) -> bool:
        """Count an event's work, and return whether the batch may go on."""
        for delta in outcome.edit.deltas if outcome.edit else ():
            # A cluster is written once, however often it is edited. But each decision-only edit
            # stores a decision that may list all of the cluster's members again.
            counted = 0 if delta.is_decision_only else self._counted_sizes.get(delta.cluster, 0)
            self._counted_sizes[delta.cluster] = delta.size
            self._members += delta.size - counted
            self._moves += len(delta.gained)
        if outcome.is_large:
            self._deadline = min(self._deadline, now + _MAX_SECONDS_AFTER_LARGE_EDIT)
        return self._members <= _MAX_MEMBERS and self._moves <= _MAX_MOVES and now <= self._deadline


def _outcome_if_skipped(
    reader: Reader, submission: Submission, set_aside: Mapping[str, str] | None
) -> Outcome | None:
    """Return the outcome of an event that is malformed, set aside or a duplicate, or else None.

    The first two get no receipt, so they can be sent again under the same id once they are mended.
    """
    if problem := submission.problem:
        return _rejected(submission, problem.reason, str(problem))
    if set_aside and submission.id in set_aside:
        with suppress(ValueError):  # Its receipt may be the very thing that is damaged.
            if duplicate := _outcome_if_duplicate(reader, submission):
                return duplicate
        return _rejected(submission, INTERNAL_ERROR, set_aside[submission.id])
    return _outcome_if_duplicate(reader, submission)


def _outcome_if_duplicate(reader: Reader, submission: Submission) -> Outcome | None:
    number = reader.receipt(submission.id, submission.source)
    if number is None:
        return None
    result = Result(
        id=submission.id,
        status="duplicate",
        reason="duplicate_id",
        edit=number if number > 0 else None,
        clusters=[],
        message="an event with this id was handled before",
        source=submission.source,
    )
    return Outcome(submission, result)


def _rejected(submission: Submission, reason: str, message: str) -> Outcome:
    result = Result(submission.id, "rejected", reason, None, [], message, source=submission.source)
    return Outcome(submission, result)


def _unknown_names(reader: Reader, submission: Submission) -> list[Dependency]:
    """Return the items, or the event, that an event refers to and the collection does not know."""
    event, items = submission.event, submission.items
    if isinstance(event, Undo):
        undone = str(event.event)
        is_known = reader.receipt(undone, event.event_source or submission.source) is not None
        return [] if is_known else [("event", undone)]
    if not items or isinstance(event, Sync):  # A sync passes over the items that are gone.
        return []
    owners = reader.owner_entries.get_all(items)
    if None not in owners:
        return []
    added = str(event.item) if isinstance(event, Add) else None
    unknown = (item for item, owner in zip(items, owners, strict=True) if owner is None)
    return [("item", item) for item in unknown if item != added]
