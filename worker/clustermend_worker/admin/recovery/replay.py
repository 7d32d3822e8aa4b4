"""Making one published edit again in a view, with its number, time, ids and versions.

The event is worked through as it was the first time, which also gives back the history, an added
item's features, the decisions and the model's memory. But the model or the tree may have been
another then. If the outcome differs from the published changes, those say where the items go.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from clustermend.models.group import unite
from clustermend_worker.engine.apply.clusters import rewrite_clusters
from clustermend_worker.engine.batch import carry_out, plan_event
from clustermend_worker.engine.outcome import Outcome
from clustermend_worker.engine.plan.types import Plan, Verdict
from clustermend_worker.engine.read.view import NumberBlock, View
from clustermend_worker.errors import Conflict, Inconsistent
from clustermend_worker.store.arrays import group_of
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Add, Change, Event, Move, Result, Sync


@dataclass(slots=True)
class Step:
    """An edit, as far as it was published.

    Attributes:
        cause: its event's id.
        changes: by id.
        events: the records with that id that Kafka still has.
        commit: the id of the first commit that published any of it, in a form that sorts.
        is_decision_only: whether it made no change, and has only its result.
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
        """The events that may have caused it, without their guards, which they passed once."""
        passed: dict[str, Any] = dict.fromkeys(("versions", "time", "generation"))
        passed["review"] = self.result is not None and self.result.status == "held"
        return [
            Submission(
                s.id,
                self._as_placed(replace(s.event, confirm=True, **passed)),
                s.trace,
                s.source,
                s.sent,
            )
            for s in self.events
            if self.result is None or self.result.source in (None, s.source)
        ]

    def _as_placed(self, event: Event) -> Event:
        """An add goes where it went. To place it again would need the index and rule of then."""
        if not isinstance(event, Add) or event.cluster is not None or not self.changes:
            return event
        changes = list(self.changes.values())
        went = next((change for change in changes if change.added), changes[0])
        if went.change == "created":
            return replace(event, place=False, beside=None, cluster=went.cluster, create=True)
        return replace(event, cluster=went.cluster)


def replay(view: View, step: Step) -> Outcome | None:
    """Apply a step. If it does not fit the clusters as they are, return None and change nothing."""
    view.edit_numbers = NumberBlock(range(step.number, step.number + 1))
    for submission, verdict in _ways(view, step):
        if _agrees(view, step, verdict):
            return carry_out(view, submission, verdict, step.time)
    return None


def _ways(view: View, step: Step) -> Iterator[tuple[Submission, Verdict]]:
    candidates, statement = step.candidates(), None
    for submission in candidates:
        with suppress(Conflict, Inconsistent):
            yield submission, (verdict := plan_event(view, submission))
            statement = verdict.statement if isinstance(verdict, Plan) else None
    if plan := _as_published(view, list(step.changes.values())):
        plan.statement = statement
        plan.follows_upstream = any(isinstance(s.event, Sync) for s in candidates)
        source = step.result.source if step.result else None
        stand_in = Submission(step.cause, Move(items=[], confirm=True), [], source)
        yield [*candidates, stand_in][0], plan


def _agrees(view: View, step: Step, verdict: Verdict) -> bool:
    """Whether a verdict would publish what the step did, and perhaps more that never got out."""
    listed = {(c.id, c.version, c.size) for c in step.result.clusters} if step.result else set()
    if not isinstance(verdict, Plan):
        return False
    audited = view.collection.manifest.audited
    deltas = {d.cluster: d for d in rewrite_clusters(verdict, step.number, step.time, audited)[1]}
    if step.is_decision_only != all(delta.is_decision_only for delta in deltas.values()):
        return False
    moves = {name: [set(items) for items in delta.moves()] for name, delta in deltas.items()}
    return listed <= {(d.cluster, d.version, d.size) for d in deltas.values()} and all(
        (delta := deltas.get(change.cluster)) is not None
        and (delta.version, delta.size, delta.pure) == (change.version, change.size, change.pure)
        and moves[change.cluster][0].issuperset(change.added)
        and moves[change.cluster][1].issuperset(change.removed)
        for change in step.changes.values()
    )


def _as_published(view: View, changes: list[Change]) -> Plan | None:
    """The plan that moves the items as the changes say. They keep their memory."""
    ids = list(dict.fromkeys(change.cluster for change in changes))
    before = [cluster for cluster in view.clusters.get_all(ids) if cluster is not None]
    row_of = {i: r for c in before for i, r in zip(c.items, c.row_list(), strict=True)}
    members = {name: set[str]() for name in ids} | {c.id: set(c.items) for c in before}
    for change in changes:
        members[change.cluster].difference_update(change.removed)
        members[change.cluster].update(change.added)
    if not row_of or sorted(item for some in members.values() for item in some) != sorted(row_of):
        return None  # The changes do not account for every item.
    pool, pure = unite([group_of(c) for c in before]), {c.cluster: c.pure for c in changes}
    places = {
        n: np.sort(pool.rows.searchsorted([row_of[i] for i in s])) for n, s in members.items() if s
    }
    return Plan(before, {name: pool.take(at, pure=pure[name]) for name, at in places.items()})
