"""Whether the worker is alive and ready, and the gauges.

A thread for each server asks it a question every second. The loop cannot tell: with the broker
down, a poll looks like an idle topic.
"""

import logging
import threading
from collections.abc import Callable

from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.broker.weak_topics import topic_warnings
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

_PROBE_SECONDS = 1.0
# The lag is read less often. That takes three more requests, which delay the events behind them.
_LAG_SECONDS = 5.0
_SILENCE_SECONDS = 6.0
_JOIN_SECONDS = 1.0


class Probe:
    """A question to one server, and how it last went."""

    def __init__(
        self, service: str, ask: Callable[[], None], metrics: Metrics, clock: Clock
    ) -> None:
        self.error: Exception | None = NotReady(f"connecting to {service.capitalize()}")
        self.tried = threading.Event()
        self._service, self._ask, self._metrics, self._clock = service, ask, metrics, clock
        self._asked_at: float | None = None
        self._lock = threading.Lock()

    def repeat(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.run()
            stop.wait(_PROBE_SECONDS)

    def run(self) -> None:
        if not self._lock.acquire(timeout=1):
            return
        self._asked_at = self._clock.monotonic()
        try:
            self._ask()
            self.error = None
        except Exception as error:
            self.error = error
            self._metrics.errors.labels(self._service).inc()
        finally:
            self._asked_at = None
            self._lock.release()
            self.tried.set()

    def problem(self) -> Exception | None:
        asked_at = self._asked_at
        if (
            self.error is None
            and asked_at
            and self._clock.monotonic() - asked_at > _SILENCE_SECONDS
        ):
            return Unavailable(self._service, "it does not answer")
        return self.error


class Monitor:
    """Shared by the loop, which reports to it, and the routes, which read it."""

    def __init__(
        self, settings: Settings, metrics: Metrics, stop: threading.Event, clock: Clock
    ) -> None:
        self.partitions: frozenset[int] = frozenset()
        self._settings, self._metrics, self._stop, self._clock = settings, metrics, stop, clock
        self._redis, self._admin = Redis(settings, timeout=3), Admin(settings)
        self._redis_probe = Probe("redis", self._ask_redis, metrics, clock)
        self._kafka_probe = Probe("kafka", self._ask_kafka, metrics, clock)
        self._threads: list[threading.Thread] = []
        self._topics: dict[Channel, Topic] = {}
        self._inspected: dict[Channel, Topic] = {}
        self._is_holding = False
        self._waiting_since: float | None = None
        self._beat_at = self._lag_due = self._clock.monotonic()
        self._loop_problem: object = "starting"
        metrics.ready.set_function(lambda: not self.problems())
        metrics.stalled.set_function(self._stalled_seconds)

    def start(self) -> None:
        for probe in (self._redis_probe, self._kafka_probe):
            thread = threading.Thread(target=probe.repeat, args=[self._stop], daemon=True)
            thread.start()
            self._threads.append(thread)

    def join(self) -> None:
        """Once `stop` is set, let the probes finish, unless they are waiting for a server.

        OpenSSL frees its state as the process exits, which crashes a thread that is still using it.
        """
        for thread in self._threads:
            thread.join(_JOIN_SECONDS)

    def beat(self) -> None:
        self._beat_at = self._clock.monotonic()

    def report(self, problem: object) -> None:
        """Why the loop takes no events, or None if it does."""
        self._loop_problem = problem

    def holding(self, any_records: bool, *, progressed: bool = False) -> None:
        """Whether the loop holds unfinished records, and whether it has just finished some."""
        if progressed or (any_records and self._waiting_since is None):
            self._waiting_since = self._clock.monotonic() if any_records else None
        self._is_holding = any_records

    def topics(self) -> dict[Channel, Topic]:
        """The topics as they were last seen."""
        if not self._topics:
            self._kafka_probe.tried.wait(1)
        if not self._topics:
            raise (self._kafka_probe.error or NotReady()).with_traceback(None)
        return self._topics

    def stuck(self) -> bool:
        return self._clock.monotonic() - self._beat_at > self._settings.stuck_seconds

    def problems(self) -> list[str]:
        """Why the worker is not ready."""
        found = [self._redis_probe.problem(), self._kafka_probe.problem(), self._loop_problem]
        found += ["stopping"] * self._stop.is_set() + ["the loop is stuck"] * self.stuck()
        return list(dict.fromkeys(str(problem) for problem in found if problem is not None))

    def refresh(self) -> None:
        """Bring the collection's gauges up to date, unless that would keep a scrape waiting."""
        if self._redis_probe.problem() is None:
            self._redis_probe.run()

    def _stalled_seconds(self) -> float:
        since = self._waiting_since
        return 0 if since is None else self._clock.monotonic() - since

    def _ask_redis(self) -> None:
        metrics = self._metrics
        entries, now = outbox.waiting(self._redis)
        metrics.outbox_size.set(sum(entry.records for entry in entries))
        metrics.outbox_age.set(max(now - entries[0].committed_at, 0) / 1000 if entries else 0)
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

    def _ask_kafka(self) -> None:
        self._topics = topics = self._admin.ensure()
        if topics != self._inspected:
            for warning in topic_warnings(self._settings, self._admin, topics):
                log(logging.WARNING, "kafka_setting", warning)
            self._inspected = topics
        if not self.partitions:
            self._note_lag(0)
        elif self._clock.monotonic() >= self._lag_due:
            lag = self._admin.lag(topics["feedback"])
            self._note_lag(sum(lag.get(number, 0) for number in self.partitions))
            self._lag_due = self._clock.monotonic() + _LAG_SECONDS

    def _note_lag(self, records: int) -> None:
        """Records wait for a loop that is stuck or halted, too, though it has not polled them."""
        self._metrics.consumer_lag.set(records)
        if records and self._waiting_since is None:
            self._waiting_since = self._clock.monotonic()
        elif not records and not self._is_holding:
            self._waiting_since = None
