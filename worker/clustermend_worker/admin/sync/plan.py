"""Planning a sync: comparing the file with the collection and the baseline, and listing the events.

Nothing here writes. The items are numbered in two ways. A *file index* is an item's position in the
data set. A *stored index* is its position among the members of all live clusters, taken cluster by
cluster. In an array of indexes or groups, NONE means that there is none.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy import sparse

from clustermend.data.arrays import Ints, Mask
from clustermend.data.labels import encode
from clustermend.edits.sync import ADJUSTED, NONE, Reconciliation, reconcile
from clustermend_worker.admin.sync.baseline import baseline_of
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.records import EXCERPT_CHARACTERS, pack_record, unpack_record
from clustermend_worker.features.words import normalize_id
from clustermend_worker.store import baseline
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.edit_history import read_edits
from clustermend_worker.store.features import vectors_of
from clustermend_worker.store.head import Head
from clustermend_worker.store.items import read_departures, read_items
from clustermend_worker.store.layout import Cluster, Item
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.store.transaction import chunks
from clustermend_worker.wire.events import Add, Event, Remove, Sync, Undo

# These limits keep an event within the limit on its bytes, even when its characters are escaped.
_MAX_ID_CHARACTERS = 150_000  # Of all the items that one `Sync` event moves.
_MAX_TEXT_CHARACTERS = 75_000
_MAX_BESIDE_ITEMS = 100

_VECTOR_TOLERANCE = 1e-6  # A smaller relative difference is rounding, and not an update.


class Disagreement(Struct, frozen=True):
    """A case in which people's corrections are kept although the file differs.

    `kind` says what the upstream would do: "join" these clusters, or "split" this one.
    """

    kind: str
    clusters: list[str]


@dataclass(slots=True)
class SyncPlan:
    """The events that bring the collection in line with the file, and a count of their effects.

    Attributes:
        new_baseline: the baseline to store once the events are done.
        stored_items: how many items the collection has.
        is_first: whether the collection has no baseline.
        events: in order, the removals, the moves, the updates and the adds of new items.
        missing: how many stored items the file lacks.
        erased: how many of the file's items stay out, because they have been removed since.
        restores: undos that bring back items which people had corrected and a sync then removed.
            They must be applied first, and everything else must then be planned again.
        blanked: how many updates leave an item without any text.
        mangled_ids: pairs of a new id and a missing id that differ only in ways that suggest a
            program has reformatted them, such as "7.0" and "007".
    """

    new_baseline: baseline.Entries
    stored_items: int
    is_first: bool
    events: list[Event] = field(default_factory=list)
    added: int = 0
    updated: int = 0
    moved: int = 0
    missing: int = 0
    erased: int = 0
    restores: list[Event] = field(default_factory=list)
    blanked: int = 0
    mangled_ids: list[tuple[str, str]] = field(default_factory=list)
    disagreements: list[Disagreement] = field(default_factory=list)


@dataclass(slots=True)
class _Comparison:
    """A snapshot of the collection and the baseline, lined up with the file.

    Attributes:
        clusters: the live clusters.
        ids: by stored index, the item's id.
        cluster_of: by stored index, the position of the item's cluster in `clusters`.
        file_index: by stored index, the item's file index.
        is_stored: by file index, whether the item is in the collection.
        entries: the baseline, which is empty if `has_baseline` is false.
        entry_index: by file index, the position of the item's entry in `entries`.
    """

    head: Head
    clusters: list[Cluster]
    ids: list[str]
    cluster_of: Ints
    file_index: Ints
    is_stored: Mask
    has_baseline: bool
    entries: baseline.Entries
    entry_index: Ints

    def baseline_column(self, name: str, default: int) -> Ints:
        """Return a column of the baseline by file index, with a default for items that it lacks."""
        # NONE is -1, so it picks the default that is appended.
        column = self.entries[name]
        values: Ints = np.append(column, np.array(default, column.dtype))[self.entry_index]
        return values

    def by_stored_index(self, groups: Ints) -> Ints:
        """Reorder groups from file index to stored index, with NONE for items not in the file."""
        return np.where(self.file_index == NONE, NONE, groups[self.file_index])


class Planner:
    """A planner for one file, which reads the collection afresh at each call of `plan`."""

    def __init__(
        self, redis: Redis, dataset: Dataset, actor: str, remove_missing: bool, new_features: bool
    ) -> None:
        self._redis = redis
        self._dataset = dataset
        self._remove_missing = remove_missing
        self._new_features = new_features
        self._common_fields: dict[str, Any] = {"actor": actor, "confirm": True}
        self._records = dataset.packed_records()
        self._file_index_of = {item: index for index, item in enumerate(dataset.ids)}
        self._groups = np.full(len(dataset.ids), NONE)
        if dataset.clusters is not None:
            self._groups = encode(dataset.labels())[1]
        self._file_entries = baseline_of(dataset, self._groups)

    def plan(self) -> SyncPlan:
        """Return the events that bring the collection, as it is now, in line with the file."""
        sides = self._compare()
        plan = SyncPlan(self._new_baseline(sides), len(sides.ids), not sides.has_baseline)
        new_items = self._find_new_items(plan, sides)
        self._plan_removals(plan, sides, new_items)
        merge = self._merge(sides, new_items)
        self._plan_moves(plan, sides, merge)
        plan.disagreements = _disagreements(sides.clusters, merge)
        self._plan_updates(plan, sides)
        self._plan_adds(plan, sides, merge, new_items)
        return plan

    def _compare(self) -> _Comparison:
        """Read the collection and the baseline, and match their items with the file's."""
        snapshot = take_snapshot(self._redis)
        # Redis gives them in any order. Sorted, the same input always leads to the same events.
        clusters = sorted(snapshot.live(), key=attrgetter("id"))
        entries = baseline.read(self._redis, snapshot.head.keys)
        has_baseline = entries is not None
        if entries is None:
            entries = np.empty(0, baseline.ENTRY)
        ids = list(chain.from_iterable(cluster.items for cluster in clusters))
        file_index = np.array([self._file_index_of.get(item, NONE) for item in ids], int)
        is_stored = np.zeros(len(self._dataset.ids), bool)
        is_stored[file_index[file_index != NONE]] = True
        return _Comparison(
            head=snapshot.head,
            clusters=clusters,
            ids=ids,
            cluster_of=np.repeat(np.arange(len(clusters)), [len(c.items) for c in clusters]),
            file_index=file_index,
            is_stored=is_stored,
            has_baseline=has_baseline,
            entries=entries,
            entry_index=baseline.locate(entries, self._file_entries["item"]),
        )

    def _new_baseline(self, sides: _Comparison) -> baseline.Entries:
        """Return the baseline to store after the sync.

        A file without clusters says nothing about groups, so the old baseline's groups are kept. So
        are the entries of the items that such a file lacks, unless those items are to be removed.
        """
        entries = self._file_entries.copy()
        if self._dataset.clusters is not None:
            return entries
        entries["group"] = sides.baseline_column("group", NONE)
        if self._remove_missing:
            return entries
        not_in_file = np.delete(sides.entries, sides.entry_index[sides.entry_index != NONE])
        return np.concatenate([entries, not_in_file])

    def _find_new_items(self, plan: SyncPlan, sides: _Comparison) -> list[int]:
        """Return the file indexes of the items to add, and plan the restoring of removed items.

        An item that is in the baseline but not in the collection has been removed since, and stays
        out. So does an item that was erased.
        """
        unknown = np.flatnonzero(~sides.is_stored & (sides.entry_index == NONE)).tolist()
        removed_in = self._removal_edits(sides.head, unknown)
        new_items = [index for index in unknown if removed_in.get(index) != 0]
        newest_first = sorted(filter(None, removed_in.values()), reverse=True)
        plan.restores = self._restoring_undos(sides.head, newest_first)
        plan.added = len(new_items)
        plan.erased = int((~sides.is_stored).sum()) - len(new_items)
        return new_items

    def _removal_edits(self, head: Head, indexes: list[int]) -> dict[int, int]:
        """Return the edit that removed each of these items, by file index, or 0 if it was erased.

        Items for which no removal is recorded are left out.
        """
        ids = [self._dataset.ids[index] for index in indexes]
        departures = zip(indexes, read_departures(self._redis, head.keys, ids), strict=True)
        return {index: departure.replaced_in for index, departure in departures if departure}

    def _restoring_undos(self, head: Head, removals: list[int]) -> list[Event]:
        """Return an undo for each of these edits by which a sync removed a corrected item.

        An undo also brings back the item's place and decisions, which a new `add` would not.
        """
        return [
            Undo(edit.event, edit.source, **self._common_fields)
            for edit in filter(None, read_edits(self._redis, head.keys, removals))
            if edit.follows_upstream and (edit.trimmed or any(d.was_corrected for d in edit.deltas))
        ]

    def _plan_removals(self, plan: SyncPlan, sides: _Comparison, new_items: list[int]) -> None:
        """Count the stored items that the file lacks, and remove them if that was asked for."""
        missing = [sides.ids[index] for index in np.flatnonzero(sides.file_index == NONE).tolist()]
        plan.missing = len(missing)
        if missing:
            lookalike = {normalize_id(item): item for item in missing}
            new_ids = (self._dataset.ids[index] for index in new_items)
            plan.mangled_ids = [
                (i, lookalike[normalize_id(i)]) for i in new_ids if normalize_id(i) in lookalike
            ]
        if self._remove_missing:
            plan.events += [Remove(item, erase=False, **self._common_fields) for item in missing]

    def _merge(self, sides: _Comparison, new_items: list[int]) -> Reconciliation:
        """Run the three-way merge of the baseline's groups, the clusters and the file's groups."""
        # Without a baseline, the upstream is taken to have agreed with the clusters as they are.
        old_groups = sides.cluster_of
        if sides.has_baseline:
            old_groups = sides.by_stored_index(sides.baseline_column("group", NONE))
        new_groups = sides.by_stored_index(self._groups)
        # A cluster that has decisions counts as corrected, even if nobody has moved its items.
        corrected = np.array(
            [max(c.corrected, ADJUSTED) if c.decisions else c.corrected for c in sides.clusters],
            int,
        )
        growing = self._groups[new_items]
        return reconcile(old_groups, sides.cluster_of, new_groups, corrected, growing)

    def _plan_moves(self, plan: SyncPlan, sides: _Comparison, merge: Reconciliation) -> None:
        """Turn each of the merge's transfers into one or more `Sync` events."""
        # An event names the last correction of each of its clusters, so that the worker can tell
        # whether a person has corrected one since the snapshot.
        last_correction = {c.id: c.corrected_in for c in sides.clusters if c.corrected_in}
        for items, beside in merge.transfers:
            if self._remove_missing:
                items = [index for index in items if sides.file_index[index] != NONE]
            plan.moved += len(items)
            for chunk in _event_sized_chunks(items, sides.ids):
                involved = {sides.clusters[c].id for c in sides.cluster_of[chunk + beside].tolist()}
                plan.events.append(
                    Sync(
                        [sides.ids[index] for index in chunk],
                        [sides.ids[index] for index in beside[:_MAX_BESIDE_ITEMS]],
                        {name: last_correction[name] for name in involved & last_correction.keys()},
                        **self._common_fields,
                    )
                )
                if len(beside) != 1:
                    # The worker chooses or creates the target, so later chunks follow this one.
                    beside = chunk[:1]

    def _plan_updates(self, plan: SyncPlan, sides: _Comparison) -> None:
        """Plan an `Add` for each stored item whose record the upstream has changed."""
        differs = sides.baseline_column("record", 0) != self._record_digests(sides.head)
        candidates = np.flatnonzero((sides.file_index != NONE) & differs[sides.file_index])
        rows = unpack_rows(b"".join([cluster.rows for cluster in sides.clusters]))[candidates]
        indexes = sides.file_index[candidates]
        for index in self._not_yet_stored(sides.head, indexes.tolist(), rows.tolist()):
            update = self._add_event(index, sides.is_stored, place=False)
            plan.events.append(update)
            plan.updated += 1
            if update.text == "":
                plan.blanked += 1

    def _record_digests(self, head: Head) -> NDArray[np.uint64]:
        """Return digests of the file's records that can be compared with the baseline's.

        With `--new-features`, a file of texts may have new columns, which are left out.
        """
        columns = head.manifest.columns
        if not (self._new_features and columns and head.manifest.features == "text"):
            return self._file_entries["record"]
        return baseline.digests(
            pack_record({name: record[name] for name in columns if name in record})
            for record in map(unpack_record, self._records)
        )

    def _not_yet_stored(self, head: Head, indexes: list[int], rows: list[int]) -> Iterator[int]:
        """Yield those file indexes whose record differs from the item in the matching row.

        An `add`, or a sync that was cut short, may have stored the file's record already.
        """
        for index_chunk, row_chunk in zip(chunks(indexes), chunks(rows), strict=True):
            items = read_items(self._redis, head.keys.items, row_chunk)
            for index, item in zip(index_chunk, items, strict=True):
                if item is not None and not self._matches_file(head, index, item):
                    yield index

    def _matches_file(self, head: Head, index: int, item: Item) -> bool:
        """Return whether a stored item has the fields and the vector that the file has for it."""
        manifest, dataset = head.manifest, self._dataset
        if self._new_features:  # The feature swap brings the new columns and the vectors.
            ours, theirs = item.record(), unpack_record(self._records[index])
            shared = {*manifest.columns} & {*dataset.columns}
            return all(ours.get(name) == theirs.get(name) for name in shared)
        if manifest.features == "vectors":
            assert dataset.similarity is not None
            vector = dataset.similarity.data[[index]]
            gap = abs(vectors_of(manifest, [item]) - vector).max()
            if gap > _VECTOR_TOLERANCE * abs(vector).max():
                return False
        if item.fields or manifest.columns:
            return item.record() == unpack_record(self._records[index])
        # Format 1 kept no fields, and only the start of a text.
        if dataset.texts is None:
            return True
        return (item.text or "") == dataset.texts[index][:EXCERPT_CHARACTERS]

    def _plan_adds(
        self, plan: SyncPlan, sides: _Comparison, merge: Reconciliation, new_items: list[int]
    ) -> None:
        """Plan an `Add` for each new item.

        An item joins a member of its group. It is placed by its features if it has no group, or if
        its group is spread over several clusters. The first item of a new group starts a cluster.
        """
        member_to_join = {
            group: sides.ids[members[0]] if members else None
            for group, members in merge.anchors.items()
        }
        is_stored = sides.is_stored.copy()  # This includes the items that earlier events will add.
        for index in new_items:
            group = self._groups.item(index)
            beside = member_to_join.get(group)
            is_spread = group in member_to_join and beside is None
            place = group == NONE or is_spread
            plan.events.append(self._add_event(index, is_stored, place=place, beside=beside))
            is_stored[index] = True
            if group != NONE:
                member_to_join.setdefault(group, self._dataset.ids[index])

    def _add_event(
        self, index: int, is_stored: Mask, place: bool, beside: str | None = None
    ) -> Add:
        """Return the event that adds or updates the item at a file index."""
        return Add(
            self._dataset.ids[index],
            fields=unpack_record(self._records[index]),
            place=place,
            beside=beside,
            **self._event_features(index, is_stored),
            **self._common_fields,
        )

    def _event_features(self, index: int, is_stored: Mask) -> dict[str, Any]:
        """Return an item's features as fields of an `Add`. Scores name only stored items."""
        dataset = self._dataset
        if dataset.texts is not None:
            return {"text": dataset.texts[index][:_MAX_TEXT_CHARACTERS]}
        if dataset.similarity is None:
            return {}
        row = dataset.similarity.data[[index]]
        if dataset.measure != "precomputed":
            return {"vector": (row.toarray() if sparse.issparse(row) else row)[0].tolist()}
        row = sparse.csr_array(row)
        scores = zip(row.indices.tolist(), row.data.tolist(), strict=True)
        return {"pairs": {dataset.ids[other]: score for other, score in scores if is_stored[other]}}


def _disagreements(clusters: list[Cluster], merge: Reconciliation) -> list[Disagreement]:
    joins = [
        Disagreement("join", [clusters[c].id for c in joined]) for joined in merge.upstream_joins
    ]
    splits = [Disagreement("split", [clusters[c].id]) for c in merge.upstream_splits]
    return joins + splits


def _event_sized_chunks(indexes: list[int], ids: list[str]) -> Iterator[list[int]]:
    """Divide stored indexes into chunks whose ids fit into one event."""
    chunk: list[int] = []
    characters = 0
    for index in indexes:
        if characters > _MAX_ID_CHARACTERS:
            yield chunk
            chunk, characters = [], 0
        chunk.append(index)
        characters += len(ids[index]) + 3  # JSON adds two quotes and a comma.
    if chunk:
        yield chunk
