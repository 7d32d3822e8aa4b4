"""One connection to the Redis primary that holds a collection.

All of a collection's keys are in one slot, so Sentinel and Cluster matter only for finding that
primary. After any failure the connection is dropped and the primary is looked up afresh.

This uses redis-py's connection, not its client, for two reasons: the client may silently send a
timed-out command again, and WAIT and WAITAOF cover only writes made on the same connection.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias
from urllib.parse import urlsplit

import hiredis
import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.crc import key_slot
from redis.exceptions import AuthenticationError, MovedError, NoPermissionError, ResponseError
from redis.retry import Retry

from clustermend_worker import tls
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.settings import Settings
from clustermend_worker.store import sentinel
from clustermend_worker.store.keys import Keys

Command: TypeAlias = Sequence[Any]
Address: TypeAlias = tuple[str, int]

_SCAN_COUNT = 1000  # Entries per step of a scan: few enough not to hold up other clients.


class Redis:
    """A connection that sends commands and returns raw RESP2 replies.

    It connects on first use, and must not be shared between threads.

    Attributes:
        connection_count: how many times it has connected.
        promotable_replicas: how many replicas Sentinel or Cluster could promote to primary, as of
            the last time that it connected.
    """

    def __init__(self, settings: Settings, timeout: float = 30) -> None:
        self.settings = settings
        self.keys = Keys(settings.collection)
        self.connection_count = 0
        self.promotable_replicas = 0
        self._timeout = timeout
        self._read_options()
        self._connection: Any = None
        self._cluster_nodes: list[Address] = []
        self._is_kvrocks: bool | None = None

    def __enter__(self) -> "Redis":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect. The next command looks up the primary and connects again."""
        if self._connection is not None:
            self._connection.disconnect()
            self._connection = self._is_kvrocks = None

    def close_if_dropped(self) -> None:
        """Close the connection if the server has hung up since it was last used."""
        with suppress(redis.RedisError, OSError):
            if self._connection is None or not self._connection.can_read():
                return
        self.close()

    def ping(self) -> None:
        """Check that the primary answers. A failure raises as it does for any other command."""
        self.call("PING")

    def call(self, *command: Any) -> Any:
        """Run one command and return its reply."""
        return self.pipeline([command])[0]

    def call_if_allowed(self, *command: Any) -> Any:
        """Run one command and return its reply, or None if the server answers with an error.

        Managed servers refuse CONFIG, for example.
        """
        reply = self.pipeline([command], tolerate=ResponseError)[0]
        return None if isinstance(reply, ResponseError) else reply

    def pipeline(self, commands: Sequence[Command], tolerate: Any = ()) -> list[Any]:
        """Run commands in one round trip and return their replies.

        An error of a class in `tolerate` is returned as that command's reply. Any other closes the
        connection, and raises UserError if the login or the ACL is at fault, or else Unavailable.
        """
        try:
            if self._connection is None:
                self._read_options()
                self._connection = self._find_primary()
                self.connection_count += 1
            return _round_trip(self._connection, commands, tolerate)
        except (AuthenticationError, NoPermissionError) as error:
            self.close()
            raise UserError(
                f"Redis at {self.location} refused: {error} "
                "(check redis_username, redis_password and the user's ACL)"
            ) from None
        except (redis.RedisError, OSError) as error:
            self.close()
            raise Unavailable("redis", f"{tls.explain('redis', error)} ({self.location})") from None
        except BaseException:
            self.close()  # Replies may be left unread.
            raise

    def atomically(self, *commands: Command) -> list[Any]:
        """Run commands in MULTI/EXEC and return their replies. The first error is raised."""
        replies: list[Any] = self.pipeline([["MULTI"], *commands, ["EXEC"]])[-1]
        return replies

    def scan(self, key: str, verb: str = "HSCAN") -> Iterator[tuple[bytes, bytes]]:
        """Yield a hash's fields and values, or with ZSCAN a sorted set's members and scores.

        The key is read in short steps, so an entry may come twice.
        """
        cursor = b"0"
        while True:
            cursor, flat = self.call(verb, key, cursor, "COUNT", _SCAN_COUNT)
            yield from zip(flat[::2], flat[1::2], strict=True)
            if cursor == b"0":
                return

    def info(self, *sections: str) -> dict[str, str]:
        """Return the fields of the server's INFO, or an empty dict if it refuses."""
        lines = (
            (self.call_if_allowed("INFO", *sections) or b"").decode(errors="replace").splitlines()
        )
        return {name: value for name, _, value in (line.partition(":") for line in lines)}

    @property
    def is_kvrocks(self) -> bool:
        """Whether the server is Apache Kvrocks, a disk-based store with Redis's protocol."""
        if self._is_kvrocks is None:
            self._is_kvrocks = "kvrocks_version" in self.info("server")
        return self._is_kvrocks

    @property
    def is_connected(self) -> bool:
        """Whether a connection is open. The server may have hung up since it was last used."""
        return self._connection is not None

    @property
    def location(self) -> str:
        """The configured address, without credentials, for use in messages."""
        if self.settings.redis_sentinels:
            return f"{self.settings.redis_sentinel_master} via {self.settings.redis_sentinels}"
        return str(self._options.get("path") or "{host}:{port}".format(**self._options))

    def _read_options(self) -> None:
        """Read the options. Each new connection does so, as the password file may have changed."""
        self._options = _connection_options(self.settings, self._timeout)
        self._factory = self._options.pop("connection_class", redis.Connection)

    def _find_primary(self) -> Any:
        """Connect through the Sentinels, or else the configured address or a known Cluster node."""
        if self.settings.redis_sentinels:
            return self._open(self._ask_sentinels(self.settings.redis_sentinels))
        # None stands for the configured address. Only the last address's failure is raised.
        *others, last = [None, *self._cluster_nodes]
        for address in others:
            with suppress(redis.ConnectionError, redis.TimeoutError):
                return self._connect_to_slot_owner(address)
        return self._connect_to_slot_owner(last)

    def _connect_to_slot_owner(self, address: Address | None) -> Any:
        """Connect to an address, and follow a Cluster redirect to the node that has our slot."""
        connection = self._open(address)
        try:
            # A server that is not in a Cluster refuses the first command. The second draws a MOVED
            # error from a node that lacks our slot.
            questions = [["CLUSTER", "SLOTS"], ["EXISTS", self.keys.head]]
            slots, answer = _round_trip(connection, questions, ResponseError)
        except BaseException:
            connection.disconnect()
            raise
        if isinstance(slots, list):
            nodes = {
                (node[0].decode(), node[1]) for entry in slots for node in entry[2:] if node[0]
            }
            self._cluster_nodes = sorted(nodes)
            slot = key_slot(self.keys.head.encode())
            # An entry is a range of slots, its primary, and the replicas that have not failed.
            self.promotable_replicas = sum(
                len(entry[3:]) for entry in slots if entry[0] <= slot <= entry[1]
            )
        if isinstance(answer, MovedError):
            connection.disconnect()
            return self._open((answer.host or connection.host, answer.port))
        return connection

    def _ask_sentinels(self, sentinels: str) -> Address:
        """Return the primary's address, from the first Sentinel that names a usable primary."""
        name = self.settings.redis_sentinel_master
        options = self._options | {
            "username": None,
            "password": self.settings.secret("redis_sentinel_password"),
            "db": 0,
            "socket_timeout": self._options["socket_connect_timeout"],
        }
        causes = []
        for host, port in [_parse_sentinel_address(entry) for entry in sentinels.split(",")]:
            connection = self._factory(**options | {"host": host, "port": port})
            try:
                replies = _round_trip(connection, sentinel.discovery_commands(name), ResponseError)
                answer = sentinel.parse_replies(replies)
                if isinstance(answer, sentinel.Primary):
                    self.promotable_replicas = answer.promotable_replicas
                    return answer.host, answer.port
                causes.append(f"{host}:{port} {answer}")
            except AuthenticationError:
                causes.append(f"{host}:{port} refused the login; check redis_sentinel_password")
            except (redis.RedisError, OSError) as error:
                causes.append(f"{host}:{port}: {error}")
            finally:
                connection.disconnect()
        raise redis.ConnectionError(f"no Sentinel names a primary: {'; '.join(causes)}")

    def _open(self, address: Address | None) -> Any:
        host_and_port = {} if address is None else {"host": address[0], "port": address[1]}
        connection = self._factory(**self._options | host_and_port)
        connection.connect()
        return connection


