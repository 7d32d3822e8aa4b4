"""The steps of an edit that deal in cluster ids. The library and the worker both call these.

A model works on groups without ids. Here its parts get their ids, and moves are worked out.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from clustermend.groups import Group
from clustermend.identity import inherit
from clustermend.models import Model

_Id = TypeVar("_Id", bound=Hashable)


class Regrouping(NamedTuple, Generic[_Id]):
    """What some clusters become. An id that had a group before and has none here is retired.

    Attributes:
        groups: what each id holds afterwards.
        gained: for each id that gains items, how many.
    """

    groups: dict[_Id, Group]
    gained: dict[_Id, int]


def name_parts(
    before: Mapping[_Id, Group], parts: Sequence[Group], new_ids: Iterator[_Id]
) -> Regrouping[_Id]:
    """Give each part the id that it inherits, or the next new one, in the order of first rows."""
    old_ids, parts = list(before), sorted(parts, key=lambda part: part.rows.item(0))
    shared = _overlaps(list(before.values()), parts)
    inherited = inherit(shared)
    groups, gained = {}, {}
    for number, part in enumerate(parts):
        old = inherited.get(number)
        id_ = next(new_ids) if old is None else old_ids[old]
        groups[id_] = part
        if newcomers := len(part.rows) - (0 if old is None else shared[old, number]):
            gained[id_] = newcomers
    return Regrouping(groups, gained)


def move(
    model: Model,
    before: Mapping[_Id, Group],
    rows: Mapping[_Id, Sequence[int]],
    target: _Id,
    stamp: int,
) -> Regrouping[_Id] | None:
    """Put some rows in the cluster `target`. None if that would leave the clustering as it is.

    Args:
        before: the clusters that hold the rows, and the target unless it is a new id.
        rows: the distinct rows to move, by the cluster that holds them.
    """
    sources = [id_ for id_ in rows if id_ != target]
    moving = sum(len(rows[id_]) for id_ in sources)
    only_renames = target not in before and len(sources) == 1 and moving == len(before[sources[0]])
    if not sources or only_renames:
        return None
    joined, left = [before[target]] if target in before else [], {}
    for id_ in sources:
        group = before[id_]
        leaves = np.isin(group.rows, rows[id_])
        joined.append(group.take(leaves))
        if not leaves.all():
            left[id_] = group.take(~leaves, pure=group.pure)
    parts = model.force_merge(joined, list(left.values()), stamp)
    return Regrouping(dict(zip([target, *left], parts, strict=True)), {target: moving})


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
