"""A repair to kafka-python: a header whose name is not UTF-8 must not block its partition.

The broker accepts such a record, and the client then raises on every fetch of its whole batch, so
not even a seek gets past it. There is no public hook at that depth.
"""

from functools import cache
from typing import Any

from kafka.record.default_records import DefaultRecordBatch


class _Lenient(bytearray):
    """Bytes whose slices decode whatever they hold."""

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return _Lenient(found) if isinstance(key, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


@cache
def tolerate_any_header_name() -> None:
    """From now on, such a name is read with replacement characters."""
    strict = DefaultRecordBatch._read_msg

    def read(batch: Any) -> Any:
        try:
            return strict(batch)
        except UnicodeDecodeError:
            batch._buffer = _Lenient(batch._buffer)
            return strict(batch)

    DefaultRecordBatch._read_msg = read
