"""Replacing every item's fields and features with a file's, while workers run.

They are written beside the old ones, with a new word index and tree. Items that workers add
meanwhile are then made over too, and the head switches in one step. Rows keep their numbers, so no
cluster, decision or edit changes. If this dies half-way, the next run starts afresh.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy import sparse

from clustermend.arrays import Rows
from clustermend.similarity import prepare
from clustermend.tree import Tree
from clustermend_worker.admin.loading import StageProgress, manifest_of
from clustermend_worker.admin.rebuilding import drop_earlier_trees
from clustermend_worker.engine.added_features import compared_text
from clustermend_worker.engine.placing import RULE_FIELD
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.embedders import embedder_from
from clustermend_worker.features.records import kept_fields, pack_record, unpack_record
from clustermend_worker.features.trees import build_tree
from clustermend_worker.problems import Conflict, UserError
from clustermend_worker.store import blobs, layout, row_log, word_index
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import blank_item, scan_items, to_items, to_similarity
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import Item, TreeInfo
from clustermend_worker.store.leases import Lease
from clustermend_worker.store.retention import HISTORY_CURSOR
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks
from clustermend_worker.terminal import quoted

_TURN_SECONDS = 5


def replace_features(
    redis: Redis, dataset: Dataset, remove_missing: bool, progress: StageProgress
) -> None:
    job = _Replacement(redis, dataset, remove_missing)
    try:
        job.run(progress)
    finally:
        job.clear()


class _Replacement:
    def __init__(self, redis: Redis, dataset: Dataset, remove_missing: bool) -> None:
        if dataset.similarity is None:
            raise UserError("--new-features needs --text, --vectors or --pairs")
        self._redis, self._dataset, self._remove_missing = redis, dataset, remove_missing
        self._head = head = read_head(redis)
        self._keys, self._staged, old = head.keys, head.keys.staged(), head.manifest
        new = manifest_of(dataset, old.id_prefix)
        kept = {
            name: getattr(old, name) for name in ("generation", "loaded_at", "audited", "replaces")
        }
        self._manifest = replace(new, edition=old.edition + 1, **kept)
        self._embedder = dataset.embedder and embedder_from(dataset.embedder)
        self._place_of = {item: at for at, item in enumerate(dataset.ids)}
        self._records, self._read_to = dataset.packed_records(), row_log.START
        self._shelved: set[bytes] = set()

    def clear(self) -> None:
        self._redis.call("UNLINK", *self._staged.values())

    def run(self, progress: StageProgress) -> None:
        redis, keys, staged = self._redis, self._keys, self._staged
        self.clear()
        self._read_to = row_log.end(redis, keys)
        progress("Storing the new features", 0)
        items = dict(sorted(scan_items(redis, keys.items), key=lambda found: found[0]))
        items = self._from_file(items)
        self._write(staged[keys.items], items)
        word_index.write_words(redis, staged[keys.words], items.items())
        if self._dataset.embedder is not None:
            blobs.write_blob(redis, staged[keys.embedder], "state", self._dataset.embedder)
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
        switch.delete(keys.head, [RULE_FIELD])
        for key, source in self._staged.items():
            switch.replace(key, source)
        switch.run(self._redis)
        turn.forget()

    def _from_file(self, items: dict[int, Item]) -> dict[int, Item]:
        """The items, ascending, with the file's features."""
        assert self._dataset.similarity is not None
        data, manifest = self._dataset.similarity.data, self._manifest
        listed = {row: self._place_of[i.id] for row, i in items.items() if i.id in self._place_of}
        records = {row: self._merged(items[row], at) for row, at in listed.items()}
        if self._embedder:  # The file's features will not do for a text that differs from its own.
            differing = [row for row, at in listed.items() if records[row] != self._records[at]]
            for row in differing:
                items[row] = replace(items[row], fields=records[row])
                del listed[row]
        others = self._made_over({row: item for row, item in items.items() if row not in listed})
        matrix = data[list(listed.values())]
        if manifest.features == "pairs":  # Scores are stored by row, with lower rows.
            lower = sparse.tril(sparse.csr_array(matrix)[:, list(listed.values())], -1, "csr")
            rows = np.array(list(listed), int)
            matrix = sparse.csr_array((lower.data, rows[lower.indices], lower.indptr))
        for row, features in zip(listed, to_items(matrix, manifest.precision), strict=True):
            others[row] = _with(items[row], features, records[row])
        return dict(sorted(others.items(), key=lambda found: found[0]))

    def _merged(self, item: Item, at: int) -> bytes:
        """The file gives the columns that are new. What it changes in others is an update."""
        old, new = self._head.manifest.columns, self._manifest.columns
        if not item.fields or item.fields == self._records[at] or not (old or item.sent):
            return self._records[at]
        ours, theirs = item.record(), unpack_record(self._records[at])
        record = {name: (ours if name in old else theirs).get(name, "") for name in new}
        record |= {
            name: text for name, text in ours.items() if name not in old and not record.get(name)
        }
        return pack_record(kept_fields([*record], [*record.values()]))

    def _made_over(self, items: dict[int, Item], *, is_shelved: bool = False) -> dict[int, Item]:
        """Items that are not as the file has them, with features from their own fields."""
        manifest, records = self._manifest, [item.record() for item in items.values()]
        features: Iterable[Item] = [blank_item(manifest)] * len(items)
        if self._embedder and items:
            vectors = self._embedder.embed([compared_text(manifest, record) for record in records])
            features = to_items(prepare(vectors).data, manifest.precision)
        elif items and not (is_shelved or self._remove_missing):
            name = quoted(next(iter(items.values())).id)
            raise UserError(
                f"the file has no new features for item {name}, and nothing was changed: "
                "add it to the file, or give --remove-missing"
            )
        each = zip(items.items(), features, records, strict=True)
        return {row: _with(item, new, pack_record(record)) for (row, item), new, record in each}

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
            similarity, old.kind, "auto", lambda s: progress("Building the tree", s)
        )
        return blobs.write_tree(
            self._redis, self._keys, Tree.from_linkage(linkage, rows), old.kind, made_by
        )

    def _read(self, key: str, fields: Sequence[int]) -> Iterator[tuple[int, Item]]:
        found = zip(fields, self._redis.call("HMGET", key, *fields), strict=True)
        return ((field, layout.unpack_item(value)) for field, value in found if value)

    def _write(self, key: str, items: dict[int, Item]) -> None:
        for some in chunks(list(items), 1000):
            self._redis.call(
                "HSET", key, *chain(*((row, layout.encode(items[row])) for row in some))
            )


def _with(item: Item, features: Item, fields: bytes) -> Item:
    return replace(item, values=features.values, indices=features.indices, text=None, fields=fields)
