"""The worker's main loop, which takes each batch of events through eight steps.

1. Poll: fetch records from this worker's partitions of the feedback topic.
2. Decode: sort the records into events and unreadable records.
3. Read: load from Redis the clusters and decisions that the events need.
4. Edit: work out each event in memory, on top of the events before it.
5. Commit: store the edits atomically, with their changes and results in the outbox.
6. Wait: until Redis has the commit on disk and on its replicas.
7. Publish: send the changes and results from the outbox to Kafka.
8. Acknowledge: release the outbox entry, write the dead letters, and commit the Kafka offsets.

The guarantees rest on this order. Nothing is published before it is durable, and no offset is
committed before its event's result is published. So a worker may die between any two steps: Kafka
delivers the unacknowledged events again, their stored ids mark the committed ones as duplicates,
and any worker publishes what was left in the outbox.

`Loop._run_steps` is the path of a batch that succeeds. The rest of the class repeats that path,
handles its failures, and does the housekeeping between batches.
"""

import logging
import random
import threading

from clustermend_worker.broker.dead_letters import write_dead_letters
from clustermend_worker.broker.inbox import Inbox
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.topics import Topic
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import edit_batch
from clustermend_worker.engine.outcome import Defect
from clustermend_worker.engine.read.prefetch import Outdated
from clustermend_worker.errors import Conflict, EditsLost, NotReady, UserError
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.intake import Intake
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.service.monitor import Monitor
from clustermend_worker.service.recovery import Recovery
from clustermend_worker.service.relay import Relay
from clustermend_worker.service.retry import RetryState, Stage
from clustermend_worker.service.runtime import gc_paused
from clustermend_worker.service.telemetry import Telemetry
from clustermend_worker.service.turns import Turns
from clustermend_worker.settings import Channel, Settings
from clustermend_worker.store import outbox, owners, retention

log = event_log(__name__)

# Housekeeping costs several round trips to Redis, so it runs at this interval and not per batch.
_HOUSEKEEPING_SECONDS = 0.5
# The pause after a failure doubles from the minimum to the maximum, to spare a struggling server.
_MIN_BACKOFF_SECONDS = 0.05
_MAX_BACKOFF_SECONDS = 2.0


