"""The queue of suggestions of a `Clustering`: the in-memory storage for `suggestions.queue`."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.decisions import Statement
from clustermend.library.features import LibraryFeatures
from clustermend.library.partition import Partition
from clustermend.library.serialization import hashable
from clustermend.models.evidence import Evidence
from clustermend.suggestions.queue import (
    EXAMINED_AFTER_SURVEY,
    Answer,
    EditSummary,
    Question,
    Queue,
    RankerState,
)
from clustermend.suggestions.ranker import Example
from clustermend.suggestions.source import (
    LINKS_PER_ITEM,
    NO_ROW,
    ClusterFindings,
    ClusterRef,
    Finding,
    Hint,
    Links,
)
from clustermend.suggestions.survey import Scale, survey

# These bound the memory of the edits that the queue has yet to apply. Beyond either limit the edits
# are applied, or the oldest are dropped if there has been no survey.
_MAX_PENDING_EDITS = 1000
_MAX_PENDING_ROWS = 2_000_000
# Beyond this many hints that the queue has yet to add, the oldest are dropped.
_MAX_PENDING_HINTS = 10_000
# After a survey, clusters are examined in batches of this size.
_BATCH_SIZE = 100

_EMPTY_RECORD = ClusterFindings()

_HeapEntry: TypeAlias = tuple[float, int, Any]
"""A cluster's negated priority, a serial number that breaks ties, and the cluster's id."""


class InMemoryQueue:
    """The suggestions for a partition, and the `QueueSource` through which they read it.

    Edits are only recorded when they are made. The work on them is put off until suggestions are
    asked for, so that a caller who never asks does not pay for it.
    """

    def __init__(self, partition: Partition, features: LibraryFeatures) -> None:
        self._partition = partition
        self._features = features
        self._ranker_state = RankerState()
        self._store = _InMemoryFindings()
        # The links and the scale are None until there has been a survey.
        self._links: Links | None = None
        self._scale: Scale | None = None
        self._stamps: dict[Any, int] = {}
        self._pending_edits: deque[EditSummary] = deque()
        self._pending_rows = 0
        self._pending_hints: deque[Hint] = deque(maxlen=_MAX_PENDING_HINTS)

    def record_edit(self, edit: EditSummary, hints: Sequence[Hint] = ()) -> None:
        """Record an edit, and any hints that it raised, for the queue to apply later."""
        self._pending_edits.append(edit)
        self._pending_hints += hints
        self._pending_rows += _rows_held_by(edit)
        while (
            len(self._pending_edits) > _MAX_PENDING_EDITS or self._pending_rows > _MAX_PENDING_ROWS
        ):
            if self._scale is None:
                self._pending_rows -= _rows_held_by(self._pending_edits.popleft())
            else:
                self._catch_up()

    def discard_survey(self) -> None:
        """Discard the survey, because the features have changed. `best` then makes a new one."""
        if self._scale is not None:
            self._catch_up()
        self._scale = self._links = None

    def best(self, limit: int) -> list[Question]:
        """Return the best open questions. The first call surveys the collection."""
        if self._scale is not None:
            return self._catch_up().best(limit)
        self._survey()
        queue = self._catch_up()
        for _ in range(EXAMINED_AFTER_SURVEY // _BATCH_SIZE):
            queue.examine_waiting(_BATCH_SIZE)
        return queue.best(limit)

    def _survey(self) -> None:
        """Find the links and the scale, and make every cluster wait to be examined."""
        if (finder := self._features.finder) is None:
            raise ValueError(
                "suggestions come from similarities, and this clustering has only a tree"
            )
        slots, labels = np.unique(self._partition.slot_of_row, return_inverse=True)
        self._links, self._scale, priorities = survey(finder.similarity, labels)
        ids = [self._partition.ids[slot] for slot in slots.tolist()]
        self._store.reset(ids, priorities.tolist())

    def _catch_up(self) -> Queue:
        """Apply the pending edits and hints, and return the queue, which is then current."""
        assert self._scale is not None
        queue = Queue(self, self._store, self._scale, self._ranker_state)
        for edit in self._pending_edits:
            for id_ in edit.sizes:
                self._stamps[id_] = self._stamps.get(id_, 0) + 1
        queue.apply_edits(list(self._pending_edits))
        queue.add_hints(list(self._pending_hints))
        self._pending_edits.clear()
        self._pending_hints.clear()
        self._pending_rows = 0
        return queue

    # The methods of `QueueSource`, which documents them.

    @property
    def evidence(self) -> Evidence:
        return self._features.evidence

    def clusters(self, ids: Sequence[Any]) -> list[ClusterRef | None]:
        groups, mentions = self._partition.groups, self._partition.mentions
        return [
            ClusterRef(id_, self._stamps.get(id_, 0), groups[id_].rows, mentions.get(id_, ()))
            if id_ in groups
            else None
            for id_ in ids
        ]

    def cluster_ids_of(self, rows: Sequence[int]) -> list[Any]:
        ids = self._partition.ids
        return [ids[slot] for slot in self._partition.slot_of_row[np.array(rows, int)].tolist()]

    def links(self, rows: Rows) -> Links:
        assert self._links is not None
        if new_rows := range(len(self._links.rows), len(self._partition)):
            new_links = self._find_links(new_rows)
            self._links = Links(
                np.concatenate([self._links.rows, new_links.rows]),
                np.concatenate([self._links.similarity, new_links.similarity]),
            )
        return self._links.take(rows)

    def statements(
        self, numbers: Sequence[int], about: Sequence[ClusterRef]
    ) -> list[Statement[int]]:
        return list(filter(None, map(self._partition.decisions.get, numbers)))

    def prefetch(self, rows: Sequence[int]) -> None:
        """Do nothing, because all features are in memory."""

    def _find_links(self, rows: range) -> Links:
        """Find the links of items that were added after the survey."""
        assert self._features.finder is not None
        shape = len(rows), LINKS_PER_ITEM
        links = Links(np.full(shape, NO_ROW, np.int32), np.zeros(shape, np.float32))
        for index, row in enumerate(rows):
            neighbours, similarity_to = self._features.finder.neighbours(row)
            neighbours = [other for other in neighbours if other != row][:LINKS_PER_ITEM]
            links.rows[index, : len(neighbours)] = neighbours
            links.similarity[index, : len(neighbours)] = similarity_to(neighbours)
        return links

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the state that `restore` takes: values for JSON, and NumPy arrays.

        The keys, and the order of the values under "queue", are part of the stored format.
        """
        state = (
            astuple(self._ranker_state),
            self._scale,
            list(self._stamps.items()),
            self._store.saved(),
            [_edit_to_json(edit) for edit in self._pending_edits],
            list(self._pending_hints),
        )
        arrays = {}
        if self._links is not None:
            arrays = {"linked": self._links.rows, "link_similarity": self._links.similarity}
        return {"queue": state}, arrays

    def restore(self, facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
        """Load what `saved` returned into a new queue."""
        ranker_state, scale, stamps, records, edits, hints = facts["queue"]
        weights, examples, *counts = ranker_state
        self._ranker_state = RankerState(weights, [Example(*e) for e in examples], *counts)
        if scale:
            self._scale = Scale(*scale)
            self._links = Links(arrays["linked"], arrays["link_similarity"])
        self._stamps = {hashable(id_): stamp for id_, stamp in stamps}
        self._store.restore(records)
        self._pending_hints += (Hint(*hint) for hint in hints)
        for edit in edits:
            self.record_edit(_edit_from_json(edit))


def _rows_held_by(edit: EditSummary) -> int:
    """Return the size of the clusters that an edit's answer keeps in memory."""
    return sum(edit.sizes.values()) if edit.answer else 0


def _edit_to_json(edit: EditSummary) -> tuple[Any, ...]:
    answer = None
    if edit.answer:
        before = [rows.tolist() for rows in edit.answer.before]
        after = [rows.tolist() for rows in edit.answer.after]
        answer = edit.answer.kind, edit.answer.is_yes, before, after
    return edit.number, edit.sources, list(edit.sizes.items()), answer


def _edit_from_json(values: Sequence[Any]) -> EditSummary:
    number, sources, sizes, answer = values
    if answer:
        kind, is_yes, before, after = answer
        before = [np.array(rows, np.int32) for rows in before]
        after = [np.array(rows, np.int32) for rows in after]
        answer = Answer(kind, is_yes, before, after)
    size_of = {hashable(id_): size for id_, size in sizes}
    return EditSummary(number, [hashable(id_) for id_ in sources], size_of, answer)


class _InMemoryFindings:
    """A `FindingsStore` whose two priority queues are heaps with lazy deletion.

    `_entries` has each cluster's current heap entry. Any other entry for that cluster is stale, and
    is dropped when it comes to the top.
    """

    def __init__(self) -> None:
        self._records: dict[Any, ClusterFindings] = {}
        self._entries: dict[Any, _HeapEntry] = {}
        self._examined: list[_HeapEntry] = []
        self._waiting: list[_HeapEntry] = []
        self._serials = count()

    def reset(self, ids: list[Any], priorities: list[float]) -> None:
        """Drop all findings, and make these clusters wait. Fingerprints and hints are kept."""
        self._records = {
            id_: ClusterFindings(fingerprints=record.fingerprints, hints=record.hints)
            for id_, record in self._records.items()
        }
        self._entries = {
            id_: (-priority, next(self._serials), id_)
            for id_, priority in zip(ids, priorities, strict=True)
        }
        self._rebuild_heaps()

    def get(self, ids: Sequence[Any]) -> list[ClusterFindings]:
        return [self._records.get(id_, _EMPTY_RECORD) for id_ in ids]

    def put(self, id_: Any, record: ClusterFindings | None, priority: float = 0) -> None:
        if record is None:
            self._records.pop(id_, None)
            self._entries.pop(id_, None)
            return
        self._records[id_] = record
        self._entries[id_] = entry = (-priority, next(self._serials), id_)
        heap = self._waiting if record.stamp is None else self._examined
        heappush(heap, entry)
        if len(heap) > 2 * len(self._entries) + 100:  # Most of the heap is stale.
            self._rebuild_heaps()

    def best(self, count: int, *, waiting: bool = False) -> list[tuple[Any, float]]:
        heap = self._waiting if waiting else self._examined
        top: list[_HeapEntry] = []
        while heap and len(top) < count:
            entry = heappop(heap)
            if self._entries.get(entry[2]) is entry:
                top.append(entry)
        for entry in top:
            heappush(heap, entry)
        return [(id_, -negated) for negated, _, id_ in top]

    def saved(self) -> list[Any]:
        """Return each cluster's id, priority and record, in the order that breaks ties."""
        entries = sorted(self._entries.values(), key=lambda entry: entry[1])
        return [(id_, -negated, self._records.get(id_)) for negated, _, id_ in entries]

    def restore(self, saved: list[Any]) -> None:
        """Load what `saved` returned, after its tuples have become lists in JSON."""
        for id_, priority, values in saved:
            stamp, findings, fingerprints, hints = values or _EMPTY_RECORD
            record = ClusterFindings(
                stamp,
                [Finding(*map(hashable, finding)) for finding in findings],
                [hashable(pair) for pair in fingerprints],
                [Hint(*hint) for hint in hints],
            )
            self.put(hashable(id_), record, priority)

    def _rebuild_heaps(self) -> None:
        """Build both heaps from the current entries alone."""
        self._examined = []
        self._waiting = []
        for id_, entry in self._entries.items():
            is_waiting = self._records.get(id_, _EMPTY_RECORD).stamp is None
            (self._waiting if is_waiting else self._examined).append(entry)
        heapify(self._examined)
        heapify(self._waiting)
