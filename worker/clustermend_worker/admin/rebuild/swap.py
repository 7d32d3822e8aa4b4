"""Replacing every item's fields and features, while workers run.

They are written beside the old ones, with a new word index and tree. Items that workers add
meanwhile are then made over too, and the head switches in one step. Rows keep their numbers, so no
cluster, decision or edit changes. If this dies half-way, the next run starts afresh.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain

import msgspec
import numpy as np
from msgspec.structs import replace

from clustermend.data.arrays import Rows
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.admin.rebuild.tree import drop_earlier_trees, levelled_tree
from clustermend_worker.errors import Conflict, UserError
from clustermend_worker.features.trees import Builder, build_tree
from clustermend_worker.settings import Settings
from clustermend_worker.store import blobs, layout, leases, row_log, word_index
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import scan_items, to_similarity
from clustermend_worker.store.head import PLACEMENT_RULE_FIELD, Head, read_head
from clustermend_worker.store.layout import Item, Manifest, TreeInfo
from clustermend_worker.store.leases import Lease
from clustermend_worker.store.retention import HISTORY_CURSOR
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks

_TURN_SECONDS = 5


@contextmanager
def sole_writer(settings: Settings) -> Iterator[None]:
    """One sync or learning at a time. It waits until the lease of one that was killed runs out."""
    deadline = time.monotonic() + leases.KEPT_SECONDS + 2
    while True:
        with leases.kept(settings, "sync-lease", lambda: None) as is_ours:
            if is_ours:
                yield
                return
        if time.monotonic() > deadline:
            raise UserError(
                f"another sync of collection {settings.collection} is running, or `rebuild --learn`"
            )
        time.sleep(0.5)


class FeatureSwap(ABC):
    """`manifest` describes the new features, and `embedder` is theirs, as bytes."""

    def __init__(
        self,
        redis: Redis,
        head: Head,
        manifest: Manifest,
        embedder: bytes | None,
        builder: Builder = "auto",
    ) -> None:
        self._redis, self._head, self._stored_embedder, self._builder = (
            redis,
            head,
            embedder,
            builder,
        )
        self._keys, self._staged = head.keys, head.keys.staged()
        self._manifest = replace(manifest, edition=head.manifest.edition + 1)
        self._read_to = row_log.START
        self._shelved: set[bytes] = set()

    def run(self, progress: StageProgress) -> None:
        try:
            self._run(progress)
        finally:
            self._clear()

    def _clear(self) -> None:
        self._redis.call("UNLINK", *self._staged.values())

    def _run(self, progress: StageProgress) -> None:
        redis, keys, staged = self._redis, self._keys, self._staged
        self._clear()
        self._read_to = row_log.end(redis, keys)
        progress("Storing the new features", 0)
        items = dict(sorted(scan_items(redis, keys.items), key=lambda found: found[0]))
        items = self._first(items)
        self._write(staged[keys.items], items)
        word_index.write_words(redis, staged[keys.words], items.items())
        if self._stored_embedder is not None:
            blobs.write_blob(redis, staged[keys.embedder], "state", self._stored_embedder)
        rows, earlier = np.array(list(items), int), blobs.tree_tokens(redis, keys)
        tree = self._tree(rows, list(items.values()), progress)
        del items
        turn = Lease(redis, "turn")
        while True:
            self._follow()
            # Workers commit nothing during our turn, so we can follow their last edits.
            if turn.take(_TURN_SECONDS):
                try:
                    with suppress(Conflict):
                        self._switch(tree, turn)
                        break
                finally:
                    turn.release()
            if read_head(redis).basis != self._head.basis:
                raise UserError("the collection was replaced or rebuilt meanwhile; try again")
            time.sleep(0.05)
        if tree is not self._head.tree:
            drop_earlier_trees(redis, keys, earlier, rows)

    def _switch(self, tree: TreeInfo | None, turn: Lease) -> None:
        keys, cursor = self._keys, read_head(self._redis).fields.get(HISTORY_CURSOR, ABSENT)
        self._follow()
        turn.yield_to(switch := Transaction())
        switch.expect(keys.head, self._head.basis | {HISTORY_CURSOR: cursor})
        described = {"manifest": self._manifest, "tree": tree}
        switch.put(keys.head, {name: msgspec.json.encode(v) for name, v in described.items()})
        switch.delete(keys.head, [PLACEMENT_RULE_FIELD])
        for key, source in self._staged.items():
            switch.replace(key, source)
        switch.run(self._redis)
        turn.forget()

    @abstractmethod
    def _first(self, items: dict[int, Item]) -> dict[int, Item]:
        """All items of today, ascending, with their new features."""

    @abstractmethod
    def _made_over(self, items: dict[int, Item], *, is_shelved: bool = False) -> dict[int, Item]:
        """The same for those that came meanwhile, and those that are kept for an undo."""

    def _follow(self) -> None:
        """Take in what workers have done since the last call."""
        redis, keys, staged = self._redis, self._keys, self._staged
        if (changes := row_log.since(redis, keys, self._read_to)) is None:
            raise UserError("too many items changed meanwhile, and nothing was changed; try again")
        for rows in chunks(sorted(changes[0]), 200):
            step, now = Transaction(), self._made_over(dict(self._read(keys.items, rows)))
            for row, item in self._read(staged[keys.items], rows):
                word_index.change(step, staged[keys.words], row, item, is_present=False)
            step.delete(staged[keys.items], rows)
            step.put(staged[keys.items], {row: layout.encode(item) for row, item in now.items()})
            for row, item in now.items():
                word_index.change(step, staged[keys.words], row, item, is_present=True)
            step.run(redis)
        self._read_to = changes[1]
        shelved, shelf = (
            set(redis.call("HKEYS", keys.replaced_features)),
            staged[keys.replaced_features],
        )
        for gone in chunks([*self._shelved - shelved]):
            redis.call("HDEL", shelf, *gone)
        for numbers in chunks([*map(int, shelved - self._shelved)]):
            found = dict(self._read(keys.replaced_features, numbers))
            self._write(shelf, self._made_over(found, is_shelved=True))
        self._shelved = shelved

    def _tree(self, rows: Rows, items: list[Item], progress: StageProgress) -> TreeInfo | None:
        old = self._head.tree
        if old is None or old.kind == "own" or not items:
            return old
        similarity = to_similarity(self._manifest, rows, items)
        linkage, made_by = build_tree(
            similarity, old.kind, self._builder, lambda s: progress("Building the tree", s)
        )
        tree = levelled_tree(self._redis, self._keys, linkage, rows)
        return blobs.write_tree(self._redis, self._keys, tree, old.kind, made_by)

    def _read(self, key: str, fields: Sequence[int]) -> Iterator[tuple[int, Item]]:
        found = zip(fields, self._redis.call("HMGET", key, *fields), strict=True)
        return ((field, layout.unpack_item(value)) for field, value in found if value)

    def _write(self, key: str, items: dict[int, Item]) -> None:
        for some in chunks(list(items), 1000):
            self._redis.call(
                "HSET", key, *chain(*((row, layout.encode(items[row])) for row in some))
            )


def with_features(item: Item, features: Item, fields: bytes) -> Item:
    return replace(item, values=features.values, indices=features.indices, text=None, fields=fields)
