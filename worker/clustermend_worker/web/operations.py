"""An API route is a function, whose annotations decode the request and describe it in OpenAPI."""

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
from clustermend_worker.web.answering import Refused, as_json
from clustermend_worker.web.backend import Backend
from clustermend_worker.wire.unwrapping import check_limits

_Handler = TypeVar("_Handler", bound=Callable[..., Any])


@dataclass
class Call:
    """One request, with its login and a connection of its own. `spend` counts against its rate."""

    request: Request
    content: bytes
    session: Session
    backend: Backend
    redis: Redis
    spend: Callable[[int], None]
    cookie: str
    status: int = 200

    @cached_property
    def head(self) -> Head:
        return read_head(self.redis)


@dataclass(frozen=True, slots=True)
class Operation:
    """The handler takes a `Call`, and whichever it needs of `id`, `query` and `body`.

    Attributes:
        takes: the type of a body that the handler reads for itself.
        is_slow: whether it may wait for Kafka. Those have threads of their own, so reading goes on.
    """

    method: str
    path: str
    role: Role
    handler: Callable[..., Any]
    takes: Any = None
    is_slow: bool = False

    @property
    def query(self) -> Any:
        return self.handler.__annotations__.get("query")

    @property
    def body(self) -> Any:
        return self.handler.__annotations__.get("body", self.takes)

    @property
    def answer(self) -> Any:
        """None if the handler makes its own response."""
        kind = self.handler.__annotations__["return"]
        return None if kind is Response else kind

    def run(self, call: Call) -> Response:
        request, given = call.request, dict[str, Any]()
        if "{id}" in self.path:  # No address can have the ids . and .. as a part of its path.
            given["id"] = request.query_params.get("id") or unquote(request.path_params["id"])
        if self.query:
            given["query"] = msgspec.convert(dict(request.query_params), self.query, strict=False)
        if self.body and not self.takes:
            check_limits(call.content)
            try:
                given["body"] = msgspec.json.decode(call.content or b"{}", type=self.body)
            except UnicodeError:
                raise Refused(400, "not_utf8", "the body is not UTF-8") from None
        answer = self.handler(call, **given)
        return answer if isinstance(answer, Response) else as_json(answer, call.status)


class Operations(list[Operation]):
    def add(
        self, method: str, path: str, role: Role, **more: Any
    ) -> Callable[[_Handler], _Handler]:
        def register(handler: _Handler) -> _Handler:
            self.append(Operation(method, path, role, handler, **more))
            return handler

        return register
