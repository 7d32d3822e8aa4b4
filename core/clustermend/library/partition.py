"""Rows in clusters with ids, as the library keeps them, and the decisions about them."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from operator import index
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Ints
from clustermend.data.labels import encode, rows_by_code
from clustermend.decisions import Statement, review
from clustermend.library.serialization import hashable
from clustermend.models.group import MEMORY_WIDTH, Group


@dataclass(slots=True, eq=False)
class Partition:
    """The part of a `Clustering` that its edits change.

    Attributes:
        ids: all that were ever used, so that none is used twice. An id's *slot* is its index here.
        serial: the number from which new ids are made.
        mentions: the decisions about each cluster. Some may have ended since.
    """

    ids: list[Any]
    slot_of_row: Ints
    groups: dict[Any, Group]
    serial: int
    decisions: dict[int, Statement[int]] = field(default_factory=dict)
    mentions: dict[Any, list[int]] = field(default_factory=dict)
    _slots: dict[Any, int] = field(init=False)
    _is_numbered: bool = field(init=False)

    def __post_init__(self) -> None:
        self._slots = {id_: slot for slot, id_ in enumerate(self.ids)}
        self._is_numbered = all(isinstance(id_, int) for id_ in self.ids)

    @classmethod
    def of(cls, labels: Iterable[Hashable]) -> Self:
        ids, slots = encode(labels)
        if not ids:
            raise ValueError("labels is empty: give each row's cluster id")
        if None in ids:
            row = np.argmax(slots == ids.index(None))
            raise ValueError(f"the label of row {row} is None or NaN: give every row a cluster id")
        groups = dict(zip(ids, map(Group, rows_by_code(slots)), strict=True))
        return cls(ids, slots, groups, max(ids) + 1 if all(isinstance(i, int) for i in ids) else 1)

    def __len__(self) -> int:
        return len(self.slot_of_row)

    def cluster_of(self, row: int) -> Any:
        if not 0 <= index(row) < len(self):
            raise IndexError(f"there is no row {row} among {len(self)} items")
        return self.ids[self.slot_of_row[row]]

    def group(self, cluster: Hashable) -> Group:
        if cluster not in self.groups:
            state = "is retired" if cluster in self._slots else "does not exist"
            raise KeyError(f"cluster {cluster!r} {state}")
        return self.groups[cluster]

    def labels(self) -> NDArray[Any]:
        ids = np.array(self.ids) if self._is_numbered else np.fromiter(self.ids, object)
        return ids[self.slot_of_row]

    def new_ids(self) -> Iterator[Any]:
        if self._is_numbered:
            return count(self.serial)
        return (id_ for n in count(self.serial) if (id_ := f"k{n}") not in self._slots)

    def decisions_about(self, clusters: Iterable[Any]) -> dict[int, Statement[int]]:
        numbers = (number for id_ in clusters for number in self.mentions.get(id_, ()))
        return {number: self.decisions[number] for number in numbers if number in self.decisions}

    def put(self, id_: Any, group: Group, newcomers: Ints) -> None:
        """Let an id hold a group, of which `newcomers` did not have this id."""
        if id_ not in self._slots:
            self._slots[id_] = len(self.ids)
            self.ids.append(id_)
            self.serial += 1
        self.slot_of_row.put(newcomers, self._slots[id_])
        self.groups[id_] = group

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What `restored` takes: facts for JSON, and arrays."""
        memory = np.zeros((len(self), MEMORY_WIDTH), np.int64)
        for group in self.groups.values():
            memory[group.rows] = 0 if group.memory is None else group.memory
        facts = {
            "ids": self.ids,
            "serial": self.serial,
            "clusters": [(self._slots[id_], group.pure) for id_, group in self.groups.items()],
            "decisions": [(n, *said.renamed(int)) for n, said in self.decisions.items()],
        }
        return facts, {"slots": self.slot_of_row, "memory": memory}

    @classmethod
    def restored(cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        ids, slots, memory = [*map(hashable, facts["ids"])], arrays["slots"], arrays["memory"]
        live, codes = np.unique(slots, return_inverse=True)
        members = dict(zip(live.tolist(), rows_by_code(codes), strict=True))
        groups = {
            ids[slot]: Group(
                rows := members[slot], pure, memory[rows] if memory[rows].any() else None
            )
            for slot, pure in facts["clusters"]
        }
        decisions = {number: Statement(*said) for number, *said in facts["decisions"]}
        _, mentions = review(decisions, {row: ids[slot] for row, slot in enumerate(slots.tolist())})
        return cls(ids, slots, groups, facts["serial"], decisions, mentions)
