"""The format of `Clustering.to_bytes()`: a NumPy archive of plain arrays, with no pickles.

The array named "facts" holds JSON with everything that is not an array. A sparse matrix is stored
as its CSR arrays. Saved clusterings must keep opening, so no key may be renamed.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from tokenize import TokenError
from typing import Any

import numpy as np
from scipy import sparse

from clustermend.data.similarity import Matrix

FORMAT = 1
"""The format version that this release writes, and the highest that it reads."""

# Reading a damaged archive can raise any of these, depending on where the damage is.
_DAMAGE_ERRORS = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    SyntaxError,
    zipfile.BadZipFile,
    TokenError,
)
_SPARSE_PARTS = "data", "indices", "indptr"


def pack(facts: Mapping[str, Any], arrays: Mapping[str, Matrix]) -> bytes:
    """Serialize JSON values and arrays. An array may be dense, sparse, or None to omit it."""
    dense: dict[str, Any] = {}
    for name, array in arrays.items():
        if sparse.issparse(array):
            dense |= {f"{name}.{part}": getattr(array, part) for part in (*_SPARSE_PARTS, "shape")}
        elif array is not None:
            dense[name] = array
    text = json.dumps({"format": FORMAT, "arrays": sorted(dense), **facts}, default=_reject_id)
    file = io.BytesIO()
    np.savez(file, facts=np.frombuffer(text.encode(), np.uint8), **dense)
    return file.getvalue()


def unpack(data: bytes) -> tuple[dict[str, Any], dict[str, Matrix]]:
    """Return the JSON values and the arrays that `pack` was given. Tuples come back as lists.

    Raises ValueError if the bytes are damaged or are in a newer format.
    """
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        facts = json.loads(arrays.pop("facts").tobytes())
        if facts["format"] <= FORMAT and sorted(arrays) != facts.pop("arrays"):
            raise ValueError  # An array is missing or misnamed.
    except _DAMAGE_ERRORS:
        raise ValueError("these bytes are not from Clustering.to_bytes(), or are damaged") from None
    if facts["format"] > FORMAT:
        raise ValueError(
            f"this clustering is in format {facts['format']}, and this clustermend reads up to "
            f"format {FORMAT}: upgrade clustermend"
        )
    for name in [name.removesuffix(".shape") for name in arrays if name.endswith(".shape")]:
        parts = tuple(arrays.pop(f"{name}.{part}") for part in _SPARSE_PARTS)
        arrays[name] = sparse.csr_array(parts, shape=tuple(arrays.pop(f"{name}.shape")))
    return facts, arrays


def hashable(id_: Any) -> Any:
    """Restore an id that was read from JSON, by turning lists back into tuples."""
    return tuple(map(hashable, id_)) if isinstance(id_, list) else id_


def _reject_id(value: object) -> None:
    """Raise the error for an id that JSON cannot represent."""
    raise TypeError(f"only ids that are text, numbers or tuples can be saved, not {value!r}")
