"""The events that bring items and take them away: add and remove. They overrule nobody."""

import numpy as np

from clustermend.models.group import Group, unite
from clustermend_worker.engine.cluster_ids import is_reserved
from clustermend_worker.engine.plan import guards
from clustermend_worker.engine.plan.item_features import prepare_item
from clustermend_worker.engine.plan.placement import Placer
from clustermend_worker.engine.plan.types import Plan, Refusal, Verdict
from clustermend_worker.engine.read.view import View, unknown_item
from clustermend_worker.errors import Conflict
from clustermend_worker.formatting import quoted
from clustermend_worker.store.arrays import ROW, group_of
from clustermend_worker.store.layout import UNAUDITED, Cluster, Decision, Member, digest
from clustermend_worker.wire.events import Add, Remove


def plan_add(view: View, event: Add, sent: int) -> Verdict:
    """A known item moves to a new row too, because the tree places its old row by old features."""
    item, row = str(event.item), view.rows.next
    home = view.holder(item)
    late = _check_not_updated(view, event, home) if home else _check_not_removed(view, item, sent)
    plan = Plan([], {}) if home is None else _taking_out(view, item, home)
    known = view.features([plan.leaving.row])[0] if plan.leaving else None
    arrival = guards.check_versions(view, event) or late or prepare_item(view, event, known)
    if isinstance(arrival, Refusal):
        return arrival
    target = _named_target(view, event, home)
    if isinstance(target, Refusal):
        return target
    plan.note = arrival.note
    if target is None and arrival.matrix is not None and is_to_be_placed(view, event, home):
        without = plan.leaving.row if plan.leaving else -1
        plan.placement = Placer.of(view).place(arrival.item, arrival.matrix, without)
        plan.hints = Placer.of(view).hints(row, plan.placement)
        target = _placed_target(view, plan.placement.cluster, home)
    newcomer, truth = Group(np.array([row], ROW)), UNAUDITED
    if home is not None and plan.leaving is not None:
        group, truth = group_of(home), plan.leaving.truth
        newcomer.memory = group.take(group.rows == plan.leaving.row).memory
    plan.entering = Member(row=row, item=item, truth=truth), arrival.item

    if home is not None and target is not None and target is not home:
        plan.kept = _against_moving(view, item, home, target)
        if plan.kept or guards.check_not_moved(view, event, [home], [item]):
            plan.note = f"the item stays in cluster {quoted(home.id)}, where a person wants it"
            target = home
    if target is not None and target is not home:
        plan.before += [target] * bool(target.version)
        plan.after[target.id] = unite([group_of(target), newcomer])
    elif home is not None:
        plan.after[home.id] = unite([*plan.after.values(), newcomer], pure=home.pure)
    else:
        plan.after[next(view.new_ids())] = newcomer
    return plan


def is_to_be_placed(view: View, event: Add, home: Cluster | None) -> bool:
    """A known item is placed anew only on request, and not if people have corrected its cluster."""
    if event.cluster is not None or event.beside is not None:
        return False
    if home is not None:
        return bool(event.place) and not home.corrected
    return view.collection.settings.place_new_items if event.place is None else event.place


def _named_target(view: View, event: Add, home: Cluster | None) -> Cluster | Refusal | None:
    """A cluster that does not exist yet has the version 0."""
    if event.cluster is None:
        return view.holder(str(event.beside)) if event.beside is not None and not home else None
    name = str(event.cluster)
    if event.create and view.clusters[name] is None:
        if is_reserved(view.collection.manifest.id_prefix, name) and name != next(view.new_ids()):
            message = f"ids such as {quoted(name)} are kept for the clusters that edits make"
            return Refusal("rejected", "reserved_id", message)
        return Cluster(id=name, version=0)
    target = view.live_cluster(name)
    # An id whose items are all removed comes back to life.
    return (
        view.cluster(name) if isinstance(target, Refusal) and target.reason == "retired" else target
    )


def _placed_target(view: View, name: str | None, home: Cluster | None) -> Cluster | None:
    if name is None:
        is_among_others = home is not None and len(home.items) > 1
        return Cluster(id=next(view.new_ids()), version=0) if is_among_others else None
    target = view.cluster(name)
    if isinstance(target, Refusal) or not target.items:
        raise Conflict  # It has gone between two of our reads.
    return target


def plan_remove(view: View, event: Remove) -> Verdict:
    item = str(event.item)
    if (home := view.holder(item)) is None:
        departure = view.departures[digest(item)]
        # An item whose `add` was undone is in no cluster, but its features are still kept.
        return (
            Plan([], {}, erases=item)
            if event.erase and departure and departure.replaced_in
            else unknown_item(item)
        )
    if refusal := guards.check_versions(view, event) or _check_not_updated(view, event, home):
        return refusal
    plan = _taking_out(view, item, home)
    plan.erases, plan.follows_upstream = item if event.erase else None, not event.erase
    return plan


def _check_not_removed(view: View, item: str, sent: int) -> Refusal | None:
    departure = view.departures[digest(item)]
    if departure and 0 < sent < departure.removed_at:
        message = f"item {quoted(item)} has been taken out since this event was sent"
        return Refusal("stale", "removed_since", message)
    return None


def _check_not_updated(view: View, event: Add | Remove, home: Cluster) -> Refusal | None:
    item = str(event.item)
    if event.time and guards.precedes(
        event, view.features(view.lookup.rows_of(home, [item]))[0].sent
    ):
        message = f"item {quoted(item)} has been added or updated since this event was made"
        return Refusal("stale", "changed_since", message, [home])
    return None


def _against_moving(view: View, item: str, home: Cluster, target: Cluster) -> list[Decision]:
    """The decisions that would be broken if the item went to the target."""
    if not (decisions := view.decisions_about([home])):
        return []
    named = {member for decision in decisions.values() for member in decision.statement.members()}
    before = {i: c.id for c in (home, target) for i in view.lookup.members_among(c, named)}
    after = before | {item: target.id}
    return [d for d in decisions.values() if not d.statement.outlasts(before, after)]


def _taking_out(view: View, item: str, home: Cluster) -> Plan:
    (row,), group = view.lookup.rows_of(home, [item]), group_of(home)
    stays = group.rows != row
    rest = group.take(stays, pure=group.pure)
    truth = home.truth[int(stays.argmin())] if home.truth else UNAUDITED
    leaving = Member(row=row, item=item, truth=truth)
    return Plan([home], {home.id: rest} if len(rest) else {}, leaving=leaving)
