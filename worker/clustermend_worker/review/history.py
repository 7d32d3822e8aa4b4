"""Reading the edits that the queue has yet to apply, and the answers that they amount to."""

from collections.abc import Iterator, Sequence

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.suggestions.queue import Answer, EditSummary, answer_of_edit
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.edit_history import read_commits_after
from clustermend_worker.store.layout import EditRecord

MAX_EDITS_READ_AS_ANSWERS = 1000
"""Only the latest edits of a backlog count as answers, as each needs its clusters' past members."""

_EDITS_PER_BATCH = 2000  # Bounds the memory that a long backlog takes.


def edits_after(reader: Reader, position: str) -> Iterator[tuple[list[EditSummary], str]]:
    """Yield batches of the edits after a position in the log, each with its end position."""
    collection = reader.collection
    commits = read_commits_after(collection.redis, collection.keys, position)
    remaining = sum(len(commit.edits) for commit in commits)
    batch: list[int] = []
    for commit in commits:
        batch += commit.edits
        remaining -= len(commit.edits)
        if len(batch) >= _EDITS_PER_BATCH or not remaining:
            yield _read_batch(reader, batch, MAX_EDITS_READ_AS_ANSWERS - remaining), commit.id
            batch = []


def _read_batch(reader: Reader, numbers: list[int], max_answers: int) -> list[EditSummary]:
    """Read edits by number, and work out the answers of the last `max_answers` of them."""
    if max_answers > 0:
        edits = list(filter(None, reader.history.get_all(numbers)))
        answers = _answers(reader, edits[-max_answers:])
    else:
        # A reader caches all that it reads, so these edits go through one that is thrown away.
        edits = list(filter(None, Reader(reader.collection).history.get_all(numbers)))
        answers = {}
    return [_summary(edit, answers.get(edit.number)) for edit in edits]


def _summary(edit: EditRecord, answer: Answer | None) -> EditSummary:
    return EditSummary(
        number=edit.number,
        sources=[delta.cluster for delta in edit.deltas if delta.change != "created"],
        sizes={delta.cluster: delta.size for delta in edit.deltas},
        answer=answer,
        undoes=edit.undone,
    )


def _answers(reader: Reader, edits: Sequence[EditRecord]) -> dict[int, Answer | None]:
    """Return, by edit number, the answer that each person's correction amounts to.

    Undos are left out, and so are corrections whose clusters cannot be traced back to them.
    """
    corrections = {edit.number: edit for edit in edits if edit.is_correction and not edit.undoes}
    members = _members_at_edits(reader, corrections)
    answers = {}
    for number, edit in corrections.items():
        if all((number, delta.cluster) in members for delta in edit.deltas):
            pairs = [members[number, delta.cluster] for delta in edit.deltas]
            before = [rows for rows, _ in pairs if len(rows)]
            after = [rows for _, rows in pairs if len(rows)]
            answers[number] = answer_of_edit(edit.type, before, after, not edit.is_decision_only)
    return answers


def _members_at_edits(
    reader: Reader, edits: dict[int, EditRecord]
) -> dict[tuple[int, str], tuple[Rows, Rows]]:
    """Return the members before and after some edits, by edit number and cluster id.

    The history has only what changed. So each cluster's members are found by starting from its
    current ones, and taking back its edits one by one.
    """
    earliest_edit_of = {
        delta.cluster: number
        for number in sorted(edits, reverse=True)
        for delta in edits[number].deltas
    }
    members = {}
    for cluster in filter(None, reader.clusters.get_all(list(earliest_edit_of))):
        after = unpack_rows(cluster.rows)
        for edit, delta in reader.edits_of(cluster):
            before = after
            if delta.gained_rows or delta.lost_rows:
                stayed = after[~np.isin(after, delta.gained_rows)]
                before = np.sort(np.append(stayed, np.array(delta.lost_rows, after.dtype)))
            if edit.number in edits:
                members[edit.number, cluster.id] = before, after
            if edit.number <= earliest_edit_of[cluster.id]:
                break
            after = before
    return members
