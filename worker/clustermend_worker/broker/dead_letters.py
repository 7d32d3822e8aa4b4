"""Records that were set aside: writing them, reading them, and sending them again."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from kafka.errors import InvalidRecordError, MessageSizeTooLargeError, RecordListTooLargeError

from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.errors import Unavailable, Unreadable
from clustermend_worker.settings import Settings
from clustermend_worker.wire.decoding import ORIGIN_HEADER, SHORTENED_HEADER, position_of

_OURS = "clustermend_"
_FACTS = ("topic", "partition", "offset", "timestamp")
# With its headers, a part of this size fits the smallest `max_record_bytes` allowed.
_PART_BYTES = 20_000
_KEPT_WITH_PARTS = 4_000


@dataclass(frozen=True, slots=True)
class DeadLetter:
    """A record as it was sent, where it came from, and why it was set aside.

    `origin` is the record's first position in Kafka, and so the id of an event that has none.
    """

    origin: str
    reason: str
    message: str
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]]

    def again(self, settings: Settings) -> Message:
        """The record, for the feedback topic."""
        headers = [*self.headers, (ORIGIN_HEADER, self.origin.encode())]
        return Message(settings.topic("feedback"), self.value, _key(self), headers)


def set_aside(
    publisher: Publisher, settings: Settings, letters: list[tuple[Any, Unreadable]]
) -> None:
    """Write each record to the dead letters: whole, or in parts if the topic refuses its size."""
    topic = settings.topic("dead-letters")
    messages = [_message(topic, record, problem) for record, problem in letters]
    _send(publisher, [message for message in messages if _size(message) <= _PART_BYTES])
    for message in (message for message in messages if _size(message) > _PART_BYTES):
        try:
            _send(publisher, [message])
        except Unavailable as error:
            if not isinstance(error.__cause__, MessageSizeTooLargeError | RecordListTooLargeError):
                raise
            for part in _in_parts(message):
                _send(publisher, [part])


def read_letters(records: Iterable[Any]) -> Iterator[DeadLetter]:
    """The letters in the topic's records, with parts joined and repeats dropped."""
    seen: set[tuple[str, ...]] = set()
    pieces: dict[tuple[str, ...], dict[int, bytes]] = {}
    for record in records:
        ours = {
            name.removeprefix(_OURS): (value or b"").decode(errors="replace")
            for name, value in record.headers
            if name.startswith(_OURS)
        }
        source = tuple(ours.get(fact, "") for fact in _FACTS)
        if "origin" not in ours or source in seen:
            continue
        value = record.value
        if "parts" in ours:
            found = pieces.setdefault(source, {})
            found[int(ours["part"])] = value
            if len(found) < int(ours["parts"]):
                continue
            value = b"".join(piece for _, piece in sorted(pieces.pop(source).items()))
        seen.add(source)
        told = ours["origin"], ours["reason"], ours["message"]
        key = None if "keyless" in ours else record.key
        yield DeadLetter(*told, record.timestamp, key, value, _theirs(record.headers))


def _send(publisher: Publisher, messages: list[Message]) -> None:
    """A compacted topic refuses a record without a key, which then gets its origin as one."""
    try:
        publisher.send(messages)
    except Unavailable as error:
        if not isinstance(error.__cause__, InvalidRecordError):
            raise
        publisher.send(map(_with_key, messages))


def _with_key(message: Message) -> Message:
    if message.key is not None:
        return message
    headers = [*message.headers, (f"{_OURS}keyless", b"true")]
    return message._replace(key=dict(headers)[ORIGIN_HEADER], headers=headers)


def _message(topic: str, record: Any, problem: Unreadable) -> Message:
    ours = {fact: getattr(record, fact) for fact in _FACTS}
    ours |= {"reason": problem.reason, "message": problem}
    headers = [(_OURS + name, str(v).encode(errors="replace")) for name, v in ours.items()]
    origin = dict(record.headers).get(ORIGIN_HEADER) or position_of(record).encode()
    headers = [*_theirs(record.headers), (ORIGIN_HEADER, origin[:1000]), *headers]
    return Message(topic, record.value, _key(record), headers)


def _in_parts(message: Message) -> Iterator[Message]:
    value = message.value or b""
    if _size(message) - len(value) > _KEPT_WITH_PARTS:
        message = message._replace(
            key=b"", headers=[h for h in message.headers if h[0].startswith(_OURS)]
        )
    starts = range(0, len(value) or 1, _PART_BYTES)
    for part, at in enumerate(starts, 1):
        numbers = [(f"{_OURS}part", b"%d" % part), (f"{_OURS}parts", b"%d" % len(starts))]
        yield message._replace(
            value=value[at : at + _PART_BYTES], headers=message.headers + numbers
        )


def _theirs(headers: Iterable[tuple[str, bytes | None]]) -> list[tuple[str, bytes]]:
    """The mark of a shortened record stays with it, so that it is never taken for the whole."""
    return [
        (name, value or b"")
        for name, value in headers
        if name == SHORTENED_HEADER or not name.startswith(_OURS)
    ]


def _key(record: Any) -> bytes | None:
    """The client will not send a record that has neither key nor value."""
    return b"" if record.key is None and record.value is None else record.key


def _size(message: Message) -> int:
    headers = sum(len(name) + len(value) for name, value in message.headers)
    return len(message.value or b"") + len(message.key or b"") + headers
