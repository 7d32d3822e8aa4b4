"""Redis and Valkey."""

import shutil
import socket

from clustermend_worker.children import LOOPBACK, Child
from clustermend_worker.embedded import valkey_program
from tests.servers.server import Missing, Server

DURABLE = {"appendonly": "yes", "appendfsync": "always", "save": '""'}


class RedisServer(Server):
    """One server.

    Args:
        flavour: "redis" for the `redis-server` on the PATH, "valkey" for the embedded one, or None
            for the first of those that is here.
        options: more of redis.conf, such as {"maxmemory": "8mb"}. A list repeats its directive.
            With {"port": 0, "tls-port": server.port} it speaks only TLS.
        sentinel: run as a Sentinel; `options` then has "sentinel": ["monitor ...", ...].

    The configuration file is written at the first start, so `options` may be changed until then.
    """

    def __init__(self, flavour=None, options=None, *, sentinel=False, folder=None, port=None):
        installed = shutil.which("redis-server")
        self.flavour = flavour or ("redis" if installed else "valkey")
        self.program = {"redis": lambda: installed, "valkey": valkey_program}[self.flavour]()
        if not self.program:
            raise Missing("redis-server is not on the PATH")
        super().__init__(folder, port)
        self.sentinel = sentinel
        self.options = {"bind": LOOPBACK, "port": self.port} | ({} if sentinel else DURABLE)
        self.options |= options or {}
        self.address = f"{LOOPBACK}:{self.port}"
        self.url = f"redis://{self.address}/0"

    def _spawn(self):
        config = self.folder / "redis.conf"
        if self.child is None:  # Later, the file has what a failover wrote into it.
            config.write_text(
                "".join(
                    f"{name} {value}\n"
                    for name, values in self.options.items()
                    for value in (values if isinstance(values, list) else [values])
                )
            )
        command = [self.program, config, *["--sentinel"] * self.sentinel]
        return Child(self.flavour, command, log=self.log, cwd=self.folder)

    def _answers(self):
        try:
            with socket.create_connection((LOOPBACK, self.port), timeout=2) as connection:
                if str(self.options["port"]) == "0":
                    return True
                connection.sendall(b"PING\r\n")
                reply = connection.recv(200)
        except OSError:
            return False
        return bool(reply) and not reply.startswith(b"-LOADING")
