"""Approximate nearest-neighbour lists of all vectors, found by Faiss one region at a time.

k-means divides the space into *regions*. A vector is a *resident* of the region with the nearest
centre, and a *visitor* to the next few. A task takes one region with its visitors. It indexes the
residents, has the index propose candidates for residents and visitors, and re-ranks those by their
true similarity. So time and traffic grow in proportion to the number of vectors, and no task holds
them all.

Faiss is optional, so it is imported inside the functions that need it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.labels import rows_by_code
from clustermend.data.similarity import Matrix, Similarity
from clustermend.trees.builders.neighbours import Neighbours
from clustermend.trees.builders.products import paired_products, tiles, unit_rows
from clustermend.trees.builders.progress import Progress, silent
from clustermend.trees.builders.tasks import run_tasks

# A region has about this many residents, which sets the size of a task. A smaller input still gets
# the minimum number of regions, so that there are tasks to run in parallel.
_RESIDENTS_PER_REGION = 64_000
_MIN_REGIONS = 16
# A vector searches this many regions, including its own, to find neighbours across a border.
_REGIONS_SEARCHED = 4
# A region with more residents or visitors than this takes several tasks, to bound their memory.
_MAX_RESIDENTS = 4 * _RESIDENTS_PER_REGION
_MAX_VISITORS = 8 * _RESIDENTS_PER_REGION

# A region's index is an inverted file, whose cells have about this many residents each.
_RESIDENTS_PER_CELL = 400
# A query reads this many cells. More cells would miss fewer neighbours, but take longer. A visitor
# reads fewer, as most of its neighbours are in its own region.
_RESIDENT_PROBES = 24
_VISITOR_PROBES = 8
# The index ranks only roughly, so it proposes at least this many candidates for re-ranking.
_MIN_CANDIDATES = 16
# Rows are searched and re-ranked in blocks of this many, which bounds the temporary arrays.
_BLOCK_ROWS = 16_384

# Faiss needs dense vectors, so sparse ones are hashed into this many columns.
_SKETCH_WIDTH = 256
# Coordinates are clipped to this, so that a sum of their squares fits in single precision.
_MAX_COORDINATE = 1e15


class _RegionTask(NamedTuple):
    """The part of a region that one task handles.

    Attributes:
        rows: the residents, followed by the visitors.
        resident_count: how many of the rows are residents.
        first_query: the index of the first row whose neighbours are wanted. It skips the residents
            if an earlier task of the same region has searched for them.
    """

    rows: Rows
    resident_count: int
    first_query: int


def search(similarity: Similarity, k: int, progress: Progress = silent) -> Neighbours:
    """Return approximately the k nearest neighbours of every vector."""
    return search_regions(similarity.data, nearest_regions(similarity.data), k, progress)


def nearest_regions(data: Matrix) -> Ints:
    """Divide the space into regions. Return each row's own region, then those that it visits."""
    import faiss

    n = data.shape[0]
    vectors = _FaissVectors(data)
    count = min(max(n // _RESIDENTS_PER_REGION, _MIN_REGIONS), n)
    kmeans = faiss.Kmeans(
        vectors.width, count, niter=10, spherical=vectors.is_by_angle, min_points_per_centroid=1
    )
    kmeans.train(vectors[np.random.default_rng(n).choice(n, min(256 * count, n), replace=False)])
    regions = np.empty((n, _REGIONS_SEARCHED), np.int32)
    for part in tiles(n, 1 << 16):
        _, regions[part] = kmeans.index.search(vectors[part], _REGIONS_SEARCHED)
    return regions


def search_regions(data: Matrix, regions: Ints, k: int, progress: Progress) -> Neighbours:
    """Return each row's k best neighbours in the regions that `nearest_regions` gave it."""
    lists = Neighbours.empty(data.shape[0], k, data)
    tasks = list(_region_tasks(regions))
    arguments = ((data[task.rows], task.resident_count, task.first_query, k) for task in tasks)
    for number, result in enumerate(run_tasks(_search_region, arguments)):
        task = tasks[number]
        lists.update(task.rows[task.first_query :], task.rows[result.rows], result.similarity)
        progress((number + 1) / len(tasks))
    return lists


def _region_tasks(regions: Ints) -> Iterator[_RegionTask]:
    """Yield one task for each region, or several for a region that is too large."""
    residents_by_region = rows_by_code(regions[:, 0])
    visits_by_region = rows_by_code(regions[:, 1:].ravel(), len(residents_by_region))
    for all_residents, visits in zip(residents_by_region, visits_by_region, strict=False):
        all_visitors = visits // (_REGIONS_SEARCHED - 1)  # A visit is an index in a flat array.
        # Only a mass of near-identical vectors gives a region too many residents. Any shard of
        # them holds equally good neighbours, so each vector searches just one shard.
        shards = ceil(len(all_residents) / _MAX_RESIDENTS)
        for shard in range(shards):
            residents, visitors = all_residents[shard::shards], all_visitors[shard::shards]
            for part in tiles(max(len(visitors), 1), _MAX_VISITORS):
                rows = np.concatenate([residents, visitors[part]])
                first_query = 0 if part.start == 0 else len(residents)
                yield _RegionTask(rows, len(residents), first_query)


def _search_region(data: Matrix, resident_count: int, first_query: int, k: int) -> Neighbours:
    """Run a `_RegionTask`, given the vectors of its rows. Neighbours are indexes into `data`."""
    vectors = _FaissVectors(data)
    candidates = np.full((data.shape[0], max(_MIN_CANDIDATES, k + 1)), -1, np.int32)
    with _single_faiss_thread():
        index, probe_divisor = _build_index(vectors, resident_count)
        for start, stop, probes in (
            (first_query, resident_count, _RESIDENT_PROBES),
            (resident_count, len(candidates), _VISITOR_PROBES),
        ):
            index.nprobe = probes // probe_divisor
            for part in tiles(stop - start, _BLOCK_ROWS):
                queries = slice(start + part.start, start + part.stop)
                _, candidates[queries] = index.search(vectors[queries], candidates.shape[1])
    lists = rerank(data, candidates, k)
    return Neighbours(lists.rows[first_query:], lists.similarity[first_query:])


@contextmanager
def _single_faiss_thread() -> Iterator[None]:
    """Limit Faiss to one thread.

    Tasks already run in parallel, and Faiss's results may depend on its number of threads.
    """
    import faiss

    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


def rerank(data: Matrix, candidates: Ints, k: int) -> Neighbours:
    """Return each row's k best candidates by true similarity, ignoring -1 and the row itself."""
    lists = Neighbours.empty(len(candidates), k, data)
    for part in tiles(len(candidates), _BLOCK_ROWS):
        others = candidates[part]
        own = np.broadcast_to(np.arange(part.start, part.stop)[:, None], others.shape)
        is_valid = (others >= 0) & (others != own)
        values = np.full(others.shape, -np.inf, data.dtype)
        values[is_valid] = paired_products(data, own[is_valid], others[is_valid])
        best = np.argsort(-values, axis=1, kind="stable")[:, :k]
        lists.rows[part] = np.take_along_axis(others.clip(min=0), best, 1)
        lists.similarity[part] = np.take_along_axis(values, best, 1)
    return lists


class _FaissVectors:
    """A view of the data that converts rows, on access, to the form that Faiss needs.

    The rows come out dense and in single precision. Sparse vectors are first reduced by feature
    hashing: each column is added to a random column of a narrow sketch, with a random sign.

    Attributes:
        is_by_angle: whether the rows are scaled to length 1. The centres of points are not.
        subvectors: the number of parts into which product quantisation cuts a row.
        width: the width of a row, padded with zeros to a multiple of `subvectors`.
    """

    def __init__(self, data: Matrix) -> None:
        self.is_by_angle = not isinstance(data, Centroids)
        self._data = data if self.is_by_angle else data.centres
        self._hashing = None
        self._unpadded_width = columns = data.shape[1]
        if not isinstance(self._data, np.ndarray):
            random = np.random.default_rng(columns)
            entries = (np.arange(columns), random.integers(_SKETCH_WIDTH, size=columns))
            signs = random.choice([-1, 1], columns).astype(self._data.dtype)
            self._hashing = sparse.csr_array((signs, entries), (columns, _SKETCH_WIDTH))
            self._unpadded_width = _SKETCH_WIDTH
        # A subvector has 1 to 4 dimensions, or as many more as keep the subvectors down to 96.
        dimensions = self._unpadded_width
        subvector_width = max(min(dimensions // 32, 4), ceil(dimensions / 96), 1)
        self.subvectors = max(ceil(dimensions / subvector_width), 2)
        self.width = subvector_width * self.subvectors

    def __getitem__(self, rows: Ints | slice) -> Floats:
        block = self._data[rows]
        if self._hashing is not None:
            block = (block @ self._hashing).toarray()
        vectors = np.zeros((len(block), self.width), np.float32)
        vectors[:, : self._unpadded_width] = unit_rows(block) if self.is_by_angle else block
        if self.is_by_angle:
            # Faiss searches by distance, and a zero vector would be fairly near to every unit
            # vector. So zero vectors are moved to one point on the unit sphere.
            vectors[~vectors.any(axis=1), 0] = 1
        return vectors.clip(-_MAX_COORDINATE, _MAX_COORDINATE, out=vectors)


def _build_index(vectors: _FaissVectors, n: int) -> tuple[Any, int]:
    """Build an inverted file of the first n vectors.

    Returns the index, and the factor by which its searches may read fewer cells than usual.
    """
    import faiss

    # Points with few dimensions lie closer together than 4-bit product quantisation can resolve.
    is_quantised = n >= _RESIDENTS_PER_CELL and (vectors.is_by_angle or vectors.width > 32)
    encoding = f"PQ{vectors.subvectors}x4fs" if is_quantised else "Flat"
    cells = max(n // _RESIDENTS_PER_CELL, 1)
    index: Any = faiss.index_factory(vectors.width, f"IVF{cells},{encoding}")
    index.cp.niter = 6
    index.cp.min_points_per_centroid = 1
    if is_quantised:
        index.pq.cp.niter = 6
        index.pq.cp.min_points_per_centroid = 1
    sample = np.random.default_rng(n).choice(n, min(max(40 * cells, 1024), n), replace=False)
    index.train(vectors[sample])
    index.add(vectors[:n])
    # With few dimensions, a vector's neighbours lie in the very nearest cells.
    probe_divisor = 1 if is_quantised else 4
    return index, probe_divisor
