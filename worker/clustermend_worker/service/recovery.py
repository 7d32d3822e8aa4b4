"""Checking that Redis has every published edit, and restoring lost ones with `auto_catch_up`.

`admin.recovery` does the work. This module decides when the loop calls it.
"""

from collections.abc import Callable

from clustermend_worker.admin.recovery.catch_up import catch_up_if_halted
from clustermend_worker.admin.recovery.detect import halt_on_loss
from clustermend_worker.broker.inbox import Inbox
from clustermend_worker.broker.topics import Admin
from clustermend_worker.clock import Clock
from clustermend_worker.errors import EditsLost, UserError
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.telemetry import Telemetry
from clustermend_worker.settings import Settings

log = event_log(__name__)

# The pause after a catch-up that was refused. It is long because each attempt reads a lot, and
# because the cause needs a person.
_RETRY_SECONDS = 60


class Recovery:
    """The loop's guard against a Redis that has lost edits, as after a failover or a restore."""

    def __init__(
        self, settings: Settings, committer: Committer, telemetry: Telemetry, clock: Clock
    ) -> None:
        self._settings = settings
        self._committer = committer
        self._telemetry = telemetry
        self._clock = clock
        self._checked_context: object = None
        self._retry_at = 0.0
        self._last_failure = ""

    def check(self, inbox: Inbox) -> None:
        """Raise EditsLost if Redis lacks a published edit. Call this before using Redis's data.

        The check runs only after a new connection to Redis, a new load or a rebalance. It then also
        reads the marks that dead workers have left in this worker's partitions, for `blame`.
        """
        committer = self._committer
        context = (
            committer.redis.connection_count,
            committer.head.manifest.generation,
            inbox.membership,
        )
        if context != self._checked_context:
            with Admin(self._settings) as admin:
                halt_on_loss(committer.redis, admin, inbox.metadata)
            committer.attempts.read([inbox.topic.position_key(p) for p in inbox.partitions])
            self._checked_context = context

    def catch_up(self, heartbeat: Callable[[], None]) -> bool:
        """Restore the lost edits from Kafka, and return whether this worker has ended the halt.

        The answer is False if `auto_catch_up` is off, or if another worker does the catch-up.

        Raises:
            EditsLost: if the catch-up was refused, now or within the last _RETRY_SECONDS.
        """
        if not self._settings.auto_catch_up:
            return False
        if self._clock.monotonic() >= self._retry_at:
            try:
                restored = catch_up_if_halted(self._settings, heartbeat)
            except UserError as error:
                self._retry_at = self._clock.monotonic() + _RETRY_SECONDS
                self._last_failure = str(error)
            else:
                if restored is not None:
                    self._telemetry.record_catch_up(restored)
                return restored is not None
        raise EditsLost(
            f"Redis has lost published edits, and catch-up failed: {self._last_failure}"
        )
