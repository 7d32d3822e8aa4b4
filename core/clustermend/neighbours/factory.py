"""Choosing the neighbour index for some vectors."""

from collections.abc import Iterable
from importlib.util import find_spec

from clustermend.neighbours.dense_index import CellIndex, FlatIndex
from clustermend.neighbours.index import Chunk, NeighbourIndex
from clustermend.neighbours.point_index import PointIndex
from clustermend.neighbours.sparse_index import InvertedIndex

# Up to so many numbers, dense vectors are all compared. That is exact, and needs no training.
_FLAT_NUMBERS, _FLAT_ITEMS = 2_000_000, 20_000


def make_index(
    chunks: Iterable[Chunk], items: int, width: int, is_sparse: bool, by_distance: bool = False
) -> NeighbourIndex:
    """An index of about so many vectors. The chunks should be in no particular order."""
    is_large = items * (width + 64 * by_distance) > _FLAT_NUMBERS and items > _FLAT_ITEMS
    if is_large and not is_sparse and find_spec("faiss"):
        return CellIndex(chunks, items, width, by_distance)
    if by_distance:
        return PointIndex(chunks)
    return InvertedIndex(chunks, width) if is_sparse else FlatIndex(chunks, width)
