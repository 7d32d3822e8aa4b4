"""The application: which address leads where."""

from collections.abc import Awaitable, Callable
from functools import partial
from hashlib import blake2b
from importlib.resources import files

import anyio
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from clustermend_worker.clock import Clock
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.web import reconciling
from clustermend_worker.web.answering import Refused, as_json, as_problem
from clustermend_worker.web.backend import Backend
from clustermend_worker.web.gate import Gate
from clustermend_worker.web.limits import REPORT_COST, USUAL_RATE, Buckets, body_of
from clustermend_worker.web.logins import Logins, require
from clustermend_worker.web.metrics import WebMetrics
from clustermend_worker.web.openapi import description
from clustermend_worker.web.operations import Call, Operation
from clustermend_worker.web.routes import OPERATIONS, PREFIX

_PAGES = "/", "/search", "/activity", "/overview", "/clusters/{id}", "/items/{id}"
_MEDIA = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_JSON = "application/json", "application/cloudevents+json", "application/cloudevents-batch+json"
_THREADS = 64  # For reading, and as many again for what waits for Kafka.


def make_app(backend: Backend, logins: Logins, clock: Clock) -> ASGIApp:
    metrics, dispatcher, described = (
        WebMetrics(),
        _Dispatcher(backend, logins, clock),
        description(),
    )

    def scrape(request: Request) -> Response:
        if {"forwarded", "x-forwarded-for"} & {*request.headers}:  # It has come from outside.
            logins.session(request)
        encode, kind = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(metrics.registry), headers={"Content-Type": kind})

    def ready(_: Request) -> Response:
        try:
            with backend.redis() as redis:
                redis.call("PING")
        except (Unavailable, UserError):
            return PlainTextResponse("Redis is unavailable\n", 503)
        return PlainTextResponse("ok\n")

    async def alive(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    routes = [
        Route("/healthz", alive),
        Route("/readyz", ready),
        Route("/metrics", scrape),
        Route(f"{PREFIX}/openapi.json", lambda _: as_json(described)),
        *dispatcher.routes(PREFIX, OPERATIONS),
        *dispatcher.routes("", reconciling.routes),
        Route("/reconcile{rest:path}", lambda _: Response(status_code=204), methods=["OPTIONS"]),
        *_console(),
    ]
    handlers = {HTTPException: _no_route, Refused: lambda _, error: as_problem(error)}
    app = Starlette(routes=routes, exception_handlers=handlers)
    app.router.redirect_slashes = False
    return Gate(app, backend.settings, metrics, clock, logins.are_needed)


class _Dispatcher:
    """From a request to its operation: the login, the limits, and a thread to run on."""

    def __init__(self, backend: Backend, logins: Logins, clock: Clock) -> None:
        self._backend, self._logins = backend, logins
        rate = backend.settings.api_rate_limit or (USUAL_RATE if logins.are_needed else None)
        self._buckets = Buckets(rate, clock.monotonic)
        self._threads = {is_slow: anyio.CapacityLimiter(_THREADS) for is_slow in (False, True)}

    def routes(self, prefix: str, operations: list[Operation]) -> list[Route]:
        by_path: dict[str, dict[str, Operation]] = {}
        for operation in operations:
            by_path.setdefault(prefix + operation.path, {})[operation.method] = operation
        return [
            Route(path, partial(self._answer, some), methods=[*some])
            for path, some in by_path.items()
        ]

    async def _answer(self, by_method: dict[str, Operation], request: Request) -> Response:
        operation = by_method.get(request.method) or by_method["GET"]  # which serves HEAD too
        try:
            work = partial(self._run, operation, request, await body_of(request))
            return await anyio.to_thread.run_sync(work, limiter=self._threads[operation.is_slow])
        except ClientDisconnect:
            return Response(status_code=400)
        except Exception as error:
            return as_problem(error)

    def _run(self, operation: Operation, request: Request, content: bytes) -> Response:
        is_api = operation not in reconciling.routes
        try:
            session = self._logins.session(request, in_query=not is_api)
        except Refused as refused:
            if refused.code != "no_login":
                self._buckets.spend((request.client and request.client.host,), REPORT_COST)
            raise
        (spend := partial(self._buckets.spend, session.actor))()
        require(session, operation.role)
        kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if operation.body and kind not in _JSON:
            raise Refused(415, "not_json", "send the body with Content-Type: application/json")
        with self._backend.redis() as redis:
            call = Call(request, content, session, self._backend, redis, spend, self._logins.cookie)
            return operation.run(call)


def _no_route(request: Request, error: HTTPException) -> Response:
    detail = f"no route takes this; {PREFIX}/openapi.json lists them"
    return as_problem(Refused(error.status_code, "no_route", detail, error.headers))


def _console() -> list[Route]:
    """Its files hold no data, so they need no login."""

    def serving(content: bytes, kind: str) -> Callable[[Request], Awaitable[Response]]:
        headers = {"Cache-Control": "no-cache", "ETag": f'"{blake2b(content).hexdigest()[:16]}"'}

        async def serve(request: Request) -> Response:
            if request.headers.get("if-none-match") == headers["ETag"]:
                return Response(None, 304, headers)
            return Response(content, 200, headers, kind)

        return serve

    served = {
        file.name: serving(file.read_bytes(), _MEDIA[ending])
        for file in files(__package__).joinpath("console").iterdir()
        if (ending := file.name.rpartition(".")[2]) in _MEDIA
    }
    page = served.pop("index.html")
    return [
        *(Route(path, page) for path in _PAGES),
        *(Route(f"/static/{n}", s) for n, s in served.items()),
    ]
