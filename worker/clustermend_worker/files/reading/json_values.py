"""JSON Lines, a JSON array, or pretty-printed objects one after another, an object at a time.

Numbers stay as they were written, so 1e3 is not 1000 and a long id loses no digit.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.limits import MAX_ROW_LENGTH
from clustermend_worker.files.reading.messages import shown
from clustermend_worker.files.reading.text_file import TextFile, line_ends

# A file with a comment or a code fence above its objects is taken for JSON, so that the error says
# what is wrong with it as JSON.
_START = re.compile(r'\s*+(?:(?://|#|```)[^\r\n]*+\s*+)*+(\{\s*["“”\'}]|\[\s*[\[{\]])')
_SIGNIFICANT = re.compile(r"[^\s\ufeff\x1e]")


def is_json(text: TextFile) -> bool:
    """Whether the text opens like objects, or like an array of them."""
    return bool(_START.match(next(text.chunks())))


def objects(text: TextFile, starts: str = "{") -> Iterator[tuple[int, str, Any]]:
    """Each object's first line, its text, and its value with numbers as strings.

    With "[" among `starts`, an array within the outer one is given too.
    """
    cursor = _Cursor(text, starts)
    while sign := cursor.peek():
        if sign != "[":
            yield cursor.take_object()
            cursor.skip(",")
            continue
        cursor.skip("[")
        while not cursor.skip("]"):
            yield cursor.take_object()
            if not cursor.skip(",") and cursor.peek() != "]":
                raise cursor.problem(
                    "expected a comma or ]" if cursor.peek() else "the array is not closed"
                )


class _Cursor:
    """A place in the text, of which only the object at hand is held."""

    def __init__(self, text: TextFile, starts: str) -> None:
        self._name, self._chunks, self._starts = text.name, text.chunks(), starts
        self._buffer, self._at = "", 0
        self._line, self._counted = 1, 0
        self._decode = json.JSONDecoder(
            parse_int=str, parse_float=str, object_pairs_hook=_unrepeated
        ).raw_decode

    def peek(self) -> str:
        """Go to the next character that is no space, and return it. At the end it is empty."""
        while not (found := _SIGNIFICANT.search(self._buffer, self._at)):
            # Keep a final CR for the next chunk, which may start with its LF.
            self._at = max(self._at, len(self._buffer) - 1)
            if not self._extend():
                return ""
        self._at = found.start()
        return found[0]

    def skip(self, sign: str) -> bool:
        found = self.peek() == sign
        self._at += found
        return found

    def take_object(self) -> tuple[int, str, Any]:
        if not (sign := self.peek()) or sign not in self._starts:
            found = re.split("[\r\n]", self._buffer[self._at : self._at + 80])[0]
            raise self.problem(
                f"expected a JSON object, not {shown(found)}" if sign else "the array is not closed"
            )
        while True:
            try:
                value, end = self._decode(self._buffer, self._at)
            except json.JSONDecodeError as error:
                at_end = error.pos > len(self._buffer) - 12 or error.msg.startswith("Unterminated")
                if not (at_end and self._extend()):
                    raise self._invalid(error) from None
            except ValueError as error:
                raise self.problem(error) from None
            except RecursionError:
                raise self.problem("the object is nested too deeply") from None
            else:
                line, start, self._at = self._line_here(), self._at, end
                return line, self._buffer[start:end], value

    def problem(self, cause: object) -> UserError:
        return UserError(f"{self._name}, line {self._line_here()}: {cause}")

    def _invalid(self, error: json.JSONDecodeError) -> UserError:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        found = re.split("[\r\n]", self._buffer[error.pos : error.pos + 30])[0]
        below = line_ends(self._buffer[self._at : error.pos])
        where = f" on line {self._line_here() + below}" if below else ""
        if not self._buffer[error.pos :].strip():
            return self.problem("the file ends inside this object; is it cut off?")
        hint = '; JSON needs straight double quotes (")' if re.match("[“”„‘’']", found) else ""
        place = f"at {shown(found)}" if found else "at the line's end"
        return self.problem(f"not JSON: {cause[0].lower()}{cause[1:]}{where}, {place}{hint}")

    def _line_here(self) -> int:
        end = self._at - (self._buffer[self._at - 1 : self._at + 1] == "\r\n")
        self._line += line_ends(self._buffer[self._counted : end])
        self._counted = end
        return self._line

    def _extend(self) -> bool:
        """At least double what is held, so that a long object is parsed only a few times."""
        self._line_here()
        parts = [self._buffer[self._counted :]]
        if (wanted := len(parts[0])) > MAX_ROW_LENGTH:
            raise self.problem(
                f"longer than the limit of {MAX_ROW_LENGTH:,} characters; write an object a line"
            )
        for chunk in self._chunks:
            parts.append(chunk)
            if (wanted := wanted - len(chunk)) < 0:
                break
        if len(parts) > 1:
            self._buffer, self._at, self._counted = "".join(parts), self._at - self._counted, 0
        return len(parts) > 1


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    value = dict(pairs)
    if len(value) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"an object has the key {shown(key)} twice")
    return value
