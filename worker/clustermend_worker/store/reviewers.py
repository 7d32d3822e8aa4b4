"""Which reviewer has claimed which clusters, and which entries of the queue were skipped.

Both are fields of one hash, named `cluster:ID` and `skipped:ID`. A value is the time at which it
expires by Redis's clock, a space, and a digest of the reviewer's name, or "-" for a skip. Expired
fields are ignored, and the next write deletes them.
"""

from collections.abc import Iterable
from typing import NamedTuple

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import digest
from clustermend_worker.store.outbox import redis_time
from clustermend_worker.store.transaction import ABSENT, Transaction

CLAIM_MINUTES = 5
"""How long a claim lasts, and so how long a reviewer who has left keeps an entry from others."""
SKIP_MINUTES = 30
"""How long a skipped entry stays at the back of the queue."""

_MAX_SKIPPED = 500  # Every reader fetches the whole hash, so older skips than these are dropped.
_CLAIM_PREFIX = "cluster:"
_SKIP_PREFIX = "skipped:"
_MINUTE_MS = 60_000


class _Reservation(NamedTuple):
    """The value of a claim or of a skip."""

    expires_at: int
    reviewer_digest: str


class Reviewers:
    """The claims and skips, as read at one instant.

    A write raises Conflict if a field that it touches has changed since. Read them again to retry.
    """

    def __init__(self, redis: Redis, keys: Keys) -> None:
        flat, time = redis.pipeline([["HGETALL", keys.reviewers], ["TIME"]])
        self._redis = redis
        self._key = keys.reviewers
        self._now = redis_time(time)
        self._stored = {k.decode(): v.decode() for k, v in zip(flat[::2], flat[1::2], strict=True)}
        self._live: dict[str, _Reservation] = {}
        for field, value in self._stored.items():
            expires_at, reviewer_digest = value.split()
            if int(expires_at) > self._now:
                self._live[field] = _Reservation(int(expires_at), reviewer_digest)

    def __len__(self) -> int:
        """Return the number of claimed clusters and skipped entries together."""
        return len(self._live)

    def skipped_until(self, entry_id: str) -> int:
        """Return the time at which an entry's skip expires, or 0 if it is not skipped."""
        skip = self._live.get(_SKIP_PREFIX + entry_id)
        return skip.expires_at if skip else 0

    def are_free(self, clusters: Iterable[str], reviewer: str) -> bool:
        """Return whether no other reviewer has claimed any of these clusters."""
        claims = (self._live.get(_CLAIM_PREFIX + cluster) for cluster in clusters)
        return all(claim is None or claim.reviewer_digest == digest(reviewer) for claim in claims)

    def claim(self, clusters: Iterable[str], reviewer: str) -> None:
        """Claim clusters for a reviewer, and release that reviewer's earlier claims."""
        claim = _Reservation(self._now + CLAIM_MINUTES * _MINUTE_MS, digest(reviewer))
        earlier = [
            field
            for field, value in self._live.items()
            if field.startswith(_CLAIM_PREFIX) and value.reviewer_digest == claim.reviewer_digest
        ]
        self._write({_CLAIM_PREFIX + cluster: claim for cluster in clusters}, earlier)

    def skip(self, entry_id: str) -> None:
        """Move an entry to the back of the queue for all reviewers."""
        skip = _Reservation(self._now + SKIP_MINUTES * _MINUTE_MS, "-")
        skipped = [field for field in self._live if field.startswith(_SKIP_PREFIX)]
        oldest_first = sorted(skipped, key=self._live.__getitem__)
        self._write({_SKIP_PREFIX + entry_id: skip}, oldest_first[:-_MAX_SKIPPED])

    def _write(self, new: dict[str, _Reservation], dropped: list[str]) -> None:
        """Set the `new` fields, and delete the dropped and the expired ones, atomically."""
        deleted = [
            field
            for field in self._stored
            if field not in new and (field in dropped or field not in self._live)
        ]
        as_read = {field: self._stored.get(field, ABSENT) for field in (*new, *deleted)}
        values = {field: f"{v.expires_at} {v.reviewer_digest}" for field, v in new.items()}
        transaction = Transaction(even_when_full=True)
        transaction.expect(self._key, as_read)
        transaction.put(self._key, values)
        transaction.delete(self._key, deleted)
        transaction.run(self._redis)
