"""A producer on librdkafka, which encodes and sends in C, on threads of its own."""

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
    DELIVERY_SECONDS,
    FIRST_SETUP_SECONDS,
    LARGEST_RECORD,
    LINGER_MS,
    LONGEST_BACKOFF_MS,
    METADATA_AGE_MS,
    REQUEST_SECONDS,
    bootstrap_servers,
    client_id,
)
from clustermend_worker.broker.producers import Ends, Message
from clustermend_worker.errors import UserError
from clustermend_worker.settings import Settings

_TOKEN_SECONDS = 60  # It asks again before this is over. `login` knows when a new one is due.


class NativeProducer:
    def __init__(self, settings: Settings) -> None:
        try:
            import confluent_kafka
        except ImportError:
            raise UserError(
                "kafka_publisher = librdkafka needs it: pip install 'clustermend[librdkafka]'"
            ) from None
        self._refusal = confluent_kafka.KafkaException
        # The callback must not hold `self`: the client would then outlive close().
        self._complaints = complaints = list[str]()

        def complain(error: Any) -> None:
            if error.code() != confluent_kafka.KafkaError._ALL_BROKERS_DOWN:
                complaints[:] = [error.str()]

        options = _options(settings) | _security(settings) | {"error_cb": complain}
        try:
            self._client: Any = confluent_kafka.Producer(options)
        except self._refusal as error:
            raise UserError(f"librdkafka refused its settings: {error.args[0].str()}") from None

    def send(self, messages: Iterable[Message]) -> Ends:
        """The first record of each key goes ahead of the others.

        The client may send a batch before it hears that the last one failed. The broker refuses
        such a gap, but only in a partition where it already has a record of ours.
        """
        firsts: dict[tuple[str, bytes | None], Message] = {}
        others = []
        for message in messages:
            if (key := (message.topic, message.key)) in firsts:
                others.append(message)
            else:
                firsts[key] = message
        ends = self._deliver(firsts.values())
        return ends | self._deliver(others) if others else ends

    def _deliver(self, messages: Iterable[Message]) -> Ends:
        ends: Ends = {}
        failures: list[Any] = []
        self._complaints.clear()

        def delivered(error: Any, record: Any) -> None:
            if error is None:  # A partition's records are reported in their order.
                ends[record.topic(), record.partition()] = record.offset() + 1
            else:
                failures.append(error)

        produce, waiting = self._client.produce, 1
        with self._noting_errors(fatal := list[Any]()):
            for topic, value, key, headers in messages:
                produce(topic, value, key, on_delivery=delivered, headers=headers)
        # In short steps, as what follows a failed record may never be reported. A fatal error may
        # come before the report that has the broker's reason.
        deadline = time.monotonic() + DELIVERY_SECONDS
        while waiting and time.monotonic() < deadline and not any(e.code() > 0 for e in failures):
            with self._noting_errors(fatal):
                waiting = self._client.flush(0.1)
        failures += fatal
        if failures or waiting:
            # The broker's first refusal is the cause. The others shared its batch, or followed it.
            raise self._translated(max(failures, key=lambda error: error.code() > 0, default=None))
        return ends

    @contextmanager
    def _noting_errors(self, noted: list[Any]) -> Iterator[None]:
        try:
            yield
        except (self._refusal, SystemError) as error:
            # A report that follows a fatal error makes the client wrap that in a SystemError.
            if not isinstance(refusal := error.__cause__ or error, self._refusal):
                raise
            noted.append(refusal.args[0])

    def close(self) -> None:
        with suppress(Exception):  # A fatal error, or the token's, would come up again here.
            self._client.purge(blocking=False)
            self._client.poll(0)
        del self._client

    def _translated(self, error: Any) -> Exception:
        """Positive codes are the protocol's, so kafka-python has a class for each."""
        if error is not None and error.code() > 0:
            translated: Exception = errors.for_code(error.code())(error.str())
            return translated
        cause = "no acknowledgement in time" if error is None else error.str()
        return OSError("; ".join([cause, *self._complaints]))


def _options(settings: Settings) -> dict[str, Any]:
    return {
        "bootstrap.servers": ",".join(bootstrap_servers(settings)),
        "client.id": client_id(settings),
        "logger": logging.getLogger("kafka.librdkafka"),
        "enable.idempotence": True,
        # Or the client would go on after a record that is refused or expires. The flush is timed.
        "enable.gapless.guarantee": True,
        "message.timeout.ms": 0,
        "partitioner": "murmur2_random",
        "compression.type": settings.kafka_compression,
        "linger.ms": LINGER_MS,
        "batch.size": BATCH_BYTES,
        "message.max.bytes": LARGEST_RECORD,
        "queue.buffering.max.messages": 0,  # No limit: each call waits for its own.
        "request.timeout.ms": REQUEST_SECONDS * 1000,
        "socket.timeout.ms": REQUEST_SECONDS * 1000,
        "socket.connection.setup.timeout.ms": FIRST_SETUP_SECONDS * 1000,
        "socket.nagle.disable": True,
        "reconnect.backoff.max.ms": LONGEST_BACKOFF_MS,
        "topic.metadata.refresh.interval.ms": METADATA_AGE_MS,
        "topic.metadata.propagation.max.ms": 5000,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
    }


def _security(settings: Settings) -> dict[str, Any]:
    """kafka-python's options, which are checked already, under librdkafka's names."""
    protocol, mechanism = settings.kafka_security_protocol, settings.kafka_sasl_mechanism
    if protocol.startswith("SASL") and mechanism == "AWS_MSK_IAM":
        raise UserError("librdkafka cannot log in by AWS_MSK_IAM: unset kafka_publisher")
    given = login.client_options(settings)
    options: dict[str, Any] = {
        "security.protocol": protocol,
        "sasl.mechanism": given.get("sasl_mechanism"),
        "sasl.username": given.get("sasl_plain_username"),
        "sasl.password": given.get("sasl_plain_password"),
    }
    if "ssl_context" in given:
        system, verify = ssl.get_default_verify_paths(), settings.kafka_tls_verify
        options |= {
            "ssl.ca.location": settings.file("kafka_ca_file") or system.cafile or system.capath,
            "ssl.certificate.location": (certificate := settings.file("kafka_cert_file")),
            "ssl.key.location": settings.file("kafka_key_file") or certificate,
            "enable.ssl.certificate.verification": verify,
            "ssl.endpoint.identification.algorithm": "https" if verify else "none",
        }
    if tokens := given.get("sasl_oauth_token_provider"):
        options["oauth_cb"] = lambda _: (
            tokens.token(),
            time.time() + _TOKEN_SECONDS,
            "clustermend",
            tokens.extensions(),
        )
    return {name: value for name, value in options.items() if value is not None}
