"""The sources of similarities between items, and `prepare`, which makes one from a user's data.

There are three sources, and each can be dense or sparse:

- `Vectors` are compared by dot product, which for vectors of length 1 is cosine similarity.
- `Points` are compared by Euclidean distance.
- `Scores` hold a given similarity for each pair.

All three hold validated, finite data that is never written to.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias, get_args

import numpy as np
from scipy import sparse

from clustermend.data import memmap
from clustermend.data.arrays import Floats, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.frames import as_array
from clustermend.data.magnitude import check_magnitude
from clustermend.options import Measure

Matrix: TypeAlias = Any
"""A NumPy array or SciPy `csr_array` of float32 or float64. Tree builders also pass `Centroids`."""

# Sparse rows are normalised in blocks of this many. That bounds the temporary arrays, which take
# several times the memory of the entries themselves.
_NORMALISE_BLOCK_ROWS = 20_000


@dataclass(frozen=True, slots=True, eq=False)
class Vectors:
    """An (n, d) matrix with one vector for each item, compared by dot product.

    For cosine similarity each vector has length 1, or is zero.
    """

    data: Matrix

    def __len__(self) -> int:
        return int(self.data.shape[0])

    def take(self, rows: Rows) -> "Vectors":
        """Return the vectors of the given items only, renumbered from 0."""
        return type(self)(self.data[rows])

    def without_unused_columns(self) -> "Vectors":
        """Drop the sparse columns that no vector uses, which leaves every similarity unchanged.

        SciPy's operations take time for each column, even an empty one. Dense vectors, and sparse
        ones with at least as many entries as columns, are returned as they are.
        """
        data = self.data
        if not sparse.issparse(data) or data.nnz >= data.shape[1]:
            return self
        used, indices = np.unique(data.indices, return_inverse=True)
        shape = (len(self), max(len(used), 1))
        return type(self)(sparse.csr_array((data.data, indices, data.indptr), shape=shape))

    def between(self, rows: Rows, columns: Rows) -> Floats:
        """Return the dense block of similarities between two sets of items, as float64."""
        left = self.data[rows].astype(np.float64)
        right = self.data[columns].astype(np.float64)
        return _dense(left @ right.T)

    def matrix(self) -> Floats:
        """Return a new dense (n, n) matrix of all similarities, as float64."""
        data = self.data.astype(np.float64, copy=False)
        return _dense(data @ data.T)


@dataclass(frozen=True, slots=True, eq=False)
class Points(Vectors):
    """Vectors whose similarity is 1 minus their squared Euclidean distance."""

    def between(self, rows: Rows, columns: Rows) -> Floats:
        """Return the dense block of similarities between two sets of items, as float64."""
        # Both sets are converted together, so that they are shifted by the same origin.
        both = Centroids.of(self.data[np.concatenate([rows, columns])])
        return both[: len(rows)].similarities(both[len(rows) :])

    def matrix(self) -> Floats:
        """Return a new dense (n, n) matrix of all similarities, as float64."""
        points = Centroids.of(self.data)
        block = points.similarities(points)
        return (block + block.T) / 2  # Rounding leaves the block slightly asymmetric.


@dataclass(frozen=True, slots=True, eq=False)
class Scores:
    """A symmetric (n, n) matrix of precomputed similarities.

    A pair that is absent from a sparse matrix counts as 0. The diagonal has no meaning.
    """

    data: Matrix

    def __len__(self) -> int:
        return int(self.data.shape[0])

    def take(self, rows: Rows) -> "Scores":
        """Return the scores among the given items only, renumbered from 0."""
        return Scores(self._block(rows, rows))

    def between(self, rows: Rows, columns: Rows) -> Floats:
        """Return the dense block of similarities between two sets of items, as float64."""
        return _dense(self._block(rows, columns))

    def matrix(self) -> Floats:
        """Return a new dense (n, n) matrix of all similarities, as float64."""
        return _dense(self.data.copy())

    def _block(self, rows: Rows, columns: Rows) -> Matrix:
        if isinstance(self.data, np.ndarray):
            return self.data[np.ix_(rows, columns)]
        return select_columns(self.data[rows], columns)


Similarity: TypeAlias = Vectors | Scores
"""Any source of similarities. `Points` is a subclass of `Vectors`."""


def prepare(data: Any, measure: str = "cosine") -> Similarity:
    """Validate a user's matrix and convert it to the form that the algorithms read.

    Single precision is kept, and every other number type becomes double precision. Data that is
    already a `Similarity` is returned as it is.
    """
    if measure not in get_args(Measure):
        names = "cosine, dot, euclidean or precomputed"
        raise ValueError(f"similarity must be {names}, not {measure!r}")
    if isinstance(data, Vectors | Scores):
        return data
    matrix = _float_matrix(data)
    check_magnitude(matrix, measure)
    if measure == "precomputed":
        return Scores(_symmetrised(matrix))
    return as_vectors(_normalise_rows(matrix) if measure == "cosine" else matrix, measure)


def as_vectors(data: Matrix, measure: str) -> Vectors:
    """Wrap vectors that are already validated and normalised in the class for their measure."""
    return Points(data) if measure == "euclidean" else Vectors(data)


def with_new_items(
    similarity: Similarity, rows: Any, measure: str, factors: Floats | None = None
) -> Similarity:
    """Return a copy of a similarity source with m new items appended to its n items.

    Args:
        similarity: the source to copy.
        rows: a row for each new item, or a single one-dimensional row. A row is a vector or, for
            `Scores`, the scores against the n old items, optionally followed by the scores
            against the m new ones.
        measure: the measure that `similarity` was prepared with.
        factors: a weight for each column, by which new vectors are multiplied.
    """
    given: Any = rows if sparse.issparse(rows) else as_array(rows)
    if given.ndim == 1:
        given = given.reshape(1, -1)
    old, new = similarity.data, _float_matrix(given)
    n, m = len(similarity), new.shape[0]
    widths = [old.shape[1]] if isinstance(similarity, Vectors) else [n, n + m]
    if new.shape[1] not in widths:
        expected = " or ".join(map(str, widths))
        raise ValueError(f"a new row must have {expected} numbers, not {new.shape[1]}")
    is_dense = isinstance(old, np.ndarray)
    new = (_dense(new) if is_dense else sparse.csr_array(new)).astype(old.dtype)
    if isinstance(similarity, Scores):
        check_magnitude(new, measure)
        return Scores(_append_scores(old, new))
    if factors is not None:
        new = new * factors.astype(old.dtype)
    blocks = [old, prepare(new, measure).data]
    data = np.concatenate(blocks) if is_dense else sparse.vstack(blocks, format="csr")
    return type(similarity)(data)


def _append_scores(old: Matrix, new: Matrix) -> Matrix:
    """Border a square matrix with new rows. Scores among the new items default to 0."""
    n, m = old.shape[0], new.shape[0]
    with_old = new[:, :n]
    if new.shape[1] > n:
        among_new = _symmetrised(new[:, n:])
    else:
        among_new = sparse.csr_array((m, m), dtype=old.dtype)
    if isinstance(old, np.ndarray):
        return np.block([[old, with_old.T], [with_old, _dense(among_new).astype(old.dtype)]])
    return sparse.block_array([[old, with_old.T], [with_old, among_new]], format="csr")


def select_columns(matrix: Matrix, columns: Rows) -> Matrix:
    """Return `matrix[:, columns]` for a sparse matrix and distinct columns.

    The time depends on the number of entries, whereas SciPy's indexing pays for the whole width.
    """
    pairs = matrix.tocoo()
    order = np.argsort(columns)
    new_column = order[np.searchsorted(columns, pairs.col, sorter=order) % len(columns)]
    is_selected = columns[new_column] == pairs.col
    entries = (pairs.data[is_selected], (pairs.row[is_selected], new_column[is_selected]))
    return sparse.csr_array(entries, shape=(matrix.shape[0], len(columns)))


def _dense(block: Any) -> Floats:
    return np.asarray(block if isinstance(block, np.ndarray) else block.toarray(), np.float64)


def _float_matrix(data: Any) -> Matrix:
    """Convert data to a C-contiguous or CSR matrix of floats. Sparse data is always copied."""
    matrix: Any = data if sparse.issparse(data) else as_array(data)
    if matrix.ndim != 2 or matrix.shape[0] == 0:
        raise ValueError(
            f"data must be a matrix with one row for each item, not of shape {matrix.shape}"
        )
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"data must hold real numbers, not {matrix.dtype}")
    precision = np.float32 if matrix.dtype == np.float32 else np.float64
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, dtype=precision, copy=True)
        matrix.sum_duplicates()
        return matrix
    if matrix.flags.c_contiguous and matrix.dtype == precision:
        return np.asarray(matrix)
    copy = memmap.empty(matrix.shape, precision)
    copy[:] = matrix
    return copy


def _symmetrised(matrix: Any) -> Matrix:
    """Average away rounding differences from the transpose. Larger ones raise a ValueError."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"precomputed similarities must be square, not of shape {matrix.shape}")
    asymmetry = abs(matrix - matrix.T)
    largest = asymmetry.max()
    if largest > 1e-5 * abs(matrix).max():
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise ValueError(
            f"precomputed similarities must be symmetric, but [{i}, {j}] is {matrix[i, j]} "
            f"and [{j}, {i}] is {matrix[j, i]}"
        )
    if largest:
        matrix = (matrix + matrix.T) / 2
    return matrix if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix)


def _normalise_rows(matrix: Matrix) -> Matrix:
    """Scale each non-zero row to length 1: a dense matrix in a copy, a sparse one in place."""
    if isinstance(matrix, np.ndarray):
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix, dtype=np.float64))
        divisors = np.where(lengths > 0, lengths, 1).astype(matrix.dtype)[:, None]
        return np.divide(matrix, divisors, out=memmap.empty(matrix.shape, matrix.dtype))
    for start in range(0, matrix.shape[0], _NORMALISE_BLOCK_ROWS):
        bounds = matrix.indptr[start : start + _NORMALISE_BLOCK_ROWS + 1]
        values = matrix.data[bounds[0] : bounds[-1]]
        row = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        lengths = np.sqrt(np.bincount(row, values.astype(np.float64) ** 2))
        values /= np.where(lengths > 0, lengths, 1).astype(matrix.dtype)[row]
    return matrix
