"""The client that talks to the HTTP API, and so needs only the address of `clustermend serve`."""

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
from clustermend_worker.wire.decoding import validate_event
from clustermend_worker.wire.events import (
    MAX_EVENT_BYTES,
    Change,
    DeadLetterReason,
    Event,
    Result,
)

T = TypeVar("T")

# The API shortens long lists of ids to `most` entries. This value asks for the whole lists.
_NO_LIMIT = 2**31
# The most that the API allows: entries on a page or events in a request, and the wait for results.
_PAGE_SIZE = 1000
_MAX_WAIT_SECONDS = 60
# This is longer than the wait for results, so that the server answers before the socket times out.
_SOCKET_TIMEOUT_SECONDS = 90
# How often to try a request that is rate-limited or cut off, or to read a cluster that changes.
_MAX_ATTEMPTS = 10


class HttpClient:
    """A client with the same methods as `Client`, which works through the HTTP API.

    The methods' docstrings say where they differ. Only one thread may use a client at a time.

    Args:
        url: the address of `clustermend serve`, which is also the console's.
        token: a login token, if the server requires one.
        ca_file: the certificate of the authority that signed the server's certificate, if the
            system does not trust that authority.
    """

    def __init__(
        self, url: str, token: str | None = None, *, ca_file: str | PathLike[str] | None = None
    ) -> None:
        self._url = urlsplit(url)
        self._ca_file = ca_file
        if (
            self._url.scheme not in ("http", "https")
            or not self._url.hostname
            or "@" in self._url.netloc
        ):
            raise UserError("the URL must look like https://host or http://127.0.0.1:8470")
        if token and not (token.isascii() and token.isprintable()):
            raise UserError("the token contains an invalid character, such as a line break")
        self._headers = {"Content-Type": "application/json"}
        if token:
            self._headers["Authorization"] = f"Bearer {token}"
        self._connection = self._new_connection()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection to the server."""
        self._connection.close()

    def submit(self, event: Event | Mapping[str, Any], timeout: float = 30) -> Result:
        """Send an event and wait for its result, for at most 60 seconds whatever `timeout` is."""
        return self.submit_all([event], timeout)[0]

    def submit_all(
        self, events: Iterable[Event | Mapping[str, Any]], timeout: float = 30
    ) -> list[Result]:
        """Send events that take effect in the given order, and wait for all their results.

        `timeout`, which is capped at 60 seconds, applies to each request of up to 1,000 events.
        """
        events = list(events)
        results: list[Result] = []
        for replies in self._post_events(events, min(timeout, _MAX_WAIT_SECONDS)):
            for reply in replies:
                if reply["status"] == "pending":
                    message = f"event {quoted(reply['id'])} is in Kafka, but got no result in time"
                    unsent = len(events) - len(results) - len(replies)
                    raise NoResult(message).but_for(unsent)
            results += msgspec.convert(replies, list[Result])
        return results

    def send(self, *events: Event | Mapping[str, Any]) -> list[str]:
        """Send events in order, wait only until Kafka has them, and return their ids."""
        return [reply["id"] for replies in self._post_events(events, 0) for reply in replies]

    def preview(self, event: Event | Mapping[str, Any]) -> Preview:
        """Return what an event would do now. Nothing is stored."""
        return self.preview_all([event])[0]

    def preview_all(self, events: Iterable[Event | Mapping[str, Any]]) -> list[Preview]:
        """Return what each event would do after the ones before it. Nothing is stored."""
        body = [validate_event(event).event for event in events]
        return self._call("/preview", list[Preview], body, most=_NO_LIMIT) if body else []

    def revert(
        self,
        by: str,
        since: datetime | None = None,
        *,
        actor: str | None = None,
        dry_run: bool = False,
        timeout: float = 30,
    ) -> list[Reversal]:
        """Undo every edit of the actor `by`, newest first, and return the outcome for each edit.

        `timeout` has no effect, because the server decides how long to wait. If the server has
        logins, the login's actor replaces `actor`.
        """
        body = pages.RevertQuery(by, since and since.astimezone(), dry_run, actor)
        return self._call("/revert", list[Reversal], body)

    def cluster(self, cluster_id: str | int) -> ClusterInfo:
        """Return the live or retired cluster with this id, or raise NotFound."""

        def read_page(offset: int | None) -> pages.ClusterPage:
            # The id goes in the query, because a path cannot hold the ids "." and "..".
            return self._call(
                "/clusters/-", pages.ClusterPage, id=cluster_id, offset=offset, limit=_PAGE_SIZE
            )

        # The pages fit together only if they have one version. After an edit, start again.
        for _ in range(_MAX_ATTEMPTS):
            first = page = read_page(None)
            items = [*first.items]
            while page.next is not None and page.version == first.version:
                page = read_page(page.next)
                items += page.items
            if page.version == first.version:
                info = {name: value for name, value in asdict(first).items() if name != "next"}
                return replace(ClusterInfo(**info), items=items)
        raise Unavailable("server", "the cluster changes faster than its pages can be read")

    def cluster_of(self, item: str | int) -> ClusterInfo:
        """Return the cluster that holds an item, or raise NotFound."""
        while True:
            cluster = self.cluster(self._read_item(item).cluster)
            # The item may have moved between the two requests.
            if str(item) in cluster.items:
                return cluster

    def clusters(self) -> list[ClusterInfo]:
        """Return all live clusters, without their names and fields.

        The clusters are read one after another, so unlike `Client.clusters` this is no snapshot.
        """
        listing = self._read_pages("/clusters", pages.BriefPage)
        ids = dict.fromkeys(brief.id for page in listing for brief in page.clusters)
        return [
            replace(cluster, representative=None, name=None, fields={})
            for cluster in map(self.cluster, ids)
            if cluster.items  # A cluster may have been retired since it was listed.
        ]

    def fields(self, item: str | int) -> dict[str, str]:
        """Return an item's fields by name, or raise NotFound."""
        return self._read_item(item).fields

    def search(self, query: str, limit: int = 10) -> list[Hit]:
        """Return the clusters that best match a query, which is either words or an id."""
        return self._call("/search", pages.HitPage, q=query, limit=limit).clusters

    def suggest(self, limit: int = 10) -> list[QueueEntry]:
        """Return the first entries of the review queue, best first."""
        return self._read_queue("/queue", None, limit=limit)

    def next_entry(self, reviewer: str) -> QueueEntry | None:
        """Claim for five minutes the best entry that no other reviewer has, or return None."""
        entries = self._read_queue("/queue/next", pages.NextQuery(reviewer))
        return entries[0] if entries else None

    def skip(self, entry: QueueEntry | str) -> None:
        """Move an entry, or the entry with this id, to the back of the queue for half an hour."""
        self._call("/queue/skip", pages.SkipQuery, {"entry": getattr(entry, "id", entry)})

    def history(
        self,
        cluster: str | int | None = None,
        *,
        item: str | int | None = None,
        by: str | None = None,
        limit: int = 100,
    ) -> list[HistoryEntry]:
        """Return the latest edits of a cluster, an item or the whole collection, newest first."""
        query = {"cluster": cluster, "item": item, "by": by, "most": _NO_LIMIT}
        page_size = min(limit or 1, _PAGE_SIZE)
        listing = self._read_pages("/history", pages.HistoryPage, "cursor", page_size, **query)
        return [*islice((edit for page in listing for edit in page.edits), limit)]

    def decisions(
        self,
        cluster: str | int | None = None,
        *,
        item: str | int | None = None,
        by: str | None = None,
    ) -> list[DecisionInfo]:
        """Return the standing decisions on a cluster, an item or everything, newest first."""
        query = {"cluster": cluster, "item": item, "by": by, "most": _NO_LIMIT}
        listing = self._read_pages("/decisions", pages.DecisionPage, **query)
        return [decision for page in listing for decision in page.decisions]

    def changes(
        self, start: Literal["now", "earliest"] = "now", *, timeout: float | None = None
    ) -> Iterator[Change]:
        """Return an iterator over the changes to clusters.

        The changes come from the history in Redis, so "earliest" goes back only as far as the
        history does, and there are no consumer groups. `timeout` stops the iteration after that
        many seconds without a change.
        """
        lines = self._stream_lines(start, None)
        # Reading the first position opens the stream, so "now" means the time of this call.
        return self._follow_stream(lines, _first_position(lines), timeout)

    def _follow_stream(
        self, lines: Iterator[bytes], position: str, timeout: float | None
    ) -> Iterator[Change]:
        """Yield the changes in a stream of server-sent events, and reconnect whenever it ends.

        The changes of one commit are followed by an `id:` line with the new position. They are
        held back until that line arrives, so that none is yielded twice after a reconnection.
        """
        last_change_at = time.monotonic()
        pending: list[Change] = []
        while timeout is None or time.monotonic() - last_change_at < timeout:
            line = next(lines, b"")
            if not line:
                lines = self._stream_lines("now", position)
                pending = []
            elif line.startswith(b"data: "):
                pending.append(msgspec.json.decode(line.removeprefix(b"data: "), type=Change))
            elif line.startswith(b"id: ") and _parse_position(line) != position:
                yield from pending
                pending = []
                position = _parse_position(line)
                last_change_at = time.monotonic()

    def _stream_lines(self, start: str, position: str | None) -> Iterator[bytes]:
        """Yield the lines of /changes, on a connection of their own, until that ends or breaks."""
        with closing(self._new_connection()) as connection:
            headers = self._headers | ({"Last-Event-ID": position} if position else {})
            response = self._request(connection, f"/changes?start={quote(start)}", None, headers)
            with suppress(OSError, HTTPException):
                yield from response

    def _read_item(self, item: str | int) -> pages.ItemPage:
        return self._call("/items/-", pages.ItemPage, id=item)

    def _read_queue(self, path: str, body: object, **query: object) -> list[QueueEntry]:
        """Return entries of the queue, once the server has prepared its first suggestions."""
        while (page := self._call(path, pages.QueuePage, body, **query)).preparing:
            time.sleep(1)
        return page.entries

    def _read_pages(
        self,
        path: str,
        page_type: type[T],
        next_parameter: str = "offset",
        page_size: int = _PAGE_SIZE,
        /,
        **query: object,
    ) -> Iterator[T]:
        """Yield every page of a listing. `next_parameter` carries each page's `next` value back."""
        while True:
            page = self._call(path, page_type, limit=page_size, **query)
            yield page
            next_page = getattr(page, "next", None)
            if next_page is None:
                return
            query[next_parameter] = next_page

    def _post_events(
        self, events: Iterable[Event | Mapping[str, Any]], wait: float
    ) -> Iterator[Any]:
        """Post events in requests that fit the API's limits, and yield each request's replies."""
        valid = (validate_event(event).event for event in events)
        # Every event gets an id here, so that a request can safely be repeated after a failure.
        unsent = [replace(event, id=str(uuid4())) if event.id is None else event for event in valid]
        while batch := unsent[:_PAGE_SIZE]:
            while len(batch) > 1 and len(msgspec.json.encode(batch)) > MAX_EVENT_BYTES:
                batch = batch[: len(batch) // 2]
            yield self._call("/events", list[dict[str, Any]], batch, wait=wait)
            unsent = unsent[len(batch) :]

    def _call(self, path: str, response_type: type[T], body: object = None, **query: object) -> T:
        """Call a route and decode its response. Parameters that are None are left out."""
        parameters = {name: value for name, value in query.items() if value is not None}
        target = f"{path}?{urlencode(parameters, errors='replace')}"
        content = None if body is None else msgspec.json.encode(body)
        response = self._request(self._connection, target, content, self._headers)
        try:
            return msgspec.json.decode(response.read(), type=response_type)
        except (OSError, HTTPException, msgspec.DecodeError) as error:
            self._connection.close()
            raise Unavailable("server", error) from None

    def _new_connection(self) -> HTTPConnection:
        if self._url.scheme == "http":
            return HTTPConnection(self._url.netloc, timeout=_SOCKET_TIMEOUT_SECONDS)
        context = ssl.create_default_context(cafile=self._ca_file)
        return HTTPSConnection(self._url.netloc, timeout=_SOCKET_TIMEOUT_SECONDS, context=context)

    def _request(
        self, connection: HTTPConnection, path: str, content: bytes | None, headers: dict[str, str]
    ) -> HTTPResponse:
        """Send a POST, or a GET if there is no content, and return the successful response unread.

        The request is repeated if it is rate-limited, or if a reused connection turns out closed.
        """
        method = "GET" if content is None else "POST"
        target = f"{self._url.path.rstrip('/')}/api/v1{path}"
        for attempts_left in reversed(range(_MAX_ATTEMPTS)):
            is_reused = connection.sock is not None
            try:
                connection.request(method, target, content, headers)
                response = connection.getresponse()
                if response.status < 300:
                    return response
                problem = response.read()
            except (OSError, HTTPException) as error:
                connection.close()
                if is_reused and isinstance(error, ConnectionError):
                    continue  # The server closed the connection while it was idle.
                raise Unavailable("server", f"{error} ({self._url.netloc})") from None
            if response.status != 429 or not attempts_left:
                raise _exception_for(response.status, problem)
            time.sleep(1)
        raise Unavailable("server", "it keeps closing the connection")


def _first_position(lines: Iterator[bytes]) -> str:
    """Read the position with which every stream of changes begins, or return "" if it has none."""
    return next((_parse_position(line) for line in lines if line.startswith(b"id: ")), "")


def _parse_position(line: bytes) -> str:
    return line.removeprefix(b"id: ").decode().strip()


def _exception_for(status: int, content: bytes) -> Exception:
    """Convert an error response to the exception that `Client` raises in the same case."""
    try:
        problem = msgspec.json.decode(content, type=pages.Problem)
    except (msgspec.DecodeError, UnicodeError):
        return Unavailable("server", f"status {status}, from something that is not clustermend")
    if problem.code in get_args(DeadLetterReason) and status < 500:
        return Unreadable(problem.code, problem.detail)
    if status == 429 or (status >= 500 and problem.code != "not_ready"):
        return Unavailable("server", problem.detail)
    if problem.code == "not_found":
        return NotFound(problem.detail)
    return UserError(problem.detail)
