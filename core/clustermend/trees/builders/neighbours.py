"""Each item's most similar others, found without holding an n × n matrix."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.similarity import Matrix, Scores, Similarity
from clustermend.trees.builders.products import TILE, products, tiles
from clustermend.trees.builders.progress import Progress, silent
from clustermend.trees.builders.tasks import run_tasks

_BLOCKS = 16  # A task compares two blocks of rows, so each row travels about this many times.


class Neighbours(NamedTuple):
    """Two (n, k) arrays, most similar first. An empty place has similarity -inf."""

    rows: Ints
    similarity: Floats

    @classmethod
    def empty(cls, n: int, k: int, like: Matrix) -> "Neighbours":
        return cls(np.zeros((n, k), np.int32), np.full((n, k), -np.inf, like.dtype))

    def take_in(self, rows: Rows | slice, others: Ints, values: Floats) -> None:
        """Offer further candidates to some rows' lists. In a tie the earlier stays."""
        values = np.hstack([self.similarity[rows], values])
        others = np.hstack([self.rows[rows], others])
        best = np.argsort(-values, axis=1, kind="stable")[:, : self.rows.shape[1]]
        self.similarity[rows] = np.take_along_axis(values, best, 1)
        self.rows[rows] = np.take_along_axis(others, best, 1)


Search: TypeAlias = Callable[[Similarity, int, Progress], Neighbours]
"""Finds k neighbours of every item, itself excluded."""