def _round_trip(connection: Any, commands: Sequence[Command], tolerate: Any) -> list[Any]:
    """Send commands and read their replies. An error of a tolerated class becomes the reply."""
    # redis-py's own packing looks at each argument in Python, and a commit has thousands.
    packed = b"".join([hiredis.pack_command(tuple(command)) for command in commands])
    connection.send_packed_command([packed], check_health=False)
    replies = []
    for command in commands:
        try:
            replies.append(reply := connection.read_response())
            if command[0] == "EXEC":  # Errors inside MULTI come as parts of EXEC's reply.
                for error in (part for part in reply if isinstance(part, ResponseError)):
                    raise error
        except tolerate as error:
            replies.append(error)
    return replies


def _connection_options(settings: Settings, timeout: float) -> dict[str, Any]:
    """Return redis-py's connection options. What the URL says overrides the other settings."""
    from_url = _parse_url(settings.redis_url.get_secret_value())
    options = {
        "username": settings.redis_username,
        "password": settings.secret("redis_password"),
        "socket_timeout": timeout,
        "socket_connect_timeout": min(timeout, 5),
    }
    if "path" not in from_url:
        options |= {"host": "localhost", "port": 6379}
    if tls.context(settings, "redis", from_url.get("connection_class") is redis.SSLConnection):
        options |= {
            "ssl_ca_certs": settings.file("redis_ca_file"),
            "ssl_certfile": settings.file("redis_cert_file"),
            "ssl_keyfile": settings.file("redis_key_file"),
            "ssl_cert_reqs": "required" if settings.redis_tls_verify else "none",
            "ssl_check_hostname": settings.redis_tls_verify,
        }
    fixed = {"protocol": 2, "decode_responses": False, "retry": Retry(NoBackoff(), 0)}
    return options | from_url | fixed


def _parse_url(url: str) -> dict[str, Any]:
    """Return the connection options in a Redis URL. Raises UserError if the URL is malformed."""
    with suppress(ValueError, TypeError):
        options: dict[str, Any] = dict(parse_url(url))  # type: ignore[no-untyped-call]
        rest = {name: value for name, value in options.items() if name != "connection_class"}
        options.get("connection_class", redis.Connection)(**rest)  # Raises on an unknown option.
        # A bare / ? or # cuts a password short, and its start would be shown as the address.
        if "path" in options or url.count("@") == urlsplit(url).netloc.count("@"):
            return options
    raise UserError(
        "redis_url must look like redis://host:6379/0, rediss://host:6379/0 or unix:///path, "
        "with any special character in the password percent-encoded"
    )


def _parse_sentinel_address(entry: str) -> Address:
    host, _, port = entry.strip().rpartition(":")
    if not host or not port.isdigit():
        raise UserError(f"redis_sentinels must be a list of host:port, but has {entry!r}")
    return host.strip("[]"), int(port)
