"""The definitions of the worker's Prometheus metrics.

The docs, the alerts and the dashboard are checked against this list. Labels take their values from
fixed sets, never from ids, so that the number of series is bounded. Gauges that describe the
collection are read from Redis, so all workers report the same value: aggregate them with max, not
with sum.
"""

from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from clustermend_worker.wire.events import EVENT_TYPES, Status

ERROR_REASONS = ("unreadable", "internal", "redis", "kafka")
"""The values of the label `reason` on the counter of errors."""

# The histograms' bucket bounds, in seconds.
_EDIT_BUCKETS = (5e-5, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 30)
_AGE_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 3600)


class Metrics:
    """One worker's metrics, in a registry of their own."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="clustermend", registry=self.registry)

        self.events = self._counter("events", "Events that got a result.", "type", "status")
        self.errors = self._counter("errors", "Unreadable records, bugs and outages.", "reason")
        self.dead_letters = self._counter("dead_letters", "Records set aside as dead letters.")
        self.commits = self._counter("commits", "Batches committed to Redis.")
        self.conflicts = self._counter("conflicts", "Batches read again after a lost race.")
        self.reversals = self._counter(
            "reversals", "Merges of two clusters that came from one split and are unchanged since."
        )
        self.overruled = self._counter("overruled", "Decisions that a later report has ended.")
        self.flips = self._counter(
            "flips", "Decisions that overruled a decision which had itself overruled another."
        )
        self.feedback_lost = self._counter(
            "feedback_lost", "Records that Kafka deleted before a worker had read them."
        )
        self.restored_edits = self._counter(
            "restored_edits", "Edits that Redis had lost, and `auto_catch_up` restored."
        )
        self.edit_duration = self._histogram(
            "edit_duration_seconds", "Time to work out one applied edit.", _EDIT_BUCKETS, "type"
        )
        self.event_age = self._histogram(
            "event_age_seconds", "From an event's Kafka timestamp to its publication.", _AGE_BUCKETS
        )
        self.consumer_lag = self._gauge("consumer_lag", "Records that wait for this worker.")
        self.stalled = self._gauge(
            "stalled_seconds", "How long records have waited while this worker finished none."
        )
        self.ready = self._gauge("ready", "1 while /readyz passes.")

        # The remaining gauges describe the collection, and not this worker.
        self.halted = self._gauge("halted", "1 while Redis lacks edits that were published.")
        self.outbox_size = self._gauge("outbox_size", "Records committed but not yet published.")
        self.outbox_age = self._gauge("outbox_age_seconds", "Age of the oldest unpublished record.")
        self.decisions = self._gauge("decisions", "Decisions that are in force.")
        self.queue_length = self._gauge(
            "queue_length", "Entries of held reports, and clusters that have a suggestion.", "kind"
        )
        self.queue_age = self._gauge("queue_age_seconds", "Age of the oldest held report.")
        self.clusters = self._gauge("clusters", "Clusters in the collection.")
        self.items = self._gauge("items", "Items in the collection.")
        self.tree_unknown = self._gauge(
            "tree_unknown_ratio", "Share of the items that the global tree has not seen."
        )
        self.clustering_error = self._gauge(
            "clustering_error", "Error on the audited items: over, under or pairs.", "kind"
        )

        # A series that starts at zero lets rate() see its first increase.
        for reason in ERROR_REASONS:
            self.errors.labels(reason)
        for kind in EVENT_TYPES:
            self.edit_duration.labels(kind)
            for status in get_args(Status):
                self.events.labels(kind, status)

    def _counter(self, name: str, help_text: str, *labels: str) -> Counter:
        return Counter(name, help_text, labels, "clustermend", registry=self.registry)

    def _gauge(self, name: str, help_text: str, *labels: str) -> Gauge:
        return Gauge(name, help_text, labels, "clustermend", registry=self.registry)

    def _histogram(
        self, name: str, help_text: str, buckets: tuple[float, ...], *labels: str
    ) -> Histogram:
        return Histogram(
            name, help_text, labels, "clustermend", registry=self.registry, buckets=buckets
        )
