"""What the routes share: connections, the open collection, and the queue's keeper thread."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, LifoQueue
from typing import TypeVar

from clustermend.trees.builders.progress import silent
from clustermend_worker.admin.status import StatusReport, find_status
from clustermend_worker.broker.exchange import Exchange
from clustermend_worker.clock import Clock
from clustermend_worker.errors import Conflict, Inconsistent, Unavailable, UserError
from clustermend_worker.queries.opened import OpenCollection
from clustermend_worker.review.reading import ReviewQueue
from clustermend_worker.review.surveying import needs_survey, survey_if_needed
from clustermend_worker.service.logs import event_log
from clustermend_worker.settings import Settings
from clustermend_worker.store.cards import StoredCards
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head

log = event_log(__name__)
T = TypeVar("T")

_IDLE_SECONDS = 0.5
_REST = 14  # The keeper rests so many times as long as it has worked, to leave the workers room.
_SURVEY_WAIT_SECONDS, _STATUS_SECONDS, _ATTEMPTS = 10, 2, 20


class Backend:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.settings, self.exchange, self._clock = settings, Exchange(settings), clock
        self.stop = threading.Event()
        self._idle = LifoQueue[Redis]()
        # The tree and the neighbour index are held once, so one thread at a time works on them.
        self._opened, self._opened_lock = OpenCollection(Redis(settings)), threading.Lock()
        self._status: tuple[float, StatusReport] | None = None
        self._status_lock = threading.Lock()

    def start(self) -> None:
        for work in self.exchange.connect, self._keep_queue:
            threading.Thread(target=work, daemon=True).start()

    def close(self) -> None:
        self.stop.set()
        self.exchange.close()

    @contextmanager
    def redis(self) -> Iterator[Redis]:
        try:
            (redis := self._idle.get_nowait()).close_if_dropped()
        except Empty:
            redis = Redis(self.settings, timeout=10)
        try:
            yield redis
        finally:
            self._idle.put(redis)

    def with_collection(self, work: Callable[[OpenCollection], T]) -> T:
        with self._opened_lock:
            self._opened.redis.close_if_dropped()
            for _ in range(_ATTEMPTS):
                with suppress(Conflict, Inconsistent):  # An edit came between two reads.
                    return work(self._opened)
        raise Unavailable("redis", "the clusters change faster than they can be read")

    def with_queue(self, work: Callable[[ReviewQueue], T]) -> T:
        return self.with_collection(lambda opened: work(ReviewQueue(opened, surveys=False)))

    def is_preparing(self, redis: Redis) -> bool:
        """Whether the survey is still lacking after a while. A small collection's takes less."""
        deadline = self._clock.monotonic() + _SURVEY_WAIT_SECONDS
        while needs_survey(head := read_head(redis), StoredCards(redis, head).state):
            if not head.is_migrated or self._clock.monotonic() > deadline or self.stop.wait(0.05):
                return True
        return False

    def status(self) -> StatusReport:
        """Many callers share one, as it asks Kafka several questions."""
        with self._status_lock:
            if self._status is None or self._clock.monotonic() > self._status[0]:
                report = find_status(self.settings)
                self._status = self._clock.monotonic() + _STATUS_SECONDS, report
            return self._status[1]

    def _keep_queue(self) -> None:
        pause = 0.0
        while not self.stop.wait(pause):
            pause = _IDLE_SECONDS
            try:
                with self.redis() as redis:
                    head = read_head(redis)
                    if head.is_migrated and needs_survey(head, StoredCards(redis, head).state):
                        survey_if_needed(redis, silent)
                pause = self.with_queue(self._work_ahead)
            except (Conflict, Unavailable, UserError):
                pass  # Requests will meet the same, and say so.
            except Exception as error:
                log(logging.ERROR, "defect", "the queue met a bug, and will try again", error=error)
                pause = 60

    def _work_ahead(self, queue: ReviewQueue) -> float:
        """Returns how long to rest."""
        started = self._clock.monotonic()
        examined = queue.work_ahead(40)
        rest = min((self._clock.monotonic() - started) * _REST, 30)
        return rest if examined else max(rest, _IDLE_SECONDS)
