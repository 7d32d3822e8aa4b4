"""Conversions between the core's similarities and the features in stored items.

Each item stores one row of a matrix: its vector, or its pair scores. A pair's score is stored once,
with the higher of its two rows, so adding an item writes one row.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from clustermend.data import memmap
from clustermend.data.arrays import Floats, Rows, SparseRows
from clustermend.data.similarity import (
    Matrix,
    Scores,
    Similarity,
    Vectors,
    as_vectors,
    select_columns,
)
from clustermend.trees.builders.products import tiles
from clustermend_worker.store.arrays import ROW, pack_rows
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import Item, Manifest, unpack_item

_ITEMS_PER_PROGRESS_REPORT = 1000  # Reporting each item would slow the scan down.


def to_items(matrix: Matrix, precision: str) -> Iterator[Item]:
    """Return an item for each row of a dense or sparse matrix, with only its features set."""
    if isinstance(matrix, np.ndarray):
        return (Item(values=row.astype(precision, copy=False).tobytes()) for row in matrix)
    values, bounds = matrix.data.astype(precision, copy=False), matrix.indptr.tolist()
    return (
        Item(values=values[start:end].tobytes(), indices=pack_rows(matrix.indices[start:end]))
        for start, end in pairwise(bounds)
    )


def stored_matrix(similarity: Similarity) -> Matrix:
    """Return the matrix whose rows are stored: the vectors, or the scores' lower triangle."""
    if isinstance(similarity, Vectors):
        return similarity.data
    return sparse.csr_array(sparse.tril(similarity.data, -1))


def blank_item(manifest: Manifest) -> Item:
    """Return an item whose features are all zero, to stand in for one without features."""
    length = 0 if manifest.sparse else manifest.dimensions
    return Item(values=np.zeros(length, manifest.precision).tobytes())


def to_similarity(manifest: Manifest, rows: Rows, items: Sequence[Item]) -> Similarity:
    """Return the similarities among stored items. `rows` has their rows, and must ascend."""
    if manifest.features != "pairs":
        return as_vectors(vectors_of(manifest, items), manifest.measure)
    lower = select_columns(vectors_of(manifest, items), rows)
    return Scores(lower + lower.T)


def scan_items(redis: Redis, key: str) -> Iterator[tuple[int, Item]]:
    """Yield each row in a hash of items with its item, in no order. A row may come twice."""
    return ((int(row), unpack_item(value)) for row, value in redis.scan(key))


def vectors_of(manifest: Manifest, items: Sequence[Item]) -> Matrix:
    """Return the items' stored features as a dense or sparse matrix, one row for each item."""
    vectors = feature_arrays_of(manifest, items)
    if not isinstance(vectors, SparseRows):
        return vectors
    width = manifest.dimensions or int(vectors.indices.max(initial=0)) + 1
    return sparse.csr_array(tuple(vectors), shape=(len(items), width))


def feature_arrays_of(manifest: Manifest, items: Sequence[Item]) -> Floats | SparseRows:
    """Return the items' stored features as plain arrays, without building a SciPy matrix."""
    values = np.frombuffer(bytearray().join([item.values for item in items]), manifest.precision)
    if not manifest.sparse:
        return values.reshape(len(items), manifest.dimensions)
    indices = np.frombuffer(bytearray().join([item.indices for item in items]), ROW)
    bounds = np.cumsum([0, *(len(item.indices) // ROW.itemsize for item in items)])
    return SparseRows(values, indices, bounds)


def read_features(
    redis: Redis, head: Head, progress: Callable[[float], None]
) -> tuple[dict[int, Item], Similarity]:
    """Return all items by ascending row, and their similarities.

    A row's features never change, so a scan is safe while workers run.
    """
    items = {}
    for row, item in scan_items(redis, head.keys.items):
        items[row] = item
        if len(items) % _ITEMS_PER_PROGRESS_REPORT == 0:
            progress(len(items) / max(head.count("items"), len(items)))
    items = dict(sorted(items.items()))
    return items, to_similarity(head.manifest, np.array(list(items), int), list(items.values()))


def read_similarity(
    redis: Redis, head: Head, progress: Callable[[float], None]
) -> tuple[Rows, Similarity]:
    """Return all rows in ascending order, and their similarities.

    Unlike `read_features`, this keeps no items. Dense vectors go straight into a scratch array,
    which is memory-mapped if it is large.
    """
    manifest = head.manifest
    if manifest.sparse:
        items, similarity = read_features(redis, head, progress)
        return np.array([*items], ROW), similarity
    is_used = np.zeros(head.count("rows") + 1, bool)  # Items that come meanwhile are left out.
    data = memmap.empty((len(is_used), manifest.dimensions), manifest.precision)
    for done, (row, item) in enumerate(scan_items(redis, head.keys.items)):
        if row < len(data):
            data[row] = np.frombuffer(item.values, data.dtype)
            is_used[row] = True
        if done % _ITEMS_PER_PROGRESS_REPORT == 0:
            progress(min(done / max(head.count("items"), 1), 1))
    rows = np.flatnonzero(is_used).astype(ROW)
    if len(rows) < len(data):  # Close the gaps of unused rows in place, to save memory.
        for part in tiles(len(rows)):
            data[part] = data[rows[part]]
    return rows, as_vectors(data[: len(rows)], manifest.measure)
