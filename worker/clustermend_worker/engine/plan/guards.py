"""The checks that keep an event from acting on clusters that its sender has not seen.

An event can say what its sender saw in three ways: by the `versions` of its clusters, by the `time`
at which it was made, and by the `generation` of the load. Each check returns a refusal, or None if
the event may go on.
"""

from collections.abc import Iterator, Sequence

from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.lookup import find_cluster
from clustermend_worker.engine.plan.types import Refusal
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.formatting import quoted
from clustermend_worker.store.layout import Cluster, ClusterDelta, EditRecord, Manifest
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Event

_CLOCK_SKEW_MS = 1000  # A sender's clock may be this far ahead of ours, and its time count as past.


def precedes(event: Event, time: int) -> bool:
    """Return whether an event says that it was made before this time."""
    return event.time is not None and event.time.timestamp() * 1000 < time


def check_has_guard(
    context: PlanContext, event: Event, cluster_ids: Sequence[str]
) -> Refusal | None:
    """With `require_guard`, refuse a report that would take effect again if it were repeated."""
    if not context.reader.collection.settings.require_guard:
        return None
    if precedes(event, context.now + _CLOCK_SKEW_MS):
        return None
    if missing := [name for name in cluster_ids if name not in (event.versions or ())]:
        message = (
            "this collection takes only reports that have `items`, a `time` that is past, or "
            f"`versions` of all their clusters, and this one has no version of {quoted(missing[0])}"
        )
        return Refusal("rejected", "unguarded", message)
    return None


def check_load(manifest: Manifest, submission: Submission) -> Refusal | None:
    """Refuse an event about the clusters of an earlier load, whose ids may now mean other ones."""
    event = submission.event
    if event.generation is not None:
        is_stale = event.generation != manifest.generation
    else:
        is_guarded = bool(submission.clusters and (event.time or event.versions))
        is_stale = manifest.replaces and is_guarded and 0 < submission.sent < manifest.loaded_at
    if is_stale:
        return Refusal("stale", "reloaded", "the collection has been loaded anew since")
    return None


def check_versions(reader: Reader, event: Event) -> Refusal | None:
    """Refuse an event whose sender saw versions that are out of date."""
    for name, seen in (event.versions or {}).items():
        cluster = find_cluster(reader, name)
        if isinstance(cluster, Refusal):
            return cluster
        if cluster.version != seen:
            message = f"cluster {quoted(name)} is at version {cluster.version}, not {seen}"
            return Refusal("stale", "version_changed", message, [cluster])
    return None


def check_no_loss(cluster: Cluster, event: Event) -> Refusal | None:
    """Refuse a split that was reported before the cluster was created, or last lost a member."""
    if precedes(event, cluster.lost_at):
        message = f"cluster {quoted(cluster.id)} has lost members since the report was made"
        return Refusal("stale", "split_since", message, [cluster])
    return None


def check_no_gain(
    reader: Reader, event: Event, clusters: Sequence[Cluster], *, only_corrections: bool
) -> Refusal | None:
    """Refuse an event that speaks of all of a cluster's members, if it has gained one since.

    With `only_corrections`, a member that an add or a sync has brought does not count.
    """
    for cluster, edit, delta in _edits_since(reader, event, clusters):
        gained, _ = delta.moves()
        if gained and (edit.is_correction or not only_corrections):
            return changed_since(edit.event, f"added to cluster {quoted(cluster.id)}", [cluster])
    return None


def check_not_redrawn(reader: Reader, event: Event, clusters: Sequence[Cluster]) -> Refusal | None:
    """Refuse an event that names a cluster which a split, a merge or an undo has made or cut since.

    After an add, a remove or a move, a cluster still stands for the same real thing.
    """
    for cluster, edit, delta in _edits_since(reader, event, clusters):
        is_made_or_cut = delta.lost or delta.change == "created"
        if is_made_or_cut and edit.is_correction and edit.type != "move":
            return changed_since(edit.event, f"redrawn cluster {quoted(cluster.id)}", [cluster])
    return None


def check_not_moved(
    reader: Reader, event: Event, clusters: Sequence[Cluster], items: Sequence[str]
) -> Refusal | None:
    """Refuse an event that names an item which a correction has put in its cluster since.

    Repeating an event that names items does no harm. So this event only has to be newer than the
    correction's event, and may be older than the moment at which that was carried out.
    """
    for cluster, edit, delta in _edits_since(reader, event, clusters):
        is_newer = edit.is_correction and precedes(event, edit.sent or edit.time)
        if is_newer and (moved := set(items).intersection(delta.gained)):
            return changed_since(edit.event, f"moved item {quoted(min(moved))}", [cluster])
    return None


def changed_since(blocker: str, what_it_did: str, clusters: Sequence[Cluster]) -> Refusal:
    """Return the refusal of an event that the later event `blocker` has made stale."""
    message = f"event {quoted(blocker)} has {what_it_did} since this one was made"
    return Refusal("stale", "changed_since", message, clusters, blocker)


def _edits_since(
    reader: Reader, event: Event, clusters: Sequence[Cluster]
) -> Iterator[tuple[Cluster, EditRecord, ClusterDelta]]:
    """Yield each cluster's edits since the event's `time`, if it has one, newest first."""
    if event.time is None:
        return
    for cluster in clusters:
        for edit, delta in reader.edits_of(cluster):
            if not precedes(event, edit.time):
                break
            yield cluster, edit, delta
