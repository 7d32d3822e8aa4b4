"""The worker's loop. Its order is the guarantee: commit, wait until durable, publish, see every
acknowledgement, and only then commit offsets. A failure at any step repeats that step."""

import logging
import random
import threading
import time

from clustermend_worker.broker.dead_letters import set_aside
from clustermend_worker.broker.inbox import Inbox
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.problems import Behind, NotReady, Unavailable, UserError
from clustermend_worker.service.backlog import Backlog
from clustermend_worker.service.committer import Commit, Committer
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.service.monitor import Monitor
from clustermend_worker.service.relay import Relay
from clustermend_worker.service.runtime import collector_paused
from clustermend_worker.service.tally import Tally
from clustermend_worker.settings import Settings
from clustermend_worker.store import owners, positions, retention

log = event_log(__name__)

_TEND_SECONDS = 0.5
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0


class Loop:
    def __init__(
        self, settings: Settings, metrics: Metrics, monitor: Monitor, stop: threading.Event
    ) -> None:
        self._settings, self._monitor, self._stop = settings, monitor, stop
        self._tally = Tally(metrics)
        self._committer = Committer(settings, metrics)
        self._publisher = Publisher(settings)
        self._relay = Relay(settings, self._committer, self._publisher)
        self._inbox: Inbox | None = None
        self._backlog = Backlog()
        self._commit: Commit | None = None
        self._verified: object = None
        self._next_tending = 0.0

    def run(self) -> None:
        """Until `stop` is set. A UserError ends it only if it has never served."""
        pause, served = _FIRST_PAUSE, False
        while not self._stop.is_set():
            self._monitor.beat()
            try:
                with collector_paused():
                    self._turn()
            except Exception as error:
                if isinstance(error, UserError) and not (served or isinstance(error, NotReady)):
                    raise
                self._recover(error)
                self._stop.wait(random.uniform(pause / 2, pause))
                pause = min(pause * 2, _LONGEST_PAUSE)
            else:
                pause, served = _FIRST_PAUSE, True
                self._tally.succeeded()
                self._monitor.report(None)

    def close(self) -> None:
        if self._inbox is not None:
            self._inbox.close(commit=True)
        self._publisher.close()
        self._committer.redis.close()

    def _turn(self) -> None:
        if time.monotonic() >= self._next_tending:
            self._tend()
        inbox = self._inbox
        assert inbox is not None
        if not self._backlog:
            try:
                self._backlog = Backlog(inbox.poll(self._stop.is_set))
            except Unavailable:
                self._drop_inbox()
                raise
            if inbox.partitions != self._monitor.partitions:
                self._monitor.partitions = inbox.partitions
                log(logging.INFO, "assigned", "partitions changed", now=sorted(inbox.partitions))
            if not (inbox.joined or self._stop.is_set()):
                raise NotReady(f"the consumer group {self._settings.group} has not let us in yet")
        self._verify(inbox)
        while self._backlog:
            self._advance(inbox)
            if time.monotonic() >= self._next_tending and not self._stop.is_set():
                return

    def _tend(self) -> None:
        """What no event prompts: a new tree or topic, others' leftovers, the index, expiry."""
        self._committer.open()
        topic = self._monitor.feedback_topic()
        if self._inbox is not None and self._inbox.topic.id != topic.id and not self._backlog:
            log(logging.WARNING, "topic_recreated", f"{topic.name} is new; reading from its start")
            self._drop_inbox()
        self._publisher.connect()
        self._inbox = self._inbox or Inbox(self._settings, topic)
        if self._commit is None:
            waiting = sum(entry.records for entry in self._relay.adopt())
            if waiting > self._settings.outbox_limit:
                raise NotReady("the outbox is full, so no events are taken until it drains")
        owners.write_pending(self._committer.redis, self._committer.head)
        more = retention.expire(self._committer.redis, self._committer.head)
        self._next_tending = 0 if more else time.monotonic() + _TEND_SECONDS

    def _verify(self, inbox: Inbox) -> None:
        """On a new connection or partition, see that Redis has all that Kafka says was done."""
        situation = self._committer.redis.connects, inbox.partitions
        if situation != self._verified:
            head = self._committer.head
            promised = {
                inbox.topic.place(partition): note.stored
                for partition, note in inbox.notes.items()
                if note.generation == head.manifest.generation
            }
            positions.verify(self._committer.redis, head, promised)
            self._verified = situation

    def _advance(self, inbox: Inbox) -> None:
        """Finish some first records of the backlog, unless the commit loses a race."""
        backlog = self._backlog
        if self._commit is None and backlog.requests:
            self._commit = self._committer.commit(
                backlog.requests,
                lambda count: {inbox.topic.place(p): at for p, at in backlog.reach(count).items()},
            )
            if self._commit is None:
                return
        outcomes = [] if self._commit is None else self._commit.batch.outcomes
        inbox.note(self._committer.head.manifest.generation, backlog.reach(len(outcomes)))
        if self._commit is not None and not self._commit.delivered:
            self._relay.deliver(self._commit, self._monitor.beat)
        if letters := backlog.dead_letters(outcomes):
            set_aside(self._publisher, self._settings, letters)
        self._tally.finished(backlog.sources, outcomes, letters)
        self._commit = None
        inbox.finish(backlog.take(len(outcomes)))

    def _recover(self, error: Exception) -> None:
        self._tally.failed(error)
        self._monitor.report(error)
        self._committer.reset(forget=isinstance(error, Behind))
        self._next_tending = 0
        if isinstance(error, Behind):  # What we hold may rest on commits that are gone.
            self._backlog, self._commit = Backlog(), None
            self._drop_inbox()

    def _drop_inbox(self) -> None:
        if self._inbox is not None:
            self._inbox.close(commit=False)
        self._inbox, self._verified, self._next_tending = None, None, 0
