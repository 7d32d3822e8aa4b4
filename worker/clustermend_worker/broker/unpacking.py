"""Unpacking batches that anyone may have written, in bounded memory.

kafka-python decompresses a batch whole, and a few kilobytes can become gigabytes. It also raises on
a header name that is not UTF-8, at every fetch of that batch. This replaces its private parts.
"""

import gzip
import io
from collections.abc import Callable, Iterator
from typing import Any

from kafka.codec import snappy_decode
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch

from clustermend_worker.wire.decoding import SHORTENED_HEADER

LARGEST_WHOLE = 8 << 20
"""Of a record larger than this, only the start of each part is kept."""

_KEPT_BYTES = 16_000
_KEPT_HEADERS = 1000
_AT_ONCE = 1 << 20  # A batch of up to this size is left to the client, which is faster.
_POLL_BYTES = 8 << 20
_RECORDS_A_STEP = 8


def distrust_batches(consumer: Any) -> None:
    """Make a consumer unpack as this module does, and end a poll once it holds _POLL_BYTES."""
    fetcher = consumer._fetcher
    unpack, append = fetcher.PartitionRecords, fetcher._append
    polled = 0

    def unpack_warily(offset: int, partition: Any, batches: Any, **options: Any) -> Any:
        return unpack(offset, partition, _Batches(batches), **options)

    def append_some(found: dict[Any, Any], source: Any, wanted: int, *rest: Any) -> int:
        nonlocal polled
        before = source.bytes_read - (polled if found else 0)
        taken: int = append(found, source, min(wanted, _RECORDS_A_STEP), *rest)
        polled = source.bytes_read - before
        return wanted if found and polled > _POLL_BYTES else taken

    fetcher.PartitionRecords, fetcher._append = unpack_warily, append_some


class _Batches:
    def __init__(self, batches: Any) -> None:
        self._batches = batches

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        if isinstance(batch, DefaultRecordBatch):
            batch.__class__ = _WaryBatch
        return batch


class _WaryBatch(DefaultRecordBatch):  # type: ignore[misc]
    __slots__ = ()
    _buffer: bytearray
    _pos: int

    def __iter__(self) -> Iterator[Any]:
        packed, done = bytes(memoryview(self._buffer)[self._pos :]), 0
        unpacked = _UNPACKERS[self.compression_type]
        if len(whole := unpacked(packed).read(_AT_ONCE)) < _AT_ONCE:
            self._buffer, self._pos = bytearray(whole), 0  # type: ignore[misc]
            try:
                while done < self.records_count:
                    yield next(self)
                    done += 1
                return
            except CorruptRecordError as error:
                if not isinstance(error.__context__, UnicodeDecodeError):
                    raise
        del whole
        stream = unpacked(packed)
        for _ in range(done):
            _read(stream, _varint(stream), 0)
        for _ in range(done, self.records_count):
            yield self._next_from(stream)

    def _next_from(self, stream: io.BufferedIOBase) -> Any:
        size = _varint(stream)
        keep = size if size <= LARGEST_WHOLE else _KEPT_BYTES
        end = stream.tell() + size
        stream.read(1)  # The attributes, which have no use.
        timestamp = self.first_timestamp + _varint(stream)
        if self.timestamp_type == self.LOG_APPEND_TIME:
            timestamp = self.max_timestamp
        offset = self.base_offset + _varint(stream)
        key, value = (_read(stream, _varint(stream), keep) for _ in range(2))
        count, headers = _varint(stream), []
        for _ in range(min(count, _KEPT_HEADERS)):
            name, text = (_read(stream, _varint(stream), keep) for _ in range(2))
            headers.append(((name or b"").decode(errors="replace"), text))
        _read(stream, end - stream.tell(), 0)
        if keep < size or count > _KEPT_HEADERS:
            headers.append((SHORTENED_HEADER, b"%d" % size))
        return DefaultRecord(size, offset, timestamp, self.timestamp_type, key, value, headers)


def _read(stream: io.BufferedIOBase, size: int, keep: int) -> bytes | None:
    """Pass over `size` bytes, and return the first `keep`. A negative size stands for null."""
    if size < 0:
        return None
    kept = stream.read(min(size, keep))
    left = size - len(kept)
    while left and (passed := len(stream.read(min(left, _AT_ONCE)))):
        left -= passed
    return kept


def _varint(stream: io.BufferedIOBase) -> int:
    """A zigzag-encoded integer."""
    value = shift = 0
    while byte := stream.read(1):
        value |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            return (value >> 1) ^ -(value & 1)
        shift += 7
    raise CorruptRecordError("a batch ends within a record")


def _lz4(packed: bytes) -> Any:
    import lz4.frame

    return lz4.frame.open(io.BytesIO(packed))


def _zstd(packed: bytes) -> Any:
    import zstandard

    reader: Any = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
    return io.BufferedReader(reader)


_UNPACKERS: dict[int, Callable[[bytes], io.BufferedIOBase]] = {
    DefaultRecordBatch.CODEC_NONE: io.BytesIO,
    DefaultRecordBatch.CODEC_GZIP: lambda packed: gzip.GzipFile(fileobj=io.BytesIO(packed)),
    # Snappy cannot be read in pieces, but nor can it pack more than 22 bytes into one.
    DefaultRecordBatch.CODEC_SNAPPY: lambda packed: io.BytesIO(snappy_decode(packed)),
    DefaultRecordBatch.CODEC_LZ4: _lz4,
    DefaultRecordBatch.CODEC_ZSTD: _zstd,
}
