"""Storing one published edit again, with its number, time, ids and versions.

The event is worked through as it was the first time, which also gives back the history, an added
item's features and the model's memory. But the model or the tree may have been another then. If the
outcome differs from the published changes, those decide where the items go.
"""

from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from clustermend.groups import unite
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import Batch, Defect, Planner, edit_batch, plan_event
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.commit import build_transaction
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.prefetch import read_view
from clustermend_worker.engine.view import NumberBlock, View
from clustermend_worker.problems import UserError
from clustermend_worker.store.arrays import group_of
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import INTERNAL_ERROR, Change, Move


def replay(collection: Collection, changes: list[Change], submission: Submission | None) -> None:
    """Commit the edit that made these changes. `submission` is None if its event is gone."""
    first = changes[0]
    planners: list[Planner] = [lambda view, _: _as_published(view, changes)]
    if submission is None:
        submission = Submission(first.cause, Move(items=[]), [])
    else:
        planners.insert(0, plan_event)
    submission = Submission(
        submission.id, replace(submission.event, confirm=True), submission.trace
    )
    as_it_was = Clock(now_ms=lambda: round(first.time.timestamp() * 1000))
    for planner in planners:
        view = read_view(collection, [submission])
        view.edit_numbers = NumberBlock(range(first.edit, first.edit + 1))
        with suppress(Defect):
            batch = edit_batch(view, [submission], as_it_was, planner=planner)
            if _agrees(batch, changes):
                build_transaction(batch, {}).run(collection.redis)
                return
    raise UserError(
        f"edit {first.edit} (event {quoted(first.cause)}) does not fit the stored clusters: Kafka "
        "has dropped records that it needs, or is from another load. The edits before it are "
        "restored; `clustermend catch-up --discard` gives up the rest"
    )


def _agrees(batch: Batch, changes: list[Change]) -> bool:
    """Whether the batch would publish these changes, and perhaps some that never got out."""
    edit = batch.outcomes[0].edit
    deltas = {delta.cluster: delta for delta in edit.deltas} if edit else {}
    moves = {name: [set(items) for items in delta.moves()] for name, delta in deltas.items()}
    return all(
        (delta := deltas.get(change.cluster)) is not None
        and (delta.version, delta.size, delta.pure) == (change.version, change.size, change.pure)
        and moves[change.cluster][0].issuperset(change.added)
        and moves[change.cluster][1].issuperset(change.removed)
        for change in changes
    )


def _as_published(view: View, changes: list[Change]) -> Plan | Refusal:
    """The plan that moves the items as the changes say. They keep their memory."""
    ids = list(dict.fromkeys(change.cluster for change in changes))
    before = [cluster for cluster in view.clusters.get_all(ids) if cluster is not None]
    row_of = {i: r for c in before for i, r in zip(c.items, c.row_list(), strict=True)}
    members = {name: set[str]() for name in ids} | {c.id: set(c.items) for c in before}
    for change in changes:
        members[change.cluster].difference_update(change.removed)
        members[change.cluster].update(change.added)
    if not row_of or sorted(item for some in members.values() for item in some) != sorted(row_of):
        return Refusal("rejected", INTERNAL_ERROR, "the changes do not account for every item")
    pool, pure = unite([group_of(c) for c in before]), {c.cluster: c.pure for c in changes}
    places = {
        n: np.sort(pool.rows.searchsorted([row_of[i] for i in s])) for n, s in members.items() if s
    }
    return Plan(before, {name: pool.take(at, pure=pure[name]) for name, at in places.items()})
