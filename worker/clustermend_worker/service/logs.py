"""Structured logging: one line for each log record, as JSON or as text.

Every record has a stable `event` name. Text that users supplied is always escaped, so it cannot
forge a log line.
"""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any, Protocol

from clustermend_worker.formatting import printable
from clustermend_worker.settings import Settings


class EventLog(Protocol):
    """A function that writes structured log records."""

    def __call__(self, level: int, event: str, message: str, /, **facts: Any) -> None:
        """Log a record, with `facts` as extra fields. `error=exception` adds a traceback."""


def event_log(name: str) -> EventLog:
    """Return a function that writes structured records to the logger of this name."""
    logger = logging.getLogger(name)

    def log(level: int, event: str, message: str, /, **facts: Any) -> None:
        error = facts.pop("error", None)
        logger.log(level, "%s", message, exc_info=error, extra={"facts": {"event": event, **facts}})

    return log


def configure_logging(settings: Settings) -> None:
    """Send the logs to standard error, at the configured level and in the configured format."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(settings))
    logging.basicConfig(level=settings.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    # In an outage, which the worker reports itself, the Kafka client warns many times a second. So
    # its warnings are shown only when debugging. Its own debug level is never turned on, because
    # it would log whole records and the SASL exchange.
    kafka_logger = logging.getLogger("kafka")
    kafka_logger.setLevel(logging.WARNING)
    kafka_logger.propagate = settings.log_level == "debug"


class _Formatter(logging.Formatter):
    """A formatter for the setting `log_format`. Other libraries' records get the event "other"."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings

    def format(self, record: logging.LogRecord) -> str:
        created = datetime.fromtimestamp(record.created, UTC)
        time = created.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level = record.levelname.lower()
        facts: dict[str, Any] = getattr(record, "facts", {"event": "other", "logger": record.name})
        traceback = self.formatException(record.exc_info) if record.exc_info else ""

        if self._settings.log_format == "json":
            fields = {
                "time": time,
                "level": level,
                "collection": self._settings.collection,
                "message": record.getMessage(),
                **facts,
            }
            if traceback:
                fields["traceback"] = traceback
            return json.dumps(fields, default=str)

        pairs = [
            f"{name}={value!r}"
            for name, value in facts.items()
            if name != "event" and value is not None
        ]
        lines = [" ".join([time, f"{level:7}", record.getMessage(), *pairs])]
        lines += [f"    {line}" for line in traceback.splitlines()]
        return "\n".join(map(printable, lines))
