"""The clusters of a `Clustering`, with their ids and the decisions about their rows."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from operator import index
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Ints
from clustermend.data.labels import encode, rows_by_code
from clustermend.decisions import Statement, check_decisions
from clustermend.library.serialization import hashable
from clustermend.models.group import MEMORY_WIDTH, Group


@dataclass(slots=True, eq=False)
class Partition:
    """The part of a `Clustering` that edits change.

    Attributes:
        ids: every cluster id that was ever used, so that none is used again. An id's *slot* is its
            index in this list.
        slot_of_row: the slot of each row's cluster.
        groups: the contents of each current cluster, by id.
        serial: the number from which the next new id is made.
        decisions: the decisions in force, by number.
        mentions: the numbers of the decisions about each cluster. Some may have been overruled.
    """

    ids: list[Any]
    slot_of_row: Ints
    groups: dict[Any, Group]
    serial: int
    decisions: dict[int, Statement[int]] = field(default_factory=dict)
    mentions: dict[Any, list[int]] = field(default_factory=dict)
    _slots: dict[Any, int] = field(init=False)
    _has_integer_ids: bool = field(init=False)

    def __post_init__(self) -> None:
        self._slots = {id_: slot for slot, id_ in enumerate(self.ids)}
        self._has_integer_ids = all(isinstance(id_, int) for id_ in self.ids)

    @classmethod
    def of(cls, labels: Iterable[Hashable]) -> Self:
        """Build a partition from each row's cluster id."""
        ids, slots = encode(labels)
        if not ids:
            raise ValueError("labels is empty: give each row's cluster id")
        if None in ids:
            row = np.argmax(slots == ids.index(None))
            raise ValueError(f"the label of row {row} is None or NaN: give every row a cluster id")
        groups = dict(zip(ids, map(Group, rows_by_code(slots)), strict=True))
        serial = max(ids) + 1 if all(isinstance(id_, int) for id_ in ids) else 1
        return cls(ids, slots, groups, serial)

    def __len__(self) -> int:
        return len(self.slot_of_row)

    def cluster_of(self, row: int) -> Any:
        """Return the id of a row's cluster. Raise IndexError if there is no such row."""
        if not 0 <= index(row) < len(self):
            raise IndexError(f"there is no row {row} among {len(self)} items")
        return self.ids[self.slot_of_row[row]]

    def group(self, cluster: Hashable) -> Group:
        """Return a cluster's contents. Raise KeyError if the id is retired or unknown."""
        if cluster not in self.groups:
            state = "is retired" if cluster in self._slots else "does not exist"
            raise KeyError(f"cluster {cluster!r} {state}")
        return self.groups[cluster]

    def labels(self) -> NDArray[Any]:
        """Return each row's cluster id."""
        ids = np.array(self.ids) if self._has_integer_ids else np.fromiter(self.ids, object)
        return ids[self.slot_of_row]

    def new_ids(self) -> Iterator[Any]:
        """Iterate over unused ids, without reserving them: integers, or else k1, k2 and so on."""
        if self._has_integer_ids:
            return count(self.serial)
        return (id_ for n in count(self.serial) if (id_ := f"k{n}") not in self._slots)

    def decisions_about(self, clusters: Iterable[Any]) -> dict[int, Statement[int]]:
        """Return the decisions in force that mention members of the clusters."""
        numbers = (number for id_ in clusters for number in self.mentions.get(id_, ()))
        return {number: self.decisions[number] for number in numbers if number in self.decisions}

    def put(self, id_: Any, group: Group, newcomers: Ints) -> None:
        """Store a group under an old or new id. `newcomers` are the rows new to that id."""
        if id_ not in self._slots:
            self._slots[id_] = len(self.ids)
            self.ids.append(id_)
            self.serial += 1
        self.slot_of_row.put(newcomers, self._slots[id_])
        self.groups[id_] = group

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the partition as JSON values and arrays, for `restored`."""
        memory = np.zeros((len(self), MEMORY_WIDTH), np.int64)
        for group in self.groups.values():
            memory[group.rows] = 0 if group.memory is None else group.memory
        facts = {
            "ids": self.ids,
            "serial": self.serial,
            "clusters": [(self._slots[id_], group.pure) for id_, group in self.groups.items()],
            "decisions": [(n, *statement.renamed(int)) for n, statement in self.decisions.items()],
        }
        return facts, {"slots": self.slot_of_row, "memory": memory}

    @classmethod
    def restored(cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        """Rebuild a partition from what `saved` returned."""
        ids = [*map(hashable, facts["ids"])]
        slots = arrays["slots"]
        live_slots, codes = np.unique(slots, return_inverse=True)
        members = dict(zip(live_slots.tolist(), rows_by_code(codes), strict=True))
        groups = {}
        for slot, pure in facts["clusters"]:
            rows = members[slot]
            memory = arrays["memory"][rows]
            groups[ids[slot]] = Group(rows, pure, memory if memory.any() else None)
        decisions = {number: Statement(*fields) for number, *fields in facts["decisions"]}
        cluster_of = {row: ids[slot] for row, slot in enumerate(slots.tolist())}
        _, mentions = check_decisions(decisions, cluster_of)
        return cls(ids, slots, groups, facts["serial"], decisions, mentions)
