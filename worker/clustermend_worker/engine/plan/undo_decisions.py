"""How an undo stands to the decisions: which ones block it, and which ones it brings back."""

from collections.abc import Mapping, Sequence

from clustermend_worker.engine.plan.later_edits import LaterEdits
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.layout import Cluster, Decision, EditRecord


def blocking_decision(
    reader: Reader,
    edit: EditRecord,
    clusters: Sequence[Cluster],
    cluster_of: Mapping[str, str],
    removed_item: str | None,
) -> Decision | None:
    """Return the newest decision since `edit` that stands in the way of undoing it.

    `cluster_of` says where the undo would put each member of `clusters`. If the undo takes an item
    out of the collection, only a decision that names that item itself stands in the way.
    """
    for number, decision in sorted(reader.decisions_about(clusters).items(), reverse=True):
        if number <= edit.number or number in edit.stated:
            continue
        statement = decision.statement
        if removed_item is None:
            if not statement.holds(cluster_of):
                return decision
        elif removed_item in statement.together or any(
            [removed_item] in groups for groups in statement.apart
        ):
            return decision
    return None


class Revival:
    """The decisions that an edit ended or trimmed, as far as they hold once it is undone.

    Attributes:
        revived: the decisions that the edit ended, and that come back.
        untrimmed: the decisions that the edit trimmed its item from, with that item again.
        other_clusters: further clusters that hold items of those decisions. The undo touches them
            too, so that they list the decisions again.
    """

    def __init__(
        self, reader: Reader, edit: EditRecord, later: LaterEdits, cluster_of: Mapping[str, str]
    ) -> None:
        self._reader = reader
        self._edit = edit
        self._cluster_of = cluster_of
        self._erased = {other.subject for other in later.standing if other.erases}
        self.other_clusters: list[Cluster] = []
        ended = (decision for decision in edit.ended if not reader.decisions[decision.number])
        self.revived = [*filter(None, map(self._bring_back, ended))]
        trimmed = filter(self._is_only_trimmed, edit.trimmed)
        self.untrimmed = [*filter(None, map(self._bring_back, trimmed))]

    def _bring_back(self, decision: Decision) -> Decision | None:
        """Return a decision without its items that are gone, or None if it no longer holds."""
        members = [*decision.statement.members()]
        others = self._reader.clusters_holding([i for i in members if i not in self._cluster_of])
        cluster_of = {item: cluster.id for cluster in others for item in cluster.items}
        cluster_of.update(self._cluster_of)
        rest = decision.without({i for i in members if i in self._erased or i not in cluster_of})
        if rest is None or not rest.statement.holds(cluster_of):
            return None
        self._cluster_of = cluster_of
        self.other_clusters += others
        return rest

    def _is_only_trimmed(self, original: Decision) -> bool:
        """Return whether a decision differs from its copy in the history only by lacking items.

        That is not so if a later edit has ended it, or has brought other items back into it.
        """
        stored = self._reader.decisions[original.number]
        if stored is None:
            return original.number in self._edit.emptied
        return {*stored.statement.members()} <= {*original.statement.members()}
