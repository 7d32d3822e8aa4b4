"""The edits that the queue has not yet taken in."""

from collections.abc import Iterator, Sequence

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.suggestions.queue import Answer, EditSummary, answer_of
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import EditRecord
from clustermend_worker.store.retention import logged

LEARNT_FROM = 1000
"""Of a longer backlog, only so many of the latest edits are read as answers."""
_AT_ONCE = 2000


def recent_place(redis: Redis, keys: Keys) -> str | None:
    """The place in the history after which about LEARNT_FROM edits follow, if there are so many."""
    count = 0
    for entry in redis.call("XREVRANGE", keys.history_log, "+", "-", "COUNT", LEARNT_FROM + 1):
        if count >= LEARNT_FROM:
            return str(entry[0].decode())
        count += len(logged(entry))
    return None


def happenings_after(reader: Reader, place: str) -> Iterator[tuple[list[EditSummary], str]]:
    """Some at a time, each with the place that they reach."""
    redis, keys = reader.collection.redis, reader.collection.keys
    commits = redis.call("XRANGE", keys.history_log, f"({place}", "+")
    lists, numbers = [*map(logged, commits)], list[int]()
    left = sum(map(len, lists))
    for commit, some in zip(commits, lists, strict=True):
        numbers += some
        left -= len(some)
        if len(numbers) >= _AT_ONCE or not left:
            source = (
                reader if left < LEARNT_FROM else Reader(reader.collection)
            )  # which is let go of
            edits = [*filter(None, source.history.get_all(numbers))]
            answers = _answers(reader, edits[-(LEARNT_FROM - left) :]) if left < LEARNT_FROM else {}
            yield [_happening(edit, answers.get(edit.number)) for edit in edits], commit[0].decode()
            numbers = []


def _happening(edit: EditRecord, answer: Answer | None) -> EditSummary:
    sources = [delta.cluster for delta in edit.deltas if delta.change != "created"]
    return EditSummary(
        edit.number, sources, {d.cluster: d.size for d in edit.deltas}, answer, edit.undone
    )


def _answers(reader: Reader, edits: Sequence[EditRecord]) -> dict[int, Answer | None]:
    """The members of their clusters at the time are found by going back from those of today."""
    reports = {edit.number: edit for edit in edits if edit.is_correction and not edit.undoes}
    firsts = {d.cluster: n for n in sorted(reports, reverse=True) for d in reports[n].deltas}
    then: dict[tuple[int, str], tuple[Rows, Rows]] = {}
    for cluster in filter(None, reader.clusters.get_all([*firsts])):
        rows = unpack_rows(cluster.rows)
        for edit, delta in reader.edits_of(cluster):
            after = rows
            if delta.gained_rows or delta.lost_rows:
                kept = rows[~np.isin(rows, delta.gained_rows)]
                rows = np.sort(np.append(kept, np.array(delta.lost_rows, rows.dtype)))
            if edit.number in reports:
                then[edit.number, cluster.id] = rows, after
            if edit.number <= firsts[cluster.id]:
                break
    answers = {}
    for number, edit in reports.items():
        if all((number, delta.cluster) in then for delta in edit.deltas):
            sides = zip(*(then[number, delta.cluster] for delta in edit.deltas), strict=True)
            before, afterwards = ([rows for rows in side if len(rows)] for side in sides)
            answers[number] = answer_of(edit.type, before, afterwards, not edit.is_decision_only)
    return answers
