"""The optional producer on librdkafka, which encodes and sends records in C, on its own threads."""

import logging
import ssl
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import errors

from clustermend_worker.broker import login
from clustermend_worker.broker.connection import (
    BATCH_BYTES,
    CONNECTION_SETUP_SECONDS,
    DELIVERY_SECONDS,
    LINGER_MS,
    MAX_RECONNECT_BACKOFF_MS,
    MAX_REQUEST_BYTES,
    METADATA_MAX_AGE_MS,
    REQUEST_SECONDS,
    bootstrap_servers,
    client_id,
)
from clustermend_worker.broker.producers import EndOffsets, Message, no_acknowledgement
from clustermend_worker.errors import UserError
from clustermend_worker.settings import Settings

# The lifetime that librdkafka is told for every OAuth token. It asks again before this is over, and
# `login`, which knows the real lifetime, then decides whether to fetch a new token.
_TOKEN_LIFETIME_SECONDS = 60


class LibrdkafkaProducer:
    """A `Producer` on the confluent-kafka package, for `kafka_publisher = librdkafka`."""

    def __init__(self, settings: Settings) -> None:
        try:
            import confluent_kafka
        except ImportError:
            raise UserError(
                "kafka_publisher = librdkafka needs the package confluent-kafka: "
                "pip install 'clustermend[librdkafka]'"
            ) from None
        self._exception_class = confluent_kafka.KafkaException
        # This list holds the latest error that concerns no record, such as a failed connection.
        # The callback must not refer to `self`, or the client would outlive `close`.
        client_errors: list[str] = []
        self._client_errors = client_errors

        def on_client_error(error: Any) -> None:
            if error.code() != confluent_kafka.KafkaError._ALL_BROKERS_DOWN:
                client_errors[:] = [error.str()]

        options = _producer_options(settings) | _security_options(settings)
        try:
            self._client: Any = confluent_kafka.Producer(options | {"error_cb": on_client_error})
        except self._exception_class as error:
            raise UserError(f"librdkafka refused its settings: {error.args[0].str()}") from None

    def send(self, messages: Iterable[Message]) -> EndOffsets:
        """Deliver the first message of each key, and only then all the others.

        The client may send a record batch before it learns that the previous batch failed. The
        broker refuses such a gap, but only in a partition where it already has a record from this
        producer. The first round gives it one in every partition that the second round uses.
        """
        first_of_key: dict[tuple[str, bytes | None], Message] = {}
        others = []
        for message in messages:
            key = message.topic, message.key
            if key in first_of_key:
                others.append(message)
            else:
                first_of_key[key] = message
        end_offsets = self._deliver(first_of_key.values())
        if others:
            end_offsets |= self._deliver(others)
        return end_offsets

    def close(self) -> None:
        """Drop the records that are not sent yet, and release the client."""
        # A fatal error, or a failure to get a token, would be raised again here.
        with suppress(Exception):
            self._client.purge(blocking=False)
            self._client.poll(0)
        del self._client

    def _deliver(self, messages: Iterable[Message]) -> EndOffsets:
        """Send messages, and wait until all are acknowledged. Raise the cause if any is not."""
        end_offsets: EndOffsets = {}
        failures: list[Any] = []  # The errors in delivery reports.
        raised: list[Any] = []  # The errors that the client's calls raised, such as fatal ones.
        self._client_errors.clear()

        def on_delivery(error: Any, record: Any) -> None:
            if error is None:
                # A partition's records are reported in order, so its last report has its end.
                end_offsets[record.topic(), record.partition()] = record.offset() + 1
            else:
                failures.append(error)

        produce = self._client.produce
        with self._collecting_errors(raised):
            for topic, value, key, headers in messages:
                produce(topic, value, key, on_delivery=on_delivery, headers=headers)

        # The flush goes in short steps, because records behind a failed one may never be reported.
        # It goes on after a fatal error, which may come before the report with the broker's reason.
        deadline = time.monotonic() + DELIVERY_SECONDS
        is_pending = True
        while is_pending and time.monotonic() < deadline and not any(map(_is_refusal, failures)):
            with self._collecting_errors(raised):
                is_pending = self._client.flush(0.1) > 0

        failures += raised
        if failures or is_pending:
            # The broker's first refusal is the cause. Other records shared its batch, or followed.
            raise self._to_exception(max(failures, key=_is_refusal, default=None))
        return end_offsets

    @contextmanager
    def _collecting_errors(self, collected: list[Any]) -> Iterator[None]:
        """Catch an exception of librdkafka's, and append its error to `collected`."""
        try:
            yield
        except (self._exception_class, SystemError) as error:
            # If a delivery report follows a fatal error, the client wraps that in a SystemError.
            original = error.__cause__ or error
            if not isinstance(original, self._exception_class):
                raise
            collected.append(original.args[0])

    def _to_exception(self, error: Any) -> Exception:
        """Convert librdkafka's error, or None for a timeout, to what a `Producer` must raise."""
        if error is not None and _is_refusal(error):
            # kafka-python has a class for each error code of the protocol.
            exception: Exception = errors.for_code(error.code())(error.str())
            return exception
        cause = no_acknowledgement(DELIVERY_SECONDS) if error is None else error.str()
        return OSError("; ".join([cause, *self._client_errors]))


