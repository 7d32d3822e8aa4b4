"""Bytes to text, in one pass.

A byte-order mark decides, then `--encoding`, then the zero bytes of unmarked UTF-16 or UTF-32.
Any other file is UTF-8, unless its first bytes outside ASCII are not. Then it is in a code page,
and no file says which: Windows-1252 is assumed, with a note, as long as the text reads as a Western
language. Otherwise the user must name it.
"""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.limits import MAX_ROW_LENGTH
from clustermend_worker.files.reading.messages import note, shown
from clustermend_worker.files.reading.opening import Opened

_CHUNK = 1 << 18
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WESTERN = "Windows-1252"
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0–—•…·]{4}"  # a word in another script
    r"|[¡-¿][À-ÿ][¡-¿]|[À-ÿ][¡-¿][À-ÿ]"  # a double-byte code page
    r"|[ƒ†‡ˆ‰˜¤¦¨¬¯¸]"  # letters in the DOS, Mac and Japanese code pages
    r"|[A-Za-z][¡-©«®°-³¶¹-¿‚„‹›™][a-z]|[a-z][ŠŽŒŸ]|[£¥³¹¼¾][a-zó]{2}|[a-z]{3}[³¹]"  # Polish, DOS
)
_MISREAD_UTF8 = re.compile(r"[ÂÃ][\xa0-¿]|â€")


class TextFile:
    """A file's text, which can be read any number of times.

    Args:
        encoding: the user's word for it.
        fallback: the code page to assume if the file is not Unicode.
        remedy: what to tell a user whose file cannot be decoded.
        secret: keep the file's content out of messages.
    """

    def __init__(
        self,
        file: Opened,
        encoding: str | None = None,
        *,
        fallback: str | None = None,
        remedy: str = "save it as UTF-8",
        secret: bool = False,
    ) -> None:
        self.name = file.name
        self._file, self._fallback, self._remedy, self._secret = file, fallback, remedy, secret
        self._noted = False
        head = file.head(64)
        marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
        self._encoding = marked or _known(encoding) or _wide(head)

    def chunks(self) -> Iterator[str]:
        """The text in pieces, without byte-order marks at its start or Ctrl-Z at its end."""
        decoded = filter(None, self._decoded())
        held = next(decoded, "").lstrip("\ufeff")
        for chunk in decoded:
            yield held
            held = chunk
        yield held.removesuffix("\x1a")

    def lines(self) -> Iterator[str]:
        """The lines with their ends, which are LF, CRLF or CR."""
        pending: list[str] = []
        count = 0
        for chunk in self.chunks():
            end = max(chunk.rfind("\n"), chunk.rfind("\r", 0, -1)) + 1
            if end:
                lines = io.StringIO("".join([*pending, chunk[:end]]), newline="").readlines()
                count += len(lines)
                pending.clear()
                yield from lines
            pending.append(chunk[end:])
            if sum(map(len, pending)) > MAX_ROW_LENGTH:
                raise UserError(
                    f"{self.name}, line {count + 1}: longer than the limit of "
                    f"{MAX_ROW_LENGTH:,} characters"
                )
        yield from io.StringIO("".join(pending), newline="")

    def _decoded(self) -> Iterator[str]:
        encoding, line = self._encoding or "utf-8", 1
        undecided, guessed = self._encoding is None, False
        decoder = codecs.getincrementaldecoder(encoding)()
        reads = iter(partial(self._file.rewound().read, _CHUNK), b"")
        ended_in_cr = False
        while True:
            data = next(reads, b"")
            try:
                text = decoder.decode(data, final=not data)
            except UnicodeDecodeError as error:
                if not (undecided and error.object[: error.start].isascii()):
                    raise self._undecodable(error, encoding, line) from None
                encoding, guessed = self._fallback or _WESTERN, not self._fallback
                decoder = codecs.getincrementaldecoder(encoding)()
                try:
                    text = decoder.decode(error.object, final=not data)
                except UnicodeDecodeError as second:
                    raise self._undecodable(second, encoding, line) from None
            except UnicodeError:
                raise UserError(f"{self.name} is not {encoding}: {self._remedy}") from None
            undecided = undecided and text.isascii()
            if guessed and not text.isascii():
                self._vouch_for(text, line)
            line += line_ends(text) - (ended_in_cr and text.startswith("\n"))
            ended_in_cr = text.endswith("\r")
            yield text
            if not data:
                return

    def _vouch_for(self, text: str, line: int) -> None:
        """Go on in Windows-1252, saying so, unless the text speaks against it."""
        mixed = _MISREAD_UTF8.search(text)
        odd = mixed or _NOT_WESTERN.search(text)
        first = odd or re.search(r"[^\0-\x7f]", text)
        assert first
        line += line_ends(text[: first.start()])
        sample = self._sample(text, first.start())
        if odd:
            cause = "mixes UTF-8 with a code page" if mixed else f"is neither UTF-8 nor {_WESTERN}"
            raise UserError(f"{self.name}, line {line}: the file {cause}{sample}; {self._remedy}")
        if not self._noted:
            self._noted = True
            note(
                f"{self.name} is not UTF-8, so line {line} is read as {_WESTERN}{sample}; "
                f"if that is wrong, {self._remedy}"
            )

    def _undecodable(self, error: UnicodeDecodeError, encoding: str, line: int) -> UserError:
        before = error.object[: error.start].decode(encoding, "replace")
        sample = self._sample(error.object.decode(encoding, "replace"), len(before))
        expected = f"UTF-8 or {encoding}" if encoding == _WESTERN else encoding.upper()
        return UserError(
            f"{self.name}, line {line + line_ends(before)}: the text is not {expected}{sample}; "
            f"{self._remedy}"
        )

    def _sample(self, text: str, at: int) -> str:
        before = re.split("[\r\n]", text[max(at - 15, 0) : at])[-1]
        after = re.split("[\r\n]", text[at : at + 15])[0]
        return "" if self._secret else f" ({shown(before + after)})"


def line_ends(text: str) -> int:
    """How many lines end in the text."""
    count = text.count("\n")
    return count + text.count("\r") - text.count("\r\n") if "\r" in text else count


def _known(encoding: str | None) -> str | None:
    try:
        if encoding:
            "a".encode(encoding)
    except (LookupError, ValueError):
        raise UserError(
            f"--encoding {shown(encoding)} is no encoding; "
            "some are utf-8, utf-16, cp1252, cp1251, shift_jis and gbk"
        ) from None
    return encoding


def _wide(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if zero bytes among the first show it."""
    if head[1:4] == b"\0\0\0":
        return "utf-32-le"
    if head[:3] == b"\0\0\0":
        return "utf-32-be"
    if b"\0" not in head[:8]:
        return None
    return "utf-16-le" if head[1::2].count(0) >= head[::2].count(0) else "utf-16-be"
