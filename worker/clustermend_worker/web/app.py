"""The ASGI application: its table of routes, and the steps between a route and its handler."""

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
from clustermend_worker.web import reconciliation
from clustermend_worker.web.backend import Backend
from clustermend_worker.web.gate import Gate
from clustermend_worker.web.limits import DEFAULT_RATE, FAILED_LOGIN_COST, RateLimiter, read_body
from clustermend_worker.web.logins import Logins, require_role
from clustermend_worker.web.metrics import WebMetrics
from clustermend_worker.web.openapi import openapi_document
from clustermend_worker.web.operations import Call, Operation
from clustermend_worker.web.responses import Refused, json_response, problem_response
from clustermend_worker.web.routes import OPERATIONS, PREFIX

# Each of these paths serves index.html, whose script draws the page that the path names.
_CONSOLE_PATHS = "/", "/search", "/activity", "/overview", "/clusters/{id}", "/items/{id}"
_MEDIA_TYPES = {
    "html": "text/html",
    "js": "text/javascript",
    "css": "text/css",
    "svg": "image/svg+xml",
}
_JSON_MEDIA_TYPES = (
    "application/json",
    "application/cloudevents+json",
    "application/cloudevents-batch+json",
)
# The size of each of two thread pools: one for reads, and one for requests that wait for Kafka.
# With a single pool, an outage of Kafka would use up the threads and block reads too.
_THREADS_PER_POOL = 64


def make_app(backend: Backend, logins: Logins, clock: Clock) -> ASGIApp:
    """Build the application: the probes, the API, the reconciliation service and the console."""
    metrics = WebMetrics()
    dispatcher = _Dispatcher(backend, logins, clock)
    openapi = openapi_document()

    def scrape(request: Request) -> Response:
        # A request that came through a proxy is from outside the deployment, so it needs a login.
        if "forwarded" in request.headers or "x-forwarded-for" in request.headers:
            logins.authenticate(request)
        encode, media_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(metrics.registry), headers={"Content-Type": media_type})

    def ready(_: Request) -> Response:
        try:
            with backend.redis() as redis:
                redis.ping()
        except (Unavailable, UserError):
            return PlainTextResponse("Redis is unavailable\n", 503)
        return PlainTextResponse("ok\n")

    async def alive(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    routes = [
        Route("/healthz", alive),
        Route("/readyz", ready),
        Route("/metrics", scrape),
        Route(f"{PREFIX}/openapi.json", lambda _: json_response(openapi)),
        *dispatcher.routes(PREFIX, OPERATIONS),
        *dispatcher.routes("", reconciliation.routes),
        # This answers CORS preflight requests. The gate adds the headers for allowed origins.
        Route("/reconcile{rest:path}", lambda _: Response(status_code=204), methods=["OPTIONS"]),
        *_console_routes(),
    ]
    handlers = {HTTPException: _no_route, Refused: lambda _, error: problem_response(error)}
    app = Starlette(routes=routes, exception_handlers=handlers)
    app.router.redirect_slashes = False
    return Gate(app, backend.settings, metrics, clock, logins.are_needed)


class _Dispatcher:
    """The runner of operations, which first checks each request's login, rate and content type."""

    def __init__(self, backend: Backend, logins: Logins, clock: Clock) -> None:
        self._backend = backend
        self._logins = logins
        rate = backend.settings.api_rate_limit or (DEFAULT_RATE if logins.are_needed else None)
        self._rate_limiter = RateLimiter(rate, clock.monotonic)
        self._read_threads = anyio.CapacityLimiter(_THREADS_PER_POOL)
        self._kafka_threads = anyio.CapacityLimiter(_THREADS_PER_POOL)

    def routes(self, prefix: str, operations: list[Operation]) -> list[Route]:
        """Return a route for each path, which serves all the operations on that path."""
        by_path: dict[str, dict[str, Operation]] = {}
        for operation in operations:
            by_path.setdefault(prefix + operation.path, {})[operation.method] = operation
        return [
            Route(path, partial(self._handle, by_method), methods=[*by_method])
            for path, by_method in by_path.items()
        ]

    async def _handle(self, by_method: dict[str, Operation], request: Request) -> Response:
        """Read the request's body, and run its operation on a thread, since handlers block."""
        # Starlette also routes HEAD here, and the GET operation serves it.
        operation = by_method.get(request.method) or by_method["GET"]
        threads = self._kafka_threads if operation.waits_for_kafka else self._read_threads
        try:
            work = partial(self._check_and_run, operation, request, await read_body(request))
            return await anyio.to_thread.run_sync(work, limiter=threads)
        except ClientDisconnect:
            return Response(status_code=400)
        except Exception as error:
            return problem_response(error)

    def _check_and_run(self, operation: Operation, request: Request, content: bytes) -> Response:
        try:
            session = self._logins.authenticate(
                request, allow_query_token=operation in reconciliation.routes
            )
        except Refused as refused:
            if refused.code != "no_login":
                # A failed login is charged to its address. The tuple keeps the address from
                # sharing a bucket with an actor of the same name.
                address = request.client and request.client.host
                self._rate_limiter.spend((address,), FAILED_LOGIN_COST)
            raise
        spend = partial(self._rate_limiter.spend, session.actor)
        spend(1)
        require_role(session, operation.role)
        media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if operation.body and media_type not in _JSON_MEDIA_TYPES:
            raise Refused(415, "not_json", "send the body with Content-Type: application/json")
        with self._backend.redis() as redis:
            cookie_name = self._logins.cookie_name
            call = Call(request, content, session, self._backend, redis, spend, cookie_name)
            return operation.run(call)


def _no_route(request: Request, error: HTTPException) -> Response:
    detail = f"no route matches this method and path; {PREFIX}/openapi.json lists the routes"
    return problem_response(Refused(error.status_code, "no_route", detail, error.headers))


def _console_routes() -> list[Route]:
    """Return the routes of the console's files. The files hold no data, so they need no login."""
    endpoints = {}
    for file in files(__package__).joinpath("console").iterdir():
        extension = file.name.rpartition(".")[2]
        if extension in _MEDIA_TYPES:
            endpoints[file.name] = _static_endpoint(file.read_bytes(), _MEDIA_TYPES[extension])
    index = endpoints.pop("index.html")
    return [
        *(Route(path, index) for path in _CONSOLE_PATHS),
        *(Route(f"/static/{name}", endpoint) for name, endpoint in endpoints.items()),
    ]


def _static_endpoint(content: bytes, media_type: str) -> Callable[[Request], Awaitable[Response]]:
    """Return an endpoint that serves fixed content, which browsers revalidate by its ETag."""
    headers = {"Cache-Control": "no-cache", "ETag": f'"{blake2b(content).hexdigest()[:16]}"'}

    async def serve(request: Request) -> Response:
        if request.headers.get("if-none-match") == headers["ETag"]:
            return Response(None, 304, headers)
        return Response(content, 200, headers, media_type)

    return serve
