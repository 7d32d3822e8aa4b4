"""The worker's liveness and readiness, and the gauges that are read from Redis and Kafka.

Each server has a thread that probes it every second. The loop alone could not notice every outage:
while the broker is down, a poll looks just like an idle topic.
"""

import logging
import threading
from collections.abc import Callable

from clustermend_worker.broker.topic_checks import topic_warnings
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.clock import Clock
from clustermend_worker.errors import NotLoaded, NotReady, Unavailable
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.settings import Channel, Settings
from clustermend_worker.store import outbox
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import SERVING, read_head, unknown_to_tree
from clustermend_worker.store.queue_size import queue_size

log = event_log(__name__)

# The pause between two probes of a server.
_PROBE_INTERVAL_SECONDS = 1.0
# The consumer lag is read less often, as its three extra requests delay the events behind them.
_LAG_INTERVAL_SECONDS = 5.0
# A server counts as unavailable once a probe has waited this long, even before the client gives up.
_UNANSWERED_SECONDS = 6.0
# How long shutdown waits for each probe's thread, which may be blocked on a dead server.
_JOIN_TIMEOUT_SECONDS = 1.0


class Probe:
    """A repeated health check of one server.

    Attributes:
        error: why the latest check failed, or None if it succeeded.
        has_run: set once the first check has ended.
    """

    def __init__(
        self, service: str, check: Callable[[], None], metrics: Metrics, clock: Clock
    ) -> None:
        self.error: Exception | None = NotReady(f"connecting to {service.capitalize()}")
        self.has_run = threading.Event()
        self._service = service
        self._check = check
        self._metrics = metrics
        self._clock = clock
        self._started_at: float | None = None  # None while no check is running.
        self._lock = threading.Lock()

    def run_until(self, stop: threading.Event) -> None:
        """Check the server at intervals, until `stop` is set."""
        while not stop.is_set():
            self.run_once()
            stop.wait(_PROBE_INTERVAL_SECONDS)

    def run_once(self) -> None:
        """Check the server, unless another thread's check does not end within a second."""
        if not self._lock.acquire(timeout=1):
            return
        self._started_at = self._clock.monotonic()
        try:
            self._check()
            self.error = None
        except Exception as error:
            self.error = error
            self._metrics.errors.labels(self._service).inc()
        finally:
            self._started_at = None
            self._lock.release()
            self.has_run.set()

    def problem(self) -> Exception | None:
        """Return the latest check's error, or an error if the running check hangs, or else None."""
        started_at = self._started_at
        if (
            self.error is None
            and started_at
            and self._clock.monotonic() - started_at > _UNANSWERED_SECONDS
        ):
            return Unavailable(self._service, "it does not answer")
        return self.error


