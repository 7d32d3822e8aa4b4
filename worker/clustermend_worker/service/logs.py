"""Structured logs: one line a record, as JSON or as text.

Every record has a stable `event` name. Users' text appears only escaped, so it cannot forge a line.
"""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any, Protocol

from clustermend_worker.formatting import printable
from clustermend_worker.settings import Settings


class EventLog(Protocol):
    def __call__(self, level: int, event: str, message: str, /, **facts: Any) -> None:
        """Log a record. An exception among the facts, named `error`, adds its traceback."""


def event_log(name: str) -> EventLog:
    logger = logging.getLogger(name)

    def log(level: int, event: str, message: str, /, **facts: Any) -> None:
        error = facts.pop("error", None)
        logger.log(level, "%s", message, exc_info=error, extra={"facts": {"event": event, **facts}})

    return log


def configure_logging(settings: Settings) -> None:
    """Send the logs to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(settings))
    logging.basicConfig(level=settings.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    # The client complains many times a second in an outage, which the worker reports itself. At
    # debug level it would log whole records and the SASL exchange.
    client = logging.getLogger("kafka")
    client.setLevel(logging.WARNING)
    client.propagate = settings.log_level == "debug"


class _Formatter(logging.Formatter):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        time, level = time.replace("+00:00", "Z"), record.levelname.lower()
        facts: dict[str, Any] = getattr(record, "facts", {"event": "other", "logger": record.name})
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._settings.log_format == "json":
            line = {"time": time, "level": level, "collection": self._settings.collection}
            line |= {"message": record.getMessage(), **facts}
            return json.dumps(line | {"traceback": trace} if trace else line, default=str)
        pairs = (f"{k}={v!r}" for k, v in facts.items() if k != "event" and v is not None)
        lines = [" ".join([time, f"{level:7}", record.getMessage(), *pairs])]
        lines += [f"    {line}" for line in (trace or "").splitlines()]
        return "\n".join(map(printable, lines))
