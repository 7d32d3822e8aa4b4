"""What a sync has to do: the file against the collection, and against the upstream's last word."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy import sparse

from clustermend.data.arrays import Ints, Mask
from clustermend.data.labels import encode
from clustermend.edits.sync import NONE, TRIMMED, Reconciled, reconcile
from clustermend_worker.admin.sync.baseline import entries_of
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.records import EXCERPT_CHARACTERS, pack_record, unpack_record
from clustermend_worker.features.words import bare
from clustermend_worker.queries.lookup import read_items
from clustermend_worker.store import upstream
from clustermend_worker.store.cached_hash import read_fields
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import vectors_of
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import Cluster, Item, digest, unpack_departure, unpack_edit
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.store.transaction import chunks
from clustermend_worker.wire.events import Add, Event, Remove, Sync, Undo

_EVENT_CHARACTERS = 150_000  # of ids in one event. Escaped, they must fit its limit of bytes.


class Disagreement(Struct, frozen=True):
    """The upstream would `join` these clusters, or `split` this one, and people's word stands."""

    kind: str
    clusters: list[str]


@dataclass(slots=True)
class SyncPlan:
    """The events that bring the collection in line, in order, and what they come to.

    Attributes:
        entries: the upstream's word, to remember once the events are done.
        erased: how many of the file's items stay out, because they were removed since.
        is_first: whether the upstream's last word is unknown.
        returns: undos that bring back items which people had corrected and a sync then removed.
            They go before all else, which must then be planned again.
        blanked: how many updates leave an item without any text.
        lookalikes: new ids, each with the missing one that a program may have made it from.
    """

    entries: upstream.Entries
    items: int
    is_first: bool
    events: list[Event] = field(default_factory=list)
    added: int = 0
    updated: int = 0
    moved: int = 0
    missing: int = 0
    erased: int = 0
    returns: list[Event] = field(default_factory=list)
    blanked: int = 0
    lookalikes: list[tuple[str, str]] = field(default_factory=list)
    disagreements: list[Disagreement] = field(default_factory=list)


