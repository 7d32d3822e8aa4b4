"""Nearly each vector's nearest, found by Faiss in one region of the space at a time.

A vector is at home in the region of the nearest centre, and visits the next few. A task holds one
region with its visitors. It indexes the residents, and ranks rough candidates by their true
similarity. So time and traffic grow in step with the vectors, and no task holds them all.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.labels import rows_by_code
from clustermend.data.similarity import Matrix, Similarity
from clustermend.trees.builders.neighbours import Neighbours
from clustermend.trees.builders.products import directions, paired_products, tiles
from clustermend.trees.builders.progress import Progress, silent
from clustermend.trees.builders.tasks import run_tasks

_REGION, _FEWEST_REGIONS = 64_000, 16  # residents of a region, on average
_VISITS = 4  # regions that a vector searches, its own among them
_MOST_RESIDENTS, _MOST_VISITORS = 4 * _REGION, 8 * _REGION  # in one task
_CELL = 400  # residents of a cell of a region's index
_CELLS_AT_HOME, _CELLS_ON_A_VISIT = 24, 8  # that a search reads
_CANDIDATES = 16  # that it proposes
_SKETCH = 256  # columns that sparse vectors are folded into
_LARGEST = 1e15  # Its square, summed over a vector, still fits in single precision.


def search(similarity: Similarity, k: int, progress: Progress = silent) -> Neighbours:
    return search_regions(similarity.data, nearest_regions(similarity.data), k, progress)


def nearest_regions(data: Matrix) -> Ints:
    """For each row its home, and then the regions that it visits."""
    import faiss  # Here, so that the module can be imported without the extra.

    n, points = data.shape[0], _Points(data)
    count = min(max(n // _REGION, _FEWEST_REGIONS), n)
    means = faiss.Kmeans(
        points.width, count, niter=10, spherical=points.is_by_angle, min_points_per_centroid=1
    )
    means.train(points[np.random.default_rng(n).choice(n, min(256 * count, n), replace=False)])
    regions = np.empty((n, _VISITS), np.int32)
    for part in tiles(n, 1 << 16):
        _, regions[part] = means.index.search(points[part], _VISITS)
    return regions


def search_regions(data: Matrix, regions: Ints, k: int, progress: Progress) -> Neighbours:
    found, parties = Neighbours.empty(data.shape[0], k, data), [*_parties(regions)]
    tasks = ((data[rows], residents, first, k) for rows, residents, first in parties)
    for done, (others, values) in enumerate(run_tasks(_search_region, tasks)):
        rows, _, first = parties[done]
        found.take_in(rows[first:], rows[others], values)
        progress((done + 1) / len(parties))
    return found


def _parties(regions: Ints) -> Iterator[tuple[Rows, int, int]]:
    """For each task its rows, how many of the first are residents, and the first that searches."""
    homes = rows_by_code(regions[:, 0])
    for residents, visits in zip(
        homes, rows_by_code(regions[:, 1:].ravel(), len(homes)), strict=False
    ):
        visitors = visits // (_VISITS - 1)
        # Only a heap of near-identical vectors makes a region so large, and any part of it will do.
        pieces = -(-len(residents) // _MOST_RESIDENTS)
        for piece in range(pieces):
            own, guests = residents[piece::pieces], visitors[piece::pieces]
            for part in tiles(max(len(guests), 1), _MOST_VISITORS):
                yield np.concatenate([own, guests[part]]), len(own), len(own) * (part.start > 0)


def _search_region(data: Matrix, residents: int, first: int, k: int) -> Neighbours:
    points, others = _Points(data), np.full((data.shape[0], max(_CANDIDATES, k + 1)), -1, np.int32)
    with _one_thread():
        index, fewer = _index(points, residents)
        for rows, cells in (
            (slice(first, residents), _CELLS_AT_HOME),
            (slice(residents, len(others)), _CELLS_ON_A_VISIT),
        ):
            index.nprobe = cells // fewer
            for part in tiles(rows.stop - rows.start, 16384):
                some = slice(rows.start + part.start, rows.start + part.stop)
                _, others[some] = index.search(points[some], others.shape[1])
    found = ranked(data, others, k)
    return Neighbours(found.rows[first:], found.similarity[first:])


@contextmanager
def _one_thread() -> Iterator[None]:
    """Tasks run side by side already, and Faiss's results may depend on its number of threads."""
    import faiss

    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


def ranked(data: Matrix, candidates: Ints, k: int) -> Neighbours:
    """Each row's k best candidates, itself excluded. A candidate of -1 is none."""
    found = Neighbours.empty(len(candidates), k, data)
    for part in tiles(len(candidates), 16384):
        others = candidates[part]
        own = np.broadcast_to(np.arange(part.start, part.stop)[:, None], others.shape)
        real = (others >= 0) & (others != own)
        values = np.full(others.shape, -np.inf, data.dtype)
        values[real] = paired_products(data, own[real], others[real])
        best = np.argsort(-values, axis=1, kind="stable")[:, :k]
        found.rows[part] = np.take_along_axis(others.clip(min=0), best, 1)
        found.similarity[part] = np.take_along_axis(values, best, 1)
    return found


class _Points:
    """The vectors as Faiss needs them: dense, and a whole number of pieces wide.

    They have length 1, unless they are the centres of points. Sparse vectors are folded into a few
    hundred columns, with random signs.
    """

    def __init__(self, data: Matrix) -> None:
        self.is_by_angle = not isinstance(data, Centroids)
        self._data = data = data if self.is_by_angle else data.centres
        self._fold = None
        self._used = width = data.shape[1]
        if not isinstance(data, np.ndarray):
            random = np.random.default_rng(width)
            entries = (np.arange(width), random.integers(_SKETCH, size=width))
            signs = random.choice([-1, 1], width).astype(data.dtype)
            self._fold = sparse.csr_array((signs, entries), (width, _SKETCH))
            self._used = _SKETCH
        piece = max(min(self._used // 32, 4), -(-self._used // 96), 1)
        self.pieces = max(-(-self._used // piece), 2)
        self.width = piece * self.pieces

    def __getitem__(self, rows: Ints | slice) -> Floats:
        block = self._data[rows]
        block = block if self._fold is None else (block @ self._fold).toarray()
        points = np.zeros((len(block), self.width), np.float32)
        points[:, : self._used] = directions(block) if self.is_by_angle else block
        if self.is_by_angle:  # Faiss goes by distance, and the origin is near to every direction.
            points[~points.any(axis=1), 0] = 1
        return points.clip(-_LARGEST, _LARGEST, out=points)


def _index(points: _Points, n: int) -> tuple[Any, int]:
    """An inverted file of the first n points, and by what factor a search may read fewer cells."""
    import faiss

    # Points of few dimensions lie closer together than 4-bit product codes can tell.
    is_coded = n >= _CELL and (points.is_by_angle or points.width > 32)
    codes, cells = f"PQ{points.pieces}x4fs" if is_coded else "Flat", max(n // _CELL, 1)
    index: Any = faiss.index_factory(points.width, f"IVF{cells},{codes}")
    index.cp.niter, index.cp.min_points_per_centroid = 6, 1
    if is_coded:
        index.pq.cp.niter, index.pq.cp.min_points_per_centroid = 6, 1
    sample = np.random.default_rng(n).choice(n, min(max(40 * cells, 1024), n), replace=False)
    index.train(points[sample])
    index.add(points[:n])
    return index, 1 if is_coded else 4  # In few dimensions, neighbours lie in the nearest cells.
