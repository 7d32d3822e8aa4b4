"""Storing a held report, and what each later edit of its clusters does to it.

Reports on one question about the same clusters share an entry. An edit may answer that question,
which ends all of its reports. It may end single reports, by making them true or by removing their
items. The entry and its other reports then follow their items to whichever clusters now hold them.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from msgspec.structs import replace

from clustermend.decisions import sample_members
from clustermend_worker.engine.plan.hold import entry_kind, find_entry, named_members
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.store.held import HeldEntry, HeldReport
from clustermend_worker.store.layout import Cluster, EditRecord
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import (
    ClusterState,
    Feedback,
    KeepApart,
    KeepTogether,
    Merge,
    Move,
    Reason,
    Report,
    Result,
    Split,
    Status,
    names_in,
)

_MAX_COMMENT_CHARACTERS = 1000

# A held report keeps only what it asks for. These values blank the fields that all events share.
_BLANK_FIELDS: dict[str, Any] = dict.fromkeys(Feedback.__struct_fields__) | {
    "confirm": False,
    "review": False,
}


class _Ending(NamedTuple):
    """What the final result of a held report says."""

    status: Status
    reason: Reason | None
    message: str


_CARRIED_OUT = _Ending("applied", None, "an operator has carried it out")
_DECLINED = _Ending("rejected", "declined", "an operator has decided otherwise")
_OVERTAKEN = _Ending("stale", "changed_since", "an operator has corrected this in another way")
_APART = _Ending("noop", "already_apart", "they have come apart meanwhile")
_TOGETHER = _Ending("noop", "already_together", "they have come together meanwhile")
_REMOVED = _Ending("stale", "removed_since", "what it was about has been removed")


def store_held(state: BatchState, submission: Submission, clusters: Sequence[Cluster]) -> int:
    """Store a report about these clusters, and return the edit number that it uses up.

    The clusters are written too, with a new stamp. So an edit of them that races with this report
    is worked out again, and then sees it.
    """
    event, number, held = (
        cast(Report, submission.event),
        state.edit_numbers.take(),
        state.cache.held,
    )
    report = HeldReport(
        event=submission.id,
        source=submission.source,
        actor=None if event.actor is None else str(event.actor),
        time=state.now,
        comment=(event.comment or "")[:_MAX_COMMENT_CHARACTERS] or None,
        asks=replace(event, **_BLANK_FIELDS),
    )
    entry = find_entry(state.reader, event, clusters) or HeldEntry(
        number=number,
        stamp=number,
        kind=entry_kind(event, clusters),
        clusters=[cluster.id for cluster in clusters],
        anchors=[named_members(submission, c) or sample_members(c.items) for c in clusters],
        reports=[],
    )
    held[entry.number] = replace(entry, stamp=number, reports=[*entry.reports, report])
    state.totals["held"] += 1
    for cluster in clusters:
        others = [e.number for e in held.get_all(cluster.held) if e and e.number != entry.number]
        listing = replace(cluster, stamp=number, held=[*others, entry.number])
        state.cache.owners.clusters[cluster.id] = listing
    return number


def settle_held(state: BatchState, edit: EditRecord, before: Sequence[Cluster]) -> list[Result]:
    """Update the entries about an edit's clusters, and return the results of the reports that end.

    `before` has the clusters as they were before the edit.
    """
    numbers = {number for cluster in before for number in cluster.held}
    if not numbers:
        return []
    held, after = state.cache.held, _AfterEdit(state.reader, edit)
    results: list[Result] = []
    by_question: dict[tuple[str, frozenset[str]], HeldEntry] = {}
    for old in filter(None, held.get_all(sorted(numbers))):
        entry, endings = after.update(old)
        for report, ending in zip(old.reports, endings, strict=True):
            if ending is not None:
                results.append(after.final_result(report, ending))
        if entry.reports:
            # Two entries may now ask the same question. The older takes the other's reports.
            if older := by_question.get(entry.question):
                held[entry.number] = None
                entry = replace(older, reports=older.reports + entry.reports)
            by_question[entry.question] = entry
        if entry != old:
            held[entry.number] = replace(entry, stamp=edit.number) if entry.reports else None
    for cluster in after.clusters.values():
        listed = [entry.number for entry in by_question.values() if cluster.id in entry.clusters]
        state.cache.owners.clusters[cluster.id] = replace(cluster, held=listed)
    state.totals["held"] -= len(results)
    return results


class _AfterEdit:
    """An edit's clusters as it has left them, against which held reports are judged."""

    def __init__(self, reader: Reader, edit: EditRecord) -> None:
        self._edit = edit
        self._deltas = {delta.cluster: delta for delta in edit.deltas}
        self.clusters = {c.id: c for c in reader.clusters.get_all([*self._deltas]) if c}
        self._cluster_of = {item: c.id for c in self.clusters.values() for item in c.items}
        self._removed_item = None if edit.entered else edit.subject

    def update(self, entry: HeldEntry) -> tuple[HeldEntry, list[_Ending | None]]:
        """Return an entry with the reports that remain, and how each report ends, if it does."""
        if (is_yes := self._answer_to(entry)) is not None:
            answered = [self._ending_by_answer(report.asks, is_yes) for report in entry.reports]
            return replace(entry, reports=[]), [*answered]

        # Follow each of the entry's clusters. None stands for one whose items are all removed.
        anchors_by_cluster: dict[str | None, list[str]] = {}
        for cluster_id, anchors in zip(entry.clusters, entry.anchors, strict=True):
            remaining = [item for item in anchors if item != self._removed_item]
            anchors_by_cluster.setdefault(self._follow(cluster_id, remaining), remaining)
        ids = [cluster_id for cluster_id in anchors_by_cluster if cluster_id is not None]

        # The question itself lapses if there is nothing left to merge or to split.
        lapsed = None
        if not ids or (entry.kind == "merge" and len(ids) < 2):
            lapsed = _REMOVED if None in anchors_by_cluster else _TOGETHER
        elif entry.kind == "split" and ids[0] in self._deltas and self._deltas[ids[0]].size < 2:
            lapsed = _APART
        endings = [self._ending_without_answer(report.asks) or lapsed for report in entry.reports]
        reports = [report for report, end in zip(entry.reports, endings, strict=True) if not end]
        anchors_now = [anchors_by_cluster[cluster_id] for cluster_id in ids]
        return replace(entry, clusters=ids, anchors=anchors_now, reports=reports), endings

    def final_result(self, report: HeldReport, ending: _Ending) -> Result:
        edit = self._edit
        return Result(
            id=report.event,
            status=ending.status,
            reason=ending.reason,
            edit=edit.number if ending.status == "applied" else None,
            clusters=[ClusterState(d.cluster, d.version, d.size) for d in edit.deltas if d.size],
            message=ending.message,
            source=report.source,
            settled_by=edit.event,
        )

    def _answer_to(self, entry: HeldEntry) -> bool | None:
        """Return True if the edit says yes to an entry's question, False for no, or else None."""
        edit, deltas = self._edit, [self._deltas.get(cluster_id) for cluster_id in entry.clusters]
        if not edit.is_correction or None in deltas:
            return None
        if edit.type == ("keep_together" if entry.kind == "split" else "keep_apart"):
            return False
        took_items = any(delta.lost for delta in deltas if delta)
        if entry.kind == "split":
            return True if took_items and edit.type in ("split", "move") else None
        return True if edit.type == "merge" or (took_items and edit.type == "move") else None

    def _ending_by_answer(self, asks: Report, is_yes: bool) -> _Ending:
        """Return how a report ends when an operator has answered its entry's question."""
        if isinstance(asks, KeepTogether | KeepApart):
            return _DECLINED if is_yes else _CARRIED_OUT
        if not is_yes:
            return _DECLINED
        _, items = names_in(asks)
        return _CARRIED_OUT if not items or self._is_true(asks) else _OVERTAKEN

    def _ending_without_answer(self, asks: Report) -> _Ending | None:
        """Return how a report on items ends by an edit that does not answer its entry, or None."""
        items = set(names_in(asks)[1])
        if not items:
            return None
        if self._removed_item in items:
            return _REMOVED
        if len(items.intersection(self._edit.named)) > 1 and not self._is_true(asks):
            return _DECLINED  # An operator has confirmed that the items are right as they are.
        is_touched = any(item in self._cluster_of for item in items)
        if isinstance(asks, Split | Merge) and is_touched and self._is_true(asks):
            return _APART if isinstance(asks, Split) else _TOGETHER
        return None

    def _is_true(self, asks: Report) -> bool:
        """Return whether a report's items are now as it asks, judging by the edited clusters."""
        items = set(names_in(asks)[1])
        ids = [self._cluster_of[item] for item in items if item in self._cluster_of]
        if isinstance(asks, Split):
            return len(set(ids)) == len(ids)
        if len(ids) < len(items) or len(set(ids)) > 1:
            return False
        if not isinstance(asks, Move):
            return True
        if asks.to is None:
            return self._deltas[ids[0]].size == len(items)
        return self._follow(str(asks.to), []) == ids[0]

    def _follow(self, cluster_id: str, anchors: list[str]) -> str | None:
        """Return the id that now stands for a cluster, or None if all its items are removed.

        That is the cluster with most of the anchors, or else the same id, or else its successor.
        """
        cluster = self.clusters.get(cluster_id)
        if cluster is None:
            return cluster_id  # The edit has not touched it.
        counts = Counter(self._cluster_of[item] for item in anchors if item in self._cluster_of)
        if counts:
            return counts.most_common(1)[0][0]
        return cluster_id if cluster.items else next(iter(cluster.successors), None)
