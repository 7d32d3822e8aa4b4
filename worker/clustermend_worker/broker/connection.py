"""Opening and closing kafka-python's admin client, producer and consumer, and handling its errors.

The public constants apply to the producer in `librdkafka` as well.
"""

import logging
import random
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError, KafkaTimeoutError

from clustermend_worker import tls
from clustermend_worker.broker import login, unpacking, workarounds
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.settings import Settings

REQUEST_SECONDS = 10
"""The timeout of one request to a broker."""
DELIVERY_SECONDS = 15
"""The timeout for delivering a record, including retries."""
MAX_REQUEST_BYTES = 64 << 20
"""A producer's own limit on size. It is high, so that the topic's limit is the one that counts."""
BATCH_BYTES = 256 << 10
"""The size up to which a producer gathers a partition's records into one record batch."""
LINGER_MS = 1000
"""How long a producer waits to fill a record batch. It adds no delay: a flush sends at once."""
CONNECTION_SETUP_SECONDS = 2
"""The timeout for setting up a connection. kafka-python doubles it for a broker that misses it."""
MAX_RECONNECT_BACKOFF_MS = 1000
"""The longest pause between reconnects, which bounds how late a client finds a broker back up."""
METADATA_MAX_AGE_MS = 10_000
"""How often metadata is refreshed, which bounds how late a client sees new partitions."""

# The timeout for bootstrapping from all addresses together, and for the admin client's requests.
_CONNECT_SECONDS = 5
# The timeout for bootstrapping from one of several addresses, before the next is tried.
_ONE_ADDRESS_SECONDS = 1.5
# Error texts that suggest a refused login. A broker hangs up after it refuses one, and the client
# then often drops the refusal unread.
_REFUSED_LOGIN_SIGNS = ("socket disconnected", "Sasl")

_answered_at: dict[str, float] = {}
"""When each bootstrap address last answered. After a failure, it is minus the time of the attempt.

Addresses are tried in descending order of this value, so the latest to fail comes last.
"""


def client_id(settings: Settings) -> str:
    """Return the name under which the brokers see this collection's clients."""
    return f"clustermend-{settings.collection}"


def open_admin(settings: Settings) -> Any:
    """Open kafka-python's admin client. `topics.Admin` wraps it."""
    admin = _open_client(KafkaAdminClient, settings, request_timeout_ms=_CONNECT_SECONDS * 1000)
    workarounds.ignore_permitted_operations(admin)
    return admin


def open_producer(settings: Settings) -> Any:
    """Open an idempotent producer that gathers records until it is flushed."""
    compression = None if settings.kafka_compression == "none" else settings.kafka_compression
    return _open_client(
        KafkaProducer,
        settings,
        acks=-1,
        enable_idempotence=True,
        compression_type=compression,
        linger_ms=LINGER_MS,
        batch_size=BATCH_BYTES,
        max_request_size=MAX_REQUEST_BYTES,
        max_block_ms=_CONNECT_SECONDS * 1000,
        delivery_timeout_ms=DELIVERY_SECONDS * 1000,
        allow_auto_create_topics=False,
        metrics_enabled=False,
    )


def open_consumer(settings: Settings, topic: str, **overrides: Any) -> Any:
    """Open a consumer that commits offsets only when it is told to.

    Args:
        topic: the topic that the caller will subscribe to or assign. Anybody may write to the
            feedback topic, so its consumers unpack record batches in bounded memory.
        overrides: options of kafka-python's that replace or add to the ones set here.
    """
    options = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "session_timeout_ms": settings.kafka_session_timeout_ms,
        "heartbeat_interval_ms": settings.kafka_heartbeat_interval_ms,
        # Apache Kafka answers a fetch as soon as it has a record, but Tansu waits this long.
        "fetch_max_wait_ms": 100,
        "fetch_max_bytes": 8 << 20,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
    }
    consumer = _open_client(KafkaConsumer, settings, **options | overrides)
    workarounds.finish_every_join(consumer)
    if topic == settings.topic("feedback"):
        unpacking.unpack_in_bounded_memory(consumer)
    return consumer


