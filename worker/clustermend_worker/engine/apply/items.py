"""What an edit does to an item that comes, goes or changes: its row, features and counts.

Features that an edit replaces are kept under its number, for an undo. Each set says where the one
before is kept, and for an item that is out of the collection its `Departure` does. So a `remove`
finds them all.
"""

import numpy as np
from msgspec.structs import replace

from clustermend_worker.engine.plan.types import Plan
from clustermend_worker.engine.read.view import View
from clustermend_worker.errors import Inconsistent
from clustermend_worker.formatting import quoted
from clustermend_worker.store.layout import UNAUDITED, Departure, Item, Member, digest


def store_features(view: View, plan: Plan, number: int, sent: int) -> None:
    """`sent` is the time of the edit's event."""
    if plan.leaving:
        _free_row(view, plan, plan.leaving, number, sent)
    if plan.entering:
        member, features = plan.entering
        features = features if plan.undoes else replace(features, sent=sent)
        _fill_row(view, plan, member, features, number)
    if plan.erases is not None:
        key = digest(plan.erases)
        kept_in = (view.departures[key] or Departure(stamp=0)).replaced_in
        while kept_in and (features_then := view.replaced_features[kept_in]):
            view.replaced_features[kept_in] = None
            kept_in = features_then.replaced_in
        view.departures[key] = Departure(stamp=number, removed_at=sent)


def _free_row(view: View, plan: Plan, leaving: Member, number: int, sent: int) -> None:
    (features,) = view.features([leaving.row])
    view.replaced_features[number] = view.freed[leaving.row] = features
    view.items[leaving.row] = None
    view.not_in_tree[leaving.row] = False
    if not plan.entering:  # The item is gone, and has not merely changed its row.
        view.owners.entries[leaving.item] = None
        view.departures[digest(leaving.item)] = Departure(
            stamp=number, removed_at=sent, replaced_in=number
        )
        _count_item(view, leaving, -1)


def _fill_row(view: View, plan: Plan, newcomer: Member, features: Item, number: int) -> None:
    replaced_in = number if plan.leaving else 0
    if not plan.leaving:
        _count_item(view, newcomer, +1)
        if departure := view.departures[key := digest(newcomer.item)]:
            replaced_in, view.departures[key] = departure.replaced_in, None
    view.items[newcomer.row] = replace(features, replaced_in=replaced_in, id=newcomer.item)
    if plan.undoes is None:  # An undo gives the item the row that it had before.
        view.rows.take()
    tree = view.collection.tree
    view.not_in_tree[newcomer.row] = tree is None or tree.locate(np.array([newcomer.row])) is None


def _count_item(view: View, item: Member, change: int) -> None:
    """Account for an item that comes or goes, which changes its true cluster's size."""
    view.totals["items"] += change
    if item.truth != UNAUDITED:
        old = view.truth_sizes[item.truth] or 0
        new = view.truth_sizes[item.truth] = old + change
        if new < 0:
            raise Inconsistent(f"item {quoted(item.item)} is not counted in its true cluster")
        view.totals["pairs"] += new * new - old * old
        view.totals["under"] -= bool(new) - bool(old)
