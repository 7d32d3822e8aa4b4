"""The middleware that every request passes: cross-site checks, security headers and metrics.

A page of another site can make a browser send requests to this server, with the user's cookie or
from the user's own machine to loopback. Three facts let the server refuse those requests:

- The page cannot hide its `Origin`, which is checked here.
- The page cannot send a JSON content type without a CORS preflight, and `app` requires that type.
- If the page makes its own host name resolve to loopback (DNS rebinding), that name is in `Host`,
  which is checked here.
"""

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from clustermend_worker.clock import Clock
from clustermend_worker.settings import Settings, split_commas
from clustermend_worker.web.addresses import host_of, is_loopback
from clustermend_worker.web.metrics import WebMetrics
from clustermend_worker.web.responses import Refused, problem_response

_PROBE_PATHS = "/healthz", "/readyz", "/metrics"

_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_SECURITY_HEADERS = {
    "Content-Security-Policy": _CONTENT_SECURITY_POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Gate:
    """ASGI middleware that refuses unknown hosts and cross-site requests, and measures the rest."""

    def __init__(
        self, app: ASGIApp, settings: Settings, metrics: WebMetrics, clock: Clock, has_logins: bool
    ) -> None:
        self._app = app
        self._metrics = metrics
        self._clock = clock
        self._has_logins = has_logins
        self._public_hosts = {host_of(host) for host in split_commas(settings.api_public_hosts)}
        self._reconcile_origins = split_commas(settings.api_reconcile_origins)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        # Routes are matched against the path before it is decoded, so that an id may hold a slash.
        scope["path"] = scope["raw_path"].decode("latin-1")
        request_headers = Headers(scope=scope)
        started = self._clock.monotonic()
        # Only the reconciliation service is open to other sites, and only to the configured ones.
        allows_cors = (
            scope["path"].startswith("/reconcile")
            and request_headers.get("origin") in self._reconcile_origins
        )

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_SECURITY_HEADERS)
                headers.setdefault("Cache-Control", "no-store")
                if allows_cors:
                    headers["Access-Control-Allow-Origin"] = request_headers["origin"]
                    headers["Access-Control-Allow-Headers"] = "Authorization, X-Requested-With"
                if message["status"] == 401:
                    headers["WWW-Authenticate"] = "Bearer"
                route = getattr(scope.get("route"), "path", "other")
                self._metrics.requests.labels(route, message["status"]).inc()
                self._metrics.duration.labels(route).observe(self._clock.monotonic() - started)
            await send(message)

        app = self._app
        if not self._is_allowed_host(scope, request_headers):
            detail = "this Host is not allowed: use 127.0.0.1, or add it to api_public_hosts"
            app = problem_response(Refused(403, "wrong_host", detail))
        elif not allows_cors and not self._is_allowed_site(scope, request_headers):
            detail = "requests from another site's page are not allowed"
            app = problem_response(Refused(403, "other_site", detail))
        return await app(scope, receive, send_with_headers)

    def _is_allowed_host(self, scope: Scope, headers: Headers) -> bool:
        """Return whether the server may be reached under the name in the request's `Host`."""
        host = host_of(headers.get("host", ""))
        if is_loopback(host) or self._is_public_host(host):
            return True
        # With logins, any name is allowed unless public hosts are listed. Even then the probes
        # accept any name, because they are requested by the replica's own address.
        return self._has_logins and (not self._public_hosts or scope["path"] in _PROBE_PATHS)

    def _is_allowed_site(self, scope: Scope, headers: Headers) -> bool:
        """Return whether a request is from the console, from a program, or is a link to a page."""
        # Programs send no Sec-Fetch-Site, and "none" means that the user entered the address.
        is_cross_site = headers.get("sec-fetch-site") not in (None, "same-origin", "none")
        is_navigation = scope["method"] == "GET" and headers.get("sec-fetch-dest") == "document"
        is_for_programs = scope["path"].startswith(("/api/", "/reconcile", *_PROBE_PATHS))
        if is_cross_site and (is_for_programs or not is_navigation):
            return False
        origin = headers.get("origin")
        if origin is None:
            return True
        authority = origin.partition("://")[2]
        # A proxy may rewrite the Host, so an origin on one of the public hosts is allowed too.
        return authority == headers.get("host") or self._is_public_host(host_of(authority))

    def _is_public_host(self, host: str) -> bool:
        # `host_of` gives "" for anything malformed, and two malformed names must not match.
        return host != "" and host in self._public_hosts
