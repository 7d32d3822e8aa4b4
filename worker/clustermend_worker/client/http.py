"""The client that needs only the address of `clustermend serve`."""

import ssl
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from datetime import datetime
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from itertools import islice
from os import PathLike
from typing import Any, Literal, Self, TypeVar, get_args
from urllib.parse import quote, urlencode, urlsplit
from uuid import uuid4

import msgspec
from msgspec.structs import asdict, replace

from clustermend_worker.errors import NoResult, NotFound, Unavailable, Unreadable, UserError
from clustermend_worker.formatting import quoted
from clustermend_worker.queries import pages
from clustermend_worker.queries.answers import (
    ClusterInfo,
    DecisionInfo,
    HistoryEntry,
    Hit,
    Preview,
    QueueEntry,
    Reversal,
)
from clustermend_worker.wire.decoding import checked
from clustermend_worker.wire.events import (
    MAX_EVENT_BYTES,
    Change,
    DeadLetterReason,
    Event,
    Result,
)

T = TypeVar("T")

_WHOLE = 2**31
_PAGE, _SECONDS, _LONGEST_WAIT, _ATTEMPTS = 1000, 90, 60, 10


class HttpClient:
    """It has the methods of `Client`, and is for one thread at a time.

    Args:
        url: that of the console.
        token: a login, if the server needs one.
        ca_file: the authority that signed its certificate, if not one of the system's.
    """

    def __init__(
        self, url: str, token: str | None = None, *, ca_file: str | PathLike[str] | None = None
    ) -> None:
        self._url, self._ca_file = urlsplit(url), ca_file
        if (
            self._url.scheme not in ("http", "https")
            or not self._url.hostname
            or "@" in self._url.netloc
        ):
            raise UserError("the URL must look like https://host or http://127.0.0.1:8470")
        if token and not (token.isascii() and token.isprintable()):
            raise UserError("the token has characters that no token has, such as a line break")
        self._headers = {"Content-Type": "application/json"}
        self._headers |= {"Authorization": f"Bearer {token}"} if token else {}
        self._connection = self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def submit(self, event: Event | Mapping[str, Any], timeout: float = 30) -> Result:
        return self.submit_all([event], timeout)[0]

    def submit_all(
        self, events: Iterable[Event | Mapping[str, Any]], timeout: float = 30
    ) -> list[Result]:
        results, events = list[Result](), [*events]
        for answers in self._post_events(events, min(timeout, _LONGEST_WAIT)):
            for late in (answer["id"] for answer in answers if answer["status"] == "pending"):
                message = f"event {quoted(late)} is in Kafka, but got no result in time"
                raise NoResult(message).but_for(len(events) - len(results) - len(answers))
            results += msgspec.convert(answers, list[Result])
        return results

    def send(self, *events: Event | Mapping[str, Any]) -> list[str]:
        return [answer["id"] for answers in self._post_events(events, 0) for answer in answers]

    def preview(self, event: Event | Mapping[str, Any]) -> Preview:
        return self.preview_all([event])[0]

    def preview_all(self, events: Iterable[Event | Mapping[str, Any]]) -> list[Preview]:
        body = [checked(event).event for event in events]
        return self._ask("/preview", list[Preview], body, most=_WHOLE) if body else []

    def revert(
        self,
        by: str,
        since: datetime | None = None,
        *,
        actor: str | None = None,
        dry_run: bool = False,
        timeout: float = 30,
    ) -> list[Reversal]:
        asked = pages.RevertQuery(by, since and since.astimezone(), dry_run, actor)
        return self._ask("/revert", list[Reversal], asked)

    def cluster(self, cluster_id: str | int) -> ClusterInfo:
        for _ in range(_ATTEMPTS):
            first = page = self._ask("/clusters/-", pages.ClusterPage, id=cluster_id, limit=_PAGE)
            items = [*first.items]
            while page.next is not None and page.version == first.version:
                page = self._ask(
                    "/clusters/-", pages.ClusterPage, id=cluster_id, offset=page.next, limit=_PAGE
                )
                items += page.items
            if page.version == first.version:
                known = {name: value for name, value in asdict(first).items() if name != "next"}
                return replace(ClusterInfo(**known), items=items)
        raise Unavailable("server", "the cluster changes faster than its pages can be read")

    def cluster_of(self, item: str | int) -> ClusterInfo:
        while str(item) not in (found := self.cluster(self._item(item).cluster)).items:
            pass  # It has moved between the two reads.
        return found

    def clusters(self) -> list[ClusterInfo]:
        """One after another, and so not at one instant."""
        names = [
            brief.id
            for page in self._pages("/clusters", pages.BriefPage)
            for brief in page.clusters
        ]
        found = (self.cluster(name) for name in dict.fromkeys(names))
        return [replace(c, representative=None, name=None, fields={}) for c in found if c.items]

    def fields(self, item: str | int) -> dict[str, str]:
        return self._item(item).fields

    def search(self, query: str, limit: int = 10) -> list[Hit]:
        return self._ask("/search", pages.HitPage, q=query, limit=limit).clusters

    def suggest(self, limit: int = 10) -> list[QueueEntry]:
        return self._entries("/queue", None, limit=limit)

    def next_entry(self, reviewer: str) -> QueueEntry | None:
        return next(iter(self._entries("/queue/next", pages.NextQuery(reviewer))), None)

    def skip(self, entry: QueueEntry | str) -> None:
        self._ask("/queue/skip", pages.SkipQuery, {"entry": getattr(entry, "id", entry)})

    def history(
        self,
        cluster: str | int | None = None,
        *,
        item: str | int | None = None,
        by: str | None = None,
        limit: int = 100,
    ) -> list[HistoryEntry]:
        asked: Any = {"cluster": cluster, "item": item, "by": by, "most": _WHOLE}
        found = self._pages(
            "/history", pages.HistoryPage, "cursor", min(limit or 1, _PAGE), **asked
        )
        return [*islice((edit for page in found for edit in page.edits), limit)]

    def decisions(
        self,
        cluster: str | int | None = None,
        *,
        item: str | int | None = None,
        by: str | None = None,
    ) -> list[DecisionInfo]:
        asked: Any = {"cluster": cluster, "item": item, "by": by, "most": _WHOLE}
        return [
            d
            for page in self._pages("/decisions", pages.DecisionPage, **asked)
            for d in page.decisions
        ]

    def changes(
        self, start: Literal["now", "earliest"] = "now", *, timeout: float | None = None
    ) -> Iterator[Change]:
        """As far back as the history goes. There are no groups."""
        lines = self._lines(start, None)
        return self._follow(lines, _place_in(lines), timeout)

    def _follow(
        self, lines: Iterator[bytes], place: str, timeout: float | None
    ) -> Iterator[Change]:
        last, commit = time.monotonic(), list[Change]()
        while timeout is None or time.monotonic() - last < timeout:
            if not (line := next(lines, b"")):
                lines, commit = self._lines("now", place), []
            elif line.startswith(b"data: "):
                commit.append(msgspec.json.decode(line[6:], type=Change))
            elif line.startswith(b"id: ") and (reached := line[4:].decode().strip()) != place:
                yield from commit
                place, commit, last = reached, [], time.monotonic()

    def _lines(self, start: str, place: str | None) -> Iterator[bytes]:
        with closing(self._connect()) as connection:
            headers = self._headers | ({"Last-Event-ID": place} if place else {})
            response = self._request(connection, f"/changes?start={quote(start)}", None, headers)
            with suppress(OSError, HTTPException):
                yield from response

    def _item(self, item: str | int) -> pages.ItemPage:
        return self._ask("/items/-", pages.ItemPage, id=item)

    def _entries(self, path: str, body: object, **query: object) -> list[QueueEntry]:
        while (page := self._ask(path, pages.QueuePage, body, **query)).preparing:
            time.sleep(1)
        return page.entries

    def _pages(
        self, path: str, kind: type[T], by: str = "offset", limit: int = _PAGE, /, **query: Any
    ) -> Iterator[T]:
        yield (page := self._ask(path, kind, limit=limit, **query))
        while (following := getattr(page, "next", None)) is not None:
            yield (page := self._ask(path, kind, limit=limit, **query | {by: following}))

    def _post_events(
        self, events: Iterable[Event | Mapping[str, Any]], wait: float
    ) -> Iterator[Any]:
        """In requests that fit the limits. With ids, they may be sent again after a failure."""
        given = (checked(event).event for event in events)
        rest = [replace(event, id=str(uuid4())) if event.id is None else event for event in given]
        while some := rest[:_PAGE]:
            while len(some) > 1 and len(msgspec.json.encode(some)) > MAX_EVENT_BYTES:
                some = some[: len(some) // 2]
            yield self._ask("/events", list[dict[str, Any]], some, wait=wait)
            rest = rest[len(some) :]

    def _ask(self, path: str, kind: type[T], body: object = None, **query: object) -> T:
        given = urlencode({n: v for n, v in query.items() if v is not None}, errors="replace")
        content = None if body is None else msgspec.json.encode(body)
        response = self._request(self._connection, f"{path}?{given}", content, self._headers)
        try:
            return msgspec.json.decode(response.read(), type=kind)
        except (OSError, HTTPException, msgspec.DecodeError) as error:
            self._connection.close()
            raise Unavailable("server", error) from None

    def _connect(self) -> HTTPConnection:
        if self._url.scheme == "http":
            return HTTPConnection(self._url.netloc, timeout=_SECONDS)
        context = ssl.create_default_context(cafile=self._ca_file)
        return HTTPSConnection(self._url.netloc, timeout=_SECONDS, context=context)

    def _request(
        self, connection: HTTPConnection, path: str, content: bytes | None, headers: dict[str, str]
    ) -> HTTPResponse:
        target = f"{self._url.path.rstrip('/')}/api/v1{path}"
        for attempts_left in reversed(range(_ATTEMPTS)):
            was_open = connection.sock is not None
            try:
                connection.request("GET" if content is None else "POST", target, content, headers)
                if (response := connection.getresponse()).status < 300:
                    return response
                problem = response.read()
            except (OSError, HTTPException) as error:
                connection.close()
                if was_open and isinstance(error, ConnectionError):  # It was closed while idle.
                    continue
                raise Unavailable("server", f"{error} ({self._url.netloc})") from None
            if response.status != 429 or not attempts_left:
                raise _error(response.status, problem)
            time.sleep(1)
        raise Unavailable("server", "it keeps hanging up")


def _place_in(lines: Iterator[bytes]) -> str:
    """A stream begins by saying where it stands."""
    return next((line[4:].decode().strip() for line in lines if line.startswith(b"id: ")), "")


def _error(status: int, content: bytes) -> Exception:
    try:
        problem = msgspec.json.decode(content, type=pages.Problem)
    except (msgspec.DecodeError, UnicodeError):
        return Unavailable("server", f"status {status}, from something that is not clustermend")
    if problem.code in get_args(DeadLetterReason) and status < 500:
        return Unreadable(problem.code, problem.detail)
    if status == 429 or (status >= 500 and problem.code != "not_ready"):
        return Unavailable("server", problem.detail)
    return (NotFound if problem.code == "not_found" else UserError)(problem.detail)
