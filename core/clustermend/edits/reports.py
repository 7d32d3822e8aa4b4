"""Splits, merges, moves and keeps, in terms of cluster ids.

A model works on one or two groups that have no ids. This module breaks a report that names more
into such steps, assigns ids to the resulting parts, and works out the decision that the report
states. Nothing is stored here: the library and the worker each apply the returned `Regrouping`.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.decisions import Decisions, Statement, sample_members
from clustermend.edits.inherit_ids import inherit
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group
from clustermend.models.registry import Model

_Id = TypeVar("_Id", bound=Hashable)

# For fewer rows than this, a Python loop finishes in less time than NumPy takes to start.
_MIN_ROWS_FOR_NUMPY = 16


class Regrouping(NamedTuple, Generic[_Id]):
    """The outcome of an edit. A cluster of the edit whose id is not in `groups` is retired.

    Attributes:
        groups: the contents of each cluster after the edit. A cluster that the edit leaves alone
            keeps the same `Group` object.
        gained: the number of items gained, for each cluster that gains any.
        statement: the decision that the report states, if any.
        kept: the numbers of the decisions that changed the outcome.
    """

    groups: dict[_Id, Group]
    gained: dict[_Id, int]
    statement: Statement[int] | None = None
    kept: Sequence[int] = ()


@dataclass(slots=True)
class Editing(Generic[_Id]):
    """The inputs of one edit, with a method for each kind of edit.

    Rows that are passed to a method must be distinct, and must be members of the clusters.

    Attributes:
        stamp: the number that orders this edit among others. See `Model`.
        before: the clusters to edit, in the order in which the report names them.
        decisions: the decisions that mention members of those clusters.
        new_ids: unused ids, for the clusters that the edit creates.
    """

    model: Model
    evidence: Evidence
    stamp: int
    before: Mapping[_Id, Group]
    decisions: Decisions
    new_ids: Iterator[_Id]

    def split(self, rows: Sequence[int] = ()) -> Regrouping[_Id]:
        """Split the only cluster, or if `rows` are given, split until no two are together."""
        model, evidence, stamp, decisions = self.model, self.evidence, self.stamp, self.decisions
        pending = list(self.before.values())
        if not rows:
            parts, kept = model.split(pending[0], evidence, stamp, None, decisions)
            return self._assign_ids(parts, None, kept)
        parts, kept = [], []
        while pending:
            group = pending.pop()
            if len(named := _rows_in(rows, group)) < 2:
                parts.append(group)
            else:
                proposal = model.split(group, evidence, stamp, (named[0], named[1]), decisions)
                pending += proposal.parts
                kept = [*kept, *proposal.kept]
        return self._assign_ids(parts, Statement(apart=[[[row] for row in rows]]), kept)

    def merge(self, rows: Sequence[int] = (), into: _Id | None = None) -> Regrouping[_Id]:
        """Merge the clusters one after another.

        The `rows` end up together. `into` chooses the cluster whose id the merged cluster takes.
        """
        main, *others = self.before.values()
        left_out: list[Group] = []
        kept: list[int] = []
        for other in others:
            named = _rows_in(rows, main) + _rows_in(rows, other)
            parts, kept_in_step = self.model.merge(
                main, other, self.evidence, self.stamp, named, self.decisions
            )
            main = _main_part(parts, other, named)
            left_out += [part for part in parts if part is not main]
            kept += kept_in_step
        heir = None if into is None else (into, main)
        return self._assign_ids([main, *left_out], Statement(rows) if rows else None, kept, heir)

    def force_merge(self, into: _Id | None = None) -> Regrouping[_Id]:
        """Join the clusters whole. `into` chooses the cluster whose id the result takes."""
        (whole,) = self.model.force_merge(list(self.before.values()), [], self.stamp)
        heir = None if into is None else (into, whole)
        return self._assign_ids([whole], Statement(whole.rows.tolist()), (), heir)

    def move(self, rows: Mapping[_Id, Sequence[int]], to: _Id | None) -> Regrouping[_Id]:
        """Move rows to the cluster `to`, or to a new cluster if `to` is None.

        `rows` lists the rows to move under the id of the cluster that holds them.
        """
        before = self.before
        sources = [id_ for id_ in rows if id_ != to]
        joined: list[Group] = []
        left: dict[_Id, Group] = {}
        target_sample: list[int] = []
        if to is not None:
            joined.append(before[to])
            is_named = before[to].mask_of(rows.get(to, ()))
            target_sample = _sample_rows(before[to].rows[~is_named])
        for id_ in sources:
            group = before[id_]
            leaves = group.mask_of(rows[id_])
            joined.append(group.take(leaves))
            if not leaves.all():
                left[id_] = group.take(~leaves, pure=group.pure)
        # The rows belong with each other and with the target, and not with the clusters they leave.
        statement = Statement(
            together=[row for named in rows.values() for row in named],
            beside=target_sample,
            apart=[
                [sample_members(rows[id_]), _sample_rows(rest.rows)] for id_, rest in left.items()
            ],
        ).without()
        if len(joined) < 2 and not left:
            # The rows are in the target already, or make up one whole cluster, so nothing moves.
            return Regrouping(dict(before), {}, statement)
        target = next(self.new_ids) if to is None else to
        parts = self.model.force_merge(joined, list(left.values()), self.stamp)
        gained = {target: sum(len(rows[id_]) for id_ in sources)}
        return Regrouping(dict(zip([target, *left], parts, strict=True)), gained, statement)

    def keep_together(self) -> Regrouping[_Id]:
        """State that the members of the only cluster belong together. Nothing moves."""
        (group,) = self.before.values()
        return Regrouping(dict(self.before), {}, Statement(group.rows.tolist()).without())

    def keep_apart(self) -> Regrouping[_Id]:
        """State that no two of the clusters belong together. Nothing moves."""
        members_of_each = [group.rows.tolist() for group in self.before.values()]
        return Regrouping(dict(self.before), {}, Statement(apart=[members_of_each]))

    def _assign_ids(
        self,
        parts: list[Group],
        statement: Statement[int] | None,
        kept: Sequence[int],
        heir: tuple[_Id, Group] | None = None,
    ) -> Regrouping[_Id]:
        """Give each part the id that it inherits, or else a new id, in the order of first rows.

        `heir` is an id and the part that must get it, provided that the two share an item.
        """
        old_ids = list(self.before)
        parts = sorted(parts, key=lambda part: part.rows.item(0))
        shared = _overlaps(list(self.before.values()), parts)
        claims = shared
        if heir and (chosen := (old_ids.index(heir[0]), parts.index(heir[1]))) in shared:
            claims = shared | {chosen: sum(shared.values())}  # This outranks every other overlap.
        inherited = inherit(claims)
        groups, gained = {}, {}
        for number, part in enumerate(parts):
            old = inherited.get(number)
            id_ = next(self.new_ids) if old is None else old_ids[old]
            groups[id_] = part
            stayed = 0 if old is None else shared[old, number]
            if stayed < len(part.rows):
                gained[id_] = len(part.rows) - stayed
        return Regrouping(groups, gained, statement, sorted(set(kept)) if kept else ())


def _sample_rows(rows: Rows) -> list[int]:
    """Sample an array of rows without converting the whole array to a list."""
    return [rows.item(at) for at in sample_members(range(len(rows)))]


def _rows_in(rows: Sequence[int], group: Group) -> list[int]:
    """Return the rows that are members of the group, in the given order."""
    if len(rows) < _MIN_ROWS_FOR_NUMPY:
        return [row for row in rows if group.index(row) is not None]
    members: list[int] = np.array(rows)[np.isin(rows, group.rows)].tolist()
    return members


def _main_part(parts: list[Group], other: Group, named: list[int]) -> Group:
    """Return the part that is the result of a merge, as opposed to the items left out.

    That is the part with the named rows. If no rows are named, it is the largest part, with
    preference for parts that hold items of both clusters.
    """
    if len(parts) == 1:
        return parts[0]
    if named:
        return next(part for part in parts if part.index(named[0]) is not None)
    return max(parts, key=lambda part: (0 < other.count(part.rows) < len(part), len(part)))


def _overlaps(before: list[Group], parts: list[Group]) -> dict[tuple[int, int], int]:
    """Count the items that each old cluster shares with each part, in the form `inherit` takes.

    The largest part is never searched: it has whatever the other parts leave of each cluster.
    """
    sizes = [len(part.rows) for part in parts]
    if len(before) == 1:
        return {(0, number): size for number, size in enumerate(sizes)}
    if len(parts) == 1:
        return {(old, 0): len(group.rows) for old, group in enumerate(before)}
    largest = sizes.index(max(sizes))
    shared = {}
    for old, group in enumerate(before):
        counts = [0 if n == largest else group.count(part.rows) for n, part in enumerate(parts)]
        counts[largest] = len(group.rows) - sum(counts)
        shared.update({(old, number): count for number, count in enumerate(counts) if count})
    return shared
