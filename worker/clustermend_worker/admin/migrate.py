"""Bringing a collection from format 1 to format 2.

The first step raises the format, after which 1.0 commits nothing. The others only add to what
they read, and come out the same each time. So a migration that dies is simply run again, and
several workers may run it at once. Nothing is edited until its last step.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from clustermend.decisions import witnesses
from clustermend.edits.sync import SETTLED
from clustermend_worker.errors import Conflict
from clustermend_worker.store import layout, retention, word_index
from clustermend_worker.store.arrays import unpack_memory
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import FORMAT, Decision, Departure, EditRecord, Item
from clustermend_worker.store.transaction import Transaction, chunks

# In format 1, this column of memory has the number by which links refer to an item. The next have
# the numbers of those reported with it: positive for together, and negative for apart.
_LINK_ID = 3
_AT_ONCE = 200
_T = TypeVar("_T")


class _End(NamedTuple):
    item: str
    cluster: str


def migrate(redis: Redis, beat: Callable[[], None] = lambda: None) -> Head:
    """Returns the head, once the collection is in today's format."""
    while not (head := read_head(redis)).is_migrated:
        with suppress(Conflict):  # Another process has come further, or replaced the collection.
            if "migrating" in head.fields:
                _Migration(redis, head, beat).run()
            else:
                start = Transaction()
                start.expect(head.keys.head, head.basis)
                start.put(head.keys.head, {"format": FORMAT, "migrating": head.count("format")})
                start.run(redis)
    return head


