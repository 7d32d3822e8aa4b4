"""`Clustering`, the library's interface: an in-memory clustering that reports repair."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from operator import index
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Rows
from clustermend.decisions import check_decisions
from clustermend.edits.inherit_ids import by_cluster
from clustermend.edits.reports import Editing, Regrouping
from clustermend.learning.weights import Learnt
from clustermend.library import serialization
from clustermend.library.features import LibraryFeatures
from clustermend.library.partition import Partition
from clustermend.library.queue import InMemoryQueue
from clustermend.library.results import Edit, Suggestion
from clustermend.models.group import Group, unite
from clustermend.models.group_similarity import mean_similarities
from clustermend.models.registry import choose_model
from clustermend.options import DEFAULT_ETA, DEFAULT_MODEL, MODELS_NEEDING_FEATURES
from clustermend.placement.rule import Placement, Rule
from clustermend.suggestions.queue import EditSummary, answer_of_edit
from clustermend.suggestions.source import Hint, placement_hints
from clustermend.suggestions.wording import explain_finding


class Clustering:
    """A clustering of items that is repaired by local edits, such as splits and merges.

    An item is identified by its row in the data. Each method that takes `dry_run` returns an `Edit`
    that says what changed. With `dry_run=True`, it says what would change, and changes nothing.

    Args:
        data: a dense or sparse matrix, (n, d), or (n, n) for precomputed similarities. It may be
            None if `tree` is a linkage matrix.
        labels: each row's cluster id. New ids are integers if all the labels are, and otherwise
            strings.
        similarity: "cosine", "dot", "euclidean" or "precomputed".
        model: "adaptive", "eta", "correlation", "unrestricted" or "threshold".
        eta: the share of each cluster that a merge report says is the same thing.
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
        self._model = choose_model(model, eta)
        self._options = model, float(eta)
        self._stamp = 1  # This numbers the next edit, and the decision that the edit may make.
        self._partition = Partition.of(labels)
        if data is None and model in MODELS_NEEDING_FEATURES:
            raise ValueError(
                f"the {model} model compares items, so it needs data as well as a tree; "
                "on a tree alone use any other model"
            )
        self._features = LibraryFeatures.of(self._partition, data, similarity, tree)
        self._queue = InMemoryQueue(self._partition, self._features)

    def clusters(self) -> list[Any]:
        """Return the ids of the current clusters."""
        return list(self._partition.groups)

    def cluster_of(self, row: int) -> Any:
        """Return the id of the cluster that holds a row."""
        return self._partition.cluster_of(row)

    def members(self, cluster: Hashable) -> Rows:
        """Return a cluster's rows, in ascending order."""
        return self._partition.group(cluster).rows.copy()

    def is_pure(self, cluster: Hashable) -> bool:
        """Return whether a cluster is marked pure: believed to lie within one true cluster."""
        return self._partition.group(cluster).pure

    def labels(self) -> NDArray[Any]:
        """Return each row's cluster id."""
        return self._partition.labels()

    def split(self, cluster: Hashable, *, dry_run: bool = False) -> Edit:
        """Split a cluster that mixes different things. The model chooses where to cut."""
        if len(self._partition.group(cluster)) < 2:
            raise ValueError(f"cluster {cluster!r} has one item and cannot be split")
        editing = self._start_edit([cluster])
        return self._finish("split", editing, editing.split(), dry_run)

    def merge(
        self,
        a: Hashable,
        b: Hashable,
        *more: Hashable,
        force: bool = False,
        into: Hashable = None,
        dry_run: bool = False,
    ) -> Edit:
        """Merge clusters that are about the same thing.

        The model may leave some members out, unless `force` is set to join the clusters whole.
        `into` chooses the cluster whose id the result takes. By default that is the largest.
        """
        editing = self._start_edit([a, b, *more], into)
        if len(editing.before) < 2:
            raise ValueError(f"cluster {a!r} cannot be merged with itself")
        after = editing.force_merge(into) if force else editing.merge(into=into)
        return self._finish("merge", editing, after, dry_run)

    def split_items(self, a: int, b: int, *more: int, dry_run: bool = False) -> Edit:
        """Separate rows of which no two belong together. Nothing moves if they are apart."""
        clusters, rows = self._locate([a, b, *more])
        editing = self._start_edit(clusters)
        return self._finish("split", editing, editing.split(rows), dry_run)

    def merge_items(
        self, a: int, b: int, *more: int, into: Hashable = None, dry_run: bool = False
    ) -> Edit:
        """Merge the clusters of rows that belong together. Nothing moves if they share a cluster.

        `into` chooses the cluster whose id the result takes.
        """
        clusters, rows = self._locate([a, b, *more])
        editing = self._start_edit(clusters, into)
        return self._finish("merge", editing, editing.merge(rows, into), dry_run)

    def move(self, rows: Iterable[int], to: Hashable = None, *, dry_run: bool = False) -> Edit:
        """Move rows to the cluster `to`, or to a new cluster if `to` is None.

        Nothing moves if the rows are in `to` already, or without `to`, if they are one whole
        cluster.
        """
        rows_by_cluster = self._rows_by_cluster(rows)
        editing = self._start_edit([*rows_by_cluster] if to is None else [to, *rows_by_cluster])
        if not rows_by_cluster:
            return Edit({}, {}, 0)
        edit = self._finish("move", editing, editing.move(rows_by_cluster, to), dry_run)
        return edit if edit.moved else Edit({}, {}, 0, decision=edit.decision)

    def keep_together(self, cluster: Hashable, *, dry_run: bool = False) -> Edit:
        """Decide that a cluster's present members belong together. Others may still join them."""
        editing = self._start_edit([cluster])
        return self._finish("keep_together", editing, editing.keep_together(), dry_run)

    def keep_apart(self, a: Hashable, b: Hashable, *more: Hashable, dry_run: bool = False) -> Edit:
        """Decide that clusters are different things. A stray item may still move between them."""
        editing = self._start_edit([a, b, *more])
        if len(editing.before) < 2:
            raise ValueError(f"cluster {a!r} cannot be kept apart from itself")
        return self._finish("keep_apart", editing, editing.keep_apart(), dry_run)

    def add(
        self,
        rows: Any,
        cluster: Hashable = None,
        *,
        place: bool = False,
        threshold: float | None = None,
    ) -> Edit:
        """Add one row of data, or several. They get the next row numbers.

        The rows join `cluster` if it is given. Otherwise, with `place`, each row joins the cluster
        that it fits best, if it scores at least `threshold` there. By default that threshold is
        learnt from the current clusters. Any other row becomes a cluster of its own.
        """
        # Check every argument before anything changes.
        partition = self._partition
        similarity = self._features.with_rows(rows)
        if cluster is not None:
            partition.group(cluster)  # This raises KeyError for an unknown or retired cluster.
        if threshold is not None and not (place and np.isfinite(threshold)):
            raise ValueError(f"a threshold must be a number, and go with place=True: {threshold}")
        rule = self._features.placement_rule(threshold) if place and cluster is None else None

        # Add the rows one at a time, so that each can be placed with the rows before it.
        first_row = len(partition)
        finder = self._features.adopt(similarity)
        partition.slot_of_row = np.resize(partition.slot_of_row, len(similarity))
        before: dict[Any, Rows] = {}
        placements, targets = [], []
        hints: list[Hint] = []
        for row in range(first_row, len(similarity)):
            target = cluster
            if rule is not None:
                placement = rule.place(finder.candidates(row))
                placements.append(placement)
                hints += self._hints_for(row, rule, placement)
                target = placement.cluster
            if target is None:
                target = next(partition.new_ids())
            targets.append(target)
            added = Group(np.array([row], np.int32))
            groups = [added]
            if target in partition.groups:
                existing = partition.groups[target]
                groups.append(existing)
                before.setdefault(target, existing.rows[existing.rows < first_row])
            partition.put(target, unite(groups), added.rows)
            finder.admit(row)

        before = {id_: members for id_, members in before.items() if len(members)}
        after = {id_: self.members(id_) for id_ in dict.fromkeys(targets)}
        for id_, members in after.items():
            self._queue.record_edit(EditSummary(0, [id_], {id_: len(members)}), hints)
            hints = []  # The queue needs the hints only once.
        return Edit(before, after, 0, placements=tuple(placements))

    def suggest(self, limit: int = 10) -> list[Suggestion]:
        """Return up to `limit` of the most promising splits and merges, best first.

        Accept a suggestion with `split` or `merge`. Reject it with `keep_together` or `keep_apart`.
        """
        if index(limit) < 0:
            raise ValueError(f"the limit is a number of suggestions, at least 0, not {limit}")
        if not limit:
            return []
        suggestions = []
        for clusters, chance, finding in self._queue.best(limit):
            ids = tuple(cluster.id for cluster in clusters)
            editing = self._start_edit(ids)
            after = editing.split() if finding.kind == "split" else editing.merge()
            why = explain_finding(finding, *(f"row {row}" for row in finding.link))
            parts = [part.rows.copy() for part in after.groups.values()]
            suggestions.append(
                Suggestion(finding.kind, ids, chance, finding.stake, finding.link, why, parts)
            )
        return suggestions

    def learn(self, fields: Sequence[Any] | None = None) -> Learnt:
        """Refit the weights of the data's columns to the decisions, and keep them if better.

        `fields` has one matrix for each field of the records. The matrices must add up to the data
        as it was given. If they are passed, each field's weight is refitted too.
        """
        learnt = self._features.learn(fields)
        if learnt.is_better:
            self._queue.discard_survey()
        return learnt

    def to_bytes(self) -> bytes:
        """Serialize the whole clustering, with its decisions and memory. No pickle is used."""
        facts = {"options": self._options, "stamp": self._stamp}
        arrays: dict[str, Any] = {}
        for part in self._partition, self._features, self._queue:
            more_facts, more_arrays = part.saved()
            facts |= more_facts
            arrays |= more_arrays
        return serialization.pack(facts, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Restore a clustering from `to_bytes`. It behaves exactly as the original would."""
        facts, arrays = serialization.unpack(data)
        self = cls.__new__(cls)
        self._options = facts["options"]
        self._stamp = facts["stamp"]
        self._model = choose_model(*self._options)
        self._partition = Partition.restored(facts, arrays)
        self._features = LibraryFeatures.restored(self._partition, facts, arrays)
        self._queue = InMemoryQueue(self._partition, self._features)
        self._queue.restore(facts, arrays)
        return self

    def _hints_for(self, row: int, rule: Rule, placement: Placement) -> Sequence[Hint]:
        """Return the hints that make the queue look at a placement that was a close call."""
        barely_joined, nearly_joined_other = rule.close_calls(placement)
        rival_row = None
        if nearly_joined_other:
            rival_row = self._partition.groups[placement.runner_up].rows.item(0)
        return placement_hints(row, barely_joined, rival_row)

    def _rows_by_cluster(self, rows: Iterable[int]) -> dict[Any, list[int]]:
        """Group rows by the id of the cluster that holds them."""
        return by_cluster((index(row), self.cluster_of(row)) for row in rows)

    def _locate(self, rows: Sequence[int]) -> tuple[list[Any], list[int]]:
        """Return the clusters that hold the rows, and the distinct rows, which must be several."""
        rows_by_cluster = self._rows_by_cluster(rows)
        distinct = [*dict.fromkeys(map(index, rows))]
        if len(distinct) < 2:
            raise ValueError(f"name two different rows, not row {rows[0]} twice")
        return list(rows_by_cluster), distinct

    def _start_edit(self, clusters: Sequence[Any], into: Hashable = None) -> Editing[Any]:
        """Gather what an edit of the clusters needs, after checking that they exist."""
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

    def _finish(
        self, kind: str, editing: Editing[Any], after: Regrouping[Any], dry_run: bool
    ) -> Edit:
        """Describe an edit's outcome as an `Edit`, and apply it unless this is a dry run."""
        new_decision = {} if after.statement is None else {self._stamp: after.statement}
        decisions = {**editing.decisions, **new_decision}
        cluster_of_row: dict[int, Any] = {}
        if decisions:  # Mapping every row is costly, so do it only if there is something to check.
            for id_, part in after.groups.items():
                cluster_of_row |= dict.fromkeys(part.rows.tolist(), id_)
        overruled, mentions = check_decisions(decisions, cluster_of_row)
        edit = Edit(
            {id_: group.rows.copy() for id_, group in editing.before.items()},
            {id_: part.rows.copy() for id_, part in after.groups.items()},
            sum(after.gained.values()),
            decision=self._stamp if new_decision else None,
            kept=tuple(number for number in after.kept if number not in overruled),
            overruled=tuple(overruled),
        )
        if dry_run:
            means = mean_similarities(list(edit.after.values()), self._features.evidence)
            return replace(edit, similarity=means)

        partition = self._partition
        partition.decisions |= new_decision
        for number in overruled:
            del partition.decisions[number]
        for id_ in editing.before:
            partition.mentions.pop(id_, None)
            if id_ not in after.groups:
                del partition.groups[id_]
        partition.mentions |= mentions
        for id_, part in after.groups.items():
            # Rows need relabelling only in a cluster that has gained items.
            relabelled = part.rows if id_ in after.gained else part.rows[:0]
            partition.put(id_, part, relabelled)

        # The queue learns from each edit, and must look at the edited clusters again.
        old = [group.rows for group in editing.before.values()]
        answer = answer_of_edit(
            kind, old, [part.rows for part in after.groups.values()], edit.moved > 0
        )
        sizes = dict.fromkeys(editing.before, 0)
        sizes |= {id_: len(rows) for id_, rows in edit.after.items()}
        self._queue.record_edit(EditSummary(self._stamp, [*editing.before], sizes, answer))
        self._stamp += 1
        return edit
