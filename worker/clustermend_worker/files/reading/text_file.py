"""Decoding a file's bytes to text, and detecting the encoding in the same pass.

The encoding is the first of these that applies:

1. the one that a byte-order mark states;
2. the one given with `--encoding`;
3. UTF-16 or UTF-32, if the first bytes have the zeros that those encodings produce;
4. UTF-8, if the first bytes outside ASCII are valid UTF-8;
5. a legacy code page. No file says which, so Windows-1252 is assumed, with a note, as long as the
   text looks like a Western language. Otherwise the user must name the encoding.
"""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.limits import MAX_ROW_LENGTH
from clustermend_worker.files.reading.messages import note, show_value
from clustermend_worker.files.reading.opening import OpenFile

CHUNK_BYTES = 1 << 18
"""The number of bytes decoded at a time, so that a large file is never in memory whole."""
# UTF-32 comes before UTF-16, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WESTERN = "Windows-1252"
# These patterns appear when text in another encoding is decoded as Windows-1252.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0–—•…·]{4}"  # a word in another script
    r"|[¡-¿][À-ÿ][¡-¿]|[À-ÿ][¡-¿][À-ÿ]"  # a double-byte code page
    r"|[ƒ†‡ˆ‰˜¤¦¨¬¯¸]"  # letters in the DOS, Mac and Japanese code pages
    r"|[A-Za-z][¡-©«®°-³¶¹-¿‚„‹›™][a-z]|[a-z][ŠŽŒŸ]|[£¥³¹¼¾][a-zó]{2}|[a-z]{3}[³¹]"  # Polish, DOS
)
_MISREAD_UTF8 = re.compile(r"[ÂÃ][\xa0-¿]|â€")


