"""Changes and results that are encoded and ready to publish, in the form that the outbox stores.

The structs are stored as MessagePack arrays. A field may be added at the end, with a default, but
existing fields must never move.
"""

from typing import Literal

from msgspec import Struct

COMMIT_HEADER = "clustermend_commit"
"""The header, on every record, with the id of its commit. It shows if Redis has lost a commit."""
STAMP_HEADER = "clustermend_stamp"
"""The header with the edit's number, on the result of an edit that published no change.

An example is a `noop` that recorded a decision.
"""


class Outgoing(Struct, array_like=True, kw_only=True, gc=False):
    """One change or result. It is encoded only once, so that every repeat has the same bytes."""

    channel: Literal["changes", "results"]
    key: str
    value: bytes
    id: str
    headers: list[tuple[str, bytes]]


class OutboxPayload(Struct, array_like=True, kw_only=True, gc=False):
    """The records of one commit.

    Attributes:
        time: the time of the commit, in RFC 3339.
        waves: groups of records. Kafka must acknowledge one group before the next is sent.
    """

    time: str
    waves: list[list[Outgoing]]
