"""What every request passes: the checks against other sites' pages, and the headers and metrics.

A page of another site can make a browser send us requests, with the user's cookie or from the
user's own loopback. It cannot hide its `Origin`, nor send JSON without asking first. If it gets its
own name to resolve to loopback, that name is in `Host`.
"""

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from clustermend_worker.clock import Clock
from clustermend_worker.settings import Settings, listed
from clustermend_worker.web.addresses import is_loopback, name_in
from clustermend_worker.web.answering import Refused, as_problem
from clustermend_worker.web.metrics import WebMetrics

PROBES = "/healthz", "/readyz", "/metrics"

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Gate:
    def __init__(
        self, app: ASGIApp, settings: Settings, metrics: WebMetrics, clock: Clock, has_logins: bool
    ) -> None:
        self._app, self._metrics, self._clock, self._has_logins = app, metrics, clock, has_logins
        self._names = {name_in(host) for host in listed(settings.api_public_hosts)}
        self._reconcilers = listed(settings.api_reconcile_origins)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        # Routes see the path as it was sent, so that an id may hold a slash.
        scope["path"] = scope["raw_path"].decode("latin-1")
        asked, started = Headers(scope=scope), self._clock.monotonic()
        is_shared = (
            scope["path"].startswith("/reconcile") and asked.get("origin") in self._reconcilers
        )

        async def send_on(message: Message) -> None:
            if message["type"] == "http.response.start":
                (headers := MutableHeaders(scope=message)).update(_HEADERS)
                headers.setdefault("Cache-Control", "no-store")
                if is_shared:
                    headers["Access-Control-Allow-Origin"] = asked["origin"]
                    headers["Access-Control-Allow-Headers"] = "Authorization, X-Requested-With"
                if message["status"] == 401:
                    headers["WWW-Authenticate"] = "Bearer"
                route = getattr(scope.get("route"), "path", "other")
                self._metrics.requests.labels(route, message["status"]).inc()
                self._metrics.duration.labels(route).observe(self._clock.monotonic() - started)
            await send(message)

        if refused := self._wrong_host(scope, asked) or (
            not is_shared and self._foreign(scope, asked)
        ):
            return await as_problem(refused)(scope, receive, send_on)
        return await self._app(scope, receive, send_on)

    def _wrong_host(self, scope: Scope, asked: Headers) -> Refused | None:
        if is_loopback(name := name_in(asked.get("host", ""))) or name in self._names - {""}:
            return None
        if self._has_logins and (not self._names or scope["path"] in PROBES):
            return None
        detail = "this server does not go by that Host: use 127.0.0.1, or see api_public_hosts"
        return Refused(403, "wrong_host", detail)

    def _foreign(self, scope: Scope, asked: Headers) -> Refused | None:
        origin, site = asked.get("origin"), asked.get("sec-fetch-site")
        is_for_programs = scope["path"].startswith(("/api/", "/reconcile", *PROBES))
        is_link = scope["method"] == "GET" and asked.get("sec-fetch-dest") == "document"
        is_ours = site in (None, "same-origin", "none") or (is_link and not is_for_programs)
        if origin is not None:
            authority = origin.partition("://")[2]
            is_public = name_in(authority) in self._names - {""}  # A proxy may change the Host.
            is_ours = is_ours and (authority == asked.get("host") or is_public)
        return (
            None if is_ours else Refused(403, "other_site", "another site's page may not use this")
        )
