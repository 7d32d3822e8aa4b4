"""kafka-python's three clients, set up from the settings, and its errors as ours."""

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
DELIVERY_SECONDS = 15
LARGEST_RECORD = 64 << 20
BATCH_BYTES, LINGER_MS = 256 << 10, 1000  # A flush sends at once.
FIRST_SETUP_SECONDS = 2  # kafka-python doubles this for a broker that misses it.
LONGEST_BACKOFF_MS, METADATA_AGE_MS = 1000, 10_000

_CONNECT_SECONDS = 5
_ONE_ADDRESS_SECONDS = 1.5
# A broker hangs up after it refuses a login, and the client then often drops the refusal unread.
_TURNED_AWAY = ("socket disconnected", "Sasl")

_answered: dict[str, float] = {}
"""When each bootstrap address last answered; negative if it failed since."""


def client_id(settings: Settings) -> str:
    return f"clustermend-{settings.collection}"


def open_admin(settings: Settings) -> Any:
    admin = _open(KafkaAdminClient, settings, request_timeout_ms=_CONNECT_SECONDS * 1000)
    workarounds.ignore_permitted_operations(admin)
    return admin


def open_producer(settings: Settings) -> Any:
    """An idempotent producer that sends when it is flushed."""
    compression = None if settings.kafka_compression == "none" else settings.kafka_compression
    return _open(
        KafkaProducer,
        settings,
        acks=-1,
        enable_idempotence=True,
        compression_type=compression,
        linger_ms=LINGER_MS,
        batch_size=BATCH_BYTES,
        max_request_size=LARGEST_RECORD,
        max_block_ms=_CONNECT_SECONDS * 1000,
        delivery_timeout_ms=DELIVERY_SECONDS * 1000,
        allow_auto_create_topics=False,
        metrics_enabled=False,
    )


def open_consumer(settings: Settings, topic: str, **changes: Any) -> Any:
    """A consumer for a topic, which commits only when told to. `changes` are client options."""
    options = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "session_timeout_ms": settings.kafka_session_timeout_ms,
        "heartbeat_interval_ms": settings.kafka_heartbeat_interval_ms,
        "fetch_max_wait_ms": 100,  # Apache Kafka answers as soon as it has a record; Tansu waits.
        "fetch_max_bytes": 8 << 20,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
    }
    consumer = _open(KafkaConsumer, settings, **options | changes)
    workarounds.finish_every_join(consumer)
    if topic == settings.topic("feedback"):
        unpacking.distrust_batches(consumer)
    return consumer


def discard(client: Any) -> None:
    """Close a client without waiting for what it has pending."""
    with suppress(Exception):
        if isinstance(client, KafkaProducer):
            workarounds.abandon_pending_records(client)
            client.close(timeout=1)
        elif isinstance(client, KafkaConsumer):
            client.close(autocommit=False, timeout_ms=2000)
        elif client is not None:
            client.close()


@contextmanager
def talking_to_kafka(settings: Settings) -> Iterator[None]:
    """Turn whatever the client raises into Unavailable."""
    began = time.monotonic()
    try:
        yield
    except (KafkaError, OSError) as error:
        when, cause = _complaints.last
        if when < began or not isinstance(error, KafkaTimeoutError):
            cause = str(error) or type(error).__name__
        elif any(sign in cause for sign in _TURNED_AWAY):
            cause += (
                f"; the broker may have refused the login: check {login.what_to_check(settings)}"
            )
        cause = tls.explain("kafka", cause[:600])
        raise Unavailable("kafka", f"{cause} ({settings.kafka_bootstrap_servers})") from error


class _Complaints(logging.Handler):
    """When and why the last connection failed. The client logs that, and raises a mere timeout."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.last = (0.0, "")

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Bootstrap connection to") and isinstance(record.args, tuple):
            cause = str(record.args[1])
            # The last attempt always ends in a timeout, which would hide the real cause.
            if "timed out" not in cause and "timeout" not in cause.lower():
                self.last = time.monotonic(), cause


_complaints = _Complaints()
logging.getLogger("kafka").addHandler(_complaints)


def _open(kind: Any, settings: Settings, **options: Any) -> Any:
    """The client would spend its whole deadline on one frozen address, so each is tried alone."""
    servers = bootstrap_servers(settings)
    options = {
        "client_id": client_id(settings),
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        "reconnect_backoff_ms": 250,  # Long enough that a retry goes to another broker.
        "reconnect_backoff_max_ms": LONGEST_BACKOFF_MS,
        "metadata_max_age_ms": METADATA_AGE_MS,
        **login.client_options(settings),
        **options,
    }
    with talking_to_kafka(settings):
        if len(servers) > 1:
            for server in sorted(servers, key=lambda s: (-_answered.get(s, 0), random.random())):
                _answered[server] = -time.monotonic()
                with suppress(KafkaTimeoutError):
                    client = _connect(kind, [server], _ONE_ADDRESS_SECONDS, options)
                    _answered[server] = time.monotonic()
                    return client
        return _connect(kind, servers, _CONNECT_SECONDS, options)


def _connect(kind: Any, servers: list[str], seconds: float, options: dict[str, Any]) -> Any:
    networks = []

    def network(**config: Any) -> Any:
        config["socket_connection_setup_timeout_ms"] = FIRST_SETUP_SECONDS * 1000
        networks.append(kind.DEFAULT_CONFIG["kafka_client"](**config))
        return networks[-1]

    try:
        return kind(
            bootstrap_servers=servers,
            bootstrap_timeout_ms=seconds * 1000,
            kafka_client=network,
            **options,
        )
    except BaseException:
        for left in networks:  # A constructor that fails leaves its network thread running.
            discard(left)
        raise


def bootstrap_servers(settings: Settings) -> list[str]:
    servers = [entry.strip() for entry in settings.kafka_bootstrap_servers.split(",")]
    for server in servers:
        _, colon, port = server.rpartition("]")[2].rpartition(":")
        if not server or (colon and not (port.isdecimal() and int(port) < 65536)):
            raise UserError(f"kafka_bootstrap_servers must list host:port, but has {server!r}")
    return servers
