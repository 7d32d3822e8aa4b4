"""A clustering as bytes: a NumPy archive of plain arrays, one of which holds JSON."""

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
_DAMAGE = OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, SyntaxError
_SPARSE_PARTS = "data", "indices", "indptr"


def pack(facts: Mapping[str, Any], arrays: Mapping[str, Matrix]) -> bytes:
    """`arrays` may be dense, sparse or None."""
    plain: dict[str, Any] = {}
    for name, array in arrays.items():
        if sparse.issparse(array):
            plain |= {f"{name}.{part}": getattr(array, part) for part in (*_SPARSE_PARTS, "shape")}
        elif array is not None:
            plain[name] = array
    text = json.dumps({"format": FORMAT, "arrays": sorted(plain), **facts}, default=_refuse)
    np.savez(file := io.BytesIO(), facts=np.frombuffer(text.encode(), np.uint8), **plain)
    return file.getvalue()


def unpack(data: bytes) -> tuple[dict[str, Any], dict[str, Matrix]]:
    """The inverse of `pack`, but that tuples come back as lists."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        facts = json.loads(arrays.pop("facts").tobytes())
        if facts["format"] <= FORMAT and sorted(arrays) != facts.pop("arrays"):
            raise ValueError
    except (*_DAMAGE, zipfile.BadZipFile, TokenError):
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
    """An id as it was before JSON."""
    return tuple(map(hashable, id_)) if isinstance(id_, list) else id_


def _refuse(value: object) -> None:
    raise TypeError(f"only ids that are text, numbers or tuples can be saved, not {value!r}")
