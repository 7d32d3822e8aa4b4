"""Storing one published edit again, with its number, time, ids and versions.

The event is worked through as it was the first time, which also gives back the history, an added
item's features and the model's memory. But the model or the tree may have been another then. If the
outcome differs from the published changes, those decide where the items go.
"""

from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from clustermend.groups import unite
from clustermend_worker.engine.batch import Batch, Defect, Planner, make_plan
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.view import Numbers, View
from clustermend_worker.problems import UserError
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.layout import unpack_rows
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.decoding import Request
from clustermend_worker.wire.events import Change, Move


def replay(
    redis: Redis, collection: Collection, changes: list[Change], request: Request | None
) -> None:
    """Commit the edit that made these changes. `request` is None if its event is gone."""
    first = changes[0]
    planners: list[Planner] = [lambda view, _: _as_published(view, changes)]
    if request is None:
        request = Request(first.cause, Move(items=[]), [])
    else:
        planners.insert(0, make_plan)
    request = Request(request.id, replace(request.event, confirm=True), request.trace)
    for planner in planners:
        view = View(redis, collection, [request])
        view.numbers = Numbers("edits", first.edit, 1)
        with suppress(Defect):
            batch = Batch(view, [request], round(first.time.timestamp() * 1000), {}, planner)
            if _agrees(batch, changes):
                batch.transaction({}).run(redis)
                return
    raise UserError(
        f"edit {first.edit} (event {quoted(first.cause)}) does not fit the stored clusters: Kafka "
        "has dropped records that it needs, or is from another load. The edits before it are "
        "restored; `clustermend catch-up --discard` gives up the rest"
    )


def _agrees(batch: Batch, changes: list[Change]) -> bool:
    """Whether the batch would publish these changes, and perhaps some that never got out."""
    edit = batch.outcomes[0].edit
    touches = {touch.cluster: touch for touch in edit.touches} if edit else {}
    moves = {name: [set(items) for items in touch.moves()] for name, touch in touches.items()}
    return all(
        (touch := touches.get(change.cluster)) is not None
        and (touch.version, touch.size, touch.pure) == (change.version, change.size, change.pure)
        and moves[change.cluster][0].issuperset(change.added)
        and moves[change.cluster][1].issuperset(change.removed)
        for change in changes
    )


def _as_published(view: View, changes: list[Change]) -> Plan:
    """The plan that moves the items as the changes say. They keep their memory."""
    ids = list(dict.fromkeys(change.cluster for change in changes))
    before = [cluster for cluster in view.clusters.get_all(ids) if cluster is not None]
    row_of = {i: r for c in before for i, r in zip(c.items, unpack_rows(c.rows), strict=True)}
    members = {name: set[str]() for name in ids} | {c.id: set(c.items) for c in before}
    for change in changes:
        members[change.cluster].difference_update(change.removed)
        members[change.cluster].update(change.added)
    if not row_of or sorted(item for some in members.values() for item in some) != sorted(row_of):
        raise Refusal("rejected", "incomplete", "the changes do not account for every item")
    pool, pure = unite([c.group() for c in before]), {c.cluster: c.pure for c in changes}
    places = {
        n: np.sort(pool.rows.searchsorted([row_of[i] for i in s])) for n, s in members.items() if s
    }
    return Plan(before, {name: pool.take(at, pure=pure[name]) for name, at in places.items()})
