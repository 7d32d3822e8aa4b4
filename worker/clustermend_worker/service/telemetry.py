"""Counting and logging what the loop has done."""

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

_REMINDER_SECONDS = 30


class Telemetry:
    def __init__(self, metrics: Metrics, clock: Clock) -> None:
        self._metrics, self._clock = metrics, clock
        self._durations = {kind: metrics.edit_duration.labels(kind) for kind in EVENT_TYPES}
        self._failure: tuple[str, float] | None = None

    def finished(
        self,
        outcomes: Sequence[Outcome],
        letters: Sequence[tuple[Any, Unreadable]],
    ) -> None:
        """These outcomes and dead letters are published."""
        metrics, now = self._metrics, self._clock.now_ms()
        verbose = logging.getLogger(__name__).isEnabledFor(logging.DEBUG)
        counts: Counter[tuple[str, str]] = Counter()
        for outcome in outcomes:
            if outcome.submission.problem is not None:  # It is among the letters.
                continue
            record = outcome.submission.record
            kind, result = type_of(outcome.submission.event), outcome.result
            counts[kind, result.status] += 1
            if record.timestamp > 0:
                metrics.event_age.observe(max(now - record.timestamp, 0) / 1000)
            if result.status == "applied":
                self._durations[kind].observe(outcome.seconds)
            if outcome.reverses_split:
                metrics.reversals.inc()
            if result.overruled:
                metrics.overruled.inc(len(result.overruled))
                metrics.flips.inc(outcome.flips > 1)
            if verbose:
                facts = {"id": result.id, "reason": result.reason, "edit": result.edit}
                log(logging.DEBUG, "event", f"{kind} {result.status}", **facts)
        for labels, count in counts.items():
            metrics.events.labels(*labels).inc(count)
        metrics.commits.inc(bool(outcomes))
        for record, problem in letters:
            metrics.dead_letters.inc()
            metrics.errors.labels(
                "internal" if problem.reason == INTERNAL_ERROR else "unreadable"
            ).inc()
            facts = {"reason": problem.reason, "origin": position_of(record)}
            log(logging.WARNING, "dead_letter", str(problem), **facts)

    def lost_race(self) -> None:
        self._metrics.conflicts.inc()

    def lost_feedback(self, partition: int, offsets: range) -> None:
        self._metrics.feedback_lost.inc(len(offsets))
        message = f"Kafka deleted {counted(len(offsets), 'record')} that no worker had read"
        facts = {"partition": partition, "first": offsets[0], "last": offsets[-1]}
        log(logging.ERROR, "feedback_lost", message, **facts)

    def caught_up(self, edits: int) -> None:
        self._metrics.restored_edits.inc(edits)
        message = f"Redis had lost commits; restored {counted(edits, 'edit')} from Kafka"
        log(logging.WARNING, "caught_up", message, edits=edits)

    def failed(self, error: Exception) -> None:
        """A pass failed. The same failure is logged twice a minute, not at each retry."""
        if isinstance(error, Unavailable):
            self._metrics.errors.labels(error.service).inc()
        elif not isinstance(error, UserError):  # The monitor counts a refused login itself.
            self._metrics.errors.labels("internal").inc()
        what, now = str(error), self._clock.monotonic()
        if self._failure and self._failure[0] == what and now < self._failure[1]:
            return
        self._failure = what, now + _REMINDER_SECONDS
        if isinstance(error, Unavailable | UserError):
            log(logging.WARNING, "waiting", what)
        else:
            log(logging.ERROR, "defect", "the loop met a bug, and will try again", error=error)

    def succeeded(self) -> None:
        if self._failure is not None:
            self._failure = None
            log(logging.INFO, "resumed", "taking events")
