"""Similarities as stored items, and back.

A pair's score is stored once, with the higher of its two rows, so adding an item writes one row.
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


def to_items(matrix: Matrix, precision: str) -> Iterator[Item]:
    """An item for each row of a dense or sparse matrix."""
    if isinstance(matrix, np.ndarray):
        return (Item(values=row.astype(precision, copy=False).tobytes()) for row in matrix)
    values, bounds = matrix.data.astype(precision, copy=False), matrix.indptr.tolist()
    return (
        Item(values=values[start:end].tobytes(), indices=pack_rows(matrix.indices[start:end]))
        for start, end in pairwise(bounds)
    )


def stored_matrix(similarity: Similarity) -> Matrix:
    """The rows to store."""
    if isinstance(similarity, Vectors):
        return similarity.data
    return sparse.csr_array(sparse.tril(similarity.data, -1))


def blank_item(manifest: Manifest) -> Item:
    """An item that is like no other."""
    length = 0 if manifest.sparse else manifest.dimensions
    return Item(values=np.zeros(length, manifest.precision).tobytes())


def to_similarity(manifest: Manifest, rows: Rows, items: Sequence[Item]) -> Similarity:
    """The similarities among ascending rows, from their items."""
    if manifest.features != "pairs":
        return as_vectors(vectors_of(manifest, items), manifest.measure)
    lower = select_columns(vectors_of(manifest, items), rows)
    return Scores(lower + lower.T)


def scan_items(redis: Redis, key: str) -> Iterator[tuple[int, Item]]:
    """In no order. One may come twice."""
    return ((int(row), unpack_item(value)) for row, value in redis.scan(key))


def vectors_of(manifest: Manifest, items: Sequence[Item]) -> Matrix:
    """A row for each item, as it is stored."""
    vectors = bare_vectors_of(manifest, items)
    if not isinstance(vectors, SparseRows):
        return vectors
    width = manifest.dimensions or int(vectors.indices.max(initial=0)) + 1
    return sparse.csr_array(tuple(vectors), shape=(len(items), width))


def bare_vectors_of(manifest: Manifest, items: Sequence[Item]) -> Floats | SparseRows:
    values = np.frombuffer(bytearray().join([item.values for item in items]), manifest.precision)
    if not manifest.sparse:
        return values.reshape(len(items), manifest.dimensions)
    indices = np.frombuffer(bytearray().join([item.indices for item in items]), ROW)
    bounds = np.cumsum([0, *(len(item.indices) // ROW.itemsize for item in items)])
    return SparseRows(values, indices, bounds)


def read_features(
    redis: Redis, head: Head, progress: Callable[[float], None]
) -> tuple[dict[int, Item], Similarity]:
    """All items by ascending row, and their similarities. Rows never change, so a scan will do."""
    items = {}
    for row, item in scan_items(redis, head.keys.items):
        items[row] = item
        if len(items) % 1000 == 0:
            progress(len(items) / max(head.count("items"), len(items)))
    items = dict(sorted(items.items()))
    return items, to_similarity(head.manifest, np.array(list(items), int), list(items.values()))


def read_similarity(
    redis: Redis, head: Head, progress: Callable[[float], None]
) -> tuple[Rows, Similarity]:
    """As `read_features`, with only the rows. Dense vectors go straight into a scratch array."""
    manifest = head.manifest
    if manifest.sparse:
        items, similarity = read_features(redis, head, progress)
        return np.array([*items], ROW), similarity
    is_there = np.zeros(head.count("rows") + 1, bool)  # Items that come meanwhile are left out.
    data = memmap.empty((len(is_there), manifest.dimensions), manifest.precision)
    for done, (row, item) in enumerate(scan_items(redis, head.keys.items)):
        if row < len(data):
            data[row], is_there[row] = np.frombuffer(item.values, data.dtype), True
        if done % 1000 == 0:
            progress(min(done / max(head.count("items"), 1), 1))
    rows = np.flatnonzero(is_there).astype(ROW)
    for part in tiles(len(rows)) if len(rows) < len(data) else ():
        data[part] = data[rows[part]]
    return rows, as_vectors(data[: len(rows)], manifest.measure)
