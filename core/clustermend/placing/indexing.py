"""Choosing the neighbour index for some vectors."""

from collections.abc import Iterable
from importlib.util import find_spec

from clustermend.placing.dense_index import CellIndex, FlatIndex
from clustermend.placing.index import Chunk, NeighbourIndex
from clustermend.placing.sparse_index import InvertedIndex

# Up to so many numbers, dense vectors are all compared. That is exact, and needs no training.
_FLAT_NUMBERS, _FLAT_ITEMS = 2_000_000, 20_000


def make_index(chunks: Iterable[Chunk], items: int, width: int, is_sparse: bool) -> NeighbourIndex:
    """An index of about so many vectors. The chunks should be in no particular order."""
    if is_sparse:
        return InvertedIndex(chunks, width)
    if items * width > _FLAT_NUMBERS and items > _FLAT_ITEMS and find_spec("faiss"):
        return CellIndex(chunks, items, width)
    return FlatIndex(chunks, width)
