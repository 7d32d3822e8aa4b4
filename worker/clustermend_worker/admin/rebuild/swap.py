"""Replacing every item's fields and features while workers run.

The new items are written to *staged* keys beside the live ones, with a new word index and tree.
Items that workers add meanwhile are converted too, and one transaction then renames the staged keys
and switches the head. Rows keep their numbers, so no cluster, decision or edit changes. If a swap
dies half-way, the next one starts afresh.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import msgspec
import numpy as np
from msgspec.structs import replace

from clustermend.data.arrays import Rows
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.admin.rebuild.tree import clean_up_after_switch, tree_for_clusters
from clustermend_worker.errors import Conflict, UserError
from clustermend_worker.features.trees import Builder, build_tree
from clustermend_worker.settings import Settings
from clustermend_worker.store import blobs, layout, leases, row_log, word_index
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import scan_items, to_similarity
from clustermend_worker.store.head import PLACEMENT_RULE_FIELD, Head, read_head
from clustermend_worker.store.items import (
    delete_items,
    drop_staged_features,
    edits_with_replaced_features,
    read_existing_items,
    write_items,
)
from clustermend_worker.store.layout import Item, Manifest, TreeInfo
from clustermend_worker.store.leases import Lease
from clustermend_worker.store.retention import HISTORY_CURSOR
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks

_TURN_SECONDS = 5  # The longest that the switch may keep workers from committing.
_ROWS_PER_TRANSACTION = 200  # Few enough that reindexing their words does not hold up workers.


@contextmanager
def sync_lease(settings: Settings) -> Iterator[None]:
    """Hold the lease that lets only one `sync` or `rebuild --learn` run at a time.

    This waits long enough for the lease of a killed process to expire, and then raises UserError.
    """
    deadline = time.monotonic() + leases.RENEWED_LEASE_SECONDS + 2
    while True:
        with leases.holding(settings, "sync-lease", lambda: None) as is_ours:
            if is_ours:
                yield
                return
        if time.monotonic() > deadline:
            raise UserError(
                f"another sync of collection {settings.collection} is running, or `rebuild --learn`"
            )
        time.sleep(0.5)


class FeatureSwap(ABC):
    """One replacement of all items' features. A subclass says how to convert the items.

    Args:
        manifest: describes the new features.
        embedder: the serialized text embedder that goes with the new features, if there is one.
    """

    def __init__(
        self,
        redis: Redis,
        head: Head,
        manifest: Manifest,
        embedder: bytes | None,
        builder: Builder = "auto",
    ) -> None:
        self._redis = redis
        self._head = head
        self._keys = head.keys
        self._staged = head.keys.staged()
        self._manifest = replace(manifest, edition=head.manifest.edition + 1)
        self._embedder_bytes = embedder
        self._builder = builder
        self._row_log_position = row_log.START
        self._staged_edits: set[int] = set()  # The edits whose replaced features are staged.

    @abstractmethod
    def _convert_all(self, items: dict[int, Item]) -> dict[int, Item]:
        """Return all current items with their new features. Both dicts are by ascending row."""

    @abstractmethod
    def _convert(self, items: dict[int, Item], *, is_for_undo: bool = False) -> dict[int, Item]:
        """Return further items with their new features, under the same keys.

        These are items that workers added during the swap, or with `is_for_undo` earlier versions
        of items that are kept for an undo.
        """

    def run(self, progress: StageProgress) -> None:
        """Carry out the swap. Whether it succeeds or fails, no staged key is left."""
        try:
            drop_staged_features(self._redis, self._keys)  # A swap that died may have left some.
            self._swap(progress)
        finally:
            drop_staged_features(self._redis, self._keys)

    def _swap(self, progress: StageProgress) -> None:
        redis, keys = self._redis, self._keys
        # 1. Stage all items. The row log is noted first, so that no change during the scan is lost.
        self._row_log_position = row_log.end(redis, keys)
        progress("Storing the new features", 0)
        items = self._stage_all_items()
        # 2. Build and store a tree from the new features.
        rows = np.array(list(items), int)
        earlier_trees = blobs.tree_tokens(redis, keys)
        tree = self._write_tree(rows, list(items.values()), progress)
        del items
        # 3. Stage what workers have done meanwhile, and switch.
        self._catch_up_and_switch(tree)
        # 4. Delete the trees that the new one replaces.
        if tree is not self._head.tree:
            clean_up_after_switch(redis, keys, earlier_trees, rows)

    def _stage_all_items(self) -> dict[int, Item]:
        """Stage the converted items, their word index and the embedder. Return those items."""
        redis, keys, staged = self._redis, self._keys, self._staged
        items = dict(sorted(scan_items(redis, keys.items), key=lambda pair: pair[0]))
        items = self._convert_all(items)
        write_items(redis, staged[keys.items], items)
        word_index.write_words(redis, staged[keys.words], items.items())
        if self._embedder_bytes is not None:
            blobs.write_blob(redis, staged[keys.embedder], "state", self._embedder_bytes)
        return items

    def _write_tree(
        self, rows: Rows, items: list[Item], progress: StageProgress
    ) -> TreeInfo | None:
        """Store a new tree of the same kind as the current one. A user's own tree is kept."""
        old = self._head.tree
        if old is None or old.kind == "own" or not items:
            return old
        similarity = to_similarity(self._manifest, rows, items)
        linkage, made_by = build_tree(
            similarity, old.kind, self._builder, lambda share: progress("Building the tree", share)
        )
        tree = tree_for_clusters(self._redis, self._keys, linkage, rows)
        return blobs.write_tree(self._redis, self._keys, tree, old.kind, made_by)

    def _catch_up_and_switch(self, tree: TreeInfo | None) -> None:
        """Try to switch until that works, or until the collection has been replaced or rebuilt."""
        turn = Lease(self._redis, "turn")
        while True:
            # Most of the catching up is done before the turn, to keep the workers' pause short.
            self._stage_recent_changes()
            if turn.take(_TURN_SECONDS):
                try:
                    with suppress(Conflict):
                        self._switch(tree, turn)
                        return
                finally:
                    turn.release()
            if read_head(self._redis).basis != self._head.basis:
                raise UserError("the collection was replaced or rebuilt meanwhile; try again")
            time.sleep(0.05)

    def _switch(self, tree: TreeInfo | None, turn: Lease) -> None:
        """Stage the last changes, and put the staged keys in place of the live ones.

        Workers commit nothing while we hold the turn, so no change can be missed. Expiry does not
        wait for the turn, and deletes replaced features, so its cursor is checked too.
        """
        keys = self._keys
        expiry_cursor = read_head(self._redis).fields.get(HISTORY_CURSOR, ABSENT)
        self._stage_recent_changes()
        switch = Transaction()
        turn.check_and_release_in(switch)
        switch.expect(keys.head, self._head.basis | {HISTORY_CURSOR: expiry_cursor})
        described = {"manifest": self._manifest, "tree": tree}
        switch.put(keys.head, {name: msgspec.json.encode(v) for name, v in described.items()})
        switch.delete(keys.head, [PLACEMENT_RULE_FIELD])
        for key, staged_key in self._staged.items():
            switch.replace(key, staged_key)
        switch.run(self._redis)
        turn.mark_released()

    def _stage_recent_changes(self) -> None:
        """Bring the staged keys up to date with what workers have done since the last call."""
        changes = row_log.since(self._redis, self._keys, self._row_log_position)
        if changes is None:
            raise UserError("too many items changed meanwhile, and nothing was changed; try again")
        changed_rows, position = changes
        for rows in chunks(sorted(changed_rows), _ROWS_PER_TRANSACTION):
            self._restage_rows(rows)
        self._row_log_position = position
        self._stage_replaced_features()

    def _restage_rows(self, rows: Sequence[int]) -> None:
        """Make the staged items and word index agree with the live items in these rows."""
        staged_items = self._staged[self._keys.items]
        staged_words = self._staged[self._keys.words]
        current = self._convert(read_existing_items(self._redis, self._keys.items, rows))
        transaction = Transaction()
        for row, item in read_existing_items(self._redis, staged_items, rows).items():
            word_index.update_row(transaction, staged_words, row, item, is_present=False)
        transaction.delete(staged_items, rows)
        transaction.put(staged_items, {row: layout.encode(item) for row, item in current.items()})
        for row, item in current.items():
            word_index.update_row(transaction, staged_words, row, item, is_present=True)
        transaction.run(self._redis)

    def _stage_replaced_features(self) -> None:
        """Convert the earlier features that are kept for undos, and drop those that are gone."""
        redis, key = self._redis, self._keys.replaced_features
        edits = edits_with_replaced_features(redis, self._keys)
        delete_items(redis, self._staged[key], [*self._staged_edits - edits])
        for numbers in chunks([*edits - self._staged_edits]):
            items = read_existing_items(redis, key, numbers)
            write_items(redis, self._staged[key], self._convert(items, is_for_undo=True))
        self._staged_edits = edits


def with_features(item: Item, features: Item, fields: bytes) -> Item:
    """Return a copy of an item with the features of another and new fields.

    The text that format 1 stored is dropped, as the fields take its place.
    """
    return replace(item, values=features.values, indices=features.indices, text=None, fields=fields)
