"""Vectors and linkage matrices in NumPy's and SciPy's files. Nothing is ever unpickled."""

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
from clustermend_worker.files.reading.messages import damaged, listed, shown
from clustermend_worker.files.reading.numbers import as_vector
from clustermend_worker.files.reading.opening import Opened, opened
from clustermend_worker.files.reading.text_file import TextFile

_NPY, _NPZ = b"\x93NUMPY", b"PK\x03\x04"
_NUMBER = re.compile(r"(?:^|[\s,;\[])\d[-+.e\d]*+(?![^\s,;\]])")
_DAMAGE = (ValueError, KeyError, TypeError, RuntimeError, TokenError, zipfile.BadZipFile)
_Check: TypeAlias = Callable[[tuple[int, ...], int], None]
"""Refuses a shape, given the most dimensions allowed, before any number is read."""


def is_array(file: Opened) -> bool:
    """Whether it is a .npy file, or an archive that starts with one."""
    head = file.head(300)
    return head.startswith(_NPY) or (head.startswith(_NPZ) and b".npy" in head)


def read_vectors(file: Opened, items: Items) -> Matrix:
    """A matrix with a row for each item."""
    ids = items.ids

    def check(shape: tuple[int, ...], most: int) -> None:
        if len(shape) != 2 or not shape[1]:
            raise UserError(f"{file.name} has the shape {shape}, not (items, dimensions)")
        if shape[0] != len(ids):
            hint = "; transpose it" if shape[1] == len(ids) else ""
            raise UserError(
                f"{file.name} has {shape[0]:,} vectors, but {items.file} has {len(ids):,} items; "
                f"it needs one for each, in the same order{hint}"
            )
        if shape[1] > most and shape[1] != shape[0]:
            raise UserError(f"{file.name} has {shape[1]:,} dimensions; the limit is {most:,}")

    matrix = _matrix(file, check)
    if bad := first_bad_number(matrix):
        item = shown(ids[bad.row])
        raise UserError(f"{file.name}: row {bad.row}, the vector of {item}, holds {bad}")
    return matrix


def read_linkage(path: Path, items: int) -> Linkage:
    """A linkage matrix from `numpy.save` or `numpy.savetxt`."""

    def check(shape: tuple[int, ...], _: int) -> None:
        if shape != (items - 1, 4):
            raise UserError(
                f"{file.name}: a linkage matrix over {items} items has shape ({items - 1}, 4), "
                f"not {shape}"
            )

    with opened(path) as file:
        binary = file.head(6).startswith((_NPY, _NPZ))
        matrix = _matrix(file, check) if binary else _written_linkage(file)
    try:
        return checked_linkage(matrix, items)
    except ValueError as error:
        raise UserError(f"{file.name}: {error}") from None


def _matrix(file: Opened, check: _Check) -> Matrix:
    try:
        if file.head(6) == _NPY:
            return _dense(file.name, file.rewound(), check)
        with zipfile.ZipFile(file.rewound()) as archive:
            names = archive.namelist()
            if "format.npy" in names:
                return _sparse(file, archive, check)
            if len(names) != 1:
                arrays = listed([name.removesuffix(".npy") for name in names])
                raise UserError(f"{file.name} holds the arrays {arrays}; save the matrix alone")
            with archive.open(names[0]) as member:
                return _dense(file.name, member, check)
    except _DAMAGE as error:
        raise damaged(file.name, error) from None
    except MemoryError:
        raise UserError(f"{file.name} does not fit in this machine's memory") from None


def _dense(name: str, stream: IO[bytes], check: _Check) -> Matrix:
    old = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(stream)
    _require_numbers(name, dtype)
    check(shape, MAX_DIMENSIONS)
    count = shape[0] * shape[1]
    order: Literal["F", "C"] = "F" if by_columns else "C"
    is_large = count * dtype.itemsize >= memmap.LARGE
    if is_large and isinstance(stream, io.BufferedReader) and dtype == _precision(dtype):
        return np.asarray(np.memmap(stream, dtype, "r", stream.tell(), shape, order))
    values = memmap.empty((count,), _precision(dtype))
    for start in range(0, len(values), 1 << 20):
        block = values[start : start + (1 << 20)]
        if len(data := stream.read(len(block) * dtype.itemsize)) < len(block) * dtype.itemsize:
            raise EOFError("it ends before its last row")
        block[:] = np.frombuffer(data, dtype)
    return values.reshape(shape, order=order)


def _sparse(file: Opened, archive: zipfile.ZipFile, check: _Check) -> Matrix:
    with archive.open("shape.npy") as member:
        check(tuple(npy.read_array(member).tolist()), MAX_SPARSE_DIMENSIONS)
    matrix = sparse.load_npz(file.rewound())
    _require_numbers(file.name, matrix.dtype)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # An index out of bounds would crash SciPy's C code.
    return sparse.csr_array(matrix, dtype=_precision(matrix.dtype))


def _require_numbers(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        what = "pickled objects" if dtype.hasobject else f"values of type {dtype}"
        raise UserError(
            f"{name} holds {what}, not real numbers: save numpy.stack(vectors), "
            "or a sparse matrix with scipy.sparse.save_npz"
        )


def _precision(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _written_linkage(file: Opened) -> Linkage:
    """Rows of four numbers, with any title or header above them, and any quotes, left out."""
    rows: list[Floats] = []
    for number, written in enumerate(TextFile(file).lines(), 1):
        line = written.replace('"', "").strip().rstrip(",;")
        title = not rows and len(_NUMBER.findall(line)) < 3
        if title or not line or line.startswith("#"):
            continue
        try:
            rows.append(row := as_vector(line))
            if len(row) != 4:
                raise ValueError(f"holds {len(row)} numbers, not 4")
            if bad := first_bad_number(row[None]):
                raise ValueError(f"holds {bad}")
        except ValueError as error:
            raise UserError(f"{file.name}, line {number}: the row {error}") from None
    return np.array(rows, np.float64).reshape(-1, 4)
