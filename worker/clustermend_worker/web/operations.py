"""The machinery that turns an annotated function into an operation of the API.

A handler's annotations say how to decode the request, and also give its types in the OpenAPI
document. There the handler's name is the operation's id, and its docstring is the description.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar
from urllib.parse import unquote

import msgspec
from starlette.requests import Request
from starlette.responses import Response

from clustermend_worker.queries.pages import Role, Session
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.web.backend import Backend
from clustermend_worker.web.responses import Refused, json_response
from clustermend_worker.wire.unwrapping import check_limits

_Handler = TypeVar("_Handler", bound=Callable[..., Any])


@dataclass
class Call:
    """One request, with everything that its handler needs.

    Attributes:
        content: the request's body.
        session: the caller's actor and role.
        redis: a connection that no other request is using.
        spend: charges the caller's rate limit for this many further requests.
        cookie_name: the cookie in which the console keeps its token.
        status: the HTTP status of a successful response, which the handler may change.
    """

    request: Request
    content: bytes
    session: Session
    backend: Backend
    redis: Redis
    spend: Callable[[int], None]
    cookie_name: str
    status: int = 200

    @cached_property
    def head(self) -> Head:
        """Return the collection's head, which is read once for each request."""
        return read_head(self.redis)


@dataclass(frozen=True, slots=True)
class Operation:
    """An HTTP method and path, with the function that handles them.

    Attributes:
        role: the lowest role that may call the operation.
        handler: takes a `Call`, and whichever it needs of the arguments `id`, `query` and `body`.
        raw_body: the type of the body, if the handler decodes `Call.content` itself.
        waits_for_kafka: whether the handler may block on Kafka. Such operations have a thread pool
            of their own, so that reads go on meanwhile.
    """

    method: str
    path: str
    role: Role
    handler: Callable[..., Any]
    raw_body: Any = None
    waits_for_kafka: bool = False

    @property
    def query(self) -> Any:
        """Return the type of the query parameters, or None if the operation takes none."""
        return self.handler.__annotations__.get("query")

    @property
    def body(self) -> Any:
        """Return the type of the request's body, or None if the operation takes none."""
        return self.handler.__annotations__.get("body", self.raw_body)

    @property
    def response_type(self) -> Any:
        """Return the type of the JSON response, or None if the handler builds its own response."""
        annotation = self.handler.__annotations__["return"]
        return None if annotation is Response else annotation

    def run(self, call: Call) -> Response:
        """Decode the request, call the handler, and encode what it returns."""
        request = call.request
        arguments: dict[str, Any] = {}
        if "{id}" in self.path:
            # Clients drop "." and ".." from a path, so `?id=` may override the id in the path.
            arguments["id"] = request.query_params.get("id") or unquote(request.path_params["id"])
        if self.query:
            parameters = dict(request.query_params)
            arguments["query"] = msgspec.convert(parameters, self.query, strict=False)
        if self.body and not self.raw_body:
            check_limits(call.content)
            try:
                arguments["body"] = msgspec.json.decode(call.content or b"{}", type=self.body)
            except UnicodeError:
                raise Refused(400, "not_utf8", "the body is not UTF-8") from None
        result = self.handler(call, **arguments)
        return result if isinstance(result, Response) else json_response(result, call.status)


class Operations(list[Operation]):
    """A module's list of operations, which its handlers join through the `add` decorator."""

    def add(
        self, method: str, path: str, role: Role, **options: Any
    ) -> Callable[[_Handler], _Handler]:
        """Return a decorator that registers a handler. `options` are fields of `Operation`."""

        def register(handler: _Handler) -> _Handler:
            self.append(Operation(method, path, role, handler, **options))
            return handler

        return register
