"""Placing a batch's new items, and the rule that all workers place by."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import json

from clustermend.data.arrays import Rows
from clustermend.data.similarity import Matrix
from clustermend.library.partition import Partition
from clustermend.library.placement import Locator
from clustermend.neighbours.factory import make_index
from clustermend.placement import candidates
from clustermend.placement.candidates import CANDIDATES, NEIGHBOURS, Candidate, Likeness
from clustermend.placement.rule import LeftOut, Placement, Rule, is_outgrown, learn_rule, trial_rows
from clustermend.suggestions.source import Hint, placement_hints
from clustermend_worker.engine.read.view import View
from clustermend_worker.errors import Inconsistent
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.features import bare_vectors_of, read_features, vectors_of
from clustermend_worker.store.head import PLACEMENT_RULE_FIELD
from clustermend_worker.store.layout import Item
from clustermend_worker.store.transaction import chunks


class Placer:
    """One batch's. What it reads in advance it reads for all the batch's items at once."""

    def __init__(self, view: View) -> None:
        self._view, self._manifest = view, view.collection.manifest
        self._has_vectors = self._manifest.features != "pairs"
        self._index = view.collection.neighbours.current() if self._has_vectors else None
        self._nearest: dict[bytes, list[int]] = {}
        # The batch's own items are in no other index yet.
        manifest, self._by_distance = self._manifest, self._manifest.measure == "euclidean"
        self._own = make_index([], 0, manifest.dimensions, manifest.sparse, self._by_distance)
        self._own_rows: set[int] = set()

    @classmethod
    def of(cls, view: View) -> "Placer":
        placer: Placer = view.placer or cls(view)
        view.placer = placer
        return placer

    def read_ahead(self, items: Sequence[Item]) -> None:
        """Read the neighbours of these features, their clusters, and those clusters' members."""
        if self._index is None or not items:
            return
        view, vectors = self._view, vectors_of(self._manifest, items)
        found = self._index.search(vectors, NEIGHBOURS + 1)
        self._nearest |= zip(map(_key, items), found, strict=True)
        neighbours = view.items.get_all([row for rows in found for row in rows])
        view.owners.entries.fetch(item.id for item in neighbours if item)
        likely = [name for rows in found for name in self._likely_clusters(rows)]
        members = (unpack_rows(c.rows) for c in view.clusters.get_all(likely) if c)
        view.items.fetch(row for rows in members for row in candidates.sample_of(rows))

    def place(self, item: Item, matrix: Matrix, without: int = -1) -> Placement:
        """`without` is the row that a known item is giving up."""
        if not self._has_vectors:
            scores = dict(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
            nearest, likeness = candidates.best_scored(scores), candidates.scores_likeness(scores)
            return self.rule.place(self._compare(likeness, nearest, without))
        self._index_own_rows()
        own = self._own.search(matrix, NEIGHBOURS)[0] if self._own_rows else []
        return self.rule.place(self._candidates(item, matrix, own, without))

    def ranked(self, matrix: Matrix, most: int) -> list[tuple[str, float]]:
        """Up to so many clusters that a vector might join, with their scores, the best first."""
        assert self._index is not None
        (nearest,) = self._index.search(matrix, max(NEIGHBOURS, 4 * most))
        found = self.candidates_among(nearest, matrix, most=max(most, CANDIDATES))
        return self.rule.ranked(found)[:most]

    def hints(self, row: int, placement: Placement) -> list[Hint]:
        is_narrow, is_torn = self.rule.doubts(placement)
        rival = self._view.clusters[placement.runner_up] if is_torn else None
        return placement_hints(row, is_narrow, rival.last_row() if rival else None)

    def _candidates(
        self, item: Item, matrix: Matrix, own: list[int], without: int
    ) -> list[Candidate[str]]:
        if _key(item) not in self._nearest:
            self.read_ahead([item])
        return self.candidates_among(self._nearest[_key(item)] + own, matrix, without)

    def candidates_among(
        self, nearest: list[int], matrix: Matrix, without: int = -1, most: int = CANDIDATES
    ) -> list[Candidate[str]]:
        compare_by = candidates.point_likeness if self._by_distance else candidates.vector_likeness
        likeness = compare_by(matrix, lambda rows: self._vectors(self._view.features(rows)))
        return self._compare(likeness, nearest, without, most)

    def _compare(
        self, likeness: Likeness, nearest: list[int], without: int, most: int = CANDIDATES
    ) -> list[Candidate[str]]:
        view = self._view
        names = {
            row: item.id
            for row, item in zip(nearest, view.items.get_all(nearest), strict=True)
            if item
        }
        homes = dict(zip(names, view.owners.owners_of([*names.values()]), strict=True))
        return candidates.compare(
            likeness, {r: c for r, c in homes.items() if c}, self._members, without, most
        )

    def _vectors(self, items: Sequence[Item]) -> Matrix:
        return (vectors_of if self._by_distance else bare_vectors_of)(self._manifest, items)

    def _members(self, name: str) -> Rows:
        cluster = self._view.clusters[name]
        return unpack_rows(cluster.rows if cluster else b"")

    def _likely_clusters(self, rows: list[int]) -> list[str]:
        items = filter(None, self._view.items.get_all(rows))
        owners = filter(None, self._view.owners.entries.get_all([item.id for item in items]))
        return [*dict.fromkeys(owners)][:CANDIDATES]

    def _index_own_rows(self) -> None:
        changed = self._view.items.changed
        if new := {row: item for row in changed.keys() - self._own_rows if (item := changed[row])}:
            self._own.add(np.array(list(new)), self._vectors(list(new.values())))
            self._own_rows.update(new)

    @cached_property
    def rule(self) -> Rule:
        collection = self._view.collection
        redis, keys = collection.redis, collection.keys
        stored, items = redis.call("HMGET", keys.head, PLACEMENT_RULE_FIELD, "items")
        stored = stored or collection.unstored_rule
        if stored is None or is_outgrown(json.decode(stored)[2], int(items)):
            stored = json.encode([*self._learn(), int(items)])
            if self._view.is_reserved:  # A dry run stores nothing.
                redis.call("HSET", keys.head, PLACEMENT_RULE_FIELD, stored)
            else:
                collection.unstored_rule = stored
        weight, threshold, _ = json.decode(stored)
        chosen = collection.settings.place_threshold
        return Rule(weight, threshold if chosen is None else chosen)

    def _learn(self) -> Rule:
        """It reads through views of its own, so that the batch's commit need not check all that."""
        collection, measure = self._view.collection, self._manifest.measure
        if not self._has_vectors:
            items, similarity = read_features(
                collection.redis, collection.head, lambda _: collection.beat()
            )
            owners = View(collection).owners.owners_of([item.id for item in items.values()])
            labels: list[Any] = [owner or row for row, owner in zip(items, owners, strict=True)]
            return Locator(similarity, Partition.of(labels)).learn(measure)
        assert self._index is not None
        trials: list[LeftOut] = []
        for rows in chunks(trial_rows(self._index.rows()), 200):
            collection.beat()
            trials += Placer(View(collection))._trials(list(rows))
        return learn_rule(trials, measure)

    def _trials(self, rows: list[int]) -> list[LeftOut]:
        view = self._view
        items = {
            row: item for row, item in zip(rows, view.items.get_all(rows), strict=True) if item
        }
        self.read_ahead([*items.values()])
        homes = view.owners.owners_of([item.id for item in items.values()])
        trials: list[LeftOut] = []
        for (row, item), home in zip(items.items(), homes, strict=True):
            with suppress(Inconsistent):  # Another worker has just removed a member.
                trials.append(
                    (home, self._candidates(item, vectors_of(self._manifest, [item]), [], row))
                )
        return trials


def _key(item: Item) -> bytes:
    return item.indices + item.values
