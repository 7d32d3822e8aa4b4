"""How alike two items are.

There are three sources, each dense or sparse: `Vectors`, compared by dot product; `Points`, by
distance; and `Scores`, given pair by pair. All hold checked, finite data that is never written to.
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
"""A NumPy array or a SciPy `csr_array`, of float32 or float64. In builders, also `Centroids`."""

_BLOCK_ROWS = 20_000  # Bounds the temporaries, which are several times the entries' size.


@dataclass(frozen=True, slots=True, eq=False)
class Vectors:
    """One vector an item, (n, d). For cosine similarity they have length 1, or are zero."""

    data: Matrix

    def __len__(self) -> int:
        return int(self.data.shape[0])

    def take(self, rows: Rows) -> "Vectors":
        """The given items alone, renumbered from 0."""
        return type(self)(self.data[rows])

    def narrow(self) -> "Vectors":
        """The same similarities without the unused sparse columns, which SciPy pays for."""
        data = self.data
        if not sparse.issparse(data) or data.nnz >= data.shape[1]:
            return self
        used, indices = np.unique(data.indices, return_inverse=True)
        shape = (len(self), max(len(used), 1))
        return type(self)(sparse.csr_array((data.data, indices, data.indptr), shape=shape))

    def between(self, rows: Rows, columns: Rows) -> Floats:
        """The dense block of similarities, in double precision."""
        left, right = self.data[rows].astype(np.float64), self.data[columns].astype(np.float64)
        return _dense(left @ right.T)

    def matrix(self) -> Floats:
        """Every similarity, (n, n), in double precision. The caller may write to it."""
        data = self.data.astype(np.float64, copy=False)
        return _dense(data @ data.T)


@dataclass(frozen=True, slots=True, eq=False)
class Points(Vectors):
    """Vectors that are alike by 1 - their squared distance."""

    def between(self, rows: Rows, columns: Rows) -> Floats:
        both = Centroids.of(self.data[np.concatenate([rows, columns])])
        return both[: len(rows)].similarities(both[len(rows) :])

    def matrix(self) -> Floats:
        block = (points := Centroids.of(self.data)).similarities(points)
        return (block + block.T) / 2  # Rounding differs between the two halves.


@dataclass(frozen=True, slots=True, eq=False)
class Scores:
    """A symmetric (n, n) matrix. A pair absent from a sparse one counts as 0.

    The diagonal means nothing.
    """

    data: Matrix

    def __len__(self) -> int:
        return int(self.data.shape[0])

    def take(self, rows: Rows) -> "Scores":
        """The given items alone, renumbered from 0."""
        return Scores(self._block(rows, rows))

    def between(self, rows: Rows, columns: Rows) -> Floats:
        """The dense block of similarities, in double precision."""
        return _dense(self._block(rows, columns))

    def matrix(self) -> Floats:
        """Every similarity, (n, n), in double precision. The caller may write to it."""
        return _dense(self.data.copy())

    def _block(self, rows: Rows, columns: Rows) -> Matrix:
        if isinstance(self.data, np.ndarray):
            return self.data[np.ix_(rows, columns)]
        return select_columns(self.data[rows], columns)


Similarity: TypeAlias = Vectors | Scores


def prepare(data: Any, measure: str = "cosine") -> Similarity:
    """Check a user's matrix and put it in the form that the algorithms read.

    Single precision is kept; every other number type becomes double.
    """
    if measure not in get_args(Measure):
        names = "cosine, dot, euclidean or precomputed"
        raise ValueError(f"similarity must be {names}, not {measure!r}")
    if isinstance(data, Vectors | Scores):
        return data
    matrix = _real_matrix(data)
    check_magnitude(matrix, measure)
    if measure == "precomputed":
        return Scores(_symmetric(matrix))
    return as_vectors(_unit_rows(matrix) if measure == "cosine" else matrix, measure)


def as_vectors(data: Matrix, measure: str) -> Vectors:
    """For data that is prepared already."""
    return Points(data) if measure == "euclidean" else Vectors(data)


def extended(
    similarity: Similarity, rows: Any, measure: str, factors: Floats | None = None
) -> Similarity:
    """The same items, then more. A new row of scores may also hold those with the new items.

    New vectors are multiplied by `factors`, column by column.
    """
    given: Any = rows if sparse.issparse(rows) else as_array(rows)
    old, new = similarity.data, _real_matrix(given.reshape(1, -1) if given.ndim == 1 else given)
    n, m = len(similarity), new.shape[0]
    widths = [old.shape[1]] if isinstance(similarity, Vectors) else [n, n + m]
    if new.shape[1] not in widths:
        wanted = " or ".join(map(str, widths))
        raise ValueError(f"a new row must have {wanted} numbers, not {new.shape[1]}")
    is_dense = isinstance(old, np.ndarray)
    new = (_dense(new) if is_dense else sparse.csr_array(new)).astype(old.dtype)
    if isinstance(similarity, Vectors):
        both = [
            old,
            prepare(new if factors is None else new * factors.astype(old.dtype), measure).data,
        ]
        data = np.concatenate(both) if is_dense else sparse.vstack(both, format="csr")
        return type(similarity)(data)
    check_magnitude(new, measure)
    across = new[:, :n]
    among = (
        _symmetric(new[:, n:]) if new.shape[1] > n else sparse.csr_array((m, m), dtype=old.dtype)
    )
    if is_dense:
        return Scores(np.block([[old, across.T], [across, _dense(among).astype(old.dtype)]]))
    return Scores(sparse.block_array([[old, across.T], [across, among]], format="csr"))


def select_columns(matrix: Matrix, columns: Rows) -> Matrix:
    """Distinct columns of a sparse matrix, at the cost of its entries; SciPy's is its width."""
    pairs = matrix.tocoo()
    order = np.argsort(columns)
    found = order[np.searchsorted(columns, pairs.col, sorter=order) % len(columns)]
    kept = columns[found] == pairs.col
    entries = (pairs.data[kept], (pairs.row[kept], found[kept]))
    return sparse.csr_array(entries, shape=(matrix.shape[0], len(columns)))