class TextFile:
    """The text of a file, which can be read any number of times.

    Args:
        encoding: the encoding that the user named, if any.
        fallback: the code page to use, without a check or a note, if the file is not Unicode.
        advice: what to tell a user whose file cannot be decoded.
        secret: keep the file's content out of messages.
    """

    def __init__(
        self,
        file: OpenFile,
        encoding: str | None = None,
        *,
        fallback: str | None = None,
        advice: str = "save it as UTF-8",
        secret: bool = False,
    ) -> None:
        self.name = file.name
        self._file = file
        self._fallback = fallback
        self._advice = advice
        self._secret = secret
        self._has_noted_guess = False
        head = file.head(64)
        marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
        self._encoding = marked or _validate_encoding(encoding) or _detect_utf16_or_32(head)

    def chunks(self) -> Iterator[str]:
        """Yield the text in pieces, without byte-order marks at its start or Ctrl-Z at its end."""
        decoded = filter(None, self._decode())
        # Each chunk is held back until the next arrives, so that the last one can be trimmed.
        previous = next(decoded, "").lstrip("\ufeff")
        for chunk in decoded:
            yield previous
            previous = chunk
        yield previous.removesuffix("\x1a")

    def lines(self) -> Iterator[str]:
        """Yield the lines with their line ends, which may be LF, CRLF or CR."""
        unfinished: list[str] = []
        count = 0
        for chunk in self.chunks():
            # A CR at the very end is not yet a line end, because the next chunk may start with LF.
            end = max(chunk.rfind("\n"), chunk.rfind("\r", 0, -1)) + 1
            if end:
                lines = io.StringIO("".join([*unfinished, chunk[:end]]), newline="").readlines()
                count += len(lines)
                unfinished.clear()
                yield from lines
            unfinished.append(chunk[end:])
            if sum(map(len, unfinished)) > MAX_ROW_LENGTH:
                raise UserError(
                    f"{self.name}, line {count + 1}: longer than the limit of "
                    f"{MAX_ROW_LENGTH:,} characters"
                )
        yield from io.StringIO("".join(unfinished), newline="")

    def _decode(self) -> Iterator[str]:
        """Yield the decoded chunks, switching from UTF-8 to a code page if the bytes require it."""
        encoding = self._encoding or "utf-8"
        decoder = codecs.getincrementaldecoder(encoding)()
        may_switch = self._encoding is None  # This holds only while all of the text is ASCII.
        is_guessed = False
        line = 1
        ended_in_cr = False
        blocks = iter(partial(self._file.rewound().read, CHUNK_BYTES), b"")
        while True:
            data = next(blocks, b"")
            try:
                text = decoder.decode(data, final=not data)
            except UnicodeDecodeError as error:
                if not (may_switch and error.object[: error.start].isascii()):
                    raise self._decoding_error(error, encoding, line) from None
                encoding = self._fallback or _WESTERN
                is_guessed = not self._fallback
                decoder = codecs.getincrementaldecoder(encoding)()
                try:
                    text = decoder.decode(error.object, final=not data)
                except UnicodeDecodeError as second_error:
                    raise self._decoding_error(second_error, encoding, line) from None
            except UnicodeError:
                raise UserError(f"{self.name} is not {encoding}: {self._advice}") from None
            may_switch = may_switch and text.isascii()
            if is_guessed and not text.isascii():
                self._check_western(text, line)
            line += count_line_ends(text)
            if ended_in_cr and text.startswith("\n"):
                line -= 1  # A CRLF that lies across two chunks was counted in both.
            ended_in_cr = text.endswith("\r")
            yield text
            if not data:
                return

    def _check_western(self, text: str, line: int) -> None:
        """Refuse a chunk that looks wrong as Windows-1252, and otherwise note the guess once.

        `line` is the number of the line on which the chunk starts.
        """
        misread_utf8 = _MISREAD_UTF8.search(text)
        suspect = misread_utf8 or _NOT_WESTERN.search(text)
        example = suspect or re.search(r"[^\0-\x7f]", text)
        assert example
        line += count_line_ends(text[: example.start()])
        sample = self._sample(text, example.start())
        if suspect:
            if misread_utf8:
                cause = "mixes UTF-8 with a code page"
            else:
                cause = f"is neither UTF-8 nor {_WESTERN}"
            raise UserError(f"{self.name}, line {line}: the file {cause}{sample}; {self._advice}")
        if not self._has_noted_guess:
            self._has_noted_guess = True
            note(
                f"{self.name} is not UTF-8, so line {line} is read as {_WESTERN}{sample}; "
                f"if that is wrong, {self._advice}"
            )

    def _decoding_error(self, error: UnicodeDecodeError, encoding: str, line: int) -> UserError:
        """Return the error for a chunk that starts on `line` and cannot be decoded."""
        before = error.object[: error.start].decode(encoding, "replace")
        line += count_line_ends(before)
        sample = self._sample(error.object.decode(encoding, "replace"), len(before))
        expected = f"UTF-8 or {encoding}" if encoding == _WESTERN else encoding.upper()
        return UserError(
            f"{self.name}, line {line}: the text is not {expected}{sample}; {self._advice}"
        )

    def _sample(self, text: str, position: int) -> str:
        """Return the text around a position, in brackets, or "" if the file is secret."""
        if self._secret:
            return ""
        before = re.split("[\r\n]", text[max(position - 15, 0) : position])[-1]
        after = re.split("[\r\n]", text[position : position + 15])[0]
        return f" ({show_value(before + after)})"


def count_line_ends(text: str) -> int:
    """Count the line ends in the text, where CRLF is one."""
    count = text.count("\n")
    if "\r" in text:
        count += text.count("\r") - text.count("\r\n")
    return count


def _validate_encoding(encoding: str | None) -> str | None:
    """Return the argument, or raise `UserError` if Python knows no text encoding of that name."""
    try:
        if encoding:
            "a".encode(encoding)
    except (LookupError, ValueError):
        raise UserError(
            f"--encoding {show_value(encoding)} is not a known encoding; "
            "examples are utf-8, utf-16, cp1252, cp1251, shift_jis and gbk"
        ) from None
    return encoding


def _detect_utf16_or_32(head: bytes) -> str | None:
    """Return the form of UTF-16 or UTF-32 that the zeros among the first bytes show, or None."""
    if head[1:4] == b"\0\0\0":
        return "utf-32-le"
    if head[:3] == b"\0\0\0":
        return "utf-32-be"
    if b"\0" not in head[:8]:
        return None
    return "utf-16-le" if head[1::2].count(0) >= head[::2].count(0) else "utf-16-be"
