"""What an edit does to an item that is added, updated or removed: its row, features and counts.

The features that an edit replaces are kept under the edit's number, for an undo. They form a chain:
each stored item says under which number its previous features are kept, and for an item that has
left the collection its `Departure` says so. An erasure follows that chain, and deletes all of them.
"""

from typing import assert_never

import numpy as np
from msgspec.structs import replace

from clustermend_worker.engine.plan.types import (
    AddPlan,
    ErasePlan,
    Insertion,
    ItemChange,
    Removal,
    RemovePlan,
    UndoPlan,
    Update,
)
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.errors import Inconsistent
from clustermend_worker.formatting import quoted
from clustermend_worker.store.layout import UNAUDITED, Departure, Item, Member, digest


def store_item(
    state: BatchState, plan: AddPlan | RemovePlan | ErasePlan | UndoPlan, number: int, sent: int
) -> None:
    """Apply a plan's change of an item. `number` is the edit's, and `sent` is its event's time."""
    match plan:
        case AddPlan(item_change=change):
            state.rows.take()
            features = replace(change.features, sent=sent)
            _change_item(state, replace(change, features=features), number, sent)
        case RemovePlan():
            _change_item(state, plan.item_change, number, sent)
            if plan.erase:
                _erase(state, plan.item_change.old.item, number, sent)
        case ErasePlan():
            _erase(state, plan.item, number, sent)
        case UndoPlan():
            # An undo takes no new row. It gives the item the row and the features that it had.
            if plan.item_change is not None:
                _change_item(state, plan.item_change, number, sent)
        case _:
            assert_never(plan)


def _change_item(state: BatchState, change: ItemChange, number: int, sent: int) -> None:
    departures = state.cache.departures
    match change:
        case Insertion(new=new):
            _count_item(state, new, +1)
            previous_features_in = 0
            if departure := departures[key := digest(new.item)]:
                previous_features_in = departure.replaced_in
                departures[key] = None
            _fill_row(state, new, change.features, previous_features_in)
        case Update():
            _free_row(state, change.old.row, number)
            _fill_row(state, change.new, change.features, number)
        case Removal(old=old):
            _free_row(state, old.row, number)
            state.cache.owners.entries[old.item] = None
            departure = Departure(stamp=number, removed_at=sent, replaced_in=number)
            departures[digest(old.item)] = departure
            _count_item(state, old, -1)


def _free_row(state: BatchState, row: int, number: int) -> None:
    """Empty a row, and keep what it held under the edit's number."""
    (item,) = state.reader.features([row])
    state.cache.replaced_features[number] = state.freed_rows[row] = item
    state.cache.items[row] = None
    state.not_in_tree[row] = False


def _fill_row(state: BatchState, member: Member, features: Item, replaced_in: int) -> None:
    state.cache.items[member.row] = replace(features, replaced_in=replaced_in, id=member.item)
    tree = state.collection.tree
    state.not_in_tree[member.row] = tree is None or tree.locate(np.array([member.row])) is None


def _erase(state: BatchState, item: str, number: int, sent: int) -> None:
    """Delete all the features that are kept of an item which has left the collection."""
    departures, replaced_features = state.cache.departures, state.cache.replaced_features
    departure = departures[key := digest(item)]
    kept_in = departure.replaced_in if departure else 0
    while kept_in and (features := replaced_features[kept_in]):
        replaced_features[kept_in] = None
        kept_in = features.replaced_in
    departures[key] = Departure(stamp=number, removed_at=sent)


def _count_item(state: BatchState, member: Member, change: int) -> None:
    """Count an item that enters or leaves. Its true cluster changes size, and so do the errors."""
    state.totals["items"] += change
    if member.truth == UNAUDITED:
        return
    old_size = state.cache.truth_sizes[member.truth] or 0
    new_size = state.cache.truth_sizes[member.truth] = old_size + change
    if new_size < 0:
        raise Inconsistent(f"item {quoted(member.item)} is not counted in its true cluster")
    state.totals["pairs"] += new_size**2 - old_size**2
    state.totals["under"] -= bool(new_size) - bool(old_size)
