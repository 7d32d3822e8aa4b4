"""A clustering in memory that takes split and merge requests."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from operator import index
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from clustermend.arrays import Floats, Rows
from clustermend.builders import build
from clustermend.choices import DEFAULT_ETA, DEFAULT_MODEL, MODELS_NEEDING_FEATURES, TreeKind
from clustermend.decisions import Statement, review
from clustermend.edits import Editing, Regrouping
from clustermend.evidence import Evidence
from clustermend.groups import Group
from clustermend.identity import by_cluster
from clustermend.likeness import mean_similarities
from clustermend.measures import encode, rows_by_code
from clustermend.models import choose_model
from clustermend.similarity import prepare
from clustermend.tree import Tree, checked_linkage


@dataclass(frozen=True, slots=True, eq=False)
class Edit:
    """What one request did, or with `dry_run` would do.

    Attributes:
        before: the rows of each cluster that was named, by id.
        after: the rows of each cluster that replaces them, by id. Ids missing here are retired.
        moved: how many items have another cluster id now.
        similarity: for a dry run, the mean similarity within (on the diagonal) and between the
            clusters of `after`, in their order. None otherwise, or if there is only a tree.
        decision: the number of the decision that the request made, if it stated anything.
        kept: the decisions that changed the outcome.
        overruled: the decisions that it ended.
    """

    before: dict[Any, Rows]
    after: dict[Any, Rows]
    moved: int
    similarity: Floats | None = None
    decision: int | None = None
    kept: tuple[int, ...] = ()
    overruled: tuple[int, ...] = ()


class Clustering:
    """Items in clusters, repaired by local edits.

    Args:
        data: a dense or sparse matrix, (n, d) or for precomputed similarities (n, n). It may be
            None if `tree` is a linkage matrix.
        labels: each row's cluster id. New ids are integers if all of these are, else strings.
        similarity: "cosine", "dot" or "precomputed".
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
        self._model = choose_model(model, eta)
        # An id's slot is its index in `_ids`. Retired ids keep theirs, so none is used twice.
        self._ids, self._slot_of_row = encode(labels)
        if not self._ids:
            raise ValueError("labels is empty: give each row's cluster id")
        if None in self._ids:
            row = np.argmax(self._slot_of_row == self._ids.index(None))
            raise ValueError(f"the label of row {row} is None or NaN: give every row a cluster id")
        if data is None and model in MODELS_NEEDING_FEATURES:
            raise ValueError(
                f"the {model} model compares items, so it needs data as well as a tree; "
                "on a tree alone use any other model"
            )
        self._evidence = _evidence_of(data, similarity, tree, len(self._slot_of_row))
        self._slots = {id_: slot for slot, id_ in enumerate(self._ids)}
        self._groups = {
            id_: Group(rows)
            for id_, rows in zip(self._ids, rows_by_code(self._slot_of_row), strict=True)
        }
        self._numbered = all(isinstance(id_, int) for id_ in self._ids)
        self._serial = max(self._ids) + 1 if self._numbered else 1
        self._stamp = 1
        self._decisions: dict[int, Statement[int]] = {}
        self._mentions: dict[Any, list[int]] = {}  # By cluster. Some may have ended since.

    def clusters(self) -> list[Any]:
        """The ids of the current clusters."""
        return list(self._groups)

    def cluster_of(self, row: int) -> Any:
        """The id of the cluster that holds a row."""
        if not 0 <= index(row) < len(self._slot_of_row):
            raise IndexError(f"there is no row {row} among {len(self._slot_of_row)} items")
        return self._ids[self._slot_of_row[row]]

    def members(self, cluster: Hashable) -> Rows:
        """A cluster's rows, ascending."""
        return self._group(cluster).rows.copy()

    def is_pure(self, cluster: Hashable) -> bool:
        """Whether a cluster carries the paper's "pure" label."""
        return self._group(cluster).pure

    def labels(self) -> NDArray[Any]:
        """Each row's cluster id."""
        ids = np.array(self._ids) if self._numbered else np.fromiter(self._ids, object)
        return ids[self._slot_of_row]

    def split(self, cluster: Hashable, *, dry_run: bool = False) -> Edit:
        """Divide a cluster that mixes things."""
        if len(self._group(cluster)) < 2:
            raise ValueError(f"cluster {cluster!r} has one item and cannot be split")
        editing = self._editing([cluster])
        return self._store(editing, editing.split(), dry_run)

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
        return self._store(editing, after, dry_run)

    def split_items(self, a: int, b: int, *more: int, dry_run: bool = False) -> Edit:
        """Part rows of which no two belong together. Nothing moves if they are apart."""
        clusters, rows = self._locate([a, b, *more])
        editing = self._editing(clusters)
        return self._store(editing, editing.split(rows), dry_run)

    def merge_items(
        self, a: int, b: int, *more: int, into: Hashable = None, dry_run: bool = False
    ) -> Edit:
        """Merge the clusters of rows that belong together. Nothing moves if they are."""
        clusters, rows = self._locate([a, b, *more])
        editing = self._editing(clusters, into)
        return self._store(editing, editing.merge(rows, into), dry_run)

    def move(self, rows: Iterable[int], to: Hashable = None, *, dry_run: bool = False) -> Edit:
        """Put rows in the cluster `to`, or in a new one. Nothing moves if they are there.

        Without `to`, they are there if they make up one whole cluster.
        """
        holders = self._holders(rows)
        editing = self._editing(([] if to is None else [to]) + [*holders])
        if not holders:
            return Edit({}, {}, 0)
        edit = self._store(editing, editing.move(holders, to), dry_run)
        return edit if edit.moved else Edit({}, {}, 0, decision=edit.decision)

    def keep_together(self, cluster: Hashable, *, dry_run: bool = False) -> Edit:
        """Decide that a cluster's present members belong together. Others may still join them."""
        editing = self._editing([cluster])
        return self._store(editing, editing.keep_together(), dry_run)

    def keep_apart(self, a: Hashable, b: Hashable, *more: Hashable, dry_run: bool = False) -> Edit:
        """Decide that clusters are different things. A stray may still cross between them."""
        editing = self._editing([a, b, *more])
        if len(editing.before) < 2:
            raise ValueError(f"cluster {a!r} cannot be kept apart from itself")
        return self._store(editing, editing.keep_apart(), dry_run)

    def _group(self, cluster: Hashable) -> Group:
        if cluster not in self._groups:
            state = "is retired" if cluster in self._slots else "does not exist"
            raise KeyError(f"cluster {cluster!r} {state}")
        return self._groups[cluster]

    def _holders(self, rows: Iterable[int]) -> dict[Any, list[int]]:
        return by_cluster((index(row), self.cluster_of(row)) for row in rows)

    def _locate(self, rows: Sequence[int]) -> tuple[list[Any], list[int]]:
        """The clusters that hold the rows, and the rows without repeats."""
        holders, distinct = self._holders(rows), [*dict.fromkeys(map(index, rows))]
        if len(distinct) < 2:
            raise ValueError(f"name two different rows, not row {rows[0]} twice")
        return list(holders), distinct

    def _new_ids(self) -> Iterator[Any]:
        if self._numbered:
            return count(self._serial)
        return (id_ for n in count(self._serial) if (id_ := f"k{n}") not in self._slots)

    def _editing(self, clusters: Sequence[Any], into: Hashable = None) -> Editing[Any]:
        before = {id_: self._group(id_) for id_ in clusters}
        if into is not None and into not in before:
            raise ValueError(f"into must be one of the clusters that are merged, not {into!r}")
        numbers = (number for id_ in before for number in self._mentions.get(id_, ()))
        decisions = {n: self._decisions[n] for n in numbers if n in self._decisions}
        return Editing(self._model, self._evidence, self._stamp, before, decisions, self._new_ids())

    def _store(self, editing: Editing[Any], after: Regrouping[Any], dry_run: bool) -> Edit:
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
            means = mean_similarities(list(edit.after.values()), self._evidence)
            return replace(edit, similarity=means)
        self._decisions |= made
        for number in overruled:
            del self._decisions[number]
        for id_ in editing.before:
            self._mentions.pop(id_, None)
            if id_ not in after.groups:
                del self._groups[id_]
        self._mentions |= mentions
        for id_, part in after.groups.items():
            if id_ not in self._slots:
                self._slots[id_] = len(self._ids)
                self._ids.append(id_)
                self._serial += 1
            if id_ in after.gained:
                self._slot_of_row.put(part.rows, self._slots[id_])
            self._groups[id_] = part
        self._stamp += 1
        return edit


def _evidence_of(data: Any, measure: str, tree: Any, items: int) -> Evidence:
    """Check the data and the choice of tree, and build the tree if there is one to build."""
    similarity = None if data is None else prepare(data, measure)
    if similarity is not None and len(similarity) != items:
        raise ValueError(f"data has {len(similarity)} rows but there are {items} labels")
    take = None if similarity is None else similarity.take
    if not isinstance(tree, str):
        return Evidence(Tree.from_linkage(checked_linkage(tree, items)), take)
    if tree not in get_args(TreeKind):
        raise ValueError(f"tree must be global, robust, local or a linkage matrix, not {tree!r}")
    if similarity is None:
        raise ValueError(f"a {tree} tree is built from data: give data, or a linkage matrix")
    return Evidence(None if tree == "local" else Tree.from_linkage(build(similarity, tree)), take)
