"""Finding the cluster for a new item in a stored collection.

The item's nearest neighbours name a few candidate clusters, and the placement rule chooses among
them. `clustermend.placement` has the arithmetic, and this module reads what that needs from Redis.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.data.similarity import Matrix
from clustermend.neighbours.factory import make_index
from clustermend.placement import candidates
from clustermend.placement.candidates import CANDIDATES, NEIGHBOURS, Candidate, SimilarityToRows
from clustermend.placement.rule import Placement, Rule
from clustermend.suggestions.source import NO_ROW, Hint, placement_hints
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.features import feature_arrays_of, vectors_of
from clustermend_worker.store.layout import Item


class StoredCandidateFinder:
    """Finds the clusters that an item might join.

    Making one brings the process's neighbour index up to date, or builds it. A collection of pair
    scores needs no index, because an item's scores name its neighbours.
    """

    def __init__(self, reader: Reader) -> None:
        manifest = reader.collection.manifest
        self._reader = reader
        self._manifest = manifest
        self._by_distance = manifest.measure == "euclidean"
        has_vectors = manifest.features != "pairs"
        self._index = reader.collection.neighbours.current() if has_vectors else None
        self._neighbours_by_features: dict[bytes, list[int]] = {}
        # The process's index has only committed items, so a batch's own get a small one.
        self._uncommitted = make_index(
            [], 0, manifest.dimensions, manifest.sparse, self._by_distance
        )
        self._uncommitted_rows: set[int] = set()

    def index_uncommitted(self, written: Mapping[int, Item | None]) -> None:
        """Make the items that a batch has written, and not yet committed, findable too."""
        if self._index is None:
            return
        rows = written.keys() - self._uncommitted_rows
        if new := {row: item for row in rows if (item := written[row])}:
            self._uncommitted.add(np.array(list(new)), self._vectors(list(new.values())))
            self._uncommitted_rows.update(new)

    def read_ahead(self, items: Sequence[Item]) -> None:
        """Read what placing these items will need, in four round trips for all of them.

        The trips fetch their neighbours, the neighbours' owners, the likeliest of those clusters,
        and a sample of each cluster's members.
        """
        if self._index is None or not items:
            return
        reader = self._reader
        nearest = self._index.search(vectors_of(self._manifest, items), NEIGHBOURS + 1)
        self._neighbours_by_features |= zip(map(_features_key, items), nearest, strict=True)
        neighbours = reader.items.get_all([row for rows in nearest for row in rows])
        reader.owner_entries.fetch(item.id for item in neighbours if item)
        likely = [cluster_id for rows in nearest for cluster_id in self._likely_clusters(rows)]
        members = (unpack_rows(c.rows) for c in reader.clusters.get_all(likely) if c)
        reader.items.fetch(row for rows in members for row in candidates.sample_rows(rows))

    def for_item(self, item: Item, matrix: Matrix, own_row: int = NO_ROW) -> list[Candidate[str]]:
        """Return the candidates for an item, whose features are also given as a one-row matrix.

        `own_row` is the row that a stored item has, which must not count as its own neighbour.
        """
        if self._index is None:
            scores = dict(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
            likeness = candidates.similarity_from_scores(scores)
            return self._compare(likeness, candidates.top_scored_rows(scores), own_row, CANDIDATES)
        key = _features_key(item)
        if key not in self._neighbours_by_features:
            self.read_ahead([item])
        nearest = self._neighbours_by_features[key]
        if self._uncommitted_rows:
            nearest = nearest + self._uncommitted.search(matrix, NEIGHBOURS)[0]
        return self.among(nearest, matrix, own_row)

    def for_vector(self, matrix: Matrix, count: int) -> list[Candidate[str]]:
        """Return enough candidates for a vector that the best `count` can be listed."""
        assert self._index is not None
        (nearest,) = self._index.search(matrix, max(NEIGHBOURS, 4 * count))
        return self.among(nearest, matrix, limit=max(count, CANDIDATES))

    def among(
        self, nearest: list[int], matrix: Matrix, own_row: int = NO_ROW, limit: int = CANDIDATES
    ) -> list[Candidate[str]]:
        """Return up to `limit` candidates for a vector, from the clusters of the given rows."""
        compare_by = (
            candidates.similarity_from_point
            if self._by_distance
            else candidates.similarity_from_vector
        )
        likeness = compare_by(matrix, lambda rows: self._vectors(self._reader.features(rows)))
        return self._compare(likeness, nearest, own_row, limit)

    def _compare(
        self, likeness: SimilarityToRows, nearest: list[int], own_row: int, limit: int
    ) -> list[Candidate[str]]:
        items = zip(nearest, self._reader.items.get_all(nearest), strict=True)
        item_ids = {row: item.id for row, item in items if item}
        owners = zip(item_ids, self._reader.owners_of([*item_ids.values()]), strict=True)
        cluster_of = {row: cluster_id for row, cluster_id in owners if cluster_id}
        return candidates.find_candidates(likeness, cluster_of, self._member_rows, own_row, limit)

    def _vectors(self, items: Sequence[Item]) -> Matrix:
        return (vectors_of if self._by_distance else feature_arrays_of)(self._manifest, items)

    def _member_rows(self, cluster_id: str) -> Rows:
        cluster = self._reader.clusters[cluster_id]
        return unpack_rows(cluster.rows if cluster else b"")

    def _likely_clusters(self, nearest: list[int]) -> list[str]:
        """Guess which clusters will be candidates, from the index's rough order of neighbours."""
        items = filter(None, self._reader.items.get_all(nearest))
        owners = filter(None, self._reader.owner_entries.get_all([item.id for item in items]))
        return [*dict.fromkeys(owners)][:CANDIDATES]


class Placer:
    """Chooses an item's cluster. It only reads: its index and its rule are ready beforehand."""

    def __init__(self, reader: Reader, finder: StoredCandidateFinder, rule: Rule) -> None:
        self._reader, self._finder, self._rule = reader, finder, rule

    def place(self, item: Item, matrix: Matrix, own_row: int = NO_ROW) -> Placement:
        """Return where an item belongs. It takes the arguments of the finder's `for_item`."""
        return self._rule.place(self._finder.for_item(item, matrix, own_row))

    def hints(self, row: int, placement: Placement) -> list[Hint]:
        """Return what the review queue should look at, if the item in `row` was a close call."""
        barely_joined, nearly_joined_another = self._rule.close_calls(placement)
        rival = self._reader.clusters[placement.runner_up] if nearly_joined_another else None
        return placement_hints(row, barely_joined, rival.last_row() if rival else None)


def _features_key(item: Item) -> bytes:
    return item.indices + item.values
