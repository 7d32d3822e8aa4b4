"""The worker's loop. The order of its steps is what the guarantees rest on."""

import logging
import random
import threading
from typing import Any

from clustermend_worker.broker.dead_letters import set_aside
from clustermend_worker.broker.inbox import Inbox
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import Defect, edit_batch
from clustermend_worker.problems import Behind, Conflict, NotReady, Unavailable, UserError
from clustermend_worker.service.backlog import decode_records
from clustermend_worker.service.blame import Blame
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.service.monitor import Monitor
from clustermend_worker.service.relay import Relay
from clustermend_worker.service.retry import RetryState, Stage
from clustermend_worker.service.runtime import collector_paused
from clustermend_worker.service.telemetry import Telemetry
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox, owners, positions, retention

log = event_log(__name__)

_HOUSEKEEPING_SECONDS = 0.5
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_RACE_PAUSE = 0.002  # A random pause of up to this keeps two workers from racing in step.


class Loop:
    def __init__(
        self,
        settings: Settings,
        metrics: Metrics,
        monitor: Monitor,
        stop: threading.Event,
        clock: Clock,
    ) -> None:
        self._settings, self._monitor, self._stop, self._clock = settings, monitor, stop, clock
        self._telemetry = Telemetry(metrics, clock)
        self._committer = Committer(settings)
        self._publisher = Publisher(settings)
        self._relay = Relay(settings, self._committer, self._publisher, clock)
        self._state = RetryState(settings.batch_size)
        self._inbox: Inbox | None = None
        self._last_checked: tuple[int, frozenset[int]] | None = None
        self._housekeeping_due = 0.0

    def _turn(self, inbox: Inbox) -> None:
        """Take one batch through its steps. After a failure, the stage says where to go on."""
        state, committer = self._state, self._committer
        if not state.backlog:
            records = self._poll(inbox)  # 1. Poll.
            state.backlog = decode_records(records)  # 2. Decode.
        self._check_for_lost_commits(inbox)
        if state.stage is Stage.IN_DOUBT:
            state.resolve_doubt(committer.find_commit(state.batch))
        if state.stage is Stage.PENDING and (events := state.next_events()):
            view = committer.read(events)  # 3. Read.
            batch = edit_batch(view, events, self._clock, state.blame.set_aside)  # 4. Edit.
            state.sending(batch)
            state.entries = committer.commit(batch, self._positions(inbox))  # 5. Commit.
        if state.stage is Stage.IN_DOUBT:
            committer.wait_until_durable()  # 6. Wait.
            inbox.remember_stored(committer.head.manifest.generation, state.offsets())
            state.stage = Stage.DURABLE
        if state.stage is Stage.DURABLE:
            self._relay.publish(state.batch, state.entries, self._monitor.beat)  # 7. Publish.
            state.stage = Stage.PUBLISHED
        if state.backlog:
            self._acknowledge(inbox)  # 8. Acknowledge.

    def run(self) -> None:
        """Take turns until `stop` is set and the polled events are finished, or one of them fails.

        A UserError ends the loop only if no turn has succeeded yet. After that it is waited out.
        """
        pause, has_served = _FIRST_PAUSE, False
        while self._state.backlog or not self._stop.is_set():
            self._monitor.beat()
            try:
                if not self._try_turn():
                    continue
            except Exception as error:
                if isinstance(error, UserError) and not (has_served or isinstance(error, NotReady)):
                    raise
                self._recover(error)
                if self._stop.wait(random.uniform(pause / 2, pause)):
                    return
                pause = min(pause * 2, _LONGEST_PAUSE)
            else:
                pause, has_served = _FIRST_PAUSE, True
                self._telemetry.succeeded()
                self._monitor.report(None)

    def close(self) -> None:
        if self._inbox is not None:
            self._inbox.close(commit=True)
        self._publisher.close()
        self._committer.redis.close()

    def _try_turn(self) -> bool:
        """Take a turn. False if an event failed in it, which shows neither health nor an outage.

        After that, or a lost race, the next turn tries a smaller batch.
        """
        try:
            with collector_paused():
                self._turn(self._housekeeping())
        except Conflict:
            self._state.lost_race()
            self._telemetry.lost_race()
            self._clock.sleep(random.uniform(0, _RACE_PAUSE))
        except Defect as defect:
            self._state.met_defect(defect)
            return False
        return True

    def _poll(self, inbox: Inbox) -> list[Any]:
        try:
            records = inbox.poll(self._stop.is_set)
        except Unavailable:
            self._drop_inbox()
            raise
        if inbox.partitions != self._monitor.partitions:
            self._monitor.partitions = inbox.partitions
            log(logging.INFO, "assigned", "partitions changed", now=sorted(inbox.partitions))
        if not (inbox.joined or self._stop.is_set()):
            raise NotReady(f"the consumer group {self._settings.group} has not let us in yet")
        return records

    def _check_for_lost_commits(self, inbox: Inbox) -> None:
        """On a new connection or partition, see that Redis has all that Kafka says was done."""
        connection_and_partitions = self._committer.redis.connects, inbox.partitions
        if connection_and_partitions != self._last_checked:
            head = self._committer.head
            promised = {
                inbox.topic.position_key(partition): metadata.stored
                for partition, metadata in inbox.metadata.items()
                if metadata.generation == head.manifest.generation
            }
            positions.verify(self._committer.redis, head, promised)
            self._last_checked = connection_and_partitions

    def _positions(self, inbox: Inbox) -> dict[str, int]:
        """The batch's offsets, under the names that Redis keeps them by."""
        return {inbox.topic.position_key(p): at for p, at in self._state.offsets().items()}

    def _acknowledge(self, inbox: Inbox) -> None:
        """Release the outbox entry, write the dead letters, and only then commit the offsets."""
        state = self._state
        if state.entries:
            outbox.release(self._committer.redis, state.entries[-1])
        if letters := state.backlog.dead_letters(state.outcomes):
            set_aside(self._publisher, self._settings, letters)
        self._telemetry.finished(state.backlog.records, state.outcomes, letters)
        inbox.finish(state.finish())

    def _housekeeping(self) -> Inbox:
        """Do the work that no event prompts, if it is due. Returns the inbox, which it opens."""
        is_due = self._clock.monotonic() >= self._housekeeping_due and not self._stop.is_set()
        if self._inbox is not None and not is_due:
            return self._inbox
        committer = self._committer
        committer.open()  # This notices a new load or tree.
        topic = self._monitor.feedback_topic()
        if self._inbox is not None and self._inbox.topic.id != topic.id and not self._state.backlog:
            log(logging.WARNING, "topic_recreated", f"{topic.name} is new; reading from its start")
            self._drop_inbox()
        self._publisher.connect()
        self._inbox = self._inbox or Inbox(self._settings, topic)
        # In the later stages the outbox holds an entry of our own, which the turn will publish.
        if self._state.stage in (Stage.PENDING, Stage.IN_DOUBT):
            waiting = sum(entry.records for entry in self._relay.take_over())
            if waiting > self._settings.outbox_limit:
                raise NotReady("the outbox is full, so no events are taken until it drains")
        owners.write_pending(committer.redis, committer.head)
        has_more = retention.expire(committer.redis, committer.head)
        self._housekeeping_due = 0 if has_more else self._clock.monotonic() + _HOUSEKEEPING_SECONDS
        return self._inbox

    def _recover(self, error: Exception) -> None:
        """After an outage or a bug: report it, and have the next turn connect afresh."""
        self._telemetry.failed(error)
        self._monitor.report(error)
        self._committer.reset()
        self._state.blame = Blame()  # The data may be mended by the time that we are back.
        self._housekeeping_due = 0
        if isinstance(error, Behind):  # The batch at hand may rest on commits that are gone.
            self._state = RetryState(self._settings.batch_size)
            self._drop_inbox()

    def _drop_inbox(self) -> None:
        if self._inbox is not None:
            self._inbox.close(commit=False)
        self._inbox, self._last_checked = None, None
