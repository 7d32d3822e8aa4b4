"""The server as a process."""

import logging
import socket
from importlib.metadata import version
from types import FrameType

import uvicorn

from clustermend_worker.clock import Clock
from clustermend_worker.errors import UserError
from clustermend_worker.service.logs import configure_logging, event_log
from clustermend_worker.settings import Settings
from clustermend_worker.web.addresses import address_of
from clustermend_worker.web.app import make_app
from clustermend_worker.web.backend import Backend
from clustermend_worker.web.logins import Logins

log = event_log(__name__)

_CONNECTIONS = 1000


def run_server(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, then finish the requests at hand."""
    configure_logging(settings)
    logging.getLogger("uvicorn.error").setLevel(logging.WARNING)
    logins, clock = Logins(settings), Clock()
    backend, listener = Backend(settings, clock), _listen(settings.api_host, settings.api_port)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            backend.stop.set()  # This ends the streams, which would otherwise be waited for.
            self.should_exit = True

    config = uvicorn.Config(
        make_app(backend, logins, clock),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # An address may hold users' text, or a token.
        proxy_headers=False,
        server_header=False,
        limit_concurrency=_CONNECTIONS,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=max(int(settings.shutdown_seconds), 1),
    )
    url = address_of(settings.api_host, listener.getsockname()[1])
    facts = {"version": version("clustermend"), "port": listener.getsockname()[1]}
    log(logging.INFO, "serving", f"the console and the API are at {url}", **facts)
    backend.start()
    try:
        Server(config).run([listener])
    finally:
        backend.close()
    log(logging.INFO, "stopped", "stopped")


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=_CONNECTIONS)
    except OSError as error:
        raise UserError(
            f"cannot listen on {host}:{port}: {error.strerror}; "
            "choose another with --api-host and --api-port"
        ) from None
    # Its connections inherit this. Without it an answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
