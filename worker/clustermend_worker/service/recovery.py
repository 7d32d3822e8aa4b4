"""Making sure that Redis has every published edit, and with `auto_catch_up` restoring them."""

from collections.abc import Callable

from clustermend_worker.admin.recovery.catch_up import catch_up_if_halted
from clustermend_worker.admin.recovery.detect import halt_on_loss
from clustermend_worker.broker.inbox import Inbox
from clustermend_worker.broker.topics import Admin
from clustermend_worker.clock import Clock
from clustermend_worker.errors import Behind, UserError
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.telemetry import Telemetry
from clustermend_worker.settings import Settings

log = event_log(__name__)

_RETRY_SECONDS = 60  # After a catch-up that was refused. It reads a lot, and needs a person.


class Recovery:
    def __init__(
        self, settings: Settings, committer: Committer, telemetry: Telemetry, clock: Clock
    ) -> None:
        self._settings, self._committer = settings, committer
        self._telemetry, self._clock = telemetry, clock
        self._checked: object = None
        self._refusal: tuple[float, str] = 0.0, ""

    def check(self, inbox: Inbox) -> None:
        """Raise Behind if Redis lacks a published edit. Call it before building on what Redis has.

        It looks on each new connection, load and assignment, and then also reads the marks that
        dead workers have left in our partitions.
        """
        committer = self._committer
        now = committer.redis.connects, committer.head.manifest.generation, inbox.membership
        if now != self._checked:
            with Admin(self._settings) as admin:
                halt_on_loss(committer.redis, admin, inbox.metadata)
            committer.attempts.read([inbox.topic.position_key(p) for p in inbox.partitions])
            self._checked = now

    def catch_up(self, beat: Callable[[], None]) -> bool:
        """Restore the edits, if that is our job. Returns whether the halt is over."""
        if not self._settings.auto_catch_up:
            return False
        if self._clock.monotonic() >= self._refusal[0]:
            try:
                restored = catch_up_if_halted(self._settings, beat)
            except UserError as error:
                self._refusal = self._clock.monotonic() + _RETRY_SECONDS, str(error)
            else:
                if restored is not None:
                    self._telemetry.caught_up(restored)
                return restored is not None
        raise Behind(f"Redis has lost published edits, and catch-up failed: {self._refusal[1]}")
