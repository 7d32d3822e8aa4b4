"""Opening a file or a pipe as decompressed bytes that can be read any number of times."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.messages import damaged_error

STANDARD_INPUT = Path("-")


@dataclass(frozen=True, slots=True)
class OpenFile:
    """A seekable stream of bytes, with the name that messages use for it."""

    name: str
    stream: IO[bytes]

    def rewound(self) -> IO[bytes]:
        """Seek to the first byte, and return the stream."""
        self.stream.seek(0)
        return self.stream

    def head(self, size: int) -> bytes:
        """Return the first `size` bytes."""
        return self.rewound().read(size)


@contextmanager
def open_file(path: Path) -> Iterator[OpenFile]:
    """Open a file, and decompress it if its content is gzip, bzip2 or xz.

    An I/O or decompression error becomes a `UserError`, even one raised inside the `with` block.
    """
    name = "standard input" if path == STANDARD_INPUT else str(path)
    if not name.isprintable():
        name = repr(name)
    try:
        with ExitStack() as stack:
            stream = _open_seekable(path, stack)
            yield OpenFile(name, _decompress(OpenFile(name, stream), stack))
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise damaged_error(name, error) from None
    except IsADirectoryError:
        raise UserError(f"{name} is a folder: name one file") from None
    except OSError as error:
        raise UserError(f"cannot read {name}: {error.strerror or error}") from None


def _open_seekable(path: Path, stack: ExitStack) -> IO[bytes]:
    """Open the path. A pipe cannot be rewound, so it is copied to a temporary file."""
    if path == STANDARD_INPUT and sys.stdin.isatty():
        raise UserError("standard input is a terminal: pipe a file in, or name one")
    stream = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
    if stream.seekable() and not stream.tell():
        return stream
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    return copy


def _decompress(file: OpenFile, stack: ExitStack) -> IO[bytes]:
    """Return the file's stream, wrapped in a decompressor if its first bytes call for one."""
    head = file.head(10)
    stream = file.rewound()
    if head.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
    if re.match(rb"BZh\d1AY&SY", head):
        return stack.enter_context(bz2.BZ2File(stream))
    if head.startswith(b"\xfd7zXZ\0"):
        return stack.enter_context(lzma.LZMAFile(stream))
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        raise UserError(f"{file.name} is compressed with Zstandard: pipe it through `zstd -dc`")
    return stream