class Planner:
    """Compares one file with the collection as it is at each call of `plan`."""

    def __init__(
        self, redis: Redis, dataset: Dataset, actor: str, remove_missing: bool, new_features: bool
    ) -> None:
        self._redis, self._dataset, self._remove_missing = redis, dataset, remove_missing
        self._new_features = new_features
        self._by: dict[str, Any] = {"actor": actor, "confirm": True}
        self._records = dataset.packed_records()
        self._place_of = {item: at for at, item in enumerate(dataset.ids)}
        self._groups = np.full(len(dataset.ids), NONE)
        if dataset.clusters is not None:
            self._groups = encode(dataset.labels())[1]
        self._entries = entries_of(dataset, self._groups)

    def plan(self) -> SyncPlan:
        snapshot = take_snapshot(self._redis)
        head, clusters = snapshot.head, snapshot.live()
        last = upstream.read(self._redis, head.keys)
        is_first, last = last is None, np.empty(0, upstream.ENTRY) if last is None else last
        # Two orders are in use: the file's places, and the stored items', cluster by cluster.
        stored = list(chain.from_iterable(cluster.items for cluster in clusters))
        places = np.array([self._place_of.get(item, NONE) for item in stored], int)
        entry = upstream.locate(last, self._entries["item"])
        plan = SyncPlan(self._remembered(last, entry), len(stored), is_first)

        is_stored = np.zeros(len(entry), bool)
        is_stored[places[places != NONE]] = True
        unknown = np.flatnonzero(~is_stored & (entry == NONE)).tolist()
        departures = self._departures(head, unknown)
        newcomers = [at for at in unknown if departures.get(at) != 0]
        plan.returns = self._returns(head, sorted(filter(None, departures.values()), reverse=True))
        plan.added, plan.erased = len(newcomers), int((~is_stored).sum()) - len(newcomers)
        missing = [stored[at] for at in np.flatnonzero(places == NONE).tolist()]
        plan.missing, alike = len(missing), {bare(item): item for item in missing}
        added = (self._dataset.ids[at] for at in newcomers if alike)
        plan.lookalikes = [(item, alike[bare(item)]) for item in added if bare(item) in alike]
        if self._remove_missing:
            plan.events += [Remove(item, erase=False, **self._by) for item in missing]

        ours = np.repeat(np.arange(len(clusters)), [len(cluster.items) for cluster in clusters])
        new = np.where(places == NONE, NONE, self._groups[places])
        old = np.where(places == NONE, NONE, _column(last, "group", entry, NONE)[places])
        corrected = np.array([max(c.corrected, TRIMMED * bool(c.decisions)) for c in clusters], int)
        merge = reconcile(ours if is_first else old, ours, new, corrected, self._groups[newcomers])
        self._transfer(plan, merge, stored, places, clusters, ours)
        plan.disagreements = [
            *(Disagreement("join", [clusters[c].id for c in some]) for some in merge.joined),
            *(Disagreement("split", [clusters[c].id]) for c in merge.parted),
        ]

        differs = _column(last, "record", entry, 0) != self._as_before(head)
        suspects = np.flatnonzero((places != NONE) & differs[places])
        rows = np.frombuffer(b"".join([cluster.rows for cluster in clusters]), "<i4")[suspects]
        for at in self._really_changed(head, places[suspects].tolist(), rows.tolist()):
            plan.events.append(update := self._add(at, is_stored, place=False))
            plan.updated += 1
            plan.blanked += update.text == ""
        company = {
            group: stored[some[0]] if some else None for group, some in merge.company.items()
        }
        for at in newcomers:
            group = self._groups.item(at)
            beside = company.get(group)
            is_open = group == NONE or (group in company and beside is None)
            plan.events.append(self._add(at, is_stored, place=is_open, beside=beside))
            is_stored[at] = True
            if group != NONE:
                company.setdefault(group, self._dataset.ids[at])
        return plan

    def _as_before(self, head: Head) -> NDArray[np.uint64]:
        """The digests of the file's records, with only the columns that the last ones had."""
        columns = head.manifest.columns
        if not (self._new_features and columns and head.manifest.features == "text"):
            return self._entries["record"]
        records = map(unpack_record, self._records)
        return upstream.digests(pack_record({n: r[n] for n in columns if n in r}) for r in records)

    def _remembered(self, last: upstream.Entries, entry: Ints) -> upstream.Entries:
        """The upstream's earlier word stands where the file says nothing."""
        entries = self._entries.copy()
        if self._dataset.clusters is not None:
            return entries
        entries["group"] = _column(last, "group", entry, NONE)
        if self._remove_missing:
            return entries
        return np.concatenate([entries, np.delete(last, entry[entry != NONE])])

    def _transfer(
        self,
        plan: SyncPlan,
        merge: Reconciled,
        stored: list[str],
        places: Ints,
        clusters: list[Cluster],
        ours: Ints,
    ) -> None:
        seen = {cluster.id: cluster.corrected_in for cluster in clusters if cluster.corrected_in}
        for items, beside in merge.transfers:
            items = [at for at in items if not self._remove_missing or places[at] != NONE]
            plan.moved += len(items)
            for some in _in_events(items, stored):
                names = {clusters[c].id for c in ours[some + beside].tolist()} & seen.keys()
                plan.events.append(
                    Sync(
                        [stored[at] for at in some],
                        [stored[at] for at in beside[:100]],
                        {name: seen[name] for name in names},
                        **self._by,
                    )
                )
                beside = beside if len(beside) == 1 else some[:1]

    def _departures(self, head: Head, places: list[int]) -> dict[int, int]:
        """For each of these items that was here before, the edit that took it out; 0 if erased."""
        found: dict[int, int] = {}
        for some in chunks(places):
            names = (digest(self._dataset.ids[at]) for at in some)
            values = zip(some, self._redis.call("HMGET", head.keys.departures, *names), strict=True)
            found |= {at: unpack_departure(value).replaced_in for at, value in values if value}
        return found

    def _returns(self, head: Head, numbers: list[int]) -> list[Event]:
        values = read_fields(self._redis, head.keys.history, numbers)
        return [
            Undo(edit.event, edit.source, **self._by)
            for edit in map(unpack_edit, filter(None, values))
            if edit.follows_upstream and (edit.trimmed or any(d.was_corrected for d in edit.deltas))
        ]

    def _really_changed(self, head: Head, places: list[int], rows: list[int]) -> Iterator[int]:
        """An `add`, or a sync that was cut short, may have stored the file's record already."""
        for some, their_rows in zip(chunks(places), chunks(rows), strict=True):
            for at, item in zip(some, read_items(self._redis, head, their_rows), strict=True):
                if item is not None and not self._is_stored_as(head, at, item):
                    yield at

    def _is_stored_as(self, head: Head, at: int, item: Item) -> bool:
        manifest, dataset = head.manifest, self._dataset
        if self._new_features:  # What is new to the collection comes with those.
            ours, theirs = item.record(), unpack_record(self._records[at])
            shared = {*manifest.columns} & {*dataset.columns}
            return all(ours.get(name) == theirs.get(name) for name in shared)
        if manifest.features == "vectors":
            assert dataset.similarity is not None
            gap = abs(vectors_of(manifest, [item]) - dataset.similarity.data[[at]]).max()
            if gap > 1e-6 * abs(dataset.similarity.data[[at]]).max():
                return False
        if item.fields or manifest.columns:
            return item.record() == unpack_record(self._records[at])
        # Format 1 kept no fields, and of a text only the start.
        return dataset.texts is None or (item.text or "") == dataset.texts[at][:EXCERPT_CHARACTERS]

    def _add(self, at: int, is_stored: Mask, place: bool, beside: str | None = None) -> Add:
        dataset, features = self._dataset, dict[str, Any]()
        fields = unpack_record(self._records[at])
        if dataset.texts is not None:
            features["text"] = dataset.texts[at][: _EVENT_CHARACTERS // 2]
        elif dataset.similarity is not None:
            line = dataset.similarity.data[[at]]
            if dataset.measure != "precomputed":
                features["vector"] = (line.toarray() if sparse.issparse(line) else line)[0].tolist()
            else:
                line = sparse.csr_array(line)
                scores = zip(line.indices.tolist(), line.data.tolist(), strict=True)
                features["pairs"] = {dataset.ids[o]: score for o, score in scores if is_stored[o]}
        return Add(
            dataset.ids[at], fields=fields, place=place, beside=beside, **features, **self._by
        )


def _column(entries: upstream.Entries, name: str, at: Ints, default: int) -> Ints:
    """One column of the entries at these places, with the default where a place is NONE."""
    values: Ints = np.append(entries[name], np.array(default, entries[name].dtype))[at]
    return values


def _in_events(items: list[int], names: list[str]) -> Iterator[list[int]]:
    some, size = list[int](), 0
    for at in items:
        if size > _EVENT_CHARACTERS:
            yield some
            some, size = [], 0
        some.append(at)
        size += len(names[at]) + 3
    if some:
        yield some
