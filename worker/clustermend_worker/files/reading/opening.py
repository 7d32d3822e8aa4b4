"""A file's bytes: from a path or a pipe, compressed or not, readable any number of times."""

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
from clustermend_worker.files.reading.messages import damaged

STANDARD_INPUT = Path("-")


@dataclass(frozen=True, slots=True)
class Opened:
    """An open file, and what messages call it."""

    name: str
    stream: IO[bytes]

    def rewound(self) -> IO[bytes]:
        """The stream, at its first byte."""
        self.stream.seek(0)
        return self.stream

    def head(self, size: int) -> bytes:
        """The first bytes."""
        return self.rewound().read(size)


@contextmanager
def opened(path: Path) -> Iterator[Opened]:
    """Open a file by what it holds, whatever its name. A pipe goes through a temporary file."""
    name = "standard input" if path == STANDARD_INPUT else str(path)
    name = name if name.isprintable() else repr(name)
    try:
        with ExitStack() as stack:
            stream = _seekable(path, stack)
            yield Opened(name, _decompressed(Opened(name, stream), stack))
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise damaged(name, error) from None
    except IsADirectoryError:
        raise UserError(f"{name} is a folder: name one file") from None
    except OSError as error:
        raise UserError(f"cannot read {name}: {error.strerror or error}") from None


def _seekable(path: Path, stack: ExitStack) -> IO[bytes]:
    if path == STANDARD_INPUT and sys.stdin.isatty():
        raise UserError("standard input is a terminal: pipe a file in, or name one")
    stream = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
    if stream.seekable() and not stream.tell():
        return stream
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    return copy


def _decompressed(file: Opened, stack: ExitStack) -> IO[bytes]:
    head, stream = file.head(10), file.rewound()
    if head.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
    if re.match(rb"BZh\d1AY&SY", head):
        return stack.enter_context(bz2.BZ2File(stream))
    if head.startswith(b"\xfd7zXZ\0"):
        return stack.enter_context(lzma.LZMAFile(stream))
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        raise UserError(f"{file.name} is compressed with Zstandard: pipe it through `zstd -dc`")
    return stream
