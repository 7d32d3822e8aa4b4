"""Reading vectors and linkage matrices from NumPy and SciPy files.

Nothing is ever unpickled, because a pickle can run arbitrary code.
"""

import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, Literal, TypeAlias

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from clustermend.data import memmap
from clustermend.data.arrays import Floats, Linkage
from clustermend.data.magnitude import first_bad_number
from clustermend.data.similarity import Matrix
from clustermend.trees.tree import checked_linkage
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.items import Items
from clustermend_worker.files.reading.limits import MAX_DIMENSIONS, MAX_SPARSE_DIMENSIONS
from clustermend_worker.files.reading.messages import damaged_error, show_list, show_value
from clustermend_worker.files.reading.numbers import as_vector
from clustermend_worker.files.reading.opening import OpenFile, open_file
from clustermend_worker.files.reading.text_file import TextFile

_NPY_MAGIC = b"\x93NUMPY"
_NPZ_MAGIC = b"PK\x03\x04"  # An .npz file is a ZIP archive.
_NUMBER = re.compile(r"(?:^|[\s,;\[])\d[-+.e\d]*+(?![^\s,;\]])")
_DAMAGED_FILE_ERRORS = (
    ValueError,
    KeyError,
    TypeError,
    RuntimeError,
    TokenError,
    zipfile.BadZipFile,
)
_BLOCK_VALUES = 1 << 20
"""The number of values converted at a time, so that no second copy of the matrix is needed."""

_ShapeCheck: TypeAlias = Callable[[tuple[int, ...], int], None]
"""A function that takes a matrix's shape and the limit on dimensions, and may raise `UserError`.

It is called before any value is read, so a matrix of the wrong shape takes no memory.
"""


def is_array(file: OpenFile) -> bool:
    """Return whether the file is a .npy file, or an archive that starts with one."""
    head = file.head(300)
    return head.startswith(_NPY_MAGIC) or (head.startswith(_NPZ_MAGIC) and b".npy" in head)


def read_vectors(file: OpenFile, items: Items) -> Matrix:
    """Read a dense or sparse matrix, and check that it has one valid row for each item."""
    ids = items.ids

    def check_shape(shape: tuple[int, ...], max_dimensions: int) -> None:
        if len(shape) != 2 or not shape[1]:
            raise UserError(f"{file.name} has the shape {shape}, not (items, dimensions)")
        if shape[0] != len(ids):
            hint = "; transpose it" if shape[1] == len(ids) else ""
            raise UserError(
                f"{file.name} has {shape[0]:,} vectors, but {items.file} has {len(ids):,} items; "
                f"it needs one for each, in the same order{hint}"
            )
        # A square matrix may hold precomputed similarities, which need a column for each item.
        if shape[1] > max_dimensions and shape[1] != shape[0]:
            raise UserError(
                f"{file.name} has {shape[1]:,} dimensions; the limit is {max_dimensions:,}"
            )

    matrix = _read_matrix(file, check_shape)
    if bad := first_bad_number(matrix):
        item = show_value(ids[bad.row])
        raise UserError(f"{file.name}: row {bad.row}, the vector of {item}, holds {bad}")
    return matrix


def read_linkage(path: Path, item_count: int) -> Linkage:
    """Read and check a linkage matrix that was written by `numpy.save` or `numpy.savetxt`."""

    def check_shape(shape: tuple[int, ...], _: int) -> None:
        if shape != (item_count - 1, 4):
            raise UserError(
                f"{file.name}: a linkage matrix over {item_count} items has shape "
                f"({item_count - 1}, 4), not {shape}"
            )

    with open_file(path) as file:
        is_binary = file.head(6).startswith((_NPY_MAGIC, _NPZ_MAGIC))
        matrix = _read_matrix(file, check_shape) if is_binary else _read_text_linkage(file)
    try:
        return checked_linkage(matrix, item_count)
    except ValueError as error:
        raise UserError(f"{file.name}: {error}") from None


