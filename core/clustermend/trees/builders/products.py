"""Dot products between the rows of dense or sparse matrices, and helpers for working in blocks.

The functions that compute products also accept `Centroids`, and then return Euclidean similarities
instead. That is how the same builders serve vectors and points.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.tasks import run_tasks

TILE = 2048
"""The rows and columns of one *tile*, a block of products that is small enough to hold."""

# BLAS does a multiplication about this many times faster than a sparse product does. That decides
# which sparse columns are worth making dense.
_BLAS_SPEEDUP = 250
# At most this many sparse columns are made dense, which bounds the memory that they take.
_MAX_DENSE_COLUMNS = 1024
# A sparse product is shared out among threads in strips of this many rows.
_ROWS_PER_TASK = 256


def shared_columns(data: Matrix) -> Matrix:
    """Drop the sparse columns that fewer than two rows use. Dense data is returned as it is.

    Such columns add nothing to the product of two different rows. A row's product with itself does
    change, but the builders never use that.
    """
    if isinstance(data, Centroids):
        return Centroids(shared_columns(data.centres), data.squared_norms)
    if isinstance(data, np.ndarray):
        return data
    _, columns, counts = np.unique(data.indices, return_inverse=True, return_counts=True)
    shape = (data.shape[0], len(counts))
    used = sparse.csr_array((data.data, columns.astype(data.indptr.dtype), data.indptr), shape)
    return used[:, counts > 1]


def products(left: Matrix, right: Matrix) -> Floats:
    """Return `left @ right.T` as a dense block.

    In text, a few common terms cause most of the work of a sparse product. So the common columns
    are multiplied as dense matrices by BLAS, and only the rare ones as sparse matrices.
    """
    if isinstance(left, Centroids):
        return left.similarities(right, products(left.centres, right.centres))
    if isinstance(left, np.ndarray):
        return np.asarray(left @ right.T)
    # A sparse product does this many multiplications for each column.
    work = _column_counts(left) * _column_counts(right)
    common = np.flatnonzero(work * _BLAS_SPEEDUP > left.shape[0] * right.shape[0])
    common = common[np.argsort(-work[common], kind="stable")[:_MAX_DENSE_COLUMNS]]
    work[common] = 0
    rare = np.flatnonzero(work)
    block = np.empty((left.shape[0], right.shape[0]), left.dtype)
    common_left, common_right = left[:, common].toarray(), right[:, common].toarray().T
    rare_left, rare_right = left[:, rare], right[:, rare].T.tocsr()

    def fill(rows: slice) -> None:
        np.matmul(common_left[rows], common_right, out=block[rows])
        block[rows] += (rare_left[rows] @ rare_right).toarray()

    # SciPy's sparse product is single-threaded, so strips of rows are filled in parallel.
    strips = [(rows,) for rows in tiles(len(block), _ROWS_PER_TASK)]
    list(run_tasks(fill, strips, local_only=True))
    return block


def all_products(data: Matrix) -> Floats:
    """Return the symmetric dense matrix `data @ data.T`."""
    if isinstance(data, Centroids):
        block = data.similarities(data, all_products(data.centres))
        return (block + block.T) / 2  # Rounding leaves the block slightly asymmetric.
    if isinstance(data, np.ndarray):
        return products(data, data)
    matrix = np.empty((data.shape[0], data.shape[0]), data.dtype)
    parts = tiles(data.shape[0], TILE // 2)
    for i, rows in enumerate(parts):
        for columns in parts[i:]:
            matrix[rows, columns] = block = products(data[rows], data[columns])
            matrix[columns, rows] = block.T
    return matrix


def max_products(rows: Matrix, others: Matrix) -> Floats:
    """Return each row's largest product with any row of `others`, or -inf if there is none."""
    result = np.empty(rows.shape[0], rows.dtype)
    for part in tiles(len(result)):
        result[part] = products(others, rows[part]).max(axis=0, initial=-np.inf)
    return result


def paired_products(data: Matrix, left: Rows, right: Rows) -> Floats:
    """Return the product of row `left[i]` with row `right[i]`, for each i."""
    if isinstance(data, Centroids):
        squared_norms = data.squared_norms[left] + data.squared_norms[right]
        return 1 + 2 * paired_products(data.centres, left, right) - squared_norms
    result = np.empty(len(left), data.dtype)
    for part in tiles(len(left), 512):
        a, b = data[left[part]], data[right[part]]
        result[part] = np.vecdot(a, b) if isinstance(a, np.ndarray) else (a * b).sum(axis=1)
    return result


def unit_rows(data: Floats) -> Floats:
    """Return dense rows scaled to length 1. Zero rows stay zero."""
    # Divide by the largest entry first, so that the squares of a tiny row do not underflow.
    largest = np.abs(data).max(axis=1, keepdims=True, initial=0)
    data = data / np.where(largest > 0, largest, 1)
    unit: Floats = data / np.linalg.norm(data, axis=1, keepdims=True).clip(min=1)
    return unit


def stack(blocks: Sequence[Matrix]) -> Matrix:
    """Concatenate the rows of blocks that are all dense, all sparse or all `Centroids`."""
    if isinstance(blocks[0], Centroids):
        squared_norms = np.concatenate([block.squared_norms for block in blocks])
        return Centroids(stack([block.centres for block in blocks]), squared_norms)
    if isinstance(blocks[0], np.ndarray):
        return np.concatenate(blocks)
    return sparse.vstack(blocks, format="csr")


def tiles(count: int, size: int = TILE) -> list[slice]:
    """Return consecutive slices of at most `size` rows that cover `count` rows."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _column_counts(matrix: Matrix) -> Rows:
    """Return the number of stored entries in each column of a CSR matrix."""
    return np.bincount(matrix.indices, minlength=matrix.shape[1])