class Monitor:
    """The worker's health. The loop and the probes report to it, and the HTTP routes read it.

    Attributes:
        partitions: the partitions that are assigned to this worker. The loop keeps this current.
    """

    def __init__(
        self, settings: Settings, metrics: Metrics, stop: threading.Event, clock: Clock
    ) -> None:
        self.partitions: frozenset[int] = frozenset()
        self._settings = settings
        self._metrics = metrics
        self._stop = stop
        self._clock = clock
        self._redis = Redis(settings, timeout=3)
        self._admin = Admin(settings)
        self._redis_probe = Probe("redis", self._check_redis, metrics, clock)
        self._kafka_probe = Probe("kafka", self._check_kafka, metrics, clock)
        self._threads: list[threading.Thread] = []
        self._topics: dict[Channel, Topic] = {}
        self._inspected_topics: dict[Channel, Topic] = {}  # Their warnings are already logged.
        self._has_backlog = False
        self._stalled_since: float | None = None  # None while no record waits.
        self._last_heartbeat = self._lag_due = self._clock.monotonic()
        self._loop_problem: Exception | str | None = "starting"
        metrics.ready.set_function(lambda: not self.problems())
        metrics.stalled.set_function(self._stalled_seconds)

    def start(self) -> None:
        """Start the probes' threads."""
        for probe in (self._redis_probe, self._kafka_probe):
            thread = threading.Thread(target=probe.run_until, args=[self._stop], daemon=True)
            thread.start()
            self._threads.append(thread)

    def join(self) -> None:
        """Wait briefly for the probes' threads to end. Set `stop` first.

        OpenSSL frees its state as the process exits, which crashes a thread that is still using it.
        """
        for thread in self._threads:
            thread.join(_JOIN_TIMEOUT_SECONDS)

    def heartbeat(self) -> None:
        """Record that the loop is alive. Long-running work must call this along the way."""
        self._last_heartbeat = self._clock.monotonic()

    def report_problem(self, problem: Exception | None) -> None:
        """Record why the loop cannot take events, or with None, that it can."""
        self._loop_problem = problem

    def report_backlog(self, *, has_records: bool, progressed: bool = False) -> None:
        """Record whether the loop has unfinished records, and whether it has just finished any."""
        if progressed or (has_records and self._stalled_since is None):
            self._stalled_since = self._clock.monotonic() if has_records else None
        self._has_backlog = has_records

    def topics(self) -> dict[Channel, Topic]:
        """Return the topics as the probe last saw them. Raise its error if it never saw them."""
        if not self._topics:
            self._kafka_probe.has_run.wait(1)
        if not self._topics:
            # The same exception may be raised many times, and its traceback would keep growing.
            raise (self._kafka_probe.error or NotReady()).with_traceback(None)
        return self._topics

    def is_stuck(self) -> bool:
        """Return whether the loop has sent no heartbeat for `stuck_seconds`."""
        return self._clock.monotonic() - self._last_heartbeat > self._settings.stuck_seconds

    def problems(self) -> list[str]:
        """Return the distinct reasons why the worker is not ready. A ready worker has none."""
        problems = [self._redis_probe.problem(), self._kafka_probe.problem(), self._loop_problem]
        if self._stop.is_set():
            problems.append("stopping")
        if self.is_stuck():
            problems.append("the loop is stuck")
        return list(dict.fromkeys(str(problem) for problem in problems if problem is not None))

    def refresh_gauges(self) -> None:
        """Update the collection's gauges, unless Redis is failing and would delay the scrape."""
        if self._redis_probe.problem() is None:
            self._redis_probe.run_once()

    def _stalled_seconds(self) -> float:
        since = self._stalled_since
        return 0 if since is None else self._clock.monotonic() - since

    def _check_redis(self) -> None:
        """Probe Redis by reading the gauges that describe the collection."""
        metrics = self._metrics
        entries, now_ms = outbox.read_entries(self._redis)
        metrics.outbox_size.set(sum(entry.records for entry in entries))
        metrics.outbox_age.set(max(now_ms - entries[0].committed_at, 0) / 1000 if entries else 0)
        try:
            head = read_head(self._redis)
        except NotLoaded:
            return
        metrics.halted.set(head.fields["state"] != SERVING)
        metrics.clusters.set(head.count("clusters"))
        metrics.decisions.set(head.count("decisions"))
        queue = queue_size(self._redis, head)
        metrics.queue_length.labels("held").set(queue.held)
        metrics.queue_length.labels("suggested").set(queue.suggested)
        metrics.queue_age.set(queue.oldest_seconds)
        metrics.items.set(head.count("items"))
        metrics.tree_unknown.set(unknown_to_tree(self._redis, head) / max(head.count("items"), 1))
        if head.errors is None:
            metrics.clustering_error.clear()
        else:
            for kind, value in head.errors.items():
                metrics.clustering_error.labels(kind).set(value)

    def _check_kafka(self) -> None:
        """Probe Kafka: create missing topics, warn of risky topic settings, and read the lag."""
        topics = self._admin.ensure_topics()
        self._topics = topics
        if topics != self._inspected_topics:
            for warning in topic_warnings(self._settings, self._admin, topics):
                log(logging.WARNING, "kafka_setting", warning)
            self._inspected_topics = topics
        if not self.partitions:
            self._record_lag(0)
        elif self._clock.monotonic() >= self._lag_due:
            lag = self._admin.lag(topics["feedback"])
            self._record_lag(sum(lag.get(partition, 0) for partition in self.partitions))
            self._lag_due = self._clock.monotonic() + _LAG_INTERVAL_SECONDS

    def _record_lag(self, records: int) -> None:
        """Set the lag's gauge, and count lag as a stall.

        A loop that is stuck or halted polls nothing, so only the lag shows that records wait.
        """
        self._metrics.consumer_lag.set(records)
        if records and self._stalled_since is None:
            self._stalled_since = self._clock.monotonic()
        elif not records and not self._has_backlog:
            self._stalled_since = None
