"""The queue of a `Clustering`."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Any

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.decisions import Statement
from clustermend.library.features import LibraryFeatures
from clustermend.library.partition import Partition
from clustermend.library.serialization import hashable
from clustermend.models.evidence import Evidence
from clustermend.suggestions.queue import (
    FIRST_EXAMINED,
    Answer,
    EditSummary,
    Learning,
    Question,
    Queue,
)
from clustermend.suggestions.ranker import Example
from clustermend.suggestions.source import (
    LINKS,
    NOBODY,
    ClusterFindings,
    ClusterRef,
    Finding,
    Hint,
    Links,
)
from clustermend.suggestions.survey import Scale, survey

# Until the queue is first asked for, only the latest edits are kept for it to learn from.
_MOST_EDITS, _MOST_ROWS = 1000, 2_000_000


class InMemoryQueue:
    """The `QueueSource` of a partition. It notes edits, and works on them when it is asked."""

    def __init__(self, partition: Partition, features: LibraryFeatures) -> None:
        self._partition, self._features = partition, features
        self._learning, self._cards = Learning(), _Cards()
        self._links: Links | None = None
        self._scale: Scale | None = None
        self._stamps: dict[Any, int] = {}
        self._noted, self._rows_noted, self._hints = (
            deque[EditSummary](),
            0,
            deque[Hint](maxlen=10_000),
        )

    def note(self, happening: EditSummary, hints: Sequence[Hint] = ()) -> None:
        self._noted.append(happening)
        self._hints += hints
        self._rows_noted += _rows_in(happening)
        while len(self._noted) > _MOST_EDITS or self._rows_noted > _MOST_ROWS:
            if self._scale is None:
                self._rows_noted -= _rows_in(self._noted.popleft())
            else:
                self._caught_up()

    def forget_features(self) -> None:
        """They have changed, so the next call begins with a survey."""
        if self._scale is not None:
            self._caught_up()
        self._scale = self._links = None

    def best(self, limit: int) -> list[Question]:
        if self._scale is not None:
            return self._caught_up().best(limit)
        if (locator := self._features.locator) is None:
            raise ValueError(
                "suggestions come from similarities, and this clustering has only a tree"
            )
        slots, labels = np.unique(self._partition.slot_of_row, return_inverse=True)
        self._links, self._scale, priorities = survey(locator.similarity, labels)
        self._cards.wait(
            [self._partition.ids[slot] for slot in slots.tolist()], priorities.tolist()
        )
        queue = self._caught_up()
        for _ in range(FIRST_EXAMINED // 100):
            queue.examine_waiting(100)
        return queue.best(limit)

    def _caught_up(self) -> Queue:
        assert self._scale is not None
        queue = Queue(self, self._cards, self._scale, self._learning)
        for id_ in (id_ for happening in self._noted for id_ in happening.sizes):
            self._stamps[id_] = self._stamps.get(id_, 0) + 1
        queue.follow([*self._noted])
        queue.hear([*self._hints])
        self._noted.clear()
        self._hints.clear()
        self._rows_noted = 0
        return queue

    @property
    def evidence(self) -> Evidence:
        return self._features.evidence

    def subjects(self, ids: Sequence[Any]) -> list[ClusterRef | None]:
        groups, mentions, stamps = self._partition.groups, self._partition.mentions, self._stamps
        return [
            ClusterRef(id_, stamps.get(id_, 0), groups[id_].rows, mentions.get(id_, ()))
            if id_ in groups
            else None
            for id_ in ids
        ]

    def homes(self, rows: Sequence[int]) -> list[Any]:
        ids = self._partition.ids
        return [ids[slot] for slot in self._partition.slot_of_row[np.array(rows, int)].tolist()]

    def links(self, rows: Rows) -> Links:
        assert self._links is not None
        assert self._features.locator is not None
        if new := range(len(self._links.rows), len(self._partition)):
            more = Links(
                np.full((len(new), LINKS), NOBODY, np.int32), np.zeros((len(new), LINKS), "f4")
            )
            for at, row in enumerate(new):
                nearest, likeness = self._features.locator.neighbours(row)
                nearest = [other for other in nearest if other != row][:LINKS]
                more.rows[at, : len(nearest)] = nearest
                more.similarity[at, : len(nearest)] = likeness(nearest)
            both: Any = map(np.concatenate, zip(self._links, more, strict=True))
            self._links = Links(*both)
        return self._links.take(rows)

    def statements(
        self, numbers: Sequence[int], about: Sequence[ClusterRef]
    ) -> list[Statement[int]]:
        return [*filter(None, map(self._partition.decisions.get, numbers))]

    def read_ahead(self, rows: Sequence[int]) -> None:
        pass

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What `restore` takes: facts for JSON, and arrays."""

        def plain(answer: Answer) -> Any:
            return *answer[:2], *([rows.tolist() for rows in some] for some in answer[2:4])

        noted = [(*h[:2], [*h.sizes.items()], h.answer and plain(h.answer)) for h in self._noted]
        queue = astuple(self._learning), self._scale, [*self._stamps.items()], self._cards.saved()
        arrays = dict(zip(("linked", "link_similarity"), self._links or (), strict=False))
        return {"queue": (*queue, noted, [*self._hints])}, arrays

    def restore(self, facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
        def answer(kind: Any, is_yes: bool, *sides: Any) -> Answer:
            before, after = ([np.array(rows, np.int32) for rows in some] for some in sides)
            return Answer(kind, is_yes, before, after)

        (weights, examples, *counts), scale, stamps, cards, noted, hints = facts["queue"]
        self._learning = Learning(weights, [Example(*e) for e in examples], *counts)
        self._scale = scale and Scale(*scale)
        self._links = scale and Links(arrays["linked"], arrays["link_similarity"])
        self._stamps = {hashable(id_): stamp for id_, stamp in stamps}
        self._cards.restore(cards)
        self._hints += (Hint(*hint) for hint in hints)
        for number, sources, sizes, said in noted:
            sized = {hashable(id_): size for id_, size in sizes}
            self.note(EditSummary(number, [*map(hashable, sources)], sized, said and answer(*said)))


def _rows_in(happening: EditSummary) -> int:
    return sum(happening.sizes.values()) if happening.answer else 0


class _Cards:
    """Each order is a heap, in which an entry counts only while it is its cluster's latest."""

    def __init__(self) -> None:
        self._cards: dict[Any, ClusterFindings] = {}
        self._entries: dict[Any, tuple[float, int, Any]] = {}
        self._heaps: tuple[list[Any], list[Any]] = [], []
        self._serial = count()

    def wait(self, ids: list[Any], priorities: list[float]) -> None:
        """Start afresh with these clusters. Their marks and hints stay."""
        self._cards = {
            i: ClusterFindings(marks=c.marks, hints=c.hints) for i, c in self._cards.items()
        }
        each = zip(ids, priorities, self._serial, strict=False)
        self._entries = {id_: (-priority, serial, id_) for id_, priority, serial in each}
        self._make_heaps()

    def get(self, ids: Sequence[Any]) -> list[ClusterFindings]:
        return [self._cards.get(id_, _BLANK) for id_ in ids]

    def put(self, id_: Any, card: ClusterFindings | None, priority: float = 0) -> None:
        if card is None:
            self._cards.pop(id_, None)
            self._entries.pop(id_, None)
            return
        self._cards[id_], self._entries[id_] = card, (-priority, next(self._serial), id_)
        heappush(heap := self._heaps[card.stamp is None], self._entries[id_])
        if len(heap) > 2 * len(self._entries) + 100:
            self._make_heaps()

    def best(self, count: int, *, waiting: bool = False) -> list[tuple[Any, float]]:
        heap, found = self._heaps[waiting], list[Any]()
        while heap and len(found) < count:
            if self._entries.get((entry := heappop(heap))[2]) is entry:
                found.append(entry)
        for entry in found:
            heappush(heap, entry)
        return [(id_, -negated) for negated, _, id_ in found]

    def saved(self) -> list[Any]:
        entries = sorted(self._entries.values(), key=lambda entry: entry[1])
        return [(id_, -negated, self._cards.get(id_)) for negated, _, id_ in entries]

    def restore(self, saved: list[Any]) -> None:
        for id_, priority, card in saved:
            stamp, findings, marks, hints = card or _BLANK
            found = [Finding(*map(hashable, finding)) for finding in findings]
            card = ClusterFindings(
                stamp, found, [*map(hashable, marks)], [Hint(*hint) for hint in hints]
            )
            self.put(hashable(id_), card, priority)

    def _make_heaps(self) -> None:
        self._heaps = [], []
        for id_, entry in self._entries.items():
            self._heaps[self._cards.get(id_, _BLANK).stamp is None].append(entry)
        for heap in self._heaps:
            heapify(heap)


_BLANK = ClusterFindings()
