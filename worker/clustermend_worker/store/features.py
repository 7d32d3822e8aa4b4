"""Similarities as stored items, and back.

A pair's score is stored once, with the higher of its two rows, so adding an item writes one row.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from clustermend.arrays import Rows
from clustermend.similarity import Matrix, Scores, Similarity, Vectors, select_columns
from clustermend_worker.store.arrays import ROW, pack_rows
from clustermend_worker.store.layout import Item, Manifest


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
    values = np.frombuffer(bytearray().join([item.values for item in items]), manifest.precision)
    if not manifest.sparse:
        return Vectors(values.reshape(len(items), manifest.dimensions))
    indices = np.frombuffer(bytearray().join([item.indices for item in items]), ROW)
    bounds = np.cumsum([0, *(len(item.indices) // ROW.itemsize for item in items)])
    if manifest.features != "pairs":
        shape = (len(items), manifest.dimensions)
        return Vectors(sparse.csr_array((values, indices, bounds), shape=shape))
    wide = sparse.csr_array((values, indices, bounds), shape=(len(items), int(rows[-1]) + 1))
    lower = select_columns(wide, rows)
    return Scores(lower + lower.T)
