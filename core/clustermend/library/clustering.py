"""A clustering in memory that takes split and merge requests."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from operator import index
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Rows
from clustermend.decisions import review
from clustermend.edits.inherit_ids import by_cluster
from clustermend.edits.reports import Editing, Regrouping
from clustermend.learning.weighing import Learnt
from clustermend.library import serialization
from clustermend.library.features import LibraryFeatures
from clustermend.library.partition import Partition
from clustermend.library.queue import InMemoryQueue
from clustermend.library.results import Edit, Suggestion
from clustermend.models.group import Group, unite
from clustermend.models.group_similarity import mean_similarities
from clustermend.models.registry import choose_model
from clustermend.options import DEFAULT_ETA, DEFAULT_MODEL, MODELS_NEEDING_FEATURES
from clustermend.suggestions.queue import EditSummary, answer_of
from clustermend.suggestions.source import Hint, placement_hints
from clustermend.suggestions.wording import reason


class Clustering:
    """Items in clusters, repaired by local edits.

    Args:
        data: a dense or sparse matrix, (n, d) or for precomputed similarities (n, n). It may be
            None if `tree` is a linkage matrix.
        labels: each row's cluster id. New ids are integers if all of these are, else strings.
        similarity: "cosine", "dot", "euclidean" or "precomputed".
        model: "adaptive", "eta", "correlation", "unrestricted" or "threshold".
        eta: the share of each cluster that a merge request vouches for.
        tree: "global", "robust", "local", or a SciPy linkage matrix over the rows.

    >>> data = [[1, 0], [1, 0.1], [0, 1], [0.1, 1]]
    >>> c = Clustering(data, [0, 0, 0, 1])
    >>> c.split(0).after
    {0: array([0, 1], dtype=int32), 2: array([2], dtype=int32)}
    >>> _ = c.merge(1, 2)
    >>> c.labels()
    array([0, 0, 1, 1])
    """

    def __init__(
        self,
        data: Any,
        labels: Iterable[Hashable],
        similarity: str = "cosine",
        model: str = DEFAULT_MODEL,
        eta: float = DEFAULT_ETA,
        tree: Any = "global",
    ) -> None:
        self._model, self._options, self._stamp = choose_model(model, eta), (model, float(eta)), 1
        self._partition = Partition.of(labels)
        if data is None and model in MODELS_NEEDING_FEATURES:
            raise ValueError(
                f"the {model} model compares items, so it needs data as well as a tree; "
                "on a tree alone use any other model"
            )
        self._features = LibraryFeatures.of(self._partition, data, similarity, tree)
        self._desk = InMemoryQueue(self._partition, self._features)

    def clusters(self) -> list[Any]:
        """The ids of the current clusters."""
        return list(self._partition.groups)

    def cluster_of(self, row: int) -> Any:
        """The id of the cluster that holds a row."""
        return self._partition.cluster_of(row)

    def members(self, cluster: Hashable) -> Rows:
        """A cluster's rows, ascending."""
        return self._partition.group(cluster).rows.copy()

    def is_pure(self, cluster: Hashable) -> bool:
        """Whether a cluster carries the paper's "pure" label."""
        return self._partition.group(cluster).pure

    def labels(self) -> NDArray[Any]:
        """Each row's cluster id."""
        return self._partition.labels()

    def split(self, cluster: Hashable, *, dry_run: bool = False) -> Edit:
        """Divide a cluster that mixes things."""
        if len(self._partition.group(cluster)) < 2:
            raise ValueError(f"cluster {cluster!r} has one item and cannot be split")
        editing = self._editing([cluster])
        return self._store("split", editing, editing.split(), dry_run)

    def merge(
        self,
        a: Hashable,
        b: Hashable,
        *more: Hashable,
        force: bool = False,
        into: Hashable = None,
        dry_run: bool = False,
    ) -> Edit:
        """Merge clusters that are about the same thing. With `force`, join them whole.

        `into` is the one whose id the result has. By default that is the largest.
        """
        editing = self._editing([a, b, *more], into)
        if len(editing.before) < 2:
            raise ValueError(f"cluster {a!r} cannot be merged with itself")
        after = editing.force_merge(into) if force else editing.merge(into=into)
        return self._store("merge", editing, after, dry_run)

    def split_items(self, a: int, b: int, *more: int, dry_run: bool = False) -> Edit:
        """Part rows of which no two belong together. Nothing moves if they are apart."""
        clusters, rows = self._locate([a, b, *more])
        editing = self._editing(clusters)
        return self._store("split", editing, editing.split(rows), dry_run)

    def merge_items(
        self, a: int, b: int, *more: int, into: Hashable = None, dry_run: bool = False
    ) -> Edit:
        """Merge the clusters of rows that belong together. Nothing moves if they are."""
        clusters, rows = self._locate([a, b, *more])
        editing = self._editing(clusters, into)
        return self._store("merge", editing, editing.merge(rows, into), dry_run)

    def move(self, rows: Iterable[int], to: Hashable = None, *, dry_run: bool = False) -> Edit:
        """Put rows in the cluster `to`, or in a new one. Nothing moves if they are there.

        Without `to`, they are there if they make up one whole cluster.
        """
        holders = self._holders(rows)
        editing = self._editing(([] if to is None else [to]) + [*holders])
        if not holders:
            return Edit({}, {}, 0)
        edit = self._store("move", editing, editing.move(holders, to), dry_run)
        return edit if edit.moved else Edit({}, {}, 0, decision=edit.decision)

    def keep_together(self, cluster: Hashable, *, dry_run: bool = False) -> Edit:
        """Decide that a cluster's present members belong together. Others may still join them."""
        editing = self._editing([cluster])
        return self._store("keep_together", editing, editing.keep_together(), dry_run)

    def keep_apart(self, a: Hashable, b: Hashable, *more: Hashable, dry_run: bool = False) -> Edit:
        """Decide that clusters are different things. A stray may still cross between them."""
        editing = self._editing([a, b, *more])
        if len(editing.before) < 2:
            raise ValueError(f"cluster {a!r} cannot be kept apart from itself")
        return self._store("keep_apart", editing, editing.keep_apart(), dry_run)

    def add(
        self,
        rows: Any,
        cluster: Hashable = None,
        *,
        place: bool = False,
        threshold: float | None = None,
    ) -> Edit:
        """Add one row of data or several, which get the next row numbers.

        They join `cluster`, or with `place` the cluster where each belongs, or else are singletons.
        The `threshold` for joining is by default learnt from the clusters as they are.
        """
        partition, first, features = (
            self._partition,
            len(self._partition),
            self._features.extend(rows),
        )
        if cluster is not None:
            partition.group(cluster)
        if threshold is not None and not (place and np.isfinite(threshold)):
            raise ValueError(f"a threshold must be a number, and go with place=True: {threshold}")
        rule = self._features.placing_rule(threshold) if place and cluster is None else None
        locator = self._features.take(features)
        partition.slot_of_row = np.resize(partition.slot_of_row, len(features))
        before: dict[Any, Rows] = {}
        placements, homes, hints = [], [], list[Hint]()
        for row in range(first, len(features)):
            if rule is not None:
                placements.append(placed := rule.place(locator.candidates(row)))
                is_narrow, is_torn = rule.doubts(placed)
                rival = partition.groups[placed.runner_up].rows.item(0) if is_torn else None
                hints += placement_hints(row, is_narrow, rival)
            home = placements[-1].cluster if placements else cluster
            homes.append(home := next(partition.new_ids()) if home is None else home)
            groups = [Group(np.array([row], np.int32))]
            if home in partition.groups:
                groups.append(partition.groups[home])
                before.setdefault(home, groups[1].rows[groups[1].rows < first])
            partition.put(home, unite(groups), groups[0].rows)
            locator.admit(row)
        before = {id_: members for id_, members in before.items() if len(members)}
        after = {id_: self.members(id_) for id_ in dict.fromkeys(homes)}
        for id_, members in after.items():
            self._desk.note(EditSummary(0, [id_], {id_: len(members)}), hints)
            hints = []
        return Edit(before, after, 0, placements=(*placements,))

    def suggest(self, limit: int = 10) -> list[Suggestion]:
        """The splits and merges that promise most, best first.

        Answer with `split` or `merge` for yes, and `keep_together` or `keep_apart` for no.
        """
        if index(limit) < 0:
            raise ValueError(f"the limit is a number of suggestions, at least 0, not {limit}")
        found = []
        for clusters, chance, finding in self._desk.best(limit) if limit else ():
            editing = self._editing(ids := [cluster.id for cluster in clusters])
            after = editing.split() if finding.kind == "split" else editing.merge()
            why = reason(finding, *(f"row {row}" for row in finding.link))
            parts = [part.rows.copy() for part in after.groups.values()]
            found.append(
                Suggestion(finding.kind, (*ids,), chance, finding.stake, finding.link, why, parts)
            )
        return found

    def learn(self, fields: Sequence[Any] | None = None) -> Learnt:
        """Refit the weights of the data's columns from the decisions, if that makes them better.

        `fields` are matrices that add up to the data as it was given, one for each field of the
        records. Their weights are then refitted too.
        """
        if (learnt := self._features.learn(fields)).is_better:
            self._desk.forget_features()
        return learnt

    def to_bytes(self) -> bytes:
        """All that it holds, with its decisions and memory. The bytes hold no code."""
        facts, arrays = {"options": self._options, "stamp": self._stamp}, dict[str, Any]()
        for part in self._partition, self._features, self._desk:
            more_facts, more_arrays = part.saved()
            facts |= more_facts
            arrays |= more_arrays
        return serialization.pack(facts, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The clustering that `to_bytes` saved. It goes on exactly as that one would."""
        (facts, arrays), self = serialization.unpack(data), cls.__new__(cls)
        self._options, self._stamp = facts["options"], facts["stamp"]
        self._model, self._partition = (
            choose_model(*self._options),
            Partition.restored(facts, arrays),
        )
        self._features = LibraryFeatures.restored(self._partition, facts, arrays)
        self._desk = InMemoryQueue(self._partition, self._features)
        self._desk.restore(facts, arrays)
        return self

    def _holders(self, rows: Iterable[int]) -> dict[Any, list[int]]:
        return by_cluster((index(row), self.cluster_of(row)) for row in rows)

    def _locate(self, rows: Sequence[int]) -> tuple[list[Any], list[int]]:
        """The clusters that hold the rows, and the rows without repeats."""
        holders, distinct = self._holders(rows), [*dict.fromkeys(map(index, rows))]
        if len(distinct) < 2:
            raise ValueError(f"name two different rows, not row {rows[0]} twice")
        return list(holders), distinct

    def _editing(self, clusters: Sequence[Any], into: Hashable = None) -> Editing[Any]:
        partition = self._partition
        before = {id_: partition.group(id_) for id_ in clusters}
        if into is not None and into not in before:
            raise ValueError(f"into must be one of the clusters that are merged, not {into!r}")
        decisions = partition.decisions_about(before)
        return Editing(
            self._model,
            self._features.evidence,
            self._stamp,
            before,
            decisions,
            partition.new_ids(),
        )

    def _store(
        self, kind: str, editing: Editing[Any], after: Regrouping[Any], dry_run: bool
    ) -> Edit:
        made = {} if after.statement is None else {self._stamp: after.statement}
        home = {}
        if decisions := {**editing.decisions, **made}:
            home = {row: id_ for id_, part in after.groups.items() for row in part.rows.tolist()}
        overruled, mentions = review(decisions, home)
        edit = Edit(
            {id_: group.rows.copy() for id_, group in editing.before.items()},
            {id_: part.rows.copy() for id_, part in after.groups.items()},
            sum(after.gained.values()),
            decision=self._stamp if made else None,
            kept=tuple(number for number in after.kept if number not in overruled),
            overruled=tuple(overruled),
        )
        if dry_run:
            means = mean_similarities(list(edit.after.values()), self._features.evidence)
            return replace(edit, similarity=means)
        partition = self._partition
        partition.decisions |= made
        for number in overruled:
            del partition.decisions[number]
        for id_ in editing.before:
            partition.mentions.pop(id_, None)
            if id_ not in after.groups:
                del partition.groups[id_]
        partition.mentions |= mentions
        for id_, part in after.groups.items():
            partition.put(id_, part, part.rows if id_ in after.gained else part.rows[:0])
        old = [group.rows for group in editing.before.values()]
        answer = answer_of(kind, old, [part.rows for part in after.groups.values()], edit.moved > 0)
        sizes = dict.fromkeys(editing.before, 0) | {
            id_: len(rows) for id_, rows in edit.after.items()
        }
        self._desk.note(EditSummary(self._stamp, [*editing.before], sizes, answer))
        self._stamp += 1
        return edit
