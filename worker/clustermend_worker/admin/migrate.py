"""Migrating a collection in place from storage format 1 to format 2.

The first step raises the format number, after which release 1.0 can commit nothing. The other steps
only add to what they read, and give the same result each time. So a migration that dies is simply
run again, and several workers may run it at once. No event is applied until the last step is done.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from clustermend.decisions import sample_members
from clustermend.edits.sync import MADE_BY_PEOPLE
from clustermend_worker.errors import Conflict
from clustermend_worker.store import layout, retention, sizes, word_index
from clustermend_worker.store.arrays import unpack_memory
from clustermend_worker.store.clusters import read_clusters, scan_clusters
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.edit_history import scan_edits
from clustermend_worker.store.head import MIGRATING_FIELD, Head, read_head
from clustermend_worker.store.items import read_existing_items, read_items
from clustermend_worker.store.layout import FORMAT, Decision, Departure, EditRecord, Item
from clustermend_worker.store.transaction import Transaction, chunks

# Format 1 kept *links* between pairs of items in the adaptive model's memory. This column has the
# item's link id. The columns after it have the link ids of the items that were reported with it:
# positive for "together", negative for "apart", and 0 for none.
_LINK_ID_COLUMN = 3
_BATCH_SIZE = 200  # The records in one transaction: few enough not to hold up other clients.
_T = TypeVar("_T")


class _LinkEnd(NamedTuple):
    """One of the two items of a format 1 link, with the id of its cluster."""

    item: str
    cluster: str


def migrate(redis: Redis, heartbeat: Callable[[], None] = lambda: None) -> Head:
    """Bring the collection to the current format if it is not there yet, and return its head.

    `heartbeat` is called often, so that a worker can show that it is not stuck.
    """
    while not (head := read_head(redis)).is_migrated:
        with suppress(Conflict):  # Another process has come further, or replaced the collection.
            if MIGRATING_FIELD in head.fields:
                _Migration(redis, head, heartbeat).run()
            else:
                _raise_format(redis, head)
    return head


def _raise_format(redis: Redis, head: Head) -> None:
    """Lock release 1.0 out, and mark the collection as being migrated."""
    transaction = Transaction()
    transaction.expect(head.keys.head, head.basis)
    transaction.put(head.keys.head, {"format": FORMAT, MIGRATING_FIELD: head.count("format")})
    transaction.run(redis)


class _Migration:
    """One process's run through the steps that follow the raising of the format."""

    def __init__(self, redis: Redis, head: Head, heartbeat: Callable[[], None]) -> None:
        self._redis = redis
        self._head = head
        self._keys = head.keys
        self._heartbeat = heartbeat

    def run(self) -> None:
        # 1. Turn the links into decisions, and list each decision in its clusters.
        decisions, numbers_by_cluster = self._decisions_from_links()
        self._write(self._keys.decisions, ((d.number, layout.pack_stamped(d)) for d in decisions))
        self._update_clusters(
            {name: {"decisions": numbers} for name, numbers in numbers_by_cluster.items()}
        )
        # 2. Fill in what only the history can tell.
        self._backfill_from_history()
        # 3. Build the indexes that format 1 lacks.
        self._build_indexes()
        # 4. End the migration, which lets workers apply events.
        finish = self._transaction()
        finish.put(self._keys.head, {"decisions": len(decisions)})
        finish.delete(self._keys.head, [MIGRATING_FIELD])
        finish.run(self._redis)

    def _decisions_from_links(self) -> tuple[list[Decision], dict[str, list[int]]]:
        """Return a decision for each link that still holds, and their numbers by cluster id.

        The decisions get negative numbers, oldest first, so that they precede all edits.
        """
        links = self._links_that_hold()
        decisions = []
        numbers_by_cluster = defaultdict(list)
        for number, (a, b, together) in enumerate(links, -len(links)):
            decision = Decision(
                number=number,
                stamp=0,
                event=f"link{number}",
                type="merge" if together else "split",
                time=self._head.manifest.loaded_at,
                together=[a.item, b.item] if together else [],
                apart=[] if together else [[[a.item], [b.item]]],
            )
            decisions.append(decision)
            for cluster_id in {a.cluster, b.cluster}:
                numbers_by_cluster[cluster_id].append(number)
        return decisions, numbers_by_cluster

    def _links_that_hold(self) -> list[tuple[_LinkEnd, _LinkEnd, bool]]:
        """Return the links that the clusters agree with, oldest first.

        Each link is its two ends, and whether it says that they belong together.
        """
        ends: dict[int, _LinkEnd] = {}
        links: set[tuple[int, int, bool]] = set()
        for cluster in self._with_heartbeat(scan_clusters(self._redis, self._keys)):
            if cluster.memory is None:
                continue
            memory = unpack_memory(cluster.memory, len(cluster.items), None)[:, _LINK_ID_COLUMN:]
            if not memory.size:
                # This is format 2's memory, so another process has finished and made an edit.
                raise Conflict
            for item, (link_id, *others) in zip(cluster.items, memory.tolist(), strict=True):
                ends[link_id] = _LinkEnd(item, cluster.id)
                for other in filter(None, others):
                    links.add((max(link_id, abs(other)), min(link_id, abs(other)), other > 0))
        return [
            (ends[older], ends[newer], together)
            for newer, older, together in sorted(links)
            if {older, newer} <= ends.keys()
            and together == (ends[older].cluster == ends[newer].cluster)
        ]

    def _backfill_from_history(self) -> None:
        """Give each retired id a sample of its last members, and link items' earlier features."""
        # For each retired id, the last edit that retired it and a sample of the members it lost.
        retired: dict[str, tuple[int, list[str]]] = {}
        edits_by_item: dict[str, dict[int, EditRecord]] = defaultdict(dict)
        for edit in self._with_heartbeat(scan_edits(self._redis, self._keys)):
            for delta in edit.deltas:
                if delta.successors and edit.number > retired.get(delta.cluster, (0,))[0]:
                    retired[delta.cluster] = edit.number, sample_members(delta.lost)
            if edit.subject is not None:  # The large fields are dropped, to save memory.
                edits_by_item[edit.subject][edit.number] = replace(edit, deltas=[], memory=b"")
        self._update_clusters(
            {
                cluster_id: {"edit": number, "member_sample": sample}
                for cluster_id, (number, sample) in retired.items()
            }
        )
        for item, edits in edits_by_item.items():
            if any(edit.left for edit in edits.values()):
                self._chain_features(item, [edits[number] for number in sorted(edits)])

    def _chain_features(self, item: str, edits: list[EditRecord]) -> None:
        """Link each version of an item's features to the one before, so a `remove` can erase all.

        Features from before the item's last `remove` are erased. If the item is out of the
        collection, it gets a departure. `edits` are its adds, removes and undos, oldest first.
        """
        keys = self._keys
        transaction = self._transaction()
        last = edits[-1]
        removal = max((edit.number for edit in edits if edit.type == "remove"), default=0)
        transaction.delete(keys.replaced_features, [e.number for e in edits if e.number <= removal])
        versions = [
            (keys.replaced_features, e.number) for e in edits if e.left and e.number > removal
        ]
        if last.entered:
            versions.append((keys.items, last.entered.row))
        previous = 0
        for key, number in versions:
            (stored,) = read_items(self._redis, key, [number])
            if stored is not None:
                linked = replace(stored, replaced_in=previous)
                transaction.put(key, {number: layout.encode(linked)})
                previous = number
        if not last.entered:
            departure = Departure(stamp=last.number, removed_at=last.time, replaced_in=previous)
            transaction.put(keys.departures, {layout.digest(item): layout.pack_stamped(departure)})
            retention.log_additions(
                transaction, keys.departure_log, [(layout.digest(item), last.number)]
            )
        transaction.run(self._redis)

    def _build_indexes(self) -> None:
        """Index the clusters by size and the items by word, and store each item's id with it.

        This also marks every edited cluster as settled, so that a sync leaves it alone, because
        format 1 does not say which edits were people's.
        """
        texts: dict[int, Item] = {}
        for batch in _in_batches(self._with_heartbeat(scan_clusters(self._redis, self._keys))):
            live = [cluster for cluster in batch if cluster.items]
            self._update_clusters(
                {
                    c.id: {"corrected": MADE_BY_PEOPLE, "corrected_in": c.edit}
                    for c in live
                    if c.edit
                }
            )
            transaction = self._transaction()
            sizes.write_sizes(transaction, self._keys, live)
            transaction.run(self._redis)
            ids = {row: item for c in live for row, item in zip(c.row_list(), c.items, strict=True)}
            texts |= self._store_item_ids(ids)
        word_index.write_words_checked(
            self._redis, self._keys.words, texts.items(), self._transaction
        )

    def _store_item_ids(self, ids: dict[int, str]) -> dict[int, Item]:
        """Write each row's id into its item. Return the items that have a text, with only that."""
        key = self._keys.items
        texts: dict[int, Item] = {}
        for rows in chunks(list(ids)):
            items = read_existing_items(self._redis, key, rows).items()
            self._write(key, ((row, layout.encode(replace(i, id=ids[row]))) for row, i in items))
            texts |= {row: Item(text=item.text) for row, item in items if item.text}
        return texts

    def _update_clusters(self, changes: dict[str, dict[str, Any]]) -> None:
        """Set attributes of clusters, given the new values for each cluster id.

        A change that includes "edit" is made only if that is still the cluster's last edit.
        """
        for cluster_ids in chunks(list(changes), _BATCH_SIZE):
            updated = (
                (cluster.id, layout.pack_stamped(replace(cluster, **changes[cluster.id])))
                for cluster in read_clusters(self._redis, self._keys, cluster_ids)
                if changes[cluster.id].get("edit", cluster.edit) == cluster.edit
            )
            self._write(self._keys.clusters, updated)

    def _with_heartbeat(self, records: Iterable[_T]) -> Iterator[_T]:
        for record in records:
            self._heartbeat()
            yield record

    def _write(self, key: str, fields: Iterable[tuple[Any, bytes]]) -> None:
        """Set fields of a hash, in several short transactions."""
        for batch in _in_batches(fields):
            transaction = self._transaction()
            transaction.put(key, dict(batch))
            transaction.run(self._redis)

    def _transaction(self) -> Transaction:
        """Start a transaction that fails if the migration is over or the collection is replaced."""
        self._heartbeat()
        expected = {name: self._head.fields[name] for name in ("manifest", MIGRATING_FIELD)}
        transaction = Transaction()
        transaction.expect(self._keys.head, expected)
        return transaction


def _in_batches(values: Iterable[_T]) -> Iterator[list[_T]]:
    remaining = iter(values)
    while batch := list(islice(remaining, _BATCH_SIZE)):
        yield batch
