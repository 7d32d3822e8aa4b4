"""What reaches Kafka of a send that fails half-way."""

import pytest
from kafka import KafkaProducer
from kafka.admin import ConfigResource

from clustermend_worker.broker import librdkafka, producers
from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.topics import Admin
from clustermend_worker.errors import Unavailable
from tests.integration.stack import administer, eventually, records
from tests.servers import KafkaServer, settings_for


@pytest.mark.parametrize("client", ["kafka-python", "librdkafka"])
@pytest.mark.parametrize(("before", "size"), [(0, 300_000), (3, 300_000), (3, 20_000)])
def test_no_record_passes_one_that_is_refused(redis_server, apache_kafka, client, before, size):
    """The larger size has a batch to itself, and the smaller shares one."""
    settings = settings_for(redis_server, apache_kafka, kafka_publisher=client)
    topic = settings.topic("changes")
    values = [b"before"] * before + [bytes(size)] + [b"after"] * 3
    with Admin(settings) as admin, Publisher(settings) as publisher:
        admin.ensure_topics("changes")
        limit = ConfigResource("topic", topic, {"max.message.bytes": "10000"})
        administer(settings, "alter_configs", [limit])

        def is_refused():
            try:
                publisher.send([Message(topic, bytes(size), b"probe", [])])
            except Unavailable:
                return True

        eventually(is_refused)
        with pytest.raises(Unavailable, match="MessageSizeTooLarge"):
            publisher.send(Message(topic, value, b"key", []) for value in values)
        publisher.send([Message(topic, b"next send", b"key", [])])
    *arrived, last = [r.value for r in records(settings, "changes") if r.key == b"key"]
    assert (set(arrived) - {b"before"}, last) == (set(), b"next send")


def test_no_record_passes_one_that_has_expired(redis_server, apache_kafka, monkeypatch):
    """kafka-python gives up by itself after a broker's refusal, but not after this failure."""
    settings = settings_for(redis_server, apache_kafka, kafka_publisher="kafka-python")
    topic, producers, send = settings.topic("changes"), [], KafkaProducer.send

    def note_and_send(producer, *arguments, **options):
        producers.append(producer)
        return send(producer, *arguments, **options)

    monkeypatch.setattr(KafkaProducer, "send", note_and_send)
    with Admin(settings) as admin, Publisher(settings) as publisher:
        admin.ensure_topics("changes")
        publisher.send([Message(topic, b"before", b"key", [])])
        # kafka-python has no public way to make one record expire.
        waiting = producers[-1]._accumulator

        def messages():
            waiting.config["delivery_timeout_ms"] = 0
            yield Message(topic, b"expires", b"key", [])
            eventually(lambda: not waiting.has_incomplete)
            waiting.config["delivery_timeout_ms"] = 10_000
            yield Message(topic, b"after", b"key", [])

        with pytest.raises(Unavailable, match="Expiring"):
            publisher.send(messages())
    assert [record.value for record in records(settings, "changes")] == [b"before"]


@pytest.mark.usefixtures("apache_kafka")
def test_a_send_that_gets_no_answer_says_how_long_it_waited(redis_server, monkeypatch):
    with KafkaServer() as broker:
        settings = settings_for(redis_server, broker)
        messages = [Message(settings.topic("changes"), b"value", b"key", [])]
        with Admin(settings) as admin:
            admin.ensure_topics("changes")
        with (
            Publisher(settings.model_copy(update={"kafka_publisher": "kafka-python"})) as default,
            Publisher(settings.model_copy(update={"kafka_publisher": "librdkafka"})) as native,
        ):
            default.send(messages)
            native.send(messages)
            broker.pause()
            monkeypatch.setattr(producers, "DELIVERY_SECONDS", 1)
            monkeypatch.setattr(librdkafka, "DELIVERY_SECONDS", 1)
            for publisher in (default, native):
                with pytest.raises(Unavailable, match="did not acknowledge the records within 1 s"):
                    publisher.send(messages)
