"""Planning the events that bring items and take them away. Neither ever overrules a decision."""

import numpy as np

from clustermend.models.group import Group, unite
from clustermend.placement.rule import Placement
from clustermend.suggestions.source import NO_ROW
from clustermend_worker.engine.cluster_ids import is_reserved
from clustermend_worker.engine.plan import guards
from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.lookup import find_cluster, find_live_cluster, unknown_item
from clustermend_worker.engine.plan.types import (
    AddPlan,
    ErasePlan,
    Insertion,
    Refusal,
    Removal,
    RemovePlan,
    Update,
    Verdict,
)
from clustermend_worker.engine.read.added_items import PreparedItem, WrongFeatures, prepare_item
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.errors import Inconsistent
from clustermend_worker.formatting import quoted
from clustermend_worker.store.arrays import ROW, group_of
from clustermend_worker.store.layout import UNAUDITED, Cluster, Decision, Member, Origin, digest
from clustermend_worker.wire.events import Add, Remove


def plan_add(context: PlanContext, event: Add, sent: int) -> Verdict:
    """Plan to add a new item, or to update a known one. `sent` is when the event was sent."""
    reader, item = context.reader, str(event.item)
    current = reader.cluster_of(item)
    if current is None:
        too_late = _check_not_removed(reader, item, sent)
    else:
        too_late = _check_not_updated(reader, event, current)
    if refusal := guards.check_versions(reader, event) or too_late:
        return refusal
    try:
        if current is None:
            return _plan_insertion(context, event)
        return _plan_update(context, event, current)
    except WrongFeatures as problem:
        return Refusal("rejected", "wrong_features", str(problem))


def plan_remove(context: PlanContext, event: Remove) -> Verdict:
    """Plan to take an item out.

    With `erase` false, the edit's origin is the upstream, because that is the remove a sync sends.
    """
    reader, item = context.reader, str(event.item)
    current = reader.cluster_of(item)
    if current is None:
        # An item whose add was undone is in no cluster, but its features are still kept.
        departure = reader.departures[digest(item)]
        if event.erase and departure and departure.replaced_in:
            return ErasePlan(origin=Origin.INGEST, before=[], after={}, item=item)
        return unknown_item(item)
    refusal = guards.check_versions(reader, event) or _check_not_updated(reader, event, current)
    if refusal is not None:
        return refusal
    member, after = _take_out(reader, item, current)
    return RemovePlan(
        origin=Origin.INGEST if event.erase else Origin.UPSTREAM,
        before=[current],
        after=after,
        item_change=Removal(member),
        erase=event.erase,
    )


def _plan_insertion(context: PlanContext, event: Add) -> AddPlan | Refusal:
    """Put a new item in the cluster that is named, in the one that it is placed in, or alone."""
    prepared = prepare_item(context.reader, event, None)
    if event.cluster is None and event.beside is not None:
        target: Cluster | Refusal | None = context.reader.cluster_of(str(event.beside))
    else:
        target = _named_cluster(context, event)
    if isinstance(target, Refusal):
        return target
    placement, hints = _place(context, prepared, NO_ROW)
    if placement is not None and placement.cluster is not None:
        target = _placed_cluster(context.reader, placement.cluster)

    newcomer = Group(np.array([context.next_row], ROW))
    if target is None:
        after = {next(context.new_ids()): newcomer}
    else:
        after = {target.id: unite([group_of(target), newcomer])}
    return AddPlan(
        origin=Origin.INGEST,
        before=[target] if target is not None and target.version else [],
        after=after,
        item_change=Insertion(Member(row=context.next_row, item=str(event.item)), prepared.item),
        note=prepared.note,
        placement=placement,
        hints=hints,
    )


def _plan_update(context: PlanContext, event: Add, current: Cluster) -> AddPlan | Refusal:
    """Give a known item its new features, and move it if the event asks and no person objects.

    The item gets a new row, because the global tree has placed its old row by the old features.
    """
    reader, item = context.reader, str(event.item)
    old, after = _take_out(reader, item, current)
    prepared = prepare_item(reader, event, reader.features([old.row])[0])
    target = _named_cluster(context, event)
    if isinstance(target, Refusal):
        return target

    # An item is not placed again if people have corrected its cluster.
    placement, hints = (None, []) if current.corrected else _place(context, prepared, old.row)
    if placement is not None and placement.cluster is not None:
        target = _placed_cluster(reader, placement.cluster)
    elif placement is not None and len(current.items) > 1:
        target = _new_cluster(next(context.new_ids()))

    note, kept = prepared.note, list[Decision]()
    if target is not None and target is not current:
        kept = _decisions_against_move(reader, item, current, target)
        if kept or guards.check_not_moved(reader, event, [current], [item]):
            note = f"the item stays in cluster {quoted(current.id)}, where a person wants it"
            target = current

    # The model's memory of the item goes along to the new row.
    members = group_of(current)
    memory = members.take(members.rows == old.row).memory
    newcomer = Group(np.array([context.next_row], ROW), memory=memory)
    before = [current]
    if target is None or target is current:
        after[current.id] = unite([*after.values(), newcomer], pure=current.pure)
    else:
        after[target.id] = unite([group_of(target), newcomer])
        if target.version:
            before.append(target)
    new = Member(row=context.next_row, item=item, truth=old.truth)
    return AddPlan(
        origin=Origin.INGEST,
        before=before,
        after=after,
        kept=kept,
        item_change=Update(old, new, prepared.item),
        note=note,
        placement=placement,
        hints=hints,
    )


