"""Each kind of edit, in terms of cluster ids. The library and the worker both call these.

A model works on one or two groups without ids. Here a report that names more is broken into such
steps, the parts get their ids, and what the report states is put down.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.decisions import Decisions, Statement, witnesses
from clustermend.edits.inherit_ids import inherit
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group
from clustermend.models.registry import Model

_Id = TypeVar("_Id", bound=Hashable)


class Regrouping(NamedTuple, Generic[_Id]):
    """What some clusters become. An id that had a group before and has none here is retired.

    Attributes:
        groups: what each id holds afterwards. One that is left alone holds the same object.
        gained: for each id that gains items, how many.
        statement: what the report decides, if anything.
        kept: the decisions that changed the outcome.
    """

    groups: dict[_Id, Group]
    gained: dict[_Id, int]
    statement: Statement[int] | None = None
    kept: Sequence[int] = ()


@dataclass(slots=True)
class Editing(Generic[_Id]):
    """One edit of some clusters. Rows that are given must be distinct, and their members.

    Attributes:
        before: the clusters, in the order in which the report names them.
        decisions: those that mention their members.
    """

    model: Model
    evidence: Evidence
    stamp: int
    before: Mapping[_Id, Group]
    decisions: Decisions
    new_ids: Iterator[_Id]

    def split(self, rows: Sequence[int] = ()) -> Regrouping[_Id]:
        """Divide the one cluster, or with `rows` leave each of those in a cluster of its own."""
        model, evidence, stamp, decisions = self.model, self.evidence, self.stamp, self.decisions
        pending = list(self.before.values())
        if not rows:
            parts, kept = model.split(pending[0], evidence, stamp, None, decisions)
            return self._named(parts, None, kept)
        parts, kept = [], []
        while pending:
            group = pending.pop()
            if len(named := _among(rows, group)) < 2:
                parts.append(group)
            else:
                proposal = model.split(group, evidence, stamp, (named[0], named[1]), decisions)
                pending += proposal.parts
                kept = [*kept, *proposal.kept]
        return self._named(parts, Statement(apart=[[[row] for row in rows]]), kept)

    def merge(self, rows: Sequence[int] = (), into: _Id | None = None) -> Regrouping[_Id]:
        """Merge the clusters one after another. `rows` end together, and `into` keeps its id."""
        main, *others = self.before.values()
        left_out: list[Group] = []
        kept: list[int] = []
        for other in others:
            named = _among(rows, main) + _among(rows, other)
            parts, heeded = self.model.merge(
                main, other, self.evidence, self.stamp, named, self.decisions
            )
            main = _main_part(parts, other, named)
            left_out += [part for part in parts if part is not main]
            kept += heeded
        heir = None if into is None else (into, main)
        return self._named([main, *left_out], Statement(rows) if rows else None, kept, heir)

    def force_merge(self, into: _Id | None = None) -> Regrouping[_Id]:
        """Join the clusters whole."""
        (whole,) = self.model.force_merge(list(self.before.values()), [], self.stamp)
        heir = None if into is None else (into, whole)
        return self._named([whole], Statement(whole.rows.tolist()), (), heir)

    def move(self, rows: Mapping[_Id, Sequence[int]], to: _Id | None) -> Regrouping[_Id]:
        """Put rows, given by the cluster that holds them, in the cluster `to` or in a new one."""
        before, sources = self.before, [id_ for id_ in rows if id_ != to]
        joined, left, hosts = [], {}, []
        if to is not None:
            joined.append(before[to])
            hosts = _witnesses(before[to].rows[~before[to].marking(rows.get(to, ()))])
        for id_ in sources:
            group = before[id_]
            leaves = group.marking(rows[id_])
            joined.append(group.take(leaves))
            if not leaves.all():
                left[id_] = group.take(~leaves, pure=group.pure)
        statement = Statement(
            together=[row for some in rows.values() for row in some],
            beside=hosts,
            apart=[[witnesses(rows[id_]), _witnesses(g.rows)] for id_, g in left.items()],
        ).without()
        if len(joined) < 2 and not left:  # They are there, or are one whole cluster.
            return Regrouping(dict(before), {}, statement)
        target = next(self.new_ids) if to is None else to
        parts = self.model.force_merge(joined, list(left.values()), self.stamp)
        gained = {target: sum(len(rows[id_]) for id_ in sources)}
        return Regrouping(dict(zip([target, *left], parts, strict=True)), gained, statement)

    def keep_together(self) -> Regrouping[_Id]:
        (group,) = self.before.values()
        return Regrouping(dict(self.before), {}, Statement(group.rows.tolist()).without())

    def keep_apart(self) -> Regrouping[_Id]:
        bulks = [group.rows.tolist() for group in self.before.values()]
        return Regrouping(dict(self.before), {}, Statement(apart=[bulks]))

    def _named(
        self,
        parts: list[Group],
        statement: Statement[int] | None,
        kept: Sequence[int],
        heir: tuple[_Id, Group] | None = None,
    ) -> Regrouping[_Id]:
        """Give each part the id that it inherits, or the next new one, in the order of first rows.

        `heir` is an id with the part that is to have it.
        """
        old_ids, parts = list(self.before), sorted(parts, key=lambda part: part.rows.item(0))
        claims = shared = _overlaps(list(self.before.values()), parts)
        if heir and (chosen := (old_ids.index(heir[0]), parts.index(heir[1]))) in shared:
            claims = shared | {chosen: sum(shared.values())}
        inherited, groups, gained = inherit(claims), {}, {}
        for number, part in enumerate(parts):
            old = inherited.get(number)
            id_ = next(self.new_ids) if old is None else old_ids[old]
            groups[id_] = part
            if newcomers := len(part.rows) - (0 if old is None else shared[old, number]):
                gained[id_] = newcomers
        return Regrouping(groups, gained, statement, sorted(set(kept)) if kept else ())


def _witnesses(rows: Rows) -> list[int]:
    return [rows.item(at) for at in witnesses(range(len(rows)))]


def _among(rows: Sequence[int], group: Group) -> list[int]:
    if len(rows) < 16:  # For so few, NumPy takes longer to start than this to finish.
        return [row for row in rows if group.index(row) is not None]
    found: list[int] = np.array(rows)[np.isin(rows, group.rows)].tolist()
    return found


def _main_part(parts: list[Group], other: Group, named: list[int]) -> Group:
    """What a merge has made: the part with the named rows, or else the largest that has both."""
    if len(parts) == 1:
        return parts[0]
    if named:
        return next(part for part in parts if part.index(named[0]) is not None)
    return max(parts, key=lambda part: (0 < other.count(part.rows) < len(part), len(part)))


def _overlaps(before: list[Group], parts: list[Group]) -> dict[tuple[int, int], int]:
    """The items that each old cluster shares with each part, as `inherit` takes them.

    Only the smaller parts are looked at: the largest has whatever they leave of each cluster.
    """
    sizes = [len(part.rows) for part in parts]
    if len(before) == 1:
        return {(0, number): size for number, size in enumerate(sizes)}
    if len(parts) == 1:
        return {(old, 0): len(group.rows) for old, group in enumerate(before)}
    largest, shared = sizes.index(max(sizes)), {}
    for old, group in enumerate(before):
        counts = [0 if n == largest else group.count(part.rows) for n, part in enumerate(parts)]
        counts[largest] = len(group.rows) - sum(counts)
        shared.update({(old, number): count for number, count in enumerate(counts) if count})
    return shared