class Loop:
    """One worker's main loop. A *pass* is one attempt to take a batch through the eight steps."""

    def __init__(
        self,
        settings: Settings,
        metrics: Metrics,
        monitor: Monitor,
        stop: threading.Event,
        clock: Clock,
    ) -> None:
        self._settings = settings
        self._monitor = monitor
        self._stop = stop
        self._clock = clock
        self._telemetry = Telemetry(metrics, clock)
        self._committer = Committer(settings)
        self._publisher = Publisher(settings)
        self._relay = Relay(settings, self._committer, self._publisher, monitor, clock)
        self._recovery = Recovery(settings, self._committer, self._telemetry, clock)
        self._turns = Turns(self._committer.turn, settings.stuck_seconds, clock)
        self._retry = RetryState(settings.batch_size)
        self._intake: Intake | None = None  # Housekeeping opens it.
        self._topics: dict[Channel, Topic] = {}
        self._housekeeping_due = 0.0

    # The eight steps

    def _run_steps(self, intake: Intake) -> None:
        """Take one batch through the eight steps, or resume the batch whose last pass failed.

        Any step may raise. `retry.stage` records how far the batch has come, so that the next pass
        skips the steps that are done.
        """
        retry, committer, inbox = self._retry, self._committer, intake.inbox

        if retry.stage is Stage.PENDING:
            # 1. Poll, and 2. decode.
            intake.fill(retry.backlog, self._stop.is_set)
            self._monitor.partitions = inbox.partitions
            self._monitor.report_backlog(has_records=bool(retry.backlog.partitions))

        # Never build on a Redis that has lost published edits.
        self._recovery.check(inbox)
        if retry.stage is Stage.IN_DOUBT:
            # An earlier pass sent a commit and then failed. The outbox shows whether Redis has it.
            retry.resolve_doubt(committer.find_commit(retry.batch))

        if retry.stage is Stage.PENDING and retry.next_events():
            # 3. Read, 4. edit, and 5. commit.
            self._read_edit_commit(intake)

        if retry.stage is Stage.IN_DOUBT:
            # 6. Wait.
            committer.wait_until_durable()
            retry.stage = Stage.DURABLE

        if retry.stage is Stage.DURABLE:
            # 7. Publish.
            retry.published_offsets = self._relay.publish(retry.batch, retry.entries)
            generation = retry.batch.state.collection.manifest.generation
            inbox.remember_stored(generation, retry.next_offsets())
            retry.stage = Stage.PUBLISHED

        # The stage is not tested here, because unreadable records need this step without a batch.
        if retry.backlog.has_work():
            # 8. Acknowledge.
            self._acknowledge(inbox)

    def _read_edit_commit(self, intake: Intake) -> None:
        """Work out the next batch and commit it, which leaves it in the stage IN_DOUBT."""
        retry, committer, topic = self._retry, self._committer, intake.inbox.topic

        # Events that a dead worker was working on are tried one at a time.
        events = retry.blame.isolate(retry.tried, topic, committer.attempts.left_behind)
        retry.tried = events
        rejected = retry.blame.set_aside
        # After a lost race, this waits for any other worker's turn, and may take a turn itself.
        self._turns.wait(self._monitor.heartbeat)

        # 3. Read. The first round trip also marks the records, in case one kills this worker.
        last_offsets = {event.record.partition: event.record.offset for event in events}
        alone = len(events) == 1
        marks = committer.attempts.marking_commands(
            topic.by_position_key(last_offsets), alone=alone
        )
        state = committer.read([event for event in events if event.id not in rejected], marks)

        # 4. Edit.
        batch = edit_batch(state, events, self._clock, rejected, intake.ordering.must_wait)

        # 5. Commit. The batch is in doubt from before it is sent, as the reply may never come.
        retry.mark_in_doubt(batch)
        retry.entries = committer.commit(batch, topic.by_position_key(retry.next_offsets()))
        self._turns.record_win()

    def _acknowledge(self, inbox: Inbox) -> None:
        """Release the outbox entry, write the dead letters, and only then commit the offsets."""
        retry = self._retry
        if retry.entries:
            outbox.release(self._committer.redis, retry.entries[-1], retry.published_offsets)
        dead_letters = retry.backlog.dead_letters(retry.outcomes)
        if dead_letters:
            write_dead_letters(self._publisher, self._settings, dead_letters)
        self._telemetry.record_finished(retry.outcomes, dead_letters)
        offsets = retry.finish()
        self._monitor.report_backlog(
            has_records=bool(retry.backlog.partitions), progressed=bool(offsets)
        )
        inbox.commit_offsets(offsets)

    # Repeating the steps, and handling their failures

    def run(self) -> None:
        """Run passes until `stop` is set and the current batch has finished or failed.

        Kafka delivers again whatever was polled and not finished. Failures are retried with
        backoff. The exception is a UserError before the first successful pass, such as a wrong
        password: it is raised, unless it is a NotReady.
        """
        backoff = _MIN_BACKOFF_SECONDS
        has_served = False
        while self._retry.stage is not Stage.PENDING or not self._stop.is_set():
            self._monitor.heartbeat()
            try:
                is_healthy = self._try_pass()
            except Exception as error:
                is_mistake = isinstance(error, UserError) and not isinstance(error, NotReady)
                if is_mistake and not has_served:
                    raise
                self._reset_after_failure(error)
                if self._stop.wait(random.uniform(backoff / 2, backoff)):
                    return
                backoff = min(backoff * 2, _MAX_BACKOFF_SECONDS)
                continue
            if is_healthy:
                backoff = _MIN_BACKOFF_SECONDS
                has_served = True
                self._telemetry.record_success()
                self._monitor.report_problem(None)

    def close(self) -> None:
        """Commit the finished offsets, leave the consumer group, and close the connections."""
        self._committer.reset()
        if self._intake is not None:
            self._intake.close(commit=True)
        self._publisher.close()

    def _try_pass(self) -> bool:
        """Run one pass, and handle the failures that can be retried at once. Raise any other.

        Returns:
            True if the pass shows that the worker is healthy, and False if it shows neither health
            nor an outage.
        """
        try:
            with gc_paused():
                self._run_steps(self._do_housekeeping_if_due())
            return True
        except Outdated:
            # The collection was replaced or has a new tree. Housekeeping opens it again.
            self._housekeeping_due = 0
            return False
        except Conflict:
            # Something that the batch read has changed. The next pass tries a smaller batch.
            self._retry.handle_lost_race()
            self._turns.record_loss()
            self._telemetry.record_lost_race()
            return True
        except Defect as defect:
            # One event failed. The next pass tries the events before it, or else that event alone.
            self._retry.handle_defect(defect)
            return False
        except EditsLost as halt:
            # Redis has lost published edits, and the current batch may build on them.
            self._monitor.report_problem(halt)
            self._drop_intake()
            if self._stop.is_set() or not self._recovery.catch_up(self._monitor.heartbeat):
                raise
            return False

    def _reset_after_failure(self, error: Exception) -> None:
        """Report an outage or a bug, and make the next pass reconnect."""
        self._telemetry.record_failure(error)
        self._monitor.report_problem(error)
        self._committer.reset()
        self._retry.handle_outage()
        self._housekeeping_due = 0
        if self._intake is not None and self._intake.is_broken:
            self._drop_intake()

    def _drop_intake(self) -> None:
        """Leave the consumer group and drop the polled records, which Kafka will deliver again."""
        if self._intake is not None:
            self._intake.close(commit=False)
        self._intake = None
        self._retry = RetryState(self._settings.batch_size)

    # Housekeeping

    def _do_housekeeping_if_due(self) -> Intake:
        """Do the periodic work that no event prompts, if it is due, and return the open intake."""
        if self._intake is not None and self._clock.monotonic() < self._housekeeping_due:
            return self._intake
        committer = self._committer
        committer.open(self._monitor.heartbeat)  # This notices a new load or a new tree.
        intake = self._connect_to_kafka()
        self._recovery.check(intake.inbox)

        # Once published, this worker's own outbox entry only waits to be released. A takeover
        # could publish it a second time.
        if self._retry.stage is not Stage.PUBLISHED:
            unpublished = sum(entry.records for entry in self._relay.take_over_overdue())
            if unpublished > self._settings.outbox_limit:
                raise NotReady("the outbox is full, so no events are taken until it drains")

        has_more_to_expire = False
        if not self._stop.is_set():
            # A large edit leaves the index from items to clusters to be written later.
            owners.write_pending(committer.redis, committer.head)
            has_more_to_expire = retention.expire(committer.redis, committer.head)
        if has_more_to_expire:
            self._housekeeping_due = 0
        else:
            self._housekeeping_due = self._clock.monotonic() + _HOUSEKEEPING_SECONDS
        return intake

    def _connect_to_kafka(self) -> Intake:
        """Open the publisher and the intake, or reopen them if the topics have changed."""
        topics = self._monitor.topics()
        topic = topics["feedback"]
        if topics != self._topics:
            # The old producer would keep asking for the leader of a partition that is gone.
            self._publisher.close()
            self._topics = topics
        was_recreated = self._intake is not None and self._intake.inbox.topic.id != topic.id
        if was_recreated and self._retry.stage is Stage.PENDING:
            log(logging.WARNING, "topic_recreated", f"{topic.name} is new; reading from its start")
            self._drop_intake()
        self._publisher.connect()
        if self._intake is None:
            self._intake = Intake(
                self._settings, topic, self._committer.redis, self._telemetry, self._clock
            )
        return self._intake
