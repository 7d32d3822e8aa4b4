"""Times as programs and databases write them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# A count from the epoch must lie between 2001 and 2128, which tells its unit.
_FIRST_SECOND, _LAST_SECOND = 1e9, 5e9
_UNITS_A_SECOND = 1, 1e3, 1e6, 1e9
_NUMBER = re.compile(r"\d+(\.\d+)?", re.ASCII)
_ZONE_NAME = re.compile(r"(?<=\d{4}) [A-Z]{2,5}( m=.*)?$|\[[\w/+-]+\]$")  # Go's, and Java's.
_UTC = re.compile(r" ?(UTC|GMT|z)$")
_LEAP_SECOND = re.compile(r"(?<=\d\d:\d\d):60([.,]\d+)?")


class NoOffsetError(ValueError):
    """A time does not say in which zone it is."""


def as_time(value: Any) -> datetime:
    """Or raise ValueError."""
    if isinstance(value, str) and _NUMBER.fullmatch(value := value.strip()):
        value = float(value)
    if isinstance(value, int | float):
        for units in _UNITS_A_SECOND:
            if _FIRST_SECOND * units <= value < _LAST_SECOND * units:
                return _EPOCH + timedelta(seconds=value / units)
    if not isinstance(value, str) or len(value) > 100:
        raise ValueError
    if (time := _written(value)).tzinfo is None:
        raise NoOffsetError
    return time


def _written(text: str) -> datetime:
    iso = _LEAP_SECOND.sub(":59.999999", _UTC.sub("Z", _ZONE_NAME.sub("", text)))
    with suppress(ValueError):
        return datetime.fromisoformat(re.sub(r" (?=[+-]\d\d)", "", iso))
    try:
        return parsedate_to_datetime(text)
    except (OverflowError, IndexError):
        raise ValueError from None
