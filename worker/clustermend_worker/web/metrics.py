"""The API's Prometheus metrics.

The `route` label is the route's pattern, never a path with ids, so the number of series is bounded.
"""

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

_DURATION_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class WebMetrics:
    """The metrics of one server, in a registry of their own."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="clustermend_api", registry=registry)
        self.requests = Counter(
            "clustermend_api_requests", "HTTP requests.", ["route", "code"], registry=registry
        )
        self.duration = Histogram(
            "clustermend_api_request_duration_seconds",
            "Time until an answer begins.",
            ["route"],
            registry=registry,
            buckets=_DURATION_BUCKETS,
        )
        # A series that starts at zero lets rate() see its first increase.
        for code in "200", "503":
            self.requests.labels("/api/v1/events", code)
