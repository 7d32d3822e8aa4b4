"""Dot products between rows, dense or sparse. For `Centroids`, similarities take their place."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.tasks import run_tasks

TILE = 2048
"""Rows on a side of one block of products."""

# BLAS multiplies about this many times faster than a sparse product does.
_BLAS_ADVANTAGE = 250
_MOST_DENSE_COLUMNS = 1024
_STRIP = 256  # rows of a sparse product for one thread at a time


def shared_columns(data: Matrix) -> Matrix:
    """The vectors without the sparse columns that only one row uses, which add to no product."""
    if isinstance(data, Centroids):
        return Centroids(shared_columns(data.centres), data.squares)
    if isinstance(data, np.ndarray):
        return data
    _, columns, counts = np.unique(data.indices, return_inverse=True, return_counts=True)
    shape = (data.shape[0], len(counts))
    used = sparse.csr_array((data.data, columns.astype(data.indptr.dtype), data.indptr), shape)
    return used[:, counts > 1]


def products(left: Matrix, right: Matrix) -> Floats:
    """The dense block `left @ right.T`.

    In text a few common terms cause most of a sparse product's work, so those go through BLAS.
    """
    if isinstance(left, Centroids):
        return left.similarities(right, products(left.centres, right.centres))
    if isinstance(left, np.ndarray):
        return np.asarray(left @ right.T)
    work = _column_counts(left) * _column_counts(right)
    common = np.flatnonzero(work * _BLAS_ADVANTAGE > left.shape[0] * right.shape[0])
    common = common[np.argsort(-work[common], kind="stable")[:_MOST_DENSE_COLUMNS]]
    work[common] = 0
    rare = np.flatnonzero(work)
    block = np.empty((left.shape[0], right.shape[0]), left.dtype)
    common_left, common_right = left[:, common].toarray(), right[:, common].toarray().T
    rare_left, rare_right = left[:, rare], right[:, rare].T.tocsr()

    def fill(rows: slice) -> None:
        np.matmul(common_left[rows], common_right, out=block[rows])
        block[rows] += (rare_left[rows] @ rare_right).toarray()

    # SciPy's sparse product takes only one thread.
    list(run_tasks(fill, [(rows,) for rows in tiles(len(block), _STRIP)], anywhere=False))
    return block


def all_products(data: Matrix) -> Floats:
    """The square matrix `data @ data.T`."""
    if isinstance(data, Centroids):
        block = data.similarities(data, all_products(data.centres))
        return (block + block.T) / 2  # Rounding differs between the two halves.
    if isinstance(data, np.ndarray):
        return products(data, data)
    matrix = np.empty((data.shape[0], data.shape[0]), data.dtype)
    parts = tiles(data.shape[0], TILE // 2)
    for i, rows in enumerate(parts):
        for columns in parts[i:]:
            matrix[rows, columns] = block = products(data[rows], data[columns])
            matrix[columns, rows] = block.T
    return matrix


def greatest(rows: Matrix, others: Matrix) -> Floats:
    """Each row's greatest product with any of a block of others."""
    result = np.empty(rows.shape[0], rows.dtype)
    for part in tiles(len(result)):
        result[part] = products(others, rows[part]).max(axis=0, initial=-np.inf)
    return result


def paired_products(data: Matrix, left: Rows, right: Rows) -> Floats:
    """The product of row `left[i]` with row `right[i]`, for each i."""
    if isinstance(data, Centroids):
        squares = data.squares[left] + data.squares[right]
        return 1 + 2 * paired_products(data.centres, left, right) - squares
    result = np.empty(len(left), data.dtype)
    for part in tiles(len(left), 512):
        a, b = data[left[part]], data[right[part]]
        result[part] = np.vecdot(a, b) if isinstance(a, np.ndarray) else (a * b).sum(axis=1)
    return result


def directions(data: Floats) -> Floats:
    """Dense rows at length 1, however short they were. Zero rows stay zero."""
    largest = np.abs(data).max(axis=1, keepdims=True, initial=0)
    data = data / np.where(largest > 0, largest, 1)
    unit: Floats = data / np.linalg.norm(data, axis=1, keepdims=True).clip(min=1)
    return unit


def stack(blocks: Sequence[Matrix]) -> Matrix:
    """The blocks' rows, one after another."""
    if isinstance(blocks[0], Centroids):
        squares = np.concatenate([block.squares for block in blocks])
        return Centroids(stack([block.centres for block in blocks]), squares)
    if isinstance(blocks[0], np.ndarray):
        return np.concatenate(blocks)
    return sparse.vstack(blocks, format="csr")


def tiles(count: int, size: int = TILE) -> list[slice]:
    """Consecutive slices of at most `size` that cover `count` rows."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _column_counts(matrix: Matrix) -> Rows:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])
