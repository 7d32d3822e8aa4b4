"""Redis and Valkey."""

import shutil
import socket

import redis

from clustermend_worker.sandbox.children import LOOPBACK, Child
from clustermend_worker.sandbox.embedded import valkey_program
from tests.servers.server import Missing, Server

DURABLE = {"appendonly": "yes", "appendfsync": "always", "save": '""'}


class RedisServer(Server):
    """One Redis or Valkey server.

    Args:
        flavour: "redis" for the `redis-server` on the PATH, "valkey" for the `valkey-server` there
            or else the embedded one, or None for the first of those that is here.
        options: more of redis.conf, such as {"maxmemory": "8mb"}. A list repeats its directive.
        sentinel: run as a Sentinel; `options` then has "sentinel": ["monitor ...", ...].
        tls: an Identity. It then speaks only TLS, and asks clients for a certificate.

    The configuration file is written at the first start, so `options` may be changed until then.
    """

    def __init__(
        self, flavour=None, options=None, *, sentinel=False, tls=None, folder=None, port=None
    ):
        self.flavour = flavour or ("redis" if shutil.which("redis-server") else "valkey")
        self.program = shutil.which(f"{self.flavour}-server")
        if not self.program and self.flavour == "valkey":
            self.program = valkey_program()
        if not self.program:
            raise Missing(f"{self.flavour}-server is not on the PATH")
        super().__init__(folder, port)
        self.sentinel = sentinel
        self.options = {"bind": LOOPBACK, "port": self.port} | ({} if sentinel else DURABLE)
        self.tls = tls
        if tls:
            self.options |= {"port": 0, "tls-port": self.port, "tls-ca-cert-file": tls.ca}
            self.options |= {"tls-cert-file": tls.cert, "tls-key-file": tls.key}
            self.options |= {"tls-replication": "yes", "tls-cluster": "yes"}
        self.options |= options or {}
        self.address = f"{LOOPBACK}:{self.port}"
        self.url = f"{'rediss' if tls else 'redis'}://{self.address}/0"

    def ask(self, *command):
        """Send one command as the default user, and return the raw reply."""
        kind, options = redis.Connection, {"password": self.options.get("requirepass")}
        if self.tls:
            kind = redis.SSLConnection
            options |= {"ssl_certfile": self.tls.cert, "ssl_keyfile": self.tls.key}
            options |= {"ssl_ca_certs": self.tls.ca}
        connection = kind(
            host=LOOPBACK, port=self.port, decode_responses=True, protocol=2, **options
        )
        try:
            connection.send_command(*map(str, command))
            return connection.read_response()
        finally:
            connection.disconnect()

    def back_up(self, file):
        """Write a snapshot to a file."""
        self.ask("SAVE")
        shutil.copy(self.folder / "dump.rdb", file)

    def restore(self, file):
        """Restore a snapshot as the manual says: as the base of a new append-only file."""
        self.kill()
        shutil.rmtree(folder := self.folder / "appendonlydir")
        folder.mkdir()
        shutil.copy(file, folder / "backup.rdb")
        (folder / "appendonly.aof.manifest").write_text("file backup.rdb seq 1 type b\n")
        self.start()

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

    def _is_ready(self):
        try:
            with socket.create_connection((LOOPBACK, self.port), timeout=2) as connection:
                if str(self.options["port"]) == "0":
                    return True
                connection.sendall(b"PING\r\n")
                reply = connection.recv(200)
        except OSError:
            return False
        return bool(reply) and not reply.startswith(b"-LOADING")