def _read_matrix(file: OpenFile, check_shape: _ShapeCheck) -> Matrix:
    """Read a .npy file, an .npz file of one dense array, or an .npz file of a sparse matrix."""
    try:
        if file.head(6) == _NPY_MAGIC:
            return _read_dense(file.name, file.rewound(), check_shape)
        with zipfile.ZipFile(file.rewound()) as archive:
            names = archive.namelist()
            if "format.npy" in names:
                return _read_sparse(file, archive, check_shape)
            if len(names) != 1:
                arrays = show_list([name.removesuffix(".npy") for name in names])
                raise UserError(f"{file.name} holds the arrays {arrays}; save the matrix alone")
            with archive.open(names[0]) as member:
                return _read_dense(file.name, member, check_shape)
    except _DAMAGED_FILE_ERRORS as error:
        raise damaged_error(file.name, error) from None
    except MemoryError:
        raise UserError(f"{file.name} does not fit in this machine's memory") from None


def _read_dense(name: str, stream: IO[bytes], check_shape: _ShapeCheck) -> Matrix:
    """Read a stream in the .npy format as a matrix of float32 or float64."""
    is_version_1 = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    shape, is_column_major, dtype = read_header(stream)
    _require_numbers(name, dtype)
    check_shape(shape, MAX_DIMENSIONS)
    count = shape[0] * shape[1]
    order: Literal["F", "C"] = "F" if is_column_major else "C"

    # A large, uncompressed file that needs no conversion is memory-mapped instead of copied.
    is_large = count * dtype.itemsize >= memmap.MIN_MAPPED_BYTES
    if is_large and isinstance(stream, io.BufferedReader) and dtype == _float_type(dtype):
        return np.asarray(np.memmap(stream, dtype, "r", stream.tell(), shape, order))

    values = memmap.empty((count,), _float_type(dtype))
    for start in range(0, len(values), _BLOCK_VALUES):
        block = values[start : start + _BLOCK_VALUES]
        block_bytes = len(block) * dtype.itemsize
        data = stream.read(block_bytes)
        if len(data) < block_bytes:
            raise EOFError("it ends before its last row")
        block[:] = np.frombuffer(data, dtype)
    return values.reshape(shape, order=order)


def _read_sparse(file: OpenFile, archive: zipfile.ZipFile, check_shape: _ShapeCheck) -> Matrix:
    with archive.open("shape.npy") as member:
        check_shape(tuple(npy.read_array(member).tolist()), MAX_SPARSE_DIMENSIONS)
    matrix = sparse.load_npz(file.rewound())
    _require_numbers(file.name, matrix.dtype)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # An index out of bounds would crash SciPy's C code.
    return sparse.csr_array(matrix, dtype=_float_type(matrix.dtype))


def _require_numbers(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        content = "pickled objects" if dtype.hasobject else f"values of type {dtype}"
        raise UserError(
            f"{name} holds {content}, not real numbers: save numpy.stack(vectors), "
            "or a sparse matrix with scipy.sparse.save_npz"
        )


def _float_type(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    """Return float32 if it holds every value of `dtype` exactly, and otherwise float64."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _read_text_linkage(file: OpenFile) -> Linkage:
    """Read lines of four numbers. Quotes, comments, and a title or header on top are ignored."""
    rows: list[Floats] = []
    for number, raw_line in enumerate(TextFile(file).lines(), 1):
        line = raw_line.replace('"', "").strip().rstrip(",;")
        is_title = not rows and len(_NUMBER.findall(line)) < 3
        if is_title or not line or line.startswith("#"):
            continue
        try:
            row = as_vector(line)
            if len(row) != 4:
                raise ValueError(f"holds {len(row)} numbers, not 4")
            if bad := first_bad_number(row[None]):
                raise ValueError(f"holds {bad}")
        except ValueError as error:
            raise UserError(f"{file.name}, line {number}: the row {error}") from None
        rows.append(row)
    return np.array(rows, np.float64).reshape(-1, 4)
