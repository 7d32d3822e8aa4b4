"""`sync --new-features`: every item gets the fields and the features that a file has."""

from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace
from scipy import sparse

from clustermend.data.similarity import prepare
from clustermend_worker.admin.manifest import manifest_of
from clustermend_worker.admin.rebuild.swap import FeatureSwap, with_features
from clustermend_worker.engine.plan.item_features import compared_text
from clustermend_worker.errors import UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.embedders import embedder_from
from clustermend_worker.features.records import kept_fields, pack_record, unpack_record
from clustermend_worker.formatting import quoted
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import blank_item, to_items
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import Item


class NewFeatures(FeatureSwap):
    def __init__(self, redis: Redis, dataset: Dataset, remove_missing: bool) -> None:
        if dataset.similarity is None:
            raise UserError("--new-features needs --text, --vectors or --pairs")
        self._dataset, self._remove_missing = dataset, remove_missing
        old = (head := read_head(redis)).manifest
        kept = {
            name: getattr(old, name) for name in ("generation", "loaded_at", "audited", "replaces")
        }
        manifest = replace(manifest_of(dataset, old.id_prefix), **kept)
        super().__init__(redis, head, manifest, dataset.embedder)
        self._embedder = dataset.embedder and embedder_from(dataset.embedder)
        self._place_of = {item: at for at, item in enumerate(dataset.ids)}
        self._records = dataset.packed_records()

    def _first(self, items: dict[int, Item]) -> dict[int, Item]:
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
            others[row] = with_features(items[row], features, records[row])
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
        return {
            row: with_features(item, new, pack_record(record)) for (row, item), new, record in each
        }
