"""kafka-python's three clients, set up from the settings, and its errors as ours."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError, KafkaTimeoutError

from clustermend_worker import tls
from clustermend_worker.broker import workarounds
from clustermend_worker.problems import Unavailable, UserError
from clustermend_worker.settings import Settings

REQUEST_SECONDS = 10
DELIVERY_SECONDS = 15
LARGEST_RECORD = 64 << 20

_CONNECT_SECONDS = 5
# A broker hangs up after it refuses a login, and the client then often drops the refusal unread.
_TURNED_AWAY = ("socket disconnected", "Sasl")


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
        linger_ms=1000,
        batch_size=256 << 10,
        max_request_size=LARGEST_RECORD,
        max_block_ms=_CONNECT_SECONDS * 1000,
        delivery_timeout_ms=DELIVERY_SECONDS * 1000,
        allow_auto_create_topics=False,
        metrics_enabled=False,
    )


def open_consumer(settings: Settings, group: str | None = None) -> Any:
    """A consumer that commits only when told to."""
    workarounds.tolerate_any_header_name()
    consumer = _open(
        KafkaConsumer,
        settings,
        group_id=group,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        session_timeout_ms=settings.kafka_session_timeout_ms,
        heartbeat_interval_ms=settings.kafka_heartbeat_interval_ms,
        fetch_max_wait_ms=100,  # Apache Kafka answers as soon as it has a record; Tansu waits.
        fetch_max_bytes=8 << 20,
        allow_auto_create_topics=False,
        metrics_enabled=False,
    )
    workarounds.finish_every_join(consumer)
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
            cause += f"; the broker may have refused the login: check {_login(settings)}"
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
    shared = {
        "bootstrap_servers": _servers(settings),
        "client_id": f"clustermend-{settings.collection}",
        "bootstrap_timeout_ms": _CONNECT_SECONDS * 1000,
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        "reconnect_backoff_max_ms": 1000,
        "metadata_max_age_ms": 10_000,
        **_security(settings),
    }
    networks = []

    def network(**config: Any) -> Any:
        networks.append(kind.DEFAULT_CONFIG["kafka_client"](**config))
        return networks[-1]

    with talking_to_kafka(settings):
        try:
            return kind(**shared | options, kafka_client=network)
        except BaseException:
            for left in networks:  # A constructor that fails leaves its network thread running.
                discard(left)
            raise


def _servers(settings: Settings) -> list[str]:
    servers = [entry.strip() for entry in settings.kafka_bootstrap_servers.split(",")]
    for server in servers:
        _, colon, port = server.rpartition("]")[2].rpartition(":")
        if not server or (colon and not (port.isdecimal() and int(port) < 65536)):
            raise UserError(f"kafka_bootstrap_servers must list host:port, but has {server!r}")
    return servers


def _security(settings: Settings) -> dict[str, Any]:
    protocol = settings.kafka_security_protocol
    options: dict[str, Any] = {"security_protocol": protocol}
    if context := tls.context(settings, "kafka", protocol.endswith("SSL")):
        options |= {"ssl_context": context, "ssl_check_hostname": settings.kafka_tls_verify}
    if protocol.startswith("SASL"):
        password = settings.secret("kafka_sasl_password")
        if settings.kafka_sasl_username is None or password is None:
            raise UserError(f"{protocol} needs kafka_sasl_username and kafka_sasl_password")
        options |= {
            "sasl_mechanism": settings.kafka_sasl_mechanism,
            "sasl_plain_username": settings.kafka_sasl_username,
            "sasl_plain_password": _Hidden(password),
        }
    return options


def _login(settings: Settings) -> str:
    """The settings that decide whether the broker lets us in."""
    if settings.kafka_security_protocol.startswith("SASL"):
        return "kafka_sasl_username, kafka_sasl_password and kafka_sasl_mechanism"
    return "kafka_security_protocol"


class _Hidden(str):
    """The client logs its configuration at debug level, which an embedding program may turn on."""

    def __repr__(self) -> str:
        return "'**********'"
