"""The edits that came after a given one in its clusters, which an undo has to allow for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.layout import Cluster, EditRecord


@dataclass(frozen=True, slots=True)
class LaterEdits:
    """The later edits of an edit's clusters, oldest first.

    Attributes:
        all: every one of them.
        standing: the ones that are still in effect. An undone edit and its undo cancel out.
        undone_by: the undo that has taken the given edit itself back, if there is one.
    """

    all: list[EditRecord]
    standing: list[EditRecord]
    undone_by: EditRecord | None

    @classmethod
    def of(cls, reader: Reader, edit: EditRecord, clusters: Iterable[Cluster]) -> "LaterEdits":
        """Read the clusters' histories back to `edit`."""
        by_number = {}
        for cluster in clusters:
            for other, _ in reader.edits_of(cluster):
                if other.number <= edit.number:
                    break
                by_number[other.number] = other
        later = [by_number[number] for number in sorted(by_number)]
        pairs = with_undos([*reversed(later), edit])
        undo_of = {undone.number: undo for undone, undo in pairs if undo}
        cancelled = undo_of.keys() | {undo.number for undo in undo_of.values()}
        standing = [other for other in later if other.number not in cancelled]
        return cls(later, standing, undo_of.get(edit.number))

    def members_before(self, clusters: Iterable[Cluster]) -> dict[str, set[str]]:
        """Return the members that each cluster had before the later edits, by playing them back."""
        members = {cluster.id: set(cluster.items) for cluster in clusters}
        for edit in reversed(self.all):
            for delta in edit.deltas:
                if delta.cluster in members:
                    gained, lost = delta.moves()
                    members[delta.cluster].difference_update(gained)
                    members[delta.cluster].update(lost)
        return members


def with_undos(
    newest_first: Iterable[EditRecord],
) -> Iterator[tuple[EditRecord, EditRecord | None]]:
    """Yield each edit with the undo that has taken it back, unless that undo is itself undone."""
    # An undo names its edit by number. One that was stored in format 1 has only the event's id.
    undo_of: dict[int | str, EditRecord] = {}
    for edit in newest_first:
        undo = undo_of.pop(edit.number, None) or undo_of.pop(edit.event, None)
        if undo is None and edit.undoes is not None:
            undo_of[edit.undone or edit.undoes] = edit
        yield edit, undo
