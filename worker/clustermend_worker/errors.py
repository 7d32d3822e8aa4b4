"""The service's exceptions. Each class stands for one way in which the caller should react."""


class UserError(Exception):
    """A problem that the user must fix. Stop, and show the message.

    The message names the value at fault and says what to do next.
    """


class NotReady(UserError):
    """A problem that can pass without a restart. A command stops, but a worker waits."""


class NotLoaded(NotReady):
    """The collection has not been loaded yet."""


class EditsLost(NotReady):
    """Redis has lost edits that were already published to Kafka."""


class Unavailable(Exception):
    """A server cannot be reached, or is refusing requests for now. Wait and try again.

    Attributes:
        service: the server's name in lower case, such as "redis" or "kafka".
    """

    def __init__(self, service: str, cause: object) -> None:
        super().__init__(f"{service.capitalize()} is unavailable: {cause}")
        self.service = service


class Conflict(Exception):
    """Stored data has changed since it was read. Read it again and retry."""


class Inconsistent(Exception):
    """Stored records disagree. Read them again: if they still disagree, they are damaged."""


class Unreadable(Exception):
    """A record is not a valid event. A worker sends such a record to the dead-letter topic.

    Attributes:
        reason: a stable code for the cause, such as "not_json" or "invalid_event".
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class NotFound(UserError, LookupError):
    """The requested cluster or item does not exist."""


class NoResult(TimeoutError):
    """Events were sent, but no result came in time. They take effect when a worker reads them."""

    def but_for(self, unsent: int) -> "NoResult":
        """Return this error with a remark that the last `unsent` events were never sent, if any."""
        return NoResult(f"{self}; the last {unsent:,} events were not sent") if unsent else self