def nearest(similarity: Similarity, k: int, progress: Progress = silent) -> Neighbours:
    """The exact k nearest. Each pair is computed once, and offered to both of its items."""
    data, n = similarity.data, len(similarity)
    if isinstance(similarity, Scores):
        return _best_given(data, k) if isinstance(data, np.ndarray) else _best_stored(data, k)
    found, blocks = Neighbours.empty(n, k, data), tiles(n, TILE * max(n // (TILE * _BLOCKS), 1))
    # Outwards from the diagonal: if the data is sorted, the best candidates then come first.
    pairs = [ab for step in range(len(blocks)) for ab in zip(blocks, blocks[step:], strict=False)]
    sides = [[*dict.fromkeys([(a.start, a.stop), (b.start, b.stop)])] for a, b in pairs]
    # A floor only saves work. However old it is when its task runs, the lists come out the same.
    tasks = (
        ([data[a:b] for a, b in both], [found.similarity[a:b, -1].copy() for a, b in both], k)
        for both in sides
    )
    for done, lists in enumerate(run_tasks(_between, tasks)):
        both = sides[done]
        for (a, b), (offset, _), (others, values) in zip(both, both[::-1], lists, strict=True):
            found.take_in(slice(a, b), others + offset, values)
        progress((done + 1) / len(sides))
    return found


def _between(blocks: list[Matrix], floors: list[Floats], k: int) -> list[Neighbours]:
    """The nearest of each of two blocks in the other, or of one in itself, above their floors.

    An unfilled place holds row 0 at the floor. `take_in` drops it, as the earlier wins a tie.
    """
    lists = [Neighbours(np.zeros((len(f), k), np.int32), f[:, None].repeat(k, 1)) for f in floors]
    left, right, is_alone = blocks[0], blocks[-1], len(blocks) == 1
    for at, rows in enumerate(tiles(left.shape[0])):
        for columns in tiles(right.shape[0])[at * is_alone :]:
            tile = products(left[rows], right[columns])
            if is_alone and rows == columns:
                np.fill_diagonal(tile, -np.inf)
            else:
                _offer(lists[-1], columns, rows, tile.T)
            _offer(lists[0], rows, columns, tile)
    return lists


def _best_given(scores: Floats, k: int) -> Neighbours:
    found, parts = Neighbours.empty(len(scores), k, scores), tiles(len(scores))
    for rows, columns in product(parts, parts):
        tile = np.array(scores[rows, columns])
        if rows == columns:
            np.fill_diagonal(tile, -np.inf)
        _offer(found, rows, columns, tile)
    return found


def nearest_outside(data: Matrix, window: Rows) -> tuple[Rows, Floats]:
    """For each row in the window, the most similar of the other rows, and that similarity."""
    inside, hidden = data[window], np.zeros(data.shape[0], bool)
    hidden[window] = True
    rivals, best = window.copy(), np.full(len(window), -np.inf, data.dtype)
    for part in tiles(data.shape[0]):
        block = products(inside, data[part])
        block[:, hidden[part]] = -np.inf
        column = block.argmax(axis=1)
        value = block[np.arange(len(block)), column]
        better = value > best
        rivals[better], best[better] = part.start + column[better], value[better]
    return rivals, best


def _offer(found: Neighbours, rows: slice, columns: slice, tile: Floats) -> None:
    """Update the lists of `rows` with a block of their similarities to `columns`."""
    k = found.rows.shape[1]
    # A copy, because comparing with a strided column is slow.
    floor = np.ascontiguousarray(found.similarity[rows, -1])
    places, values = _candidates(tile, floor, k)
    found.take_in(rows, places + columns.start, values)


def _candidates(tile: Floats, floor: Floats, k: int) -> tuple[Ints, Floats]:
    """A few columns for each row, with their values, among them its k best above `floor`."""
    (height, width), room = tile.shape, 2 * k
    if width <= 4 * k:
        return np.broadcast_to(np.arange(width), tile.shape), tile
    better = tile > floor[:, None]
    if np.count_nonzero(better) > room * height:
        better &= tile >= _nearly_kth(tile, k)[:, None]
    # Only ties can leave so many. Mark one more than fits in such a row, which sends it to the
    # slower search below.
    if np.count_nonzero(better) > room * height:
        tied = np.flatnonzero(better.sum(axis=1) > room)
        better[tied] = np.arange(width) <= room
    if better.flags.c_contiguous:
        row, column = np.divmod(np.flatnonzero(better), width)
    else:
        column, row = np.divmod(np.flatnonzero(better.T), height)
        by_row = np.argsort(row.astype(np.int16), kind="stable")
        row, column = row[by_row], column[by_row]
    place = _places(row, height)
    crowded, fits = row[place == room], place < room
    row, column, place = row[fits], column[fits], place[fits]
    columns = np.zeros((height, place.max(initial=0) + 1), np.int32)
    values = np.full(columns.shape, -np.inf, tile.dtype)
    columns[row, place], values[row, place] = column, tile[row, column]
    for part in tiles(len(crowded), 128):
        rows = crowded[part]
        rest, each = tile[rows], np.arange(len(rows))
        values[rows] = -np.inf
        # Take the best k one by one. np.partition is faster, but not among thousands of ties.
        for rank in range(k):
            columns[rows, rank] = best = rest.argmax(axis=1)
            values[rows, rank], rest[each, best] = rest[each, best], -np.inf
    return columns, values


def _nearly_kth(tile: Floats, k: int) -> Floats:
    """A value in each row that k reach, and few more: the kth of the maxima of 4k column sets."""
    whole = tile.shape[1] - tile.shape[1] % (4 * k)
    maxima = tile[:, :whole].reshape(len(tile), -1, 4 * k).max(axis=1)
    return np.sort(maxima, axis=1)[:, -k]


def _best_stored(scores: Matrix, k: int) -> Neighbours:
    """The best positive scores of a sparse matrix. The rest are no better than an absent pair."""
    pairs = scores.tocoo()
    useful = (pairs.data > 0) & (pairs.row != pairs.col)
    row, column, score = pairs.row[useful], pairs.col[useful], pairs.data[useful]
    order = np.lexsort((-score, row))
    place = _places(row[order], scores.shape[0])
    best, place = order[place < k], place[place < k]
    found = Neighbours.empty(scores.shape[0], k, scores)
    found.rows[row[best], place], found.similarity[row[best], place] = column[best], score[best]
    return found


def _places(row: Ints, height: int) -> Ints:
    """For entries sorted by row, how many of the same row come before each."""
    counts = np.bincount(row, minlength=height)
    return np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
