"""/metrics, /healthz and /readyz."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer

from prometheus_client.exposition import choose_encoder

from clustermend_worker.errors import UserError
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.service.monitor import Monitor
from clustermend_worker.settings import Settings

_TEXT = "text/plain; charset=utf-8"


def serve(settings: Settings, metrics: Metrics, monitor: Monitor) -> ThreadingHTTPServer:
    """Start answering, on threads that end with the process."""

    def answer(route: str, accept: str) -> tuple[int, str, bytes]:
        if route == "/metrics":
            monitor.refresh()
            encode, kind = choose_encoder(accept)
            return 200, kind, encode(metrics.registry)
        if route == "/healthz":
            problems = ["the loop is stuck"] * monitor.stuck()
        elif route == "/readyz":
            problems = monitor.problems()
        else:
            return 404, _TEXT, b"the routes are /metrics, /healthz and /readyz\n"
        return 503 if problems else 200, _TEXT, "\n".join([*(problems or ["ok"]), ""]).encode()

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            self.wfile.write(self.do_HEAD())

        def do_HEAD(self) -> bytes:
            status, kind, body = answer(self.path.partition("?")[0], self.headers.get("Accept", ""))
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return body

        def log_message(self, format: str, *args: object) -> None:
            """Probes would drown the log."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.http_host else socket.AF_INET
        server_bind = TCPServer.server_bind  # HTTPServer's own waits for a name look-up.

        def handle_error(self, request: object, client_address: object) -> None:
            """A caller that hangs up is not our failure."""

    try:
        server = Server((settings.http_host, settings.http_port), Handler)
    except OSError as error:
        raise UserError(
            f"cannot listen on {settings.http_host}:{settings.http_port}: {error.strerror}; "
            "choose another with --http-host and --http-port"
        ) from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server
