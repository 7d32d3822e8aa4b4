"""The worker's HTTP server, which has /metrics, /healthz (liveness) and /readyz (readiness)."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer

from prometheus_client.exposition import choose_encoder

from clustermend_worker.errors import UserError
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.service.monitor import Monitor
from clustermend_worker.settings import Settings

_PLAIN_TEXT = "text/plain; charset=utf-8"


def start_http_server(
    settings: Settings, metrics: Metrics, monitor: Monitor
) -> ThreadingHTTPServer:
    """Start the server on daemon threads, which end with the process, and return it."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10  # In seconds. A silent client must not hold a thread for ever.

        def do_GET(self) -> None:
            self.wfile.write(self.do_HEAD())

        def do_HEAD(self) -> bytes:
            """Send the status and the headers, and return the body for `do_GET` to send."""
            route = self.path.partition("?")[0]
            accept = self.headers.get("Accept", "")
            status, content_type, body = _respond(route, accept, metrics, monitor)
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return body

        def log_message(self, format: str, *args: object) -> None:
            """Log nothing, because health checks and scrapes would flood the log."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.http_host else socket.AF_INET
        # HTTPServer's own `server_bind` looks up the host's name, which can delay start-up.
        server_bind = TCPServer.server_bind

        def handle_error(self, request: object, client_address: object) -> None:
            """Print nothing, because a client that hangs up is no failure of the worker's."""

    try:
        server = Server((settings.http_host, settings.http_port), Handler)
    except OSError as error:
        raise UserError(
            f"cannot listen on {settings.http_host}:{settings.http_port}: {error.strerror}; "
            "choose another with --http-host and --http-port"
        ) from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


def _respond(route: str, accept: str, metrics: Metrics, monitor: Monitor) -> tuple[int, str, bytes]:
    """Return the status, the content type and the body of the response to a request."""
    if route == "/metrics":
        monitor.refresh_gauges()
        encode, content_type = choose_encoder(accept)
        return 200, content_type, encode(metrics.registry)
    if route == "/healthz":
        problems = ["the loop is stuck"] if monitor.is_stuck() else []
    elif route == "/readyz":
        problems = monitor.problems()
    else:
        return 404, _PLAIN_TEXT, b"the routes are /metrics, /healthz and /readyz\n"
    if problems:
        return 503, _PLAIN_TEXT, "".join(f"{problem}\n" for problem in problems).encode()
    return 200, _PLAIN_TEXT, b"ok\n"
