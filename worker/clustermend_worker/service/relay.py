"""From the outbox to Kafka.

A worker publishes its own commits. If one of them builds on another worker's commit, it first waits
until that is out, which keeps each cluster's versions in order. An entry that is left for too long
is published by whoever finds it, oldest first.
"""

import logging
import time
from collections.abc import Callable

from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.service.committer import Commit, Committer
from clustermend_worker.service.logs import event_log
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox

log = event_log(__name__)


class Relay:
    def __init__(self, settings: Settings, committer: Committer, publisher: Publisher) -> None:
        self._patience_ms = settings.outbox_takeover_seconds * 1000
        self._committer, self._publisher = committer, publisher

    def deliver(self, commit: Commit, waiting: Callable[[], None]) -> None:
        """Publish our own commit. `waiting` is called while others go first."""
        *earlier, own = commit.entries
        ahead = {entry.token for entry in earlier if commit.batch.follows(entry)}
        pause = 0.0005
        while ahead and not commit.delivered:
            waiting()
            time.sleep(pause := min(pause * 1.5, 0.02))
            left = {entry.token for entry in self.adopt()}
            commit.delivered = own.token not in left
            ahead &= left
        if not commit.delivered:
            self._publisher.publish(commit.batch.payload)
            commit.delivered = True
            outbox.release(self._committer.redis, own)

    def adopt(self) -> list[outbox.Entry]:
        """Publish the entries that are overdue, and return the others."""
        redis = self._committer.redis
        entries, now = outbox.waiting(redis)
        overdue = [entry for entry in entries if now - entry.committed_at > self._patience_ms]
        if overdue:
            self._committer.make_durable()
        for entry in overdue:
            if outbox.forward(redis, entry, self._publisher.publish):
                message = "published a commit that was left in the outbox"
                log(logging.WARNING, "outbox_takeover", message, records=entry.records)
        return entries[len(overdue) :]
