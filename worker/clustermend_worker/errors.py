"""Errors, named for the reaction that they call for."""


class UserError(Exception):
    """Stop and tell the user: the message names the value at fault and what to do next."""


class NotReady(UserError):
    """A command stops, as for any UserError. A worker waits until the cause has passed."""


class NotLoaded(NotReady):
    """There is no such collection yet."""


class Behind(NotReady):
    """Redis has lost edits that Kafka has."""


class Unavailable(Exception):
    """A server is out of reach, or refuses for now. Wait and try again."""

    def __init__(self, service: str, cause: object) -> None:
        super().__init__(f"{service.capitalize()} is unavailable: {cause}")
        self.service = service


class Conflict(Exception):
    """Something that was read has changed since. Read again and retry."""


class Inconsistent(Exception):
    """Stored records disagree. Read again: if they still do, they are damaged."""


class Unreadable(Exception):
    """A record is no event. It goes to the dead letters."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class NotFound(UserError, LookupError):
    """There is no such cluster or item."""


class NoResult(TimeoutError):
    """Events were sent, and no result came in time. They take effect when a worker gets to them."""

    def but_for(self, unsent: int) -> "NoResult":
        """The same, where so many later events of a list were never sent."""
        return NoResult(f"{self}; the last {unsent:,} events were not sent") if unsent else self
