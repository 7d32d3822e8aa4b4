"""From a plan to stored records: clusters, the owner index, features, totals and history."""

from collections import Counter

import numpy as np
from msgspec.structs import replace

from clustermend.groups import Group, unite
from clustermend.measures import error_change
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.view import Inconsistent, View
from clustermend_worker.store.layout import (
    UNAUDITED,
    Cluster,
    Edit,
    Identity,
    Item,
    Touch,
    pack_memory,
    pack_rows,
    unpack_rows,
)
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.decoding import Request
from clustermend_worker.wire.events import Split, type_of


def enact(view: View, plan: Plan, request: Request, now: int) -> tuple[Edit, list[Cluster]]:
    """Apply a plan to the view. Returns its history entry and the clusters as they are now."""
    event, number = request.event, view.numbers.next
    clusters, touches = _rewrite(plan, number, now, view.collection.manifest.audited)
    _check_size(view, plan, touches, confirmed=event.confirm)
    view.numbers.take()

    for cluster, touch in zip(clusters, touches, strict=True):
        cluster.cut = isinstance(event, Split)
        view.clusters[cluster.id] = cluster
        if touch.gained:
            view.rehome(touch.gained, cluster.id)
        if touch.change != "updated":
            view.totals["clusters"] += 1 if touch.change == "created" else -1
    if plan.entering or plan.leaving:
        _exchange_item(view, plan, number)
    if view.collection.manifest.audited:
        change = error_change(_audited(plan.before), _audited(clusters))
        view.totals.update(change._asdict())

    edit = Edit(
        number,
        request.id,
        type_of(event),
        None if event.actor is None else str(event.actor),
        now,
        view.collection.settings.model,
        touches,
        plan.undoes.event if plan.undoes else None,
        plan.entering and plan.entering[0],
        plan.leaving,
        *_overwritten_memory(plan, clusters),
    )
    view.history[number] = edit
    view.totals["history"] += 1
    return edit, clusters


def remember(view: View, lessons: list[tuple[Cluster, Group]]) -> None:
    """Store new memory for clusters that are otherwise as they were: no version, no change."""
    stamp = view.numbers.take()
    for cluster, group in lessons:
        view.clusters[cluster.id] = replace(cluster, stamp=stamp, memory=_memory(group))


def _rewrite(plan: Plan, number: int, now: int, audited: bool) -> tuple[list[Cluster], list[Touch]]:
    """The new record of every id that the plan touches, and how it differs from the old."""
    name_of: dict[int, str] = {}
    truth_of: dict[int, int] = {}
    before = {}
    for cluster in plan.before:
        rows = unpack_rows(cluster.rows).tolist()
        before[cluster.id] = cluster, rows
        name_of.update(zip(rows, cluster.items, strict=True))
        if cluster.truth:
            truth_of.update(zip(rows, cluster.truth, strict=True))
    if plan.entering:
        newcomer = plan.entering[0]
        name_of[newcomer.row], truth_of[newcomer.row] = newcomer.item, newcomer.truth
    states = {t.cluster: t.old_state for t in plan.undoes.touches} if plan.undoes else {}

    clusters, touches = [], []
    for name in before | plan.after:
        old, old_rows = before.get(name) or (Cluster(name, 0), [])
        new = Cluster(name, old.version + 1, number, number, states.get(name, number), old.lost_at)
        rows = []
        if (group := plan.after.get(name)) is not None:
            rows = group.rows.tolist()
            new.pure, new.rows, new.memory = group.pure, pack_rows(group.rows), _memory(group)
            new.items = list(map(name_of.__getitem__, rows))
            new.truth = list(map(truth_of.__getitem__, rows)) if audited else None
        gained, lost = _difference(rows, old_rows), _difference(old_rows, rows)
        touch = Touch(
            name,
            new.version,
            "retired" if not rows else "updated" if old_rows else "created",
            len(rows),
            new.pure,
            old.pure,
            new.state,
            old.state,
            old.edit,
            gained,
            list(map(name_of.__getitem__, gained)),
            list(map(truth_of.__getitem__, gained)) if audited else None,
            lost,
            list(map(name_of.__getitem__, lost)),
            [],
        )
        if not old_rows or touch.moves()[1]:
            new.lost_at = now
        clusters.append(new)
        touches.append(touch)
    _link_successors(clusters, touches)
    return clusters, touches