def _dense(block: Any) -> Floats:
    return np.asarray(block if isinstance(block, np.ndarray) else block.toarray(), np.float64)


def _real_matrix(data: Any) -> Matrix:
    matrix: Any = data if sparse.issparse(data) else as_array(data)
    if matrix.ndim != 2 or matrix.shape[0] == 0:
        raise ValueError(f"data must be a matrix with one row an item, not of shape {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"data must hold real numbers, not {matrix.dtype}")
    precision = np.float32 if matrix.dtype == np.float32 else np.float64
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, dtype=precision, copy=True)
        matrix.sum_duplicates()
        return matrix
    if matrix.flags.c_contiguous and matrix.dtype == precision:
        return np.asarray(matrix)
    (copy := memmap.empty(matrix.shape, precision))[:] = matrix
    return copy


def _symmetric(matrix: Any) -> Matrix:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"precomputed similarities must be square, not of shape {matrix.shape}")
    gap = abs(matrix - matrix.T)
    widest = gap.max()
    if widest > 1e-5 * abs(matrix).max():
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise ValueError(
            f"precomputed similarities must be symmetric, but [{i}, {j}] is {matrix[i, j]} "
            f"and [{j}, {i}] is {matrix[j, i]}"
        )
    if widest:
        matrix = (matrix + matrix.T) / 2
    return matrix if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix)


def _unit_rows(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix, dtype=np.float64))
        divisors = np.where(lengths > 0, lengths, 1).astype(matrix.dtype)[:, None]
        return np.divide(matrix, divisors, out=memmap.empty(matrix.shape, matrix.dtype))
    for start in range(0, matrix.shape[0], _BLOCK_ROWS):
        bounds = matrix.indptr[start : start + _BLOCK_ROWS + 1]
        values = matrix.data[bounds[0] : bounds[-1]]
        row = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        lengths = np.sqrt(np.bincount(row, values.astype(np.float64) ** 2))
        values /= np.where(lengths > 0, lengths, 1).astype(matrix.dtype)[row]
    return matrix
