"""The exact k-nearest-neighbour lists of all items, found without holding an n × n matrix.

The similarity matrix is computed in square *tiles*. Each tile updates the lists of its rows and
columns, and is then dropped. A list's *floor* is the similarity of its last entry, which a
candidate must exceed to get in.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask, Rows
from clustermend.data.similarity import Matrix, Scores, Similarity
from clustermend.trees.builders.products import TILE, products, tiles
from clustermend.trees.builders.progress import Progress, silent
from clustermend.trees.builders.tasks import run_tasks

# A large input is cut into about this many blocks of rows, and a task compares two blocks. So each
# row is sent to about this many tasks, which bounds the traffic to a remote executor.
_TARGET_BLOCK_COUNT = 16


class Neighbours(NamedTuple):
    """A list of k neighbours for each of n items, the most similar first.

    Attributes:
        rows: the neighbours, (n, k).
        similarity: their similarities, (n, k). An unused entry has -inf.
    """

    rows: Ints
    similarity: Floats

    @classmethod
    def empty(cls, n: int, k: int, like: Matrix) -> "Neighbours":
        """Return n empty lists, whose similarities have the dtype of `like`."""
        return cls(np.zeros((n, k), np.int32), np.full((n, k), -np.inf, like.dtype))

    def update(self, rows: Rows | slice, candidates: Ints, values: Floats) -> None:
        """Merge candidates into the lists of `rows`. In a tie, the entry already listed stays."""
        values = np.hstack([self.similarity[rows], values])
        candidates = np.hstack([self.rows[rows], candidates])
        best = np.argsort(-values, axis=1, kind="stable")[:, : self.rows.shape[1]]
        self.similarity[rows] = np.take_along_axis(values, best, 1)
        self.rows[rows] = np.take_along_axis(candidates, best, 1)


Search: TypeAlias = Callable[[Similarity, int, Progress], Neighbours]
"""A function that finds k neighbours of every item. No item is its own neighbour."""


def exact_neighbours(similarity: Similarity, k: int, progress: Progress = silent) -> Neighbours:
    """Return the exact k nearest neighbours of every item.

    For vectors, each pair is computed once and offered to the lists of both of its items.
    """
    data, n = similarity.data, len(similarity)
    if isinstance(similarity, Scores):
        if isinstance(data, np.ndarray):
            return _nearest_in_dense_scores(data, k)
        return _nearest_in_sparse_scores(data, k)
    lists = Neighbours.empty(n, k, data)
    block_size = TILE * max(n // (TILE * _TARGET_BLOCK_COUNT), 1)
    comparisons = list(_block_comparisons(tiles(n, block_size)))

    def task(blocks: list[slice]) -> tuple[list[Matrix], list[Floats], int]:
        # Floors only save work. If they are stale when the task runs, the lists come out the same.
        floors = [lists.similarity[block, -1].copy() for block in blocks]
        return [data[block] for block in blocks], floors, k

    for number, results in enumerate(run_tasks(_compare_blocks, map(task, comparisons))):
        blocks = comparisons[number]
        for block, other_block, result in zip(blocks, blocks[::-1], results, strict=True):
            lists.update(block, result.rows + other_block.start, result.similarity)
        progress((number + 1) / len(comparisons))
    return lists


def _block_comparisons(blocks: list[slice]) -> Iterator[list[slice]]:
    """Yield each block alone, and then each pair of blocks.

    The pairs go outwards from the diagonal. If the data is sorted, the best candidates then come
    first and raise the floors early.
    """
    for block in blocks:
        yield [block]
    for distance in range(1, len(blocks)):
        for left, right in zip(blocks, blocks[distance:], strict=False):
            yield [left, right]


def _compare_blocks(blocks: list[Matrix], floors: list[Floats], k: int) -> list[Neighbours]:
    """Return, for each of two blocks, its rows' nearest neighbours in the other block.

    A single block is compared with itself. Only neighbours above a row's floor are listed. An
    unused entry holds row 0 at the floor, and loses the tie in the caller's `Neighbours.update`.
    """
    lists = [
        Neighbours(np.zeros((len(floor), k), np.int32), floor[:, None].repeat(k, 1))
        for floor in floors
    ]
    left, right = blocks[0], blocks[-1]
    is_single_block = len(blocks) == 1
    for number, rows in enumerate(tiles(left.shape[0])):
        # A block's products with itself are symmetric, so the tiles below the diagonal are skipped.
        first_tile = number if is_single_block else 0
        for columns in tiles(right.shape[0])[first_tile:]:
            tile = products(left[rows], right[columns])
            if is_single_block and rows == columns:
                np.fill_diagonal(tile, -np.inf)
            else:
                _update_from_tile(lists[-1], columns, rows, tile.T)
            _update_from_tile(lists[0], rows, columns, tile)
    return lists


def _nearest_in_dense_scores(scores: Floats, k: int) -> Neighbours:
    lists = Neighbours.empty(len(scores), k, scores)
    parts = tiles(len(scores))
    for rows, columns in product(parts, parts):
        tile = np.array(scores[rows, columns])
        if rows == columns:
            np.fill_diagonal(tile, -np.inf)
        _update_from_tile(lists, rows, columns, tile)
    return lists


def _nearest_in_sparse_scores(scores: Matrix, k: int) -> Neighbours:
    """List each row's k best positive scores. Other scores are no better than an absent pair."""
    pairs = scores.tocoo()
    is_useful = (pairs.data > 0) & (pairs.row != pairs.col)
    row, column, score = pairs.row[is_useful], pairs.col[is_useful], pairs.data[is_useful]
    order = np.lexsort((-score, row))
    rank = _index_within_row(row[order], scores.shape[0])
    best, rank = order[rank < k], rank[rank < k]
    lists = Neighbours.empty(scores.shape[0], k, scores)
    lists.rows[row[best], rank] = column[best]
    lists.similarity[row[best], rank] = score[best]
    return lists


