"""The choice of a neighbour index, by the kind and the amount of the vectors."""

from collections.abc import Iterable
from importlib.util import find_spec

from clustermend.neighbours.dense_index import CellIndex, FlatIndex
from clustermend.neighbours.index import Chunk, NeighbourIndex
from clustermend.neighbours.point_index import PointIndex
from clustermend.neighbours.sparse_index import InvertedIndex

# Dense vectors that are within either limit are searched by brute force, which is exact and needs
# no training.
_MAX_BRUTE_FORCE_NUMBERS = 2_000_000
_MAX_BRUTE_FORCE_ITEMS = 20_000
# A search by distance does extra work for each item, which is counted as this many more dimensions.
_DISTANCE_OVERHEAD = 64


def make_index(
    chunks: Iterable[Chunk], items: int, width: int, is_sparse: bool, by_distance: bool = False
) -> NeighbourIndex:
    """Build the index that suits the given vectors.

    Args:
        chunks: the rows and their vectors. They should not be sorted by content, because a large
            index is trained on the first chunks.
        items: roughly how many vectors there are.
        width: the number of dimensions.
        is_sparse: whether the vectors are sparse.
        by_distance: whether to compare by Euclidean distance instead of by dot product.
    """
    cost_per_item = width + _DISTANCE_OVERHEAD if by_distance else width
    is_large = items * cost_per_item > _MAX_BRUTE_FORCE_NUMBERS and items > _MAX_BRUTE_FORCE_ITEMS
    if is_large and not is_sparse and find_spec("faiss"):
        return CellIndex(chunks, items, width, by_distance)
    if by_distance:
        return PointIndex(chunks)
    return InvertedIndex(chunks, width) if is_sparse else FlatIndex(chunks, width)
