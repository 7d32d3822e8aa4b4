"""The state that all routes share, and the thread that keeps the review queue up to date."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, LifoQueue
from typing import TypeVar

from clustermend.trees.builders.progress import silent
from clustermend_worker.admin.status import StatusReport, find_status
from clustermend_worker.broker.shared_sender import SharedSender
from clustermend_worker.clock import Clock
from clustermend_worker.errors import Conflict, Inconsistent, Unavailable, UserError
from clustermend_worker.queries.opened import OpenCollection
from clustermend_worker.review.queue import ReviewQueue
from clustermend_worker.review.survey_job import needs_survey, survey_if_needed
from clustermend_worker.service.logs import event_log
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.findings import StoredFindings
from clustermend_worker.store.head import read_head

log = event_log(__name__)
T = TypeVar("T")

# A request for the queue waits this long for a survey. A small collection's survey takes less.
_SURVEY_WAIT_SECONDS = 10
# A status report is reused for this long, because making one takes several requests to Kafka.
_STATUS_CACHE_SECONDS = 2
# How often a read is tried while concurrent edits keep invalidating it.
_MAX_READ_ATTEMPTS = 20

# The background thread examines this many clusters at a time, and requests get the open collection
# in between.
_CLUSTERS_PER_STEP = 40
# After a step the thread pauses this many times as long as it worked, to leave the workers room.
_PAUSE_FACTOR = 14
_MAX_PAUSE_SECONDS = 30  # Keeps one slow step from leaving the queue out of date for long.
_IDLE_PAUSE_SECONDS = 0.5  # The pause when there was nothing to examine.
_ERROR_PAUSE_SECONDS = 60  # Keeps a recurring bug from flooding the log.


class Backend:
    """The connections to Kafka and Redis, and the caches, that a server's request threads share.

    Attributes:
        stop: set when the server shuts down. It ends the background thread and the change streams.
    """

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.settings = settings
        self.sender = SharedSender(settings)
        self.stop = threading.Event()
        self._clock = clock
        self._idle_connections = LifoQueue[Redis]()
        # There is one copy of the tree and the neighbour index, so threads take turns to use it.
        self._collection = OpenCollection(Redis(settings))
        self._collection_lock = threading.Lock()
        self._status: StatusReport | None = None
        self._status_expires_at = 0.0
        self._status_lock = threading.Lock()

    def start(self) -> None:
        """Start the threads that connect to Kafka and that maintain the review queue."""
        for work in self.sender.connect, self._maintain_queue:
            threading.Thread(target=work, daemon=True).start()

    def close(self) -> None:
        """Tell the background thread to stop, and disconnect from Kafka."""
        self.stop.set()
        self.sender.close()

    @contextmanager
    def redis(self) -> Iterator[Redis]:
        """Lend a Redis connection from the pool, or a new one if none is idle."""
        try:
            redis = self._idle_connections.get_nowait()
            redis.close_if_dropped()
        except Empty:
            redis = Redis(self.settings, timeout=10)
        try:
            yield redis
        finally:
            self._idle_connections.put(redis)

    def with_collection(self, work: Callable[[OpenCollection], T]) -> T:
        """Call `work` with sole use of the open collection, and return its result.

        If an edit is committed between two of its reads, `work` is called again.
        """
        with self._collection_lock:
            self._collection.redis.close_if_dropped()
            for _ in range(_MAX_READ_ATTEMPTS):
                with suppress(Conflict, Inconsistent):
                    return work(self._collection)
        raise Unavailable("redis", "the clusters change faster than they can be read")

    def with_queue(self, work: Callable[[ReviewQueue], T]) -> T:
        """Call `work` with the review queue, under the same lock and retries as `with_collection`.

        The queue starts no survey here, because that is slow. The background thread makes those.
        """
        return self.with_collection(lambda opened: work(ReviewQueue(opened, may_survey=False)))

    def wait_for_survey(self, redis: Redis) -> bool:
        """Wait briefly for the survey that suggestions depend on, and return whether it is done."""
        deadline = self._clock.monotonic() + _SURVEY_WAIT_SECONDS
        while True:
            head = read_head(redis)
            if not needs_survey(head, StoredFindings(redis, head).state):
                return True
            if not head.is_migrated or self._clock.monotonic() > deadline or self.stop.wait(0.05):
                return False

    def status(self) -> StatusReport:
        """Return the deployment's status, from a short-lived cache that all callers share."""
        with self._status_lock:
            if self._status is None or self._clock.monotonic() > self._status_expires_at:
                self._status = find_status(self.settings)
                self._status_expires_at = self._clock.monotonic() + _STATUS_CACHE_SECONDS
            return self._status

    def _maintain_queue(self) -> None:
        """Survey the collection when needed, and keep the suggestions current, until `stop`."""
        pause = 0.0
        while not self.stop.wait(pause):
            pause = _IDLE_PAUSE_SECONDS
            try:
                with self.redis() as redis:
                    head = read_head(redis)
                    if head.is_migrated and needs_survey(head, StoredFindings(redis, head).state):
                        survey_if_needed(redis, silent)
                pause = self.with_queue(self._examine_clusters)
            except (Conflict, Unavailable, UserError):
                pass  # Requests run into the same problem, and report it to their callers.
            except Exception as error:
                message = "updating the review queue failed with an internal error; will try again"
                log(logging.ERROR, "defect", message, error=error)
                pause = _ERROR_PAUSE_SECONDS

    def _examine_clusters(self, queue: ReviewQueue) -> float:
        """Do one step of work on the queue, and return how many seconds to pause afterwards."""
        started = self._clock.monotonic()
        examined = queue.work_ahead(_CLUSTERS_PER_STEP)
        pause = min((self._clock.monotonic() - started) * _PAUSE_FACTOR, _MAX_PAUSE_SECONDS)
        return pause if examined else max(pause, _IDLE_PAUSE_SECONDS)
