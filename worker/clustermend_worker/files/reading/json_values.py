"""Streaming the objects out of JSON Lines, a JSON array or concatenated pretty-printed objects.

Numbers are kept as the text that was written, so the id 1e3 differs from the id 1000, and a long id
loses no digits.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.limits import MAX_ROW_LENGTH
from clustermend_worker.files.reading.messages import show_value
from clustermend_worker.files.reading.text_file import TextFile, count_line_ends

# A file with a comment or a code fence above its objects is taken for JSON, so that the error says
# what is wrong with it as JSON.
_JSON_START = re.compile(r'\s*+(?:(?://|#|```)[^\r\n]*+\s*+)*+(\{\s*["“”\'}]|\[\s*[\[{\]])')
# Byte-order marks and the record separator of JSON text sequences are skipped like white space.
_NOT_SPACE = re.compile(r"[^\s\ufeff\x1e]")
_MAX_PARTIAL_TOKEN = 12
"""A syntax error this near to the buffer's end may only mean that a chunk ends inside a token."""


def is_json(text: TextFile) -> bool:
    """Return whether the text starts like a JSON object, or like an array of objects or arrays."""
    return bool(_JSON_START.match(next(text.chunks())))


def read_objects(text: TextFile, openers: str = "{") -> Iterator[tuple[int, str, Any]]:
    """Yield each object's first line number, its text, and its value with numbers as strings.

    Args:
        openers: the characters that a value may start with. With "{[", the elements of the outer
            array may be arrays as well as objects.
    """
    cursor = _Cursor(text, openers)
    while character := cursor.peek():
        if character != "[":
            yield cursor.take_object()
            cursor.skip(",")
            continue
        cursor.skip("[")
        while not cursor.skip("]"):
            yield cursor.take_object()
            if not cursor.skip(",") and cursor.peek() != "]":
                raise cursor.error_here(
                    "expected a comma or ]" if cursor.peek() else "the array is not closed"
                )


class _Cursor:
    """A position in a JSON text, with a buffer that grows only as far as one object needs."""

    def __init__(self, text: TextFile, openers: str) -> None:
        self._name = text.name
        self._chunks = text.chunks()
        self._openers = openers
        self._buffer = ""
        self._position = 0
        # Lines are counted lazily: `_line` is the line number at the buffer's index `_counted_to`.
        self._line = 1
        self._counted_to = 0
        self._decode = json.JSONDecoder(
            parse_int=str, parse_float=str, object_pairs_hook=_dict_with_unique_keys
        ).raw_decode

    def peek(self) -> str:
        """Move to the next character that is not white space and return it, or "" at the end."""
        while not (match := _NOT_SPACE.search(self._buffer, self._position)):
            # The last character stays, because it may be a CR whose LF is in the next chunk.
            self._position = max(self._position, len(self._buffer) - 1)
            if not self._read_more():
                return ""
        self._position = match.start()
        return match[0]

    def skip(self, character: str) -> bool:
        """Move past the character if it comes next, and return whether it did."""
        if self.peek() != character:
            return False
        self._position += 1
        return True

    def take_object(self) -> tuple[int, str, Any]:
        """Parse the next object, and return its first line number, its text and its value."""
        character = self.peek()
        if not character:
            raise self.error_here("the array is not closed")
        if character not in self._openers:
            excerpt = self._excerpt(self._position, 80)
            raise self.error_here(f"expected a JSON object, not {show_value(excerpt)}")
        while True:
            try:
                value, end = self._decode(self._buffer, self._position)
            except json.JSONDecodeError as error:
                is_near_end = error.pos > len(self._buffer) - _MAX_PARTIAL_TOKEN
                may_continue = is_near_end or error.msg.startswith("Unterminated")
                if not (may_continue and self._read_more()):
                    raise self._syntax_error(error) from None
            except ValueError as error:
                raise self.error_here(error) from None
            except RecursionError:
                raise self.error_here("the object is nested too deeply") from None
            else:
                line = self._current_line()
                object_text = self._buffer[self._position : end]
                self._position = end
                return line, object_text, value

    def error_here(self, cause: object) -> UserError:
        """Return an error that names the file and the current line."""
        return UserError(f"{self._name}, line {self._current_line()}: {cause}")

    def _syntax_error(self, error: json.JSONDecodeError) -> UserError:
        if not self._buffer[error.pos :].strip():
            return self.error_here("the file ends inside this object; is it cut off?")
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        lines_below = count_line_ends(self._buffer[self._position : error.pos])
        line = f" on line {self._current_line() + lines_below}" if lines_below else ""
        excerpt = self._excerpt(error.pos, 30)
        place = f"at {show_value(excerpt)}" if excerpt else "at the line's end"
        hint = '; JSON needs straight double quotes (")' if re.match("[“”„‘’']", excerpt) else ""
        return self.error_here(f"not JSON: {cause[0].lower()}{cause[1:]}{line}, {place}{hint}")

    def _excerpt(self, start: int, length: int) -> str:
        """Return up to `length` characters of the buffer, stopping at the end of the line."""
        return re.split("[\r\n]", self._buffer[start : start + length])[0]

    def _current_line(self) -> int:
        """Count the line ends up to the cursor, and return the cursor's line number."""
        end = self._position
        if self._buffer[end - 1 : end + 1] == "\r\n":
            end -= 1  # Stopping between the CR and the LF would count that line end twice.
        self._line += count_line_ends(self._buffer[self._counted_to : end])
        self._counted_to = end
        return self._line

    def _read_more(self) -> bool:
        """Drop the consumed text from the buffer and read more. Return False at the file's end.

        The unconsumed text at least doubles, so that a long object is parsed only a few times.
        """
        self._current_line()
        parts = [self._buffer[self._counted_to :]]
        needed = len(parts[0])
        if needed > MAX_ROW_LENGTH:
            raise self.error_here(
                f"longer than the limit of {MAX_ROW_LENGTH:,} characters; write one object per line"
            )
        for chunk in self._chunks:
            parts.append(chunk)
            needed -= len(chunk)
            if needed < 0:
                break
        if len(parts) == 1:
            return False
        self._buffer = "".join(parts)
        self._position -= self._counted_to
        self._counted_to = 0
        return True


def _dict_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a dict, but refuse a repeated key, of which `json` would silently keep the last."""
    value = dict(pairs)
    if len(value) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"an object has the key {show_value(key)} twice")
    return value
