"""The features of an added item, made the way that the collection's were."""

import numpy as np
from scipy import sparse

from clustermend.magnitude import first_bad_number, magnitude_limit
from clustermend.similarity import Matrix, prepare
from clustermend_worker.engine.plan import Refusal
from clustermend_worker.engine.view import View
from clustermend_worker.store.arrays import ROW
from clustermend_worker.store.features import to_items
from clustermend_worker.store.layout import EXCERPT_LENGTH, Item, Manifest
from clustermend_worker.wire.events import Add

_FIELD_FOR = {"text": "text", "vectors": "vector", "pairs": "pairs"}


def added_features(view: View, event: Add) -> Item | Refusal:
    matrix = _as_matrix(view, event)
    if isinstance(matrix, Refusal):
        return matrix
    item = next(to_items(matrix, view.collection.manifest.precision))
    item.text = None if event.text is None else event.text[:EXCERPT_LENGTH]
    return item


def _as_matrix(view: View, event: Add) -> Matrix | Refusal:
    """The features as a matrix of one row."""
    manifest = view.collection.manifest
    if manifest.features == "none":
        return _wrong("the collection was loaded as a bare tree, which cannot take new items")
    if manifest.features == "text" and event.text is not None:
        return prepare(view.collection.embedder.embed([event.text]), manifest.measure).data
    if manifest.features == "vectors" and event.vector is not None:
        return _vector(manifest, event.vector)
    if manifest.features == "pairs" and event.pairs is not None:
        return _scores(view, str(event.item), event.pairs)
    needed = _FIELD_FOR[manifest.features]
    return _wrong(f"the collection was loaded with {manifest.features}, so `add` needs `{needed}`")


def _vector(manifest: Manifest, vector: list[float]) -> Matrix | Refusal:
    if len(vector) != manifest.dimensions:
        return _wrong(f"the vector has {len(vector)} numbers, not {manifest.dimensions}")
    numbers = np.array([vector])
    limit = magnitude_limit(manifest.measure, manifest.dimensions, manifest.precision)
    if bad := first_bad_number(numbers, limit):
        return _wrong(f"the vector holds {bad}")
    matrix = prepare(numbers.astype(manifest.precision), manifest.measure).data
    return sparse.csr_array(matrix) if manifest.sparse else matrix


def _scores(view: View, item: str, pairs: dict[str, float]) -> Matrix | Refusal:
    holders = view.holders([other for other in pairs if other != item])
    if isinstance(holders, Refusal):
        return holders
    score_of_row: dict[int, float] = {}
    for cluster, rows in holders:
        name_of = dict(zip(cluster.row_list(), cluster.items, strict=True))
        score_of_row |= {row: pairs[name_of[row]] for row in rows}
    rows = sorted(score_of_row)
    scores = np.array([score_of_row[row] for row in rows], np.float64)
    if bad := first_bad_number(scores[None]):
        return _wrong(f"a score is {bad}")
    shape = (1, max(rows, default=0) + 1)
    return sparse.csr_array((scores, np.array(rows, ROW), [0, len(rows)]), shape=shape)


def _wrong(message: str) -> Refusal:
    return Refusal("rejected", "wrong_features", message)
