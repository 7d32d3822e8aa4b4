"""Which events have been handled, and the edit that each made.

The hash maps an event's id to the number of its edit, or to 0 if it made none. The number is
negated for a `noop` that made a decision.

A CloudEvent's id is unique only within its source, so its receipt also holds a digest of the
source. The first event with an id uses that id as its field. An event with the same id from another
source has the digest appended to its field. A receipt without a source covers the id for every
source, because its event may have come from any of them.
"""

from typing import NamedTuple

from clustermend_worker.store.cached_hash import CachedHash
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import digest


class _Receipt(NamedTuple):
    edit: int
    source: str


class Receipts:
    """The receipts, cached for one reader or one batch."""

    def __init__(self, redis: Redis, keys: Keys) -> None:
        self.entries: CachedHash[str, _Receipt] = CachedHash(
            redis, keys.receipts, _unpack, _pack, "absence"
        )

    def edit_of(self, event_id: str, source: str | None = None) -> int | None:
        """Return the number in the event's receipt, or None if it is new."""
        if source is None:
            first = self.entries[event_id]
            return None if first is None else first.edit
        first, own = self.entries.get_all(fields_for(event_id, source))
        if own is None and first is not None and first.source in ("", digest(source)):
            own = first
        return None if own is None else own.edit

    def add(self, event_id: str, source: str | None, edit: int) -> None:
        """Give an event its receipt. The commit fails if another worker has done so first."""
        if source is None:
            self.entries[event_id] = _Receipt(edit, "")
        else:
            plain, own = fields_for(event_id, source)
            field = plain if self.entries[plain] is None else own
            self.entries[field] = _Receipt(edit, digest(source))


def fields_for(event_id: str, source: str | None) -> list[str]:
    """Return the fields that may hold an event's receipt."""
    return [event_id] if source is None else [event_id, f"{event_id}\0{digest(source)}"]


def _pack(receipt: _Receipt) -> str:
    return f"{receipt.edit} {receipt.source}" if receipt.source else str(receipt.edit)


def _unpack(value: bytes) -> _Receipt:
    edit, _, source = value.partition(b" ")
    return _Receipt(int(edit), source.decode())
