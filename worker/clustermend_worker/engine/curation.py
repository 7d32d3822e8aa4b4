"""Events that say exactly what to do: move, add and remove."""

import numpy as np

from clustermend import edits
from clustermend.groups import Group, unite
from clustermend_worker.engine.added_features import added_features
from clustermend_worker.engine.guards import check_versions
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.view import View, unknown_item
from clustermend_worker.store.arrays import ROW, group_of
from clustermend_worker.store.layout import UNAUDITED, Cluster, Member
from clustermend_worker.wire.events import Add, Move, Remove


def plan_move(view: View, event: Move) -> Plan | Refusal:
    holders = view.holders([*map(str, event.items)])
    if isinstance(holders, Refusal):
        return holders
    target = None if event.to is None else view.live_cluster(str(event.to))
    if isinstance(target, Refusal):
        return target
    clusters = [] if target is None else [target]
    clusters += [cluster for cluster, _ in holders if cluster is not target]
    moved = edits.move(
        view.collection.model,
        before={cluster.id: group_of(cluster) for cluster in clusters},
        rows={cluster.id: rows for cluster, rows in holders},
        target=next(view.new_ids()) if target is None else target.id,
        stamp=view.edit_numbers.next,
    )
    if moved is None:
        return Refusal("noop", "already_there", "the items are there", clusters)
    return check_versions(view, event) or Plan(clusters, moved.groups)


def plan_add(view: View, event: Add) -> Plan | Refusal:
    """A known item moves to a new row too, because the tree places its old row by old features."""
    features = check_versions(view, event) or added_features(view, event)
    if isinstance(features, Refusal):
        return features
    target = None if event.cluster is None else view.live_cluster(str(event.cluster))
    if isinstance(target, Refusal):
        return target
    item, row = str(event.item), view.rows.next
    home = view.holder(item)
    plan = Plan([], {}) if home is None else _taking_out(item, home)
    newcomer, truth = Group(np.array([row], ROW)), UNAUDITED
    if home is not None and plan.leaving is not None:
        at = home.items.index(item)
        newcomer.memory, truth = group_of(home).take(slice(at, at + 1)).memory, plan.leaving.truth
    plan.entering = Member(row=row, item=item, truth=truth), features

    if target is not None and target is not home:
        plan.before.append(target)
        plan.after[target.id] = unite([group_of(target), newcomer])
    elif home is not None:
        plan.after[home.id] = unite([*plan.after.values(), newcomer], pure=home.pure)
    else:
        plan.after[next(view.new_ids())] = newcomer
    return plan


def plan_remove(view: View, event: Remove) -> Plan | Refusal:
    item = str(event.item)
    if (home := view.holder(item)) is None:
        return unknown_item(item)
    return check_versions(view, event) or _taking_out(item, home, erases=True)


def _taking_out(item: str, home: Cluster, *, erases: bool = False) -> Plan:
    at, group = home.items.index(item), group_of(home)
    row = group.rows.item(at)
    rest = group.take(group.rows != row, pure=group.pure)
    leaving = Member(row=row, item=item, truth=home.truth[at] if home.truth else UNAUDITED)
    return Plan([home], {home.id: rest} if len(rest) else {}, leaving=leaving, erases=erases)
