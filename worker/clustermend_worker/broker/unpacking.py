"""Unpacking untrusted record batches in bounded memory.

Anybody may write to the feedback topic, and kafka-python has two weaknesses there. It decompresses
a record batch whole, although a few kilobytes can expand to gigabytes. And it raises on a header
name that is not UTF-8, at every fetch of that batch, which would block the partition for good.

This module replaces the client's private parts, so that such batches are read as a stream. Small,
well-formed batches are still parsed by the client.
"""

import gzip
import io
from collections.abc import Callable, Iterator
from typing import Any

from kafka.codec import snappy_decode
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch

from clustermend_worker.wire.decoding import SHORTENED_HEADER

MAX_WHOLE_RECORD_BYTES = 8 << 20
"""The size of the largest record that is read whole. A larger record is shortened."""

# A shortened record keeps this much of the start of its key, its value and each header.
_SHORTENED_FIELD_BYTES = 16_000
# A streamed record keeps this many headers. One that has more is marked as shortened too.
_MAX_HEADERS = 1000
# A batch that decompresses to less than this is left to the client's parser, which is faster.
# It is also the most that is decompressed at once while bytes are skipped.
_CHUNK_BYTES = 1 << 20
# A poll ends once its records have more bytes than this.
_MAX_POLL_BYTES = 8 << 20
# A poll's size is checked each time it gains this many records, which bounds the overshoot.
_RECORDS_PER_SIZE_CHECK = 8


def unpack_in_bounded_memory(consumer: Any) -> None:
    """Patch a consumer to stream large record batches, and to end a poll at _MAX_POLL_BYTES."""
    fetcher = consumer._fetcher
    original_partition_records = fetcher.PartitionRecords
    original_append = fetcher._append
    poll_bytes = 0

    def partition_records(offset: int, partition: Any, batches: Any, **options: Any) -> Any:
        return original_partition_records(offset, partition, _BoundedBatches(batches), **options)

    def append(polled: dict[Any, Any], source: Any, wanted: int, *rest: Any) -> int:
        """Move a few records from `source` to `polled`, and return how many the poll may count."""
        nonlocal poll_bytes
        earlier_bytes = poll_bytes if polled else 0  # A new poll starts with no records.
        read_before = source.bytes_read
        taken: int = original_append(polled, source, min(wanted, _RECORDS_PER_SIZE_CHECK), *rest)
        poll_bytes = earlier_bytes + source.bytes_read - read_before
        if polled and poll_bytes > _MAX_POLL_BYTES:
            return wanted  # The client ends the poll when it believes that it has enough records.
        return taken

    fetcher.PartitionRecords = partition_records
    fetcher._append = append


class _BoundedBatches:
    """A wrapper of a fetch's record batches, which turns each into a `_BoundedBatch`."""

    def __init__(self, batches: Any) -> None:
        self._batches = batches

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        if isinstance(batch, DefaultRecordBatch):
            batch.__class__ = _BoundedBatch
        return batch


class _BoundedBatch(DefaultRecordBatch):  # type: ignore[misc]
    """A record batch that is decompressed as a stream, unless it is small and well-formed."""

    __slots__ = ()  # Assigning to `__class__` needs the same layout as the base class has.
    _buffer: bytearray
    _pos: int

    def __iter__(self) -> Iterator[Any]:
        compressed = bytes(memoryview(self._buffer)[self._pos :])
        open_stream = _DECOMPRESSORS[self.compression_type]
        yielded = 0

        first_chunk = open_stream(compressed).read(_CHUNK_BYTES)
        if len(first_chunk) < _CHUNK_BYTES:
            # The chunk is the whole batch, so the client's parser can take it.
            self._buffer, self._pos = bytearray(first_chunk), 0  # type: ignore[misc]
            try:
                while yielded < self.records_count:
                    yield next(self)
                    yielded += 1
                return
            except CorruptRecordError as error:
                if not isinstance(error.__context__, UnicodeDecodeError):
                    raise
        del first_chunk

        # The batch is large, or has a header name that is not UTF-8. Stream the rest of it.
        stream = open_stream(compressed)
        for _ in range(yielded):
            _read_field(stream, keep=0)  # A record starts with its size, as a field does.
        for _ in range(yielded, self.records_count):
            yield self._read_record(stream)

    def _read_record(self, stream: io.BufferedIOBase) -> Any:
        """Parse the next record of Kafka's format 2. If it is too large, shorten and mark it."""
        size = _read_varint(stream)
        keep = size if size <= MAX_WHOLE_RECORD_BYTES else _SHORTENED_FIELD_BYTES
        end = stream.tell() + size
        stream.read(1)  # This byte holds the record's attributes, which Kafka does not use.
        timestamp = self.first_timestamp + _read_varint(stream)
        if self.timestamp_type == self.LOG_APPEND_TIME:
            timestamp = self.max_timestamp
        offset = self.base_offset + _read_varint(stream)
        key = _read_field(stream, keep)
        value = _read_field(stream, keep)
        header_count = _read_varint(stream)
        headers = []
        for _ in range(min(header_count, _MAX_HEADERS)):
            name = _read_field(stream, keep) or b""
            headers.append((name.decode(errors="replace"), _read_field(stream, keep)))
        _read_bytes(stream, end - stream.tell(), keep=0)  # Skip the headers beyond the limit.
        if keep < size or header_count > _MAX_HEADERS:
            headers.append((SHORTENED_HEADER, b"%d" % size))
        return DefaultRecord(size, offset, timestamp, self.timestamp_type, key, value, headers)


def _read_field(stream: io.BufferedIOBase, keep: int) -> bytes | None:
    """Consume a field that starts with its size, and return its first `keep` bytes."""
    return _read_bytes(stream, _read_varint(stream), keep)


def _read_bytes(stream: io.BufferedIOBase, size: int, keep: int) -> bytes | None:
    """Consume `size` bytes, and return the first `keep`. A negative size stands for null."""
    if size < 0:
        return None
    kept = stream.read(min(size, keep))
    to_skip = size - len(kept)
    while to_skip and (skipped := len(stream.read(min(to_skip, _CHUNK_BYTES)))):
        to_skip -= skipped
    return kept


def _read_varint(stream: io.BufferedIOBase) -> int:
    """Read a zigzag-encoded integer of variable length."""
    value = shift = 0
    while byte := stream.read(1):
        value |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            return (value >> 1) ^ -(value & 1)
        shift += 7
    raise CorruptRecordError("a batch ends within a record")


def _open_lz4(compressed: bytes) -> Any:
    import lz4.frame

    return lz4.frame.open(io.BytesIO(compressed))


def _open_zstd(compressed: bytes) -> Any:
    import zstandard

    reader: Any = zstandard.ZstdDecompressor().stream_reader(compressed, read_across_frames=True)
    return io.BufferedReader(reader)


# For each codec, a function that opens compressed bytes as a stream of decompressed ones.
_DECOMPRESSORS: dict[int, Callable[[bytes], io.BufferedIOBase]] = {
    DefaultRecordBatch.CODEC_NONE: io.BytesIO,
    DefaultRecordBatch.CODEC_GZIP: lambda data: gzip.GzipFile(fileobj=io.BytesIO(data)),
    # Snappy cannot be read as a stream. That is safe, because it expands at most 22 times.
    DefaultRecordBatch.CODEC_SNAPPY: lambda data: io.BytesIO(snappy_decode(data)),
    DefaultRecordBatch.CODEC_LZ4: _open_lz4,
    DefaultRecordBatch.CODEC_ZSTD: _open_zstd,
}