def _difference(rows: list[int], others: list[int]) -> list[int]:
    return sorted(set(rows).difference(others)) if rows and others else rows


def _link_successors(clusters: list[Cluster], touches: list[Touch]) -> None:
    home: dict[str, str] = {}
    for cluster, touch in zip(clusters, touches, strict=True):
        if touch.change == "retired":
            home = home or {item: other.cluster for other in touches for item in other.gained}
            heirs = [home[item] for item in touch.lost if item in home]
            ranked = (
                heirs[:1] if len(set(heirs)) < 2 else [h for h, _ in Counter(heirs).most_common()]
            )
            cluster.successors = touch.successors = ranked


def _check_size(view: View, plan: Plan, touches: list[Touch], confirmed: bool) -> None:
    limit = view.collection.settings.max_moved
    if limit is None or confirmed:
        return
    if (moved := sum(len(touch.gained) for touch in touches)) > limit:
        message = (
            f"the edit would move {moved} items, and max_moved is {limit}; "
            'send it again under a new id with "confirm": true'
        )
        raise Refusal("rejected", "too_many_moved", message, plan.before)


def _memory(group: Group) -> bytes | None:
    return None if group.memory is None or not group.memory.any() else pack_memory(group.memory)


def _overwritten_memory(plan: Plan, clusters: list[Cluster]) -> tuple[bytes, bytes]:
    """The rows whose memory the edit changes, and what it was. An erased item's is not kept."""
    if plan.erases or not plan.before or not any(c.memory for c in plan.before + clusters):
        return b"", b""
    old = unite([cluster.group() for cluster in plan.before])
    if plan.leaving or plan.entering:  # Nobody learns from these, but a row takes its memory along.
        differs = old.rows == (plan.leaving.row if plan.leaving else -1)
    else:
        differs = (old.recall() != unite(list(plan.after.values())).recall()).any(axis=1)
    return pack_rows(old.rows[differs]), pack_memory(old.recall()[differs])


def _audited(clusters: list[Cluster]) -> list[list[int]]:
    return [[label for label in cluster.truth or () if label != UNAUDITED] for cluster in clusters]


def _exchange_item(view: View, plan: Plan, number: int) -> None:
    if plan.leaving:
        features = view.item(plan.leaving.row)
        view.items[plan.leaving.row] = None
        view.unplaced[plan.leaving.row] = False
        if plan.erases:
            _clear_shelf(view, features)
        else:
            view.shelf[number] = features
        if not plan.entering:
            view.owners[plan.leaving.item] = None
            _count(view, plan.leaving, -1)
    if plan.entering:
        newcomer, features = plan.entering
        view.items[newcomer.row] = replace(features, shelved=number) if plan.leaving else features
        if plan.undoes is None:
            view.rows.take()
        tree = view.collection.tree
        view.unplaced[newcomer.row] = tree is None or tree.locate(np.array([newcomer.row])) is None
        if not plan.leaving:
            _count(view, newcomer, +1)


def _clear_shelf(view: View, features: Item) -> None:
    """Erase the earlier features of an item, each of which names the one before."""
    while features.shelved and (earlier := view.shelf[features.shelved]) is not None:
        view.shelf[features.shelved] = None
        features = earlier


def _count(view: View, item: Identity, change: int) -> None:
    """Account for an item that comes or goes, which changes its true cluster's size."""
    view.totals["items"] += change
    if item.truth != UNAUDITED:
        old = view.truth_sizes[item.truth] or 0
        new = view.truth_sizes[item.truth] = old + change
        if new < 0:
            raise Inconsistent(f"item {quoted(item.item)} is not counted in its true cluster")
        view.totals["pairs"] += new * new - old * old
        view.totals["under"] -= bool(new) - bool(old)
