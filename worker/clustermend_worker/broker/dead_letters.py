"""Dead letters: writing the records that were set aside, reading them, and sending them again.

A dead letter keeps its record's key, value and headers. It gains headers with the prefix
`clustermend_`, which say where the record came from and why it was set aside. A record that is too
large for the dead-letter topic is written in numbered parts, which the reader joins again.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from kafka.errors import InvalidRecordError, MessageSizeTooLargeError, RecordListTooLargeError

from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.errors import Unavailable, Unreadable
from clustermend_worker.settings import Settings
from clustermend_worker.wire.decoding import ORIGIN_HEADER, SHORTENED_HEADER, position_of

_HEADER_PREFIX = "clustermend_"
# The attributes of the original record that are copied into headers. Together they identify it.
_SOURCE_FIELDS = ("topic", "partition", "offset", "timestamp")
# The size of one part's value. With its headers, it fits the smallest `max_record_bytes` allowed.
_PART_BYTES = 20_000
# Every part repeats the key and the headers. If these are larger than this, the key and the
# sender's headers are dropped, so that the parts still fit.
_MAX_REPEATED_BYTES = 4_000
# A sender can set the origin header to anything, so its size is limited.
_MAX_ORIGIN_BYTES = 1000


@dataclass(frozen=True, slots=True)
class DeadLetter:
    """A record as it was sent, with where it came from and why it was set aside.

    Attributes:
        origin: the record's first position in Kafka, which is the id of an event that has none.
        reason, message: the reason code, and an explanation for people.
        timestamp: when the record was set aside, in milliseconds since the epoch.
    """

    origin: str
    reason: str
    message: str
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]]

    def as_feedback(self, settings: Settings) -> Message:
        """Return the message that sends this record to the feedback topic again."""
        headers = [*self.headers, (ORIGIN_HEADER, self.origin.encode())]
        return Message(settings.topic("feedback"), self.value, _sendable_key(self), headers)


def write_dead_letters(
    publisher: Publisher, settings: Settings, letters: list[tuple[Any, Unreadable]]
) -> None:
    """Write records to the dead-letter topic: whole, or in parts if the topic refuses the size.

    Args:
        letters: each Kafka record, with the problem for which it is set aside.
    """
    topic = settings.topic("dead-letters")
    messages = [_to_message(topic, record, problem) for record, problem in letters]
    small = [message for message in messages if _size(message) <= _PART_BYTES]
    large = [message for message in messages if _size(message) > _PART_BYTES]
    _send(publisher, small)
    # Large messages go one at a time, so that a refusal shows which one is too large.
    for message in large:
        try:
            _send(publisher, [message])
        except Unavailable as error:
            if not isinstance(error.__cause__, MessageSizeTooLargeError | RecordListTooLargeError):
                raise
            for part in _split_into_parts(message):
                _send(publisher, [part])


def read_dead_letters(records: Iterable[Any]) -> Iterator[DeadLetter]:
    """Yield the dead letters in the topic's records, with parts joined and repeats dropped."""
    seen: set[tuple[str, ...]] = set()
    parts_by_source: dict[tuple[str, ...], dict[int, bytes]] = {}
    for record in records:
        added = {
            name.removeprefix(_HEADER_PREFIX): (value or b"").decode(errors="replace")
            for name, value in record.headers
            if name.startswith(_HEADER_PREFIX)
        }
        source = tuple(added.get(name, "") for name in _SOURCE_FIELDS)
        if "origin" not in added or source in seen:
            continue
        value = record.value
        if "parts" in added:
            parts = parts_by_source.setdefault(source, {})
            parts[int(added["part"])] = value
            if len(parts) < int(added["parts"]):
                continue
            del parts_by_source[source]
            value = b"".join(parts[number] for number in sorted(parts))
        seen.add(source)
        yield DeadLetter(
            origin=added["origin"],
            reason=added["reason"],
            message=added["message"],
            timestamp=record.timestamp,
            key=None if "keyless" in added else record.key,
            value=value,
            headers=_original_headers(record.headers),
        )


def _send(publisher: Publisher, messages: list[Message]) -> None:
    """Send messages. A compacted topic refuses those without a key, so then add keys and retry."""
    try:
        publisher.send(messages)
    except Unavailable as error:
        if not isinstance(error.__cause__, InvalidRecordError):
            raise
        publisher.send(map(_with_key, messages))


def _with_key(message: Message) -> Message:
    """Give a message without a key its origin as the key, and a header that says it had none."""
    if message.key is not None:
        return message
    headers = [*message.headers, (f"{_HEADER_PREFIX}keyless", b"true")]
    return message._replace(key=dict(headers)[ORIGIN_HEADER], headers=headers)


def _to_message(topic: str, record: Any, problem: Unreadable) -> Message:
    """Build a record's dead letter. A record that was sent again keeps its first origin."""
    facts = {name: getattr(record, name) for name in _SOURCE_FIELDS}
    facts |= {"reason": problem.reason, "message": problem}
    added = [
        (_HEADER_PREFIX + name, str(value).encode(errors="replace"))
        for name, value in facts.items()
    ]
    origin = dict(record.headers).get(ORIGIN_HEADER) or position_of(record).encode()
    headers = [
        *_original_headers(record.headers),
        (ORIGIN_HEADER, origin[:_MAX_ORIGIN_BYTES]),
        *added,
    ]
    return Message(topic, record.value, _sendable_key(record), headers)


def _split_into_parts(message: Message) -> Iterator[Message]:
    """Cut a message's value into parts, whose headers have the part's number and the count."""
    value = message.value or b""
    if _size(message) - len(value) > _MAX_REPEATED_BYTES:
        added = [header for header in message.headers if header[0].startswith(_HEADER_PREFIX)]
        message = message._replace(key=b"", headers=added)
    starts = range(0, len(value) or 1, _PART_BYTES)
    for number, start in enumerate(starts, 1):
        numbering = [
            (f"{_HEADER_PREFIX}part", b"%d" % number),
            (f"{_HEADER_PREFIX}parts", b"%d" % len(starts)),
        ]
        yield message._replace(
            value=value[start : start + _PART_BYTES], headers=message.headers + numbering
        )


def _original_headers(headers: Iterable[tuple[str, bytes | None]]) -> list[tuple[str, bytes]]:
    """Return the headers without those that clustermend adds.

    The header that marks a shortened record stays, so that it is never taken for a whole record.
    """
    return [
        (name, value or b"")
        for name, value in headers
        if name == SHORTENED_HEADER or not name.startswith(_HEADER_PREFIX)
    ]


def _sendable_key(record: Any) -> bytes | None:
    """Return a record's key, or b"" if it has neither key nor value, which the client refuses."""
    return b"" if record.key is None and record.value is None else record.key


def _size(message: Message) -> int:
    """Return the approximate size in bytes of a message's value, key and headers."""
    header_bytes = sum(len(name) + len(value) for name, value in message.headers)
    return len(message.value or b"") + len(message.key or b"") + header_bytes