def nearest_outside(data: Matrix, window: Rows) -> tuple[Rows, Floats]:
    """Return, for each row in `window`, the most similar row outside it and their similarity.

    If no row is outside, each row gets itself, at similarity -inf.
    """
    window_data = data[window]
    is_inside = np.zeros(data.shape[0], bool)
    is_inside[window] = True
    best_rows = window.copy()
    best_values = np.full(len(window), -np.inf, data.dtype)
    for part in tiles(data.shape[0]):
        block = products(window_data, data[part])
        block[:, is_inside[part]] = -np.inf
        column = block.argmax(axis=1)
        value = block[np.arange(len(block)), column]
        is_better = value > best_values
        best_rows[is_better] = part.start + column[is_better]
        best_values[is_better] = value[is_better]
    return best_rows, best_values


def _update_from_tile(lists: Neighbours, rows: slice, columns: slice, tile: Floats) -> None:
    """Update the lists of `rows` from the tile of their similarities to `columns`."""
    k = lists.rows.shape[1]
    # The floors are copied, because comparing with a strided column is slow.
    floor = np.ascontiguousarray(lists.similarity[rows, -1])
    candidates, values = _select_candidates(tile, floor, k)
    lists.update(rows, candidates + columns.start, values)


def _select_candidates(tile: Floats, floor: Floats, k: int) -> tuple[Ints, Floats]:
    """Return a few columns for each row, with their values, that include its k best above `floor`.

    This is the inner loop of the search, so it avoids sorting or partitioning whole rows. Rows
    with fewer candidates than others are padded with the value -inf.
    """
    height, width = tile.shape
    if width <= 4 * k:
        return np.broadcast_to(np.arange(width), tile.shape), tile

    # Mark the candidates, and narrow them down while they exceed the rows' total capacity.
    capacity = 2 * k
    is_candidate = tile > floor[:, None]
    if np.count_nonzero(is_candidate) > capacity * height:
        is_candidate &= tile >= _kth_best_lower_bound(tile, k)[:, None]
    if np.count_nonzero(is_candidate) > capacity * height:
        # Only ties can leave so many. In such a row, mark just one more than the capacity, which
        # is enough to send the row to the slower search below.
        tied = np.flatnonzero(is_candidate.sum(axis=1) > capacity)
        is_candidate[tied] = np.arange(width) <= capacity

    # Pack each row's candidates to the left.
    row, column = _nonzero_by_row(is_candidate)
    index = _index_within_row(row, height)
    overflowing = row[index == capacity]
    fits = index < capacity
    row, column, index = row[fits], column[fits], index[fits]
    columns = np.zeros((height, index.max(initial=0) + 1), np.int32)
    values = np.full(columns.shape, -np.inf, tile.dtype)
    columns[row, index] = column
    values[row, index] = tile[row, column]

    # In the rows that overflowed, take the best k one by one. np.partition is usually faster, but
    # not among thousands of ties.
    for part in tiles(len(overflowing), 128):
        rows = overflowing[part]
        remaining = tile[rows]
        every_row = np.arange(len(rows))
        values[rows] = -np.inf
        for rank in range(k):
            best = remaining.argmax(axis=1)
            columns[rows, rank] = best
            values[rows, rank] = remaining[every_row, best]
            remaining[every_row, best] = -np.inf
    return columns, values


def _kth_best_lower_bound(tile: Floats, k: int) -> Floats:
    """Return a value for each row that at least k of its entries reach, and usually few more.

    The columns are dealt into 4k sets, and the bound is the kth largest of the sets' maxima.
    """
    used_width = tile.shape[1] - tile.shape[1] % (4 * k)
    maxima = tile[:, :used_width].reshape(len(tile), -1, 4 * k).max(axis=1)
    return np.sort(maxima, axis=1)[:, -k]


def _nonzero_by_row(mask: Mask) -> tuple[Ints, Ints]:
    """Return what `np.nonzero` does for a tile's mask, but faster, by scanning in memory order."""
    height, width = mask.shape
    if mask.flags.c_contiguous:
        row, column = np.divmod(np.flatnonzero(mask), width)
        return row, column
    column, row = np.divmod(np.flatnonzero(mask.T), height)
    # A tile's row numbers fit in 16 bits, for which NumPy's stable sort is a radix sort.
    by_row = np.argsort(row.astype(np.int16), kind="stable")
    return row[by_row], column[by_row]


def _index_within_row(row: Ints, height: int) -> Ints:
    """Return, for entries sorted by row, how many entries of the same row come before each."""
    counts = np.bincount(row, minlength=height)
    return np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
