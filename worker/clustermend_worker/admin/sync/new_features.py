"""`sync --new-features`: giving every item the fields and the features that a file has for it."""

from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace
from scipy import sparse

from clustermend.data.similarity import prepare
from clustermend_worker.admin.manifest import manifest_of
from clustermend_worker.admin.rebuild.swap import FeatureSwap, with_features
from clustermend_worker.engine.read.added_items import compared_text
from clustermend_worker.errors import UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.embedders import embedder_from
from clustermend_worker.features.records import limit_fields, pack_record, unpack_record
from clustermend_worker.formatting import quoted
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import blank_item, to_items
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import Item


class NewFeatures(FeatureSwap):
    """A feature swap that takes the new features, and any new columns, from a sync's file."""

    def __init__(self, redis: Redis, dataset: Dataset, remove_missing: bool) -> None:
        if dataset.similarity is None:
            raise UserError("--new-features needs --text, --vectors or --pairs")
        self._dataset = dataset
        self._remove_missing = remove_missing
        head = read_head(redis)
        old = head.manifest
        manifest = replace(
            manifest_of(dataset, old.id_prefix),
            generation=old.generation,
            loaded_at=old.loaded_at,
            audited=old.audited,
            replaces=old.replaces,
        )
        super().__init__(redis, head, manifest, dataset.embedder)
        self._embedder = dataset.embedder and embedder_from(dataset.embedder)
        self._file_index_of = {item: index for index, item in enumerate(dataset.ids)}
        self._records = dataset.packed_records()

    def _convert_all(self, items: dict[int, Item]) -> dict[int, Item]:
        """Give the items the file's features, or else features made from their own fields."""
        # This maps the row of triples item that takes the file's features to its index in the file.
        from_file = {
            row: self._file_index_of[item.id]
            for row, item in items.items()
            if item.id in self._file_index_of
        }
        records = {row: self._merged_record(items[row], index) for row, index in from_file.items()}
        if self._embedder:
            # A record that differs from the file's cannot take the file's vector.
            differing = [
                row for row, index in from_file.items() if records[row] != self._records[index]
            ]
            for row in differing:
                items[row] = replace(items[row], fields=records[row])
                del from_file[row]
        converted = self._convert(
            {row: item for row, item in items.items() if row not in from_file}
        )
        for row, features in zip(from_file, self._file_features(from_file), strict=True):
            converted[row] = with_features(items[row], features, records[row])
        return dict(sorted(converted.items(), key=lambda pair: pair[0]))

    def _file_features(self, from_file: dict[int, int]) -> Iterable[Item]:
        """Return the file's features for some items, given their file indexes by ascending row."""
        assert self._dataset.similarity is not None
        indexes = list(from_file.values())
        matrix = self._dataset.similarity.data[indexes]
        if self._manifest.features == "pairs":
            # An item stores only its scores with lower rows, and names the others by their rows.
            lower = sparse.tril(sparse.csr_array(matrix)[:, indexes], -1, "csr")
            rows = np.array(list(from_file), int)
            matrix = sparse.csr_array((lower.data, rows[lower.indices], lower.indptr))
        return to_items(matrix, self._manifest.precision)

    def _merged_record(self, item: Item, index: int) -> bytes:
        """Return an item's stored record, with the columns that are new filled in from the file.

        The other columns keep their values. Where the file changes those, the sync sends an update.
        """
        old_columns, new_columns = self._head.manifest.columns, self._manifest.columns
        file_record = self._records[index]
        is_loaded_without_columns = not (old_columns or item.sent)
        if not item.fields or item.fields == file_record or is_loaded_without_columns:
            return file_record
        ours, theirs = item.record(), unpack_record(file_record)
        record = {
            name: (ours if name in old_columns else theirs).get(name, "") for name in new_columns
        }
        # An `add` may have brought fields that were not columns. Keep those the file leaves empty.
        record |= {
            name: text
            for name, text in ours.items()
            if name not in old_columns and not record.get(name)
        }
        return pack_record(limit_fields([*record], [*record.values()]))

    def _convert(self, items: dict[int, Item], *, is_for_undo: bool = False) -> dict[int, Item]:
        """Give items that cannot take the file's features new ones, embedded from their fields.

        Without a text embedder, the features are blank. That is an error unless the items are kept
        only for an undo, or are about to be removed.
        """
        manifest = self._manifest
        records = [item.record() for item in items.values()]
        features: Iterable[Item] = [blank_item(manifest)] * len(items)
        if self._embedder and items:
            vectors = self._embedder.embed([compared_text(manifest, record) for record in records])
            features = to_items(prepare(vectors).data, manifest.precision)
        elif items and not (is_for_undo or self._remove_missing):
            name = quoted(next(iter(items.values())).id)
            raise UserError(
                f"the file has no new features for item {name}, and nothing was changed: "
                "add it to the file, or give --remove-missing"
            )
        triples = zip(items.items(), features, records, strict=True)
        return {
            row: with_features(item, new, pack_record(record))
            for (row, item), new, record in triples
        }
