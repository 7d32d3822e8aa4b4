"""Parsing an event's `time` in the forms that programs and databases commonly write."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# A numeric timestamp must lie between the years 2001 and 2128. That range is narrow enough for the
# number's size to show its unit.
_MIN_SECONDS = 1e9
_MAX_SECONDS = 5e9
_UNITS_PER_SECOND = 1, 1e3, 1e6, 1e9
_NUMBER = re.compile(r"\d+(\.\d+)?", re.ASCII)
# After the offset, Go writes a zone such as " CET m=+0.01", and Java one such as "[Europe/Paris]".
_ZONE_NAME = re.compile(r"(?<=\d{4}) [A-Z]{2,5}( m=.*)?$|\[[\w/+-]+\]$")
_UTC_SUFFIX = re.compile(r" ?(UTC|GMT|z)$")
_LEAP_SECOND = re.compile(r"(?<=\d\d:\d\d):60([.,]\d+)?")


class NoOffsetError(ValueError):
    """A time has no UTC offset, so the instant that it means is unknown."""


def parse_time(value: Any) -> datetime:
    """Convert a Unix timestamp or a date and time in text to an aware datetime.

    Raises:
        NoOffsetError: the text has no UTC offset.
        ValueError: the value is not a time.
    """
    if isinstance(value, str):
        value = value.strip()
        if _NUMBER.fullmatch(value):
            value = float(value)
    if isinstance(value, int | float):
        for units in _UNITS_PER_SECOND:
            if _MIN_SECONDS * units <= value < _MAX_SECONDS * units:
                return _EPOCH + timedelta(seconds=value / units)
    if not isinstance(value, str) or len(value) > 100:
        raise ValueError
    time = _parse_text(value)
    if time.tzinfo is None:
        raise NoOffsetError
    return time


def _parse_text(text: str) -> datetime:
    """Parse ISO 8601 and its common variants, or else the date format of HTTP and email."""
    iso = _ZONE_NAME.sub("", text)
    iso = _UTC_SUFFIX.sub("Z", iso)
    iso = _LEAP_SECOND.sub(":59.999999", iso)  # `datetime` has no 60th second.
    iso = re.sub(r" (?=[+-]\d\d)", "", iso)  # Some programs put a space before the offset.
    with suppress(ValueError):
        return datetime.fromisoformat(iso)
    try:
        return parsedate_to_datetime(text)
    except (OverflowError, IndexError):
        raise ValueError from None
