"""The checks that keep an event from acting on clusters that its sender has not seen."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from clustermend_worker.engine.plan.types import Refusal
from clustermend_worker.engine.read.view import View
from clustermend_worker.formatting import quoted
from clustermend_worker.store.layout import Cluster, ClusterDelta, EditRecord
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Event

_CLOCK_SKEW_MS = 1000


def check_has_guard(view: View, event: Event, names: Sequence[str]) -> Refusal | None:
    """With `require_guard`, refuse a report on clusters that would take effect at each repeat."""
    if not view.collection.settings.require_guard or precedes(event, view.now + _CLOCK_SKEW_MS):
        return None
    if missing := [name for name in names if name not in (event.versions or ())]:
        message = (
            "this collection takes only reports that have `items`, a `time` that is past, or "
            f"`versions` of all their clusters, and this one has no version of {quoted(missing[0])}"
        )
        return Refusal("rejected", "unguarded", message)
    return None


def check_load(view: View, submission: Submission) -> Refusal | None:
    """Refuse an event about the clusters of an earlier load, whose ids may mean others now."""
    event, manifest = submission.event, view.collection.manifest
    if event.generation is not None:
        is_stale = event.generation != manifest.generation
    else:
        is_guarded = submission.clusters and (event.time or event.versions)
        is_stale = bool(
            manifest.replaces and is_guarded and 0 < submission.sent < manifest.loaded_at
        )
    if is_stale:
        return Refusal("stale", "reloaded", "the collection has been loaded anew since")
    return None


def check_versions(view: View, event: Event) -> Refusal | None:
    """Refuse an event whose sender saw versions that are out of date."""
    for name, seen in (event.versions or {}).items():
        cluster = view.cluster(name)
        if isinstance(cluster, Refusal):
            return cluster
        if cluster.version != seen:
            message = f"cluster {quoted(name)} is at version {cluster.version}, not {seen}"
            return Refusal("stale", "version_changed", message, [cluster])
    return None


def precedes(event: Event, time: int) -> bool:
    """Whether an event says that it was made before this time."""
    return event.time is not None and event.time.timestamp() * 1000 < time


def check_no_loss(cluster: Cluster, event: Event) -> Refusal | None:
    """Refuse a split that was reported before the cluster was created, or last lost a member."""
    if precedes(event, cluster.lost_at):
        message = f"cluster {quoted(cluster.id)} has lost members since the report was made"
        return Refusal("stale", "split_since", message, [cluster])
    return None


def check_no_gain(
    view: View, event: Event, clusters: Sequence[Cluster], *, by_adds_too: bool
) -> Refusal | None:
    """Refuse an event that speaks of all the members, if a correction has brought one since."""
    for cluster in clusters if event.time else ():
        for edit, delta in _edits_since(view, event, cluster):
            if delta.moves()[0] and (by_adds_too or edit.is_correction):
                return changed_since(
                    edit.event, f"added to cluster {quoted(cluster.id)}", [cluster]
                )
    return None


def check_not_redrawn(view: View, event: Event, clusters: Sequence[Cluster]) -> Refusal | None:
    """Refuse an event that names a cluster which a split, merge or undo has made or cut since.

    Adds, removes and moves leave a cluster the thing that it was.
    """
    for cluster in clusters if event.time else ():
        for edit, delta in _edits_since(view, event, cluster):
            is_cut = delta.lost or delta.change == "created"
            if is_cut and edit.is_correction and edit.type != "move":
                return changed_since(edit.event, f"redrawn cluster {quoted(cluster.id)}", [cluster])
    return None


def check_not_moved(
    view: View, event: Event, clusters: Sequence[Cluster], items: Sequence[str]
) -> Refusal | None:
    """Refuse an event that names an item which a correction has put in its cluster since.

    To repeat such an event does no harm, so it is enough that it was sent after the other.
    """
    for cluster in clusters if event.time else ():
        for edit, delta in _edits_since(view, event, cluster):
            is_newer = edit.is_correction and precedes(event, edit.sent or edit.time)
            if is_newer and (moved := set(items).intersection(delta.gained)):
                return changed_since(edit.event, f"moved item {quoted(min(moved))}", [cluster])
    return None


def changed_since(by: str, what: str, clusters: Sequence[Cluster]) -> Refusal:
    message = f"event {quoted(by)} has {what} since this one was made"
    return Refusal("stale", "changed_since", message, clusters, by)


def _edits_since(
    view: View, event: Event, cluster: Cluster
) -> Iterator[tuple[EditRecord, ClusterDelta]]:
    edits = view.edits_of(cluster) if event.time else iter(())
    return takewhile(lambda found: precedes(event, found[0].time), edits)
