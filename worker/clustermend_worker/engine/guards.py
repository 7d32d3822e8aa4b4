"""The checks that keep an event from acting on clusters that its sender has not seen."""

from clustermend_worker.engine.plan import Refusal
from clustermend_worker.engine.view import View
from clustermend_worker.store.layout import Cluster
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.events import Event, Merge, Split


def check_has_guard(view: View, event: Split | Merge) -> Refusal | None:
    """With `require_guard`, refuse a report that would take effect as often as it is made."""
    if view.collection.settings.require_guard and not (event.versions or event.time or event.items):
        message = "this collection takes only reports that have `versions`, `time` or `items`"
        return Refusal("rejected", "unguarded", message)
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


def check_time(cluster: Cluster, event: Split) -> Refusal | None:
    """Refuse a split that was reported before the cluster was created, or last lost a member."""
    if event.time is not None and event.time.timestamp() * 1000 < cluster.lost_at:
        message = f"cluster {quoted(cluster.id)} has lost members since the report was made"
        return Refusal("stale", "split_since", message, [cluster])
    return None
