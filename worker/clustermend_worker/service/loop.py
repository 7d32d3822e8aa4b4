"""The worker's loop. The order of its steps is what the guarantees rest on."""

import logging
import random
import threading

from clustermend_worker.broker.dead_letters import set_aside
from clustermend_worker.broker.inbox import Inbox
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.topics import Topic
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import edit_batch
from clustermend_worker.engine.outcome import Defect
from clustermend_worker.engine.prefetch import Outdated
from clustermend_worker.errors import Behind, Conflict, NotReady, UserError
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.intake import Intake
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.service.monitor import Monitor
from clustermend_worker.service.recovery import Recovery
from clustermend_worker.service.relay import Relay
from clustermend_worker.service.retry import RetryState, Stage
from clustermend_worker.service.runtime import collector_paused
from clustermend_worker.service.telemetry import Telemetry
from clustermend_worker.service.turns import Turns
from clustermend_worker.settings import Channel, Settings
from clustermend_worker.store import outbox, owners, retention

log = event_log(__name__)

_HOUSEKEEPING_SECONDS = 0.5
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0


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
        self._relay = Relay(settings, self._committer, self._publisher, monitor, clock)
        self._recovery = Recovery(settings, self._committer, self._telemetry, clock)
        self._turns = Turns(self._committer.turn, settings.stuck_seconds, clock)
        self._state = RetryState(settings.batch_size)
        self._intake: Intake | None = None
        self._topics: dict[Channel, Topic] = {}
        self._housekeeping_due = 0.0

    def _pass(self, intake: Intake) -> None:
        """Take one batch through its steps. After a failure, the stage says where to go on."""
        state, committer, inbox = self._state, self._committer, intake.inbox
        if state.stage is Stage.PENDING:
            intake.fill(state.backlog, self._stop.is_set)  # 1. Poll. 2. Decode.
            self._monitor.partitions = inbox.partitions
            self._monitor.holding(bool(state.backlog.partitions))
        self._recovery.check(inbox)
        if state.stage is Stage.IN_DOUBT:
            state.resolve_doubt(committer.find_commit(state.batch))
        if state.stage is Stage.PENDING and state.next_events():
            self._edit(intake)  # 3. Read. 4. Edit. 5. Commit.
        if state.stage is Stage.IN_DOUBT:
            committer.wait_until_durable()  # 6. Wait.
            state.stage = Stage.DURABLE
        if state.stage is Stage.DURABLE:
            state.published = self._relay.publish(state.batch, state.entries)  # 7. Publish.
            inbox.remember_stored(state.batch.view.collection.manifest.generation, state.offsets())
            state.stage = Stage.PUBLISHED
        if state.backlog.has_work():
            self._acknowledge(inbox)  # 8. Acknowledge.

    def _edit(self, intake: Intake) -> None:
        state, committer, topic = self._state, self._committer, intake.inbox.topic
        events = state.tried = state.blame.isolate(state.tried, topic, committer.attempts.found)
        last = {event.record.partition: event.record.offset for event in events}
        rejected = state.blame.set_aside
        self._turns.wait(self._monitor.beat)
        marks = committer.attempts.begin(topic.by_position_key(last), alone=len(events) == 1)
        view = committer.read([event for event in events if event.id not in rejected], marks)
        state.sending(edit_batch(view, events, self._clock, rejected, intake.ordering.must_wait))
        state.entries = committer.commit(state.batch, topic.by_position_key(state.offsets()))
        self._turns.won()

    def _acknowledge(self, inbox: Inbox) -> None:
        """Release the outbox entry, write the dead letters, and only then commit the offsets."""
        state = self._state
        if state.entries:
            outbox.release(self._committer.redis, state.entries[-1], state.published)
        if letters := state.backlog.dead_letters(state.outcomes):
            set_aside(self._publisher, self._settings, letters)
        self._telemetry.finished(state.outcomes, letters)
        offsets = state.finish()
        self._monitor.holding(bool(state.backlog.partitions), progressed=bool(offsets))
        inbox.finish(offsets)

    def run(self) -> None:
        """Go on until `stop` is set, and the batch at hand is finished or meets a failure.

        Kafka delivers the other polled events again. A UserError ends the loop only if no pass has
        succeeded yet. After that it is waited out.
        """
        pause, has_served = _FIRST_PAUSE, False
        while self._state.stage is not Stage.PENDING or not self._stop.is_set():
            self._monitor.beat()
            try:
                if not self._try_pass():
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
        self._committer.reset()
        if self._intake is not None:
            self._intake.close(commit=True)
        self._publisher.close()

    def _try_pass(self) -> bool:
        """False if the pass shows neither health nor an outage, as when an event failed in it.

        After that, or a lost race, the next pass tries a smaller batch.
        """
        try:
            with collector_paused():
                self._pass(self._housekeeping())
            return True
        except Outdated:
            self._housekeeping_due = 0
            return False
        except Conflict:
            self._state.lost_race()
            self._turns.lost()
            self._telemetry.lost_race()
            return True
        except Defect as defect:
            self._state.met_defect(defect)
            return False
        except Behind as halt:
            self._monitor.report(halt)
            self._start_afresh()  # What we hold may rest on commits that are gone.
            if self._stop.is_set() or not self._recovery.catch_up(self._monitor.beat):
                raise
            return False

    def _housekeeping(self) -> Intake:
        """Do the work that no event prompts, if it is due. Returns the intake, which it opens."""
        if self._intake is not None and self._clock.monotonic() < self._housekeeping_due:
            return self._intake
        committer, state = self._committer, self._state
        committer.open(self._monitor.beat)  # This notices a new load or tree.
        topic = (topics := self._monitor.topics())["feedback"]
        if topics != self._topics:
            # A producer would go on asking for the leader of a partition that is gone.
            self._publisher.close()
            self._topics = topics
        if (
            self._intake
            and self._intake.inbox.topic.id != topic.id
            and state.stage is Stage.PENDING
        ):
            log(logging.WARNING, "topic_recreated", f"{topic.name} is new; reading from its start")
            self._start_afresh()
        self._publisher.connect()
        if self._intake is None:
            self._intake = Intake(
                self._settings, topic, committer.redis, self._telemetry, self._clock
            )
        self._recovery.check(self._intake.inbox)
        # Once published, our own entry in the outbox only waits to be released.
        if state.stage is not Stage.PUBLISHED:
            waiting = sum(entry.records for entry in self._relay.take_over())
            if waiting > self._settings.outbox_limit:
                raise NotReady("the outbox is full, so no events are taken until it drains")
        has_more = False
        if not self._stop.is_set():
            owners.write_pending(committer.redis, committer.head)
            has_more = retention.expire(committer.redis, committer.head)
        self._housekeeping_due = 0 if has_more else self._clock.monotonic() + _HOUSEKEEPING_SECONDS
        return self._intake

    def _recover(self, error: Exception) -> None:
        """After an outage or a bug: report it, and have the next pass connect afresh."""
        self._telemetry.failed(error)
        self._monitor.report(error)
        self._committer.reset()
        self._state.met_outage()
        self._housekeeping_due = 0
        if self._intake is not None and self._intake.is_broken:
            self._start_afresh()

    def _start_afresh(self) -> None:
        """Leave the group and drop the polled records, which Kafka will deliver again."""
        if self._intake is not None:
            self._intake.close(commit=False)
        self._intake, self._state = None, RetryState(self._settings.batch_size)