class _Migration:
    def __init__(self, redis: Redis, head: Head, beat: Callable[[], None]) -> None:
        self._redis, self._head, self._keys, self._beat = redis, head, head.keys, beat

    def run(self) -> None:
        decisions, mentions = self._links()
        self._write(self._keys.decisions, ((d.number, layout.pack_stamped(d)) for d in decisions))
        self._update_clusters({name: {"decisions": found} for name, found in mentions.items()})
        self._follow_history()
        self._index()
        finish = self._step()
        finish.put(self._keys.head, {"decisions": len(decisions)})
        finish.delete(self._keys.head, ["migrating"])
        finish.run(self._redis)

    def _links(self) -> tuple[list[Decision], dict[str, list[int]]]:
        """A decision for each link that is true, oldest first, and their numbers by cluster."""
        ends: dict[int, _End] = {}
        links: set[tuple[int, int, bool]] = set()
        for value in self._scan(self._keys.clusters):
            if (cluster := layout.unpack_cluster(value)).memory is None:
                continue
            memory = unpack_memory(cluster.memory, len(cluster.items), None)[:, _LINK_ID:]
            if not memory.size:  # Another process has finished, and edited it since.
                raise Conflict
            for item, (own, *others) in zip(cluster.items, memory.tolist(), strict=True):
                ends[own] = _End(item, cluster.id)
                links |= {(max(own, abs(o)), min(own, abs(o)), o > 0) for o in others if o}
        true = [
            (ends[older], ends[newer], together)
            for newer, older, together in sorted(links)
            if {older, newer} <= ends.keys()
            and together == (ends[older].cluster == ends[newer].cluster)
        ]
        decisions, mentions = [], defaultdict(list)
        for number, (a, b, together) in enumerate(true, -len(true)):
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
            for name in {a.cluster, b.cluster}:
                mentions[name].append(number)
        return decisions, mentions

    def _index(self) -> None:
        """Index the clusters by size and the items by word, and give each item its id.

        Format 1 does not say which edits were people's, so every edited cluster counts as settled.
        """
        keys, named = self._keys, dict[int, Item]()
        for values in _in_batches(self._scan(keys.clusters)):
            live = [cluster for cluster in map(layout.unpack_cluster, values) if cluster.items]
            self._update_clusters(
                {c.id: {"corrected": SETTLED, "corrected_in": c.edit} for c in live if c.edit}
            )
            step = self._step()
            for cluster in live:
                step.add("ZADD", keys.sizes, -len(cluster.items), cluster.id)
            step.run(self._redis)
            ids = {row: item for c in live for row, item in zip(c.row_list(), c.items, strict=True)}
            for rows in chunks(list(ids)):
                found = zip(rows, self._redis.call("HMGET", keys.items, *rows), strict=True)
                items = {row: replace(layout.unpack_item(v), id=ids[row]) for row, v in found if v}
                self._write(keys.items, ((row, layout.encode(item)) for row, item in items.items()))
                named |= {row: Item(text=item.text) for row, item in items.items() if item.text}
        for members in chunks([*word_index.members_of(named.items())], 1000):
            step = self._step()
            step.add("ZADD", keys.words, *(part for member in members for part in (0, member)))
            step.run(self._redis)

    def _follow_history(self) -> None:
        """Give retired ids their witnesses, and find the features that a `remove` would miss."""
        retired: dict[str, tuple[int, list[str]]] = {}
        lives: dict[str, dict[int, EditRecord]] = defaultdict(dict)
        for edit in map(layout.unpack_edit, self._scan(self._keys.history)):
            for delta in edit.deltas:
                if delta.successors and edit.number > retired.get(delta.cluster, (0,))[0]:
                    retired[delta.cluster] = edit.number, witnesses(delta.lost)
            if edit.subject is not None:
                lives[edit.subject][edit.number] = replace(edit, deltas=[], memory=b"")
        self._update_clusters({n: {"edit": at, "witnesses": w} for n, (at, w) in retired.items()})
        for item, edits in lives.items():
            if any(edit.left for edit in edits.values()):
                self._chain_features(item, [edits[number] for number in sorted(edits)])

    def _chain_features(self, item: str, edits: list[EditRecord]) -> None:
        """Link all the features that an item has had, and erase those from before a `remove`."""
        keys, step, last = self._keys, self._step(), edits[-1]
        removal = max((edit.number for edit in edits if edit.type == "remove"), default=0)
        step.delete(keys.replaced_features, [e.number for e in edits if e.number <= removal])
        places = [
            (keys.replaced_features, e.number) for e in edits if e.left and e.number > removal
        ]
        places += [(keys.items, last.entered.row)] if last.entered else []
        previous = 0
        for key, field in places:
            if value := self._redis.call("HGET", key, field):
                features = replace(layout.unpack_item(value), replaced_in=previous)
                step.put(key, {field: layout.encode(features)})
                previous = field
        if not last.entered:
            departure = Departure(stamp=last.number, removed_at=last.time, replaced_in=previous)
            step.put(keys.departures, {layout.digest(item): layout.pack_stamped(departure)})
            retention.log(step, keys.departure_log, [(layout.digest(item), last.number)])
        step.run(self._redis)

    def _update_clusters(self, changes: dict[str, dict[str, Any]]) -> None:
        """Set some fields of clusters. With `edit` among them, only if that is the last edit."""
        for names in chunks(list(changes), _AT_ONCE):
            values = self._redis.call("HMGET", self._keys.clusters, *names)
            updated = (
                (cluster.id, layout.pack_stamped(replace(cluster, **changes[cluster.id])))
                for cluster in map(layout.unpack_cluster, filter(None, values))
                if changes[cluster.id].get("edit", cluster.edit) == cluster.edit
            )
            self._write(self._keys.clusters, updated)

    def _scan(self, key: str) -> Iterator[bytes]:
        for _, value in self._redis.scan(key):
            self._beat()
            yield value

    def _write(self, key: str, fields: Iterable[tuple[Any, bytes]]) -> None:
        for some in _in_batches(fields):
            step = self._step()
            step.put(key, dict(some))
            step.run(self._redis)

    def _step(self) -> Transaction:
        """A transaction that fails once the migration is over."""
        self._beat()
        step, fields = Transaction(), self._head.fields
        step.expect(self._keys.head, {name: fields[name] for name in ("manifest", "migrating")})
        return step


def _in_batches(values: Iterable[_T]) -> Iterator[list[_T]]:
    rest = iter(values)
    while some := list(islice(rest, _AT_ONCE)):
        yield some
