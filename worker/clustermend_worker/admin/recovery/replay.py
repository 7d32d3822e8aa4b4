"""Making one published edit again on a batch's state, with its number, time, ids and versions.

The edit's event is planned just as it was the first time. That also gives back the history, an
added item's features, the decisions and the model's memory. But the model or the tree may have been
a different one then. If the plan differs from the published changes, the changes say where the
items go.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from clustermend.models.group import Group, unite
from clustermend_worker.engine.apply.clusters import rewrite_clusters
from clustermend_worker.engine.apply.verdict import carry_out
from clustermend_worker.engine.batch import plan_context
from clustermend_worker.engine.outcome import Outcome
from clustermend_worker.engine.plan.dispatch import plan_event
from clustermend_worker.engine.plan.types import Hold, RegroupPlan, Verdict, plan_in
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.errors import Conflict, Inconsistent
from clustermend_worker.store.arrays import group_of
from clustermend_worker.store.layout import Cluster, Origin
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Add, Change, Event, Move, Result, Sync, type_of


@dataclass(slots=True)
class Step:
    """One lost edit, or one lost held report, as far as it was published.

    Attributes:
        cause: the id of its event.
        commit: the id of the first commit that published any of it, in a form that sorts.
        changes: its published changes, by their ids.
        events: the feedback records with its event's id that Kafka still has.
        is_decision_only: whether it published no change, and is known only from its result.
    """

    number: int
    cause: str
    time: int
    commit: tuple[int, int]
    changes: dict[str, Change] = field(default_factory=dict)
    result: Result | None = None
    events: list[Submission] = field(default_factory=list)
    is_decision_only: bool = False

    def candidates(self) -> list[Submission]:
        """Return the events that may have caused it, without the guards that they once passed."""
        overrides: dict[str, Any] = dict.fromkeys(("versions", "time", "generation"))
        overrides["confirm"] = True
        overrides["review"] = self.result is not None and self.result.status == "held"
        return [
            Submission(
                s.id, self._as_placed(replace(s.event, **overrides)), s.trace, s.source, s.sent
            )
            for s in self.events
            if self.result is None or self.result.source in (None, s.source)
        ]

    def _as_placed(self, event: Event) -> Event:
        """Make an add name the cluster that its item went to.

        Placing the item again would need the neighbour index and the rule of that time.
        """
        if not isinstance(event, Add) or event.cluster is not None or not self.changes:
            return event
        changes = list(self.changes.values())
        target = next((change for change in changes if change.added), changes[0])
        if target.change == "created":
            return replace(event, place=False, beside=None, cluster=target.cluster, create=True)
        return replace(event, cluster=target.cluster)


def replay(state: BatchState, step: Step) -> Outcome | None:
    """Apply a step. If it does not fit the clusters as they are, return None and change nothing."""
    state.edit_numbers.restart(range(step.number, step.number + 1))
    state.now = step.time
    for submission, verdict in _possible_verdicts(state, step):
        if _matches_what_was_published(state, step, submission, verdict):
            return carry_out(state, submission, verdict)
    return None


def _possible_verdicts(state: BatchState, step: Step) -> Iterator[tuple[Submission, Verdict]]:
    """Yield the verdict on each candidate event, and last a plan that is made from the changes."""
    candidates, statement = step.candidates(), None
    for submission in candidates:
        with suppress(Conflict, Inconsistent):
            verdict = plan_event(plan_context(state, submission.event), submission)
            yield submission, verdict
            plan = plan_in(verdict)
            statement = plan.statement if isinstance(plan, RegroupPlan) else None
    if published := _groups_as_published(state.reader, list(step.changes.values())):
        before, after = published
        is_sync = any(isinstance(submission.event, Sync) for submission in candidates)
        origin = Origin.UPSTREAM if is_sync else Origin.PERSON
        plan = RegroupPlan(origin=origin, before=before, after=after, statement=statement)
        # If Kafka has dropped the event, the history gets a move with the event's id.
        source = step.result.source if step.result else None
        stand_in = Submission(step.cause, Move(items=[], confirm=True), [], source)
        yield candidates[0] if candidates else stand_in, plan


def _matches_what_was_published(
    state: BatchState, step: Step, submission: Submission, verdict: Verdict
) -> bool:
    """Return whether a verdict would publish all that the step did.

    It may publish more, as a worker can die between two of an edit's records.
    """
    listed = {(c.id, c.version, c.size) for c in step.result.clusters} if step.result else set()
    if isinstance(verdict, Hold):
        held_about = {(c.id, c.version, len(c.items)) for c in verdict.clusters}
        return step.is_decision_only and not step.changes and listed <= held_about
    plan = plan_in(verdict)
    if plan is None:
        return False
    audited, event_type = state.collection.manifest.audited, type_of(submission.event)
    _, deltas = rewrite_clusters(plan, step.number, step.time, audited, event_type)
    if step.is_decision_only != all(delta.is_decision_only for delta in deltas):
        return False
    if not listed <= {(delta.cluster, delta.version, delta.size) for delta in deltas}:
        return False
    delta_of = {delta.cluster: delta for delta in deltas}
    moves = {delta.cluster: [set(items) for items in delta.moves()] for delta in deltas}
    for change in step.changes.values():
        delta = delta_of.get(change.cluster)
        if delta is None:
            return False
        if (delta.version, delta.size, delta.pure) != (change.version, change.size, change.pure):
            return False
        gained, lost = moves[change.cluster]
        if not (gained.issuperset(change.added) and lost.issuperset(change.removed)):
            return False
    return True


def _groups_as_published(
    reader: Reader, changes: list[Change]
) -> tuple[list[Cluster], dict[str, Group]] | None:
    """Return a plan's `before` and `after` that move the items as the changes say.

    The items keep their memory. Returns None if the changes do not account for every item.
    """
    ids = list(dict.fromkeys(change.cluster for change in changes))
    before = [cluster for cluster in reader.clusters.get_all(ids) if cluster is not None]
    row_of = {item: row for cluster in before for item, row in cluster.row_by_item().items()}
    members = {cluster_id: set[str]() for cluster_id in ids} | {c.id: set(c.items) for c in before}
    for change in changes:
        members[change.cluster].difference_update(change.removed)
        members[change.cluster].update(change.added)
    if not row_of or sorted(item for items in members.values() for item in items) != sorted(row_of):
        return None
    pool = unite([group_of(cluster) for cluster in before])
    is_pure = {change.cluster: change.pure for change in changes}
    after = {}
    for cluster_id, items in members.items():
        if items:
            positions = np.sort(pool.rows.searchsorted([row_of[item] for item in items]))
            after[cluster_id] = pool.take(positions, pure=is_pure[cluster_id])
    return before, after
