"""Each item's most similar others, found without holding an n × n matrix."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from clustermend.arrays import Floats, Ints
from clustermend.builders.products import products, tiles
from clustermend.builders.progress import Progress, silent
from clustermend.similarity import Matrix, Scores, Similarity


class Neighbours(NamedTuple):
    """Two (n, k) arrays, most similar first. An empty place has similarity -inf."""

    rows: Ints
    similarity: Floats

    @classmethod
    def empty(cls, n: int, k: int, like: Matrix) -> "Neighbours":
        return cls(np.zeros((n, k), np.int32), np.full((n, k), -np.inf, like.dtype))


Search: TypeAlias = Callable[[Similarity, int, Progress], Neighbours]
"""Finds k neighbours of every item, itself excluded."""


def nearest(similarity: Similarity, k: int, progress: Progress = silent) -> Neighbours:
    """The exact k nearest. Each pair is computed once, and offered to both of its items."""
    data, n = similarity.data, len(similarity)
    if isinstance(similarity, Scores) and not isinstance(data, np.ndarray):
        return _best_stored(data, k)

    def block(rows: slice, columns: slice) -> Floats:
        if isinstance(similarity, Scores):
            return np.array(data[rows, columns])
        return products(data[rows], data[columns])

    found, parts = Neighbours.empty(n, k, data), tiles(n)
    # Outwards from the diagonal: if the data is sorted, the best candidates then come first.
    pairs = [pair for step in range(len(parts)) for pair in zip(parts, parts[step:], strict=False)]
    for done, (rows, columns) in enumerate(pairs, 1):
        tile = block(rows, columns)
        if rows == columns:
            np.fill_diagonal(tile, -np.inf)
        else:
            _offer(found, columns, rows, tile.T)
        _offer(found, rows, columns, tile)
        del tile
        progress(done / len(pairs))
    return found


def _offer(found: Neighbours, rows: slice, columns: slice, tile: Floats) -> None:
    """Update the lists of `rows` with a block of their similarities to `columns`."""
    k = found.rows.shape[1]
    places, values = _candidates(tile, found.similarity[rows, -1], k)
    values = np.hstack([found.similarity[rows], values])
    others = np.hstack([found.rows[rows], places + columns.start])
    best = np.argsort(-values, axis=1, kind="stable")[:, :k]
    found.similarity[rows] = np.take_along_axis(values, best, 1)
    found.rows[rows] = np.take_along_axis(others, best, 1)


def _candidates(tile: Floats, floor: Floats, k: int) -> tuple[Ints, Floats]:
    """A few columns for each row, with their values, among them its k best above `floor`."""
    height, width = tile.shape
    better = tile > floor[:, None]
    if (count := np.count_nonzero(better)) > 2 * k * height and width >= 8 * k:
        better &= tile >= _nearly_kth(tile, k)[:, None]
        count = np.count_nonzero(better)
    if count <= 2 * k * height:
        if better.flags.c_contiguous:
            row, column = np.divmod(np.flatnonzero(better), width)
        else:
            column, row = np.divmod(np.flatnonzero(better.T), height)
            by_row = np.argsort(row.astype(np.int16), kind="stable")
            row, column = row[by_row], column[by_row]
        place = _places(row, height)
        if (most := place.max(initial=0) + 1) <= 8 * k:
            columns = np.zeros((height, most), np.int32)
            values = np.full((height, most), -np.inf, tile.dtype)
            columns[row, place], values[row, place] = column, tile[row, column]
            return columns, values
    k = min(k, width)
    columns = np.empty((height, k), np.int32)
    for part in tiles(height, 128):
        columns[part] = np.argpartition(tile[part], width - k, axis=1)[:, width - k :]
    return columns, np.take_along_axis(tile, columns, 1)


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