def close_quietly(client: Any) -> None:
    """Close a client, if there is one, without waiting for its pending work and without raising."""
    with suppress(Exception):
        if isinstance(client, KafkaProducer):
            workarounds.abandon_pending_records(client)
            client.close(timeout=1)
        elif isinstance(client, KafkaConsumer):
            client.close(autocommit=False, timeout_ms=2000)
        elif client is not None:
            client.close()


@contextmanager
def translating_errors(settings: Settings) -> Iterator[None]:
    """Turn a Kafka or socket error into Unavailable, whose `__cause__` is the original error."""
    started_at = time.monotonic()
    try:
        yield
    except (KafkaError, OSError) as error:
        failed_at, cause = _bootstrap_failures.latest
        # A timeout says nothing. The reason for a failure that was logged meanwhile says more.
        if failed_at < started_at or not isinstance(error, KafkaTimeoutError):
            cause = str(error) or type(error).__name__
        elif any(sign in cause for sign in _REFUSED_LOGIN_SIGNS):
            cause += (
                f"; the broker may have refused the login: check {login.what_to_check(settings)}"
            )
        cause = tls.explain("kafka", cause[:600])
        raise Unavailable("kafka", f"{cause} ({settings.kafka_bootstrap_servers})") from error


class _BootstrapFailures(logging.Handler):
    """A log handler that remembers when and why the latest bootstrap connection failed.

    kafka-python only logs the reason. What it raises is a plain timeout.
    """

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.latest = (0.0, "")

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Bootstrap connection to") and isinstance(record.args, tuple):
            cause = str(record.args[1])
            # The last attempt always ends in a timeout, which would hide the real cause.
            if "timed out" not in cause and "timeout" not in cause.lower():
                self.latest = time.monotonic(), cause


_bootstrap_failures = _BootstrapFailures()
logging.getLogger("kafka").addHandler(_bootstrap_failures)


def _open_client(client_class: Any, settings: Settings, **options: Any) -> Any:
    """Open a client with the shared options, trying each bootstrap address alone at first.

    Given all addresses at once, the client could spend its whole timeout on one frozen broker.
    """
    servers = bootstrap_servers(settings)
    options = {
        "client_id": client_id(settings),
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        "reconnect_backoff_ms": 250,  # This is long enough that a retry goes to another broker.
        "reconnect_backoff_max_ms": MAX_RECONNECT_BACKOFF_MS,
        "metadata_max_age_ms": METADATA_MAX_AGE_MS,
        **login.client_options(settings),
        **options,
    }
    with translating_errors(settings):
        if len(servers) > 1:
            best_first = sorted(servers, key=lambda s: (-_answered_at.get(s, 0), random.random()))
            for server in best_first:
                _answered_at[server] = -time.monotonic()  # It counts as failed until it answers.
                with suppress(KafkaTimeoutError):
                    client = _connect(client_class, [server], _ONE_ADDRESS_SECONDS, options)
                    _answered_at[server] = time.monotonic()
                    return client
        return _connect(client_class, servers, _CONNECT_SECONDS, options)


def _connect(client_class: Any, servers: list[str], timeout: float, options: dict[str, Any]) -> Any:
    """Construct a client that bootstraps from `servers` within `timeout` seconds."""
    network_clients = []

    def open_network_client(**config: Any) -> Any:
        config["socket_connection_setup_timeout_ms"] = CONNECTION_SETUP_SECONDS * 1000
        network_clients.append(client_class.DEFAULT_CONFIG["kafka_client"](**config))
        return network_clients[-1]

    try:
        return client_class(
            bootstrap_servers=servers,
            bootstrap_timeout_ms=timeout * 1000,
            kafka_client=open_network_client,
            **options,
        )
    except BaseException:
        # A constructor that fails leaves its network client's thread running.
        for network_client in network_clients:
            close_quietly(network_client)
        raise


def bootstrap_servers(settings: Settings) -> list[str]:
    """Return the addresses in `kafka_bootstrap_servers`. Raise UserError for a malformed one."""
    servers = [entry.strip() for entry in settings.kafka_bootstrap_servers.split(",")]
    for server in servers:
        after_ipv6_address = server.rpartition("]")[2]
        _, colon, port = after_ipv6_address.rpartition(":")
        if not server or (colon and not (port.isdecimal() and int(port) < 65536)):
            raise UserError(f"kafka_bootstrap_servers must list host:port, but has {server!r}")
    return servers