def _named_cluster(context: PlanContext, event: Add) -> Cluster | Refusal | None:
    """Return the cluster that an add names in `cluster`, or None if it names none."""
    if event.cluster is None:
        return None
    reader, cluster_id = context.reader, str(event.cluster)
    if event.create and reader.clusters[cluster_id] is None:
        # The id that this very edit would give out is allowed, so that a catch-up can replay it.
        is_own = cluster_id == next(context.new_ids())
        if is_reserved(reader.collection.manifest.id_prefix, cluster_id) and not is_own:
            message = f"ids such as {quoted(cluster_id)} are kept for the clusters that edits make"
            return Refusal("rejected", "reserved_id", message)
        return _new_cluster(cluster_id)
    cluster = find_live_cluster(reader, cluster_id)
    if isinstance(cluster, Refusal) and cluster.reason == "retired":
        return find_cluster(reader, cluster_id)  # An id whose items are all removed lives again.
    return cluster


def _new_cluster(cluster_id: str) -> Cluster:
    """Return a stand-in for a cluster that is not stored yet. Only such a one has version 0."""
    return Cluster(id=cluster_id, version=0)


def _place(
    context: PlanContext, prepared: PreparedItem, own_row: int
) -> tuple[Placement | None, list[tuple[str, int, int]]]:
    """Return an item's placement and the doubts about it, if the event asks for a placement."""
    if context.placer is None or prepared.matrix is None:
        return None, []
    placement = context.placer.place(prepared.item, prepared.matrix, own_row)
    return placement, [*context.placer.hints(context.next_row, placement)]


def _placed_cluster(reader: Reader, cluster_id: str) -> Cluster:
    """Return the cluster that a placement chose, whose id has come from the owner index."""
    cluster = reader.cluster(cluster_id)
    if cluster is None or not cluster.items:
        # Either another worker has retired it between two of our reads, or the index is damaged.
        raise Inconsistent(f"the owner index names the retired cluster {quoted(cluster_id)}")
    return cluster


def _take_out(reader: Reader, item: str, cluster: Cluster) -> tuple[Member, dict[str, Group]]:
    """Return an item as a member of its cluster, and the plan's `after` once it has left."""
    (row,) = reader.rows_of(cluster, [item])
    members = group_of(cluster)
    stays = members.rows != row
    rest = members.take(stays, pure=members.pure)
    truth = cluster.truth[int(stays.argmin())] if cluster.truth else UNAUDITED
    return Member(row=row, item=item, truth=truth), {cluster.id: rest} if len(rest) else {}


def _decisions_against_move(
    reader: Reader, item: str, source: Cluster, target: Cluster
) -> list[Decision]:
    """Return the decisions that would be broken if the item went from `source` to `target`."""
    decisions = reader.decisions_about([source]).values()
    if not decisions:
        return []
    named = {member for decision in decisions for member in decision.statement.members()}
    before = {member: c.id for c in (source, target) for member in reader.members_among(c, named)}
    after = before | {item: target.id}
    return [
        decision
        for decision in decisions
        if not decision.statement.survives_automatic_change(before, after)
    ]


def _check_not_removed(reader: Reader, item: str, sent: int) -> Refusal | None:
    """Refuse an add that was sent before its item was removed."""
    departure = reader.departures[digest(item)]
    if departure and 0 < sent < departure.removed_at:
        message = f"item {quoted(item)} has been taken out since this event was sent"
        return Refusal("stale", "removed_since", message)
    return None


def _check_not_updated(reader: Reader, event: Add | Remove, cluster: Cluster) -> Refusal | None:
    """Refuse an event whose `time` is before that of the add which last updated its item."""
    if event.time is None:
        return None
    item = str(event.item)
    (stored,) = reader.features(reader.rows_of(cluster, [item]))
    if guards.precedes(event, stored.sent):
        message = f"item {quoted(item)} has been added or updated since this event was made"
        return Refusal("stale", "changed_since", message, [cluster])
    return None
