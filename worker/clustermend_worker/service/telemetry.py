"""Recording what the loop does, in the metrics and in the log."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

from clustermend_worker.clock import Clock
from clustermend_worker.engine.outcome import Outcome
from clustermend_worker.errors import Unavailable, Unreadable, UserError
from clustermend_worker.formatting import counted
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.wire.decoding import position_of
from clustermend_worker.wire.events import EVENT_TYPES, INTERNAL_ERROR, type_of

log = event_log(__name__)

# A failure that repeats is logged again at this interval, and not at every retry.
_REPEAT_LOG_SECONDS = 30


class Telemetry:
    """The loop's metrics and log records, with one method for each thing that can happen."""

    def __init__(self, metrics: Metrics, clock: Clock) -> None:
        self._metrics = metrics
        self._clock = clock
        # The labelled series are looked up once here, and not for every event.
        self._durations = {kind: metrics.edit_duration.labels(kind) for kind in EVENT_TYPES}
        self._logged_failure: str | None = None  # None while the loop is healthy.
        self._log_again_at = 0.0

    def record_finished(
        self,
        outcomes: Sequence[Outcome],
        dead_letters: Sequence[tuple[Any, Unreadable]],
    ) -> None:
        """Count and log a batch's outcomes and dead letters, once they are published."""
        self._record_outcomes(outcomes)
        for record, problem in dead_letters:
            reason = "internal" if problem.reason == INTERNAL_ERROR else "unreadable"
            self._metrics.dead_letters.inc()
            self._metrics.errors.labels(reason).inc()
            facts = {"reason": problem.reason, "origin": position_of(record)}
            log(logging.WARNING, "dead_letter", str(problem), **facts)

    def record_lost_race(self) -> None:
        """Count a batch that must be read again, because what it had read has changed."""
        self._metrics.conflicts.inc()

    def record_lost_feedback(self, partition: int, offsets: range) -> None:
        """Count and log records that Kafka deleted before any worker had read them."""
        self._metrics.feedback_lost.inc(len(offsets))
        message = f"Kafka deleted {counted(len(offsets), 'record')} that no worker had read"
        facts = {"partition": partition, "first": offsets[0], "last": offsets[-1]}
        log(logging.ERROR, "feedback_lost", message, **facts)

    def record_catch_up(self, edits: int) -> None:
        """Count and log the edits that a catch-up has restored."""
        self._metrics.restored_edits.inc(edits)
        message = f"Redis had lost commits; restored {counted(edits, 'edit')} from Kafka"
        log(logging.WARNING, "caught_up", message, edits=edits)

    def record_failure(self, error: Exception) -> None:
        """Count a failed pass, and log it unless the same failure was logged a short while ago."""
        if isinstance(error, Unavailable):
            self._metrics.errors.labels(error.service).inc()
        elif not isinstance(error, UserError):  # The monitor counts a refused login itself.
            self._metrics.errors.labels("internal").inc()
        message = str(error)
        now = self._clock.monotonic()
        if message == self._logged_failure and now < self._log_again_at:
            return
        self._logged_failure = message
        self._log_again_at = now + _REPEAT_LOG_SECONDS
        if isinstance(error, Unavailable | UserError):
            log(logging.WARNING, "waiting", message)
        else:
            log(logging.ERROR, "defect", "the loop met a bug, and will try again", error=error)

    def record_success(self) -> None:
        """Log that the loop has resumed, if this is its first successful pass since a failure."""
        if self._logged_failure is not None:
            self._logged_failure = None
            log(logging.INFO, "resumed", "taking events")

    def _record_outcomes(self, outcomes: Sequence[Outcome]) -> None:
        metrics = self._metrics
        now_ms = self._clock.now_ms()
        logs_each_event = logging.getLogger(__name__).isEnabledFor(logging.DEBUG)
        counts: Counter[tuple[str, str]] = Counter()
        for outcome in outcomes:
            if outcome.submission.problem is not None:
                continue  # A malformed event is counted as a dead letter instead.
            record = outcome.submission.record
            result = outcome.result
            kind = type_of(outcome.submission.event)
            counts[kind, result.status] += 1
            if record.timestamp > 0:
                metrics.event_age.observe(max(now_ms - record.timestamp, 0) / 1000)
            if result.status == "applied":
                self._durations[kind].observe(outcome.seconds)
            if outcome.reverses_split:
                metrics.reversals.inc()
            if result.overruled:
                metrics.overruled.inc(len(result.overruled))
                if outcome.flips > 1:
                    metrics.flips.inc()
            if logs_each_event:
                facts = {"id": result.id, "reason": result.reason, "edit": result.edit}
                log(logging.DEBUG, "event", f"{kind} {result.status}", **facts)
        for labels, count in counts.items():
            metrics.events.labels(*labels).inc(count)
        if outcomes:
            metrics.commits.inc()
