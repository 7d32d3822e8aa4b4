"""Approximate average linkage of vectors, from a neighbour graph that Faiss finds.

Each round lists every cluster's nearest few, lines the clusters up along those lists, and joins
them batch by batch, at their true average similarity. The exact builder proves that nothing
outside a batch is nearer; this one trusts the lists. Only the better joins are made in a round,
so a cluster whose neighbour was missed can wait for the next search. The top of the tree is exact.
"""

from typing import Any

import numpy as np
from scipy import sparse

from clustermend.arrays import Floats, Ints, Linkage
from clustermend.builders.exact import exact_linkage
from clustermend.builders.forest import Forest, Joins, means, totals
from clustermend.builders.neighbours import Neighbours, nearest_outside
from clustermend.builders.ordering import by_neighbours
from clustermend.builders.pairing import join_batches, listed_outside
from clustermend.builders.points import built_by
from clustermend.builders.products import directions, paired_products, shared_columns, tiles
from clustermend.builders.progress import Progress, silent, stage
from clustermend.builders.robust import robust_linkage
from clustermend.builders.vectors import link_vectors
from clustermend.centroids import Centroids
from clustermend.similarity import Matrix, Similarity, Vectors

EXACT_TOP = 20_000
"""The last so many clusters are joined exactly."""

_LISTED = 8
_CANDIDATES = 20
_CELL, _CELLS_SEARCHED = 400, 48
_SKETCH = 256
# This share of the clusters, those whose nearest neighbour is least similar, wait for a later
# round.
_WAITING = 0.1


def build(similarity: Similarity, kind: str = "global", progress: Progress = silent) -> Linkage:
    """As `builders.build`, but approximate. It needs Faiss."""
    if kind == "robust":
        tree = built_by(
            lambda s: robust_linkage(s, progress, search, approximate_linkage), similarity
        )
    else:
        tree = built_by(lambda s: approximate_linkage(s, None, progress), similarity)
    progress(1)
    return tree


def approximate_linkage(
    similarity: Similarity, groups: Ints | None = None, progress: Progress = silent
) -> Linkage:
    """The tree of the vectors or, given each one's group, of the groups."""
    items = np.ones(len(similarity))
    sizes = items if groups is None else totals(groups, items)
    if len(sizes) <= EXACT_TOP:
        return exact_linkage(similarity, groups, progress)
    forest, data = Forest(sizes), shared_columns(similarity.data)
    data = data if groups is None else means(data, groups, items)
    clusters, left = forest.leaves, 1.0
    while len(clusters) > EXACT_TOP:
        sizes, report = clusters.sizes, stage(progress, 1 - left, 1 - 0.4 * left)
        lists = search(Vectors(data), _LISTED, stage(report, 0, 0.6))
        clusters, labels = forest.join(clusters, _joins(data, sizes, lists, len(sizes) // 5))
        data, sizes = means(data, labels, sizes), clusters.sizes
        report(0.85)
        # A search is expensive, so its lists are used for a second round of joins.
        if len(clusters) > EXACT_TOP:
            lists = _inherited(data, lists, labels)
            clusters, labels = forest.join(clusters, _joins(data, sizes, lists, 0))
            data = means(data, labels, sizes)
        left *= 0.4
    link_vectors(forest, clusters, data, stage(progress, 1 - left, 1))
    return forest.linkage()


def _joins(data: Matrix, sizes: Floats, lists: Neighbours, least: int) -> Joins:
    """The joins that the lists vouch for or, if they are fewer than `least`, that many others."""
    m = len(sizes)
    batch_order = by_neighbours(lists, np.arange(m))
    # The floor comes from an exact sample: lists that miss neighbours would set it too low.
    _, truly_nearest = nearest_outside(data, np.random.default_rng(m).choice(m, 128, replace=False))
    floor = np.quantile(truly_nearest, _WAITING, method="lower")
    outside = np.maximum(listed_outside(lists, batch_order.batch_of()), floor)
    # Allow for the lists and the batches rounding their sums differently.
    outside -= 1e-5 * np.abs(outside)
    joins = join_batches(data, sizes, batch_order, outside)
    if len(joins.kept) >= least:
        return joins
    # Hubs hold each other up across batches: take the best joins that the batches offer.
    joins = join_batches(data, sizes, batch_order, np.full_like(outside, -np.inf))
    best = np.sort(np.argsort(-joins.similarity, kind="stable")[:least])
    return Joins(joins.kept[best], joins.gone[best], joins.similarity[best])


def search(similarity: Similarity, k: int, progress: Progress = silent) -> Neighbours:
    """Nearly each vector's k nearest: rough candidates, ranked by their true similarity."""
    data, n = similarity.data, len(similarity)
    points = _Points(data)
    index, others = _index(points, n), np.empty((n, _CANDIDATES), np.int32)
    for part in tiles(n, 16384):
        _, others[part] = index.search(points[part], _CANDIDATES)
        progress(part.stop / n)
    return _ranked(data, others, k)


def _inherited(data: Matrix, lists: Neighbours, labels: Ints) -> Neighbours:
    """Lists for the clusters after a round, from those of each one's first and last part."""
    parts, ends = np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))
    listed = np.where(np.isfinite(lists.similarity), labels.astype(np.int32)[lists.rows], -1)
    others = np.hstack([listed[parts[np.append(0, ends[:-1])]], listed[parts[ends - 1]]])
    others.sort(axis=1)
    others[:, 1:][others[:, 1:] == others[:, :-1]] = -1
    return _ranked(data, others, _LISTED)


def _ranked(data: Matrix, candidates: Ints, k: int) -> Neighbours:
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
            random = np.random.default_rng(data.shape[0])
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
        return points


def _index(points: _Points, n: int) -> Any:
    """An inverted file of 4-bit product codes. A search reads equally many, whatever n is."""
    import faiss  # Here, so that the module can be imported without the extra.

    cells = max(n // _CELL, 1)
    # Points of few dimensions lie closer together than such codes can tell.
    codes = f"PQ{points.pieces}x4fs" if points.is_by_angle or points.width > 32 else "Flat"
    index: Any = faiss.index_factory(points.width, f"IVF{cells},{codes}")
    index.nprobe, index.cp.niter = _CELLS_SEARCHED // (4 if codes == "Flat" else 1), 6
    sample = np.random.default_rng(n).choice(n, min(max(40 * cells, 4096), n), replace=False)
    index.train(points[sample])
    for part in tiles(n, 131072):
        index.add(points[part])
    return index