def _is_refusal(error: Any) -> bool:
    """Return whether an error came from the broker. librdkafka's own errors have negative codes."""
    code: int = error.code()
    return code > 0


def _producer_options(settings: Settings) -> dict[str, Any]:
    """Return the options that make librdkafka behave like `connection.open_producer`'s client."""
    return {
        "bootstrap.servers": ",".join(bootstrap_servers(settings)),
        "client.id": client_id(settings),
        "logger": logging.getLogger("kafka.librdkafka"),
        "enable.idempotence": True,
        # Without these two, the client would go on after a record that is refused or expires.
        # Records need no timeout of their own, since `_deliver` has a deadline.
        "enable.gapless.guarantee": True,
        "message.timeout.ms": 0,
        "partitioner": "murmur2_random",  # This is the partitioner of Java's client.
        "compression.type": settings.kafka_compression,
        "linger.ms": LINGER_MS,
        "batch.size": BATCH_BYTES,
        "message.max.bytes": MAX_REQUEST_BYTES,
        # The queue needs no limit, because each call of `send` waits for its own records.
        "queue.buffering.max.messages": 0,
        "request.timeout.ms": REQUEST_SECONDS * 1000,
        "socket.timeout.ms": REQUEST_SECONDS * 1000,
        "socket.connection.setup.timeout.ms": CONNECTION_SETUP_SECONDS * 1000,
        "socket.nagle.disable": True,
        "reconnect.backoff.max.ms": MAX_RECONNECT_BACKOFF_MS,
        "topic.metadata.refresh.interval.ms": METADATA_MAX_AGE_MS,
        "topic.metadata.propagation.max.ms": 5000,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
    }


def _security_options(settings: Settings) -> dict[str, Any]:
    """Translate the TLS and SASL options, which `login` validates, to librdkafka's names."""
    protocol = settings.kafka_security_protocol
    if protocol.startswith("SASL") and settings.kafka_sasl_mechanism == "AWS_MSK_IAM":
        raise UserError("librdkafka cannot log in by AWS_MSK_IAM: unset kafka_publisher")
    python_options = login.client_options(settings)
    options: dict[str, Any] = {
        "security.protocol": protocol,
        "sasl.mechanism": python_options.get("sasl_mechanism"),
        "sasl.username": python_options.get("sasl_plain_username"),
        "sasl.password": python_options.get("sasl_plain_password"),
    }
    if "ssl_context" in python_options:
        system = ssl.get_default_verify_paths()
        authorities = settings.file("kafka_ca_file") or system.cafile or system.capath
        certificate = settings.file("kafka_cert_file")
        verify = settings.kafka_tls_verify
        options |= {
            "ssl.ca.location": authorities,
            "ssl.certificate.location": certificate,
            "ssl.key.location": settings.file("kafka_key_file") or certificate,
            "enable.ssl.certificate.verification": verify,
            "ssl.endpoint.identification.algorithm": "https" if verify else "none",
        }
    if provider := python_options.get("sasl_oauth_token_provider"):
        # The callback returns the token, its expiry, the principal's name and the extensions.
        options["oauth_cb"] = lambda _: (
            provider.token(),
            time.time() + _TOKEN_LIFETIME_SECONDS,
            "clustermend",
            provider.extensions(),
        )
    return {name: value for name, value in options.items() if value is not None}
