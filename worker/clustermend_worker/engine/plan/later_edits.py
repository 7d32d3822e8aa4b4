"""What has happened to an edit's clusters since, as far as an undo needs to know."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile

from clustermend_worker.engine.read.view import View
from clustermend_worker.store.layout import Cluster, EditRecord


@dataclass(frozen=True, slots=True)
class LaterEdits:
    """The later edits of an edit's clusters, oldest first.

    Attributes:
        later: all of them.
        standing: without those that are undone, and without their undos.
        undone_by: the undo that has taken the edit itself back.
    """

    later: list[EditRecord]
    standing: list[EditRecord]
    undone_by: EditRecord | None

    @classmethod
    def of(cls, view: View, edit: EditRecord, clusters: Iterable[Cluster]) -> "LaterEdits":
        found = {
            later.number: later
            for cluster in clusters
            for later, _ in takewhile(lambda at: at[0].number > edit.number, view.edits_of(cluster))
        }
        later = [found[number] for number in sorted(found)]
        undos = undone_edits([*reversed(later), edit])
        cancelled = undos.keys() | {undo.number for undo in undos.values()}
        return cls(later, [e for e in later if e.number not in cancelled], undos.get(edit.number))

    def members_then(self, clusters: Iterable[Cluster]) -> dict[str, set[str]]:
        """The items of some of the clusters, as the edit left them."""
        members = {cluster.id: set(cluster.items) for cluster in clusters}
        for edit in reversed(self.later):
            for delta in (delta for delta in edit.deltas if delta.cluster in members):
                gained, lost = delta.moves()
                members[delta.cluster].difference_update(gained)
                members[delta.cluster].update(lost)
        return members


def undone_edits(newest_first: Iterable[EditRecord]) -> dict[int, EditRecord]:
    """Those of some edits that another of them has undone, each with that undo."""
    return {edit.number: undo for edit, undo in with_undos(newest_first) if undo}


def with_undos(
    newest_first: Iterable[EditRecord],
) -> Iterator[tuple[EditRecord, EditRecord | None]]:
    """Each edit, with the undo that has taken it back and is not itself undone."""
    undos: dict[int | str, EditRecord] = {}
    for edit in newest_first:
        undo = undos.pop(edit.number, None) or undos.pop(edit.event, None)
        if undo is None and edit.undoes is not None:
            undos[edit.undone or edit.undoes] = edit
        yield edit, undo
