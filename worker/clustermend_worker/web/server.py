"""The server's process: listening on a port, running uvicorn, and shutting down."""

import logging
import socket
from importlib.metadata import version
from types import FrameType

import uvicorn

from clustermend_worker.clock import Clock
from clustermend_worker.errors import UserError
from clustermend_worker.service.logs import configure_logging, event_log
from clustermend_worker.settings import Settings
from clustermend_worker.web.addresses import http_url
from clustermend_worker.web.app import make_app
from clustermend_worker.web.backend import Backend
from clustermend_worker.web.logins import Logins

log = event_log(__name__)

_MAX_CONNECTIONS = 1000  # Limits both the open connections and the backlog of the socket.


def run_server(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, then finish the requests in progress."""
    configure_logging(settings)
    logging.getLogger("uvicorn.error").setLevel(logging.WARNING)
    logins = Logins(settings)
    clock = Clock()
    backend = Backend(settings, clock)
    listener = _listen(settings.api_host, settings.api_port)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            # End the streams of changes, or uvicorn would wait for them before it exits.
            backend.stop.set()
            self.should_exit = True

    config = uvicorn.Config(
        make_app(backend, logins, clock),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # A URL may hold users' text, or a token.
        proxy_headers=False,
        server_header=False,
        limit_concurrency=_MAX_CONNECTIONS,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=max(int(settings.shutdown_seconds), 1),
    )
    port = listener.getsockname()[1]
    message = f"the console and the API are at {http_url(settings.api_host, port)}"
    log(logging.INFO, "serving", message, version=version("clustermend"), port=port)
    backend.start()
    try:
        Server(config).run([listener])
    finally:
        backend.close()
    log(logging.INFO, "stopped", "stopped")


def _listen(host: str, port: int) -> socket.socket:
    """Open the listening socket, or raise a UserError that says how to choose another address."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=_MAX_CONNECTIONS)
    except OSError as error:
        raise UserError(
            f"cannot listen on {host}:{port}: {error.strerror}; "
            "choose another with --api-host and --api-port"
        ) from None
    # Accepted connections inherit this option. Without it, Nagle's algorithm delays a response's
    # body by 40 ms after its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
