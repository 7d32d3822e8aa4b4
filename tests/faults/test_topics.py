"""Topics as they are really run: expiring, compacted, and written in transactions."""

import json
from contextlib import closing

import pytest
from kafka import KafkaProducer, TopicPartition

from clustermend_worker.admin.status import find_status
from clustermend_worker.broker.dead_letters import read_dead_letters
from tests.faults.rig import Worker
from tests.integration.stack import (
    administer,
    command,
    eventually,
    load,
    metrics,
    produce,
    records,
    sender,
    values,
    wait_for_outcomes,
)
from tests.servers import settings_for


@pytest.fixture
def settings(redis_server, apache_kafka):
    settings = settings_for(redis_server, apache_kafka, model="eta")
    load(settings)
    return settings


def create(settings, channel, **configs):
    configs = {name.replace("_", "."): str(value) for name, value in configs.items()}
    topic = {settings.topic(channel): {"num_partitions": 2, "configs": configs}}
    administer(settings, "create_topics", topic, wait_for_metadata=True)


def splits(*numbers):
    return [{"id": n, "type": "split", "cluster": f"c{n}"} for n in numbers]


@pytest.mark.parametrize("has_served", [True, False])
def test_feedback_that_kafka_deleted_unread_is_logged_and_counted(settings, tmp_path, has_served):
    with sender(settings) as send:
        if has_served:
            with Worker(settings, tmp_path / "first"):
                send(0, *splits(0))
                wait_for_outcomes(settings, 1)
        send(0, *splits(1, 2, 3, 4, 5, 6))
        partition = TopicPartition(settings.topic("feedback"), 0)
        administer(settings, "delete_records", {partition: 5 + has_served})
    with Worker(settings, tmp_path / "log") as worker:
        assert wait_for_outcomes(settings, 1 + has_served)["6"] == "applied"
        eventually(lambda: metrics(worker)["feedback_lost_total",] == 5)
    assert "Kafka deleted 5 records" in worker.log.read_text()
    with Worker(settings, tmp_path / "next") as worker, sender(settings) as send:
        send(0, *splits(7))
        wait_for_outcomes(settings, 2 + has_served)
        assert metrics(worker)["feedback_lost_total",] == 0


def test_transactions_leave_no_lag_and_an_open_one_stops_no_catch_up(settings, tmp_path):
    topic, servers = settings.topic("feedback"), settings.kafka_bootstrap_servers
    producer = KafkaProducer(bootstrap_servers=servers, transactional_id=settings.collection)

    def begin(events):
        producer.begin_transaction()
        for event in events:
            producer.send(topic, json.dumps(event).encode(), partition=0)
        producer.flush()

    with Worker(settings, tmp_path / "log") as worker, closing(producer):
        worker.wait_ready()
        producer.init_transactions()
        for number in range(6):
            begin(splits(number))
            producer.commit_transaction()
        begin(splits(7) * 1500)
        producer.abort_transaction()
        eventually(lambda: len(values(settings, "results")) == 6)
        eventually(lambda: find_status(settings).lag == 0)
        begin(splits(8))
        assert "Restored 0" in command(settings, "catch-up").stdout
        eventually(
            lambda: metrics(worker)["consumer_lag",] == metrics(worker)["stalled_seconds",] == 0
        )
        producer.commit_transaction()
        assert wait_for_outcomes(settings, 7) == dict.fromkeys("0123458", "applied")


@pytest.mark.parametrize("publisher", ["kafka-python", "librdkafka"])
def test_a_compacted_topic_takes_a_dead_letter_without_a_key(settings, tmp_path, publisher):
    settings = settings.model_copy(update={"kafka_publisher": publisher, "kafka_partitions": 1})
    create(settings, "dead-letters", cleanup_policy="compact")
    produce(settings, [b"rubbish"], key=b"key")
    produce(settings, [b"more rubbish"])
    produce(settings, splits(0))
    with Worker(settings, tmp_path / "log") as worker:
        worker.wait_ready()
        eventually(lambda: metrics(worker)["dead_letters_total",] == 2)
        assert wait_for_outcomes(settings, 1) == {"0": "applied"}
    letters = read_dead_letters(records(settings, "dead-letters"))
    assert {(letter.key, letter.value) for letter in letters} == {
        (b"key", b"rubbish"),
        (None, b"more rubbish"),
    }


def test_status_and_start_up_warn_of_compaction_and_retention(settings, tmp_path):
    create(settings, "changes", cleanup_policy="compact")
    create(settings, "feedback", retention_ms=-1)
    create(settings, "results", retention_ms=60_000)
    with Worker(settings, tmp_path / "log") as worker:
        worker.wait_ready()
        said = "\n".join(find_status(settings).warnings), worker.log.read_text()
    for warning in (
        "changes: compaction drops changes",
        "feedback: its retention.ms outlasts event_retention_days",
        "results: retention.ms is under a day",
    ):
        assert [warning in text for text in said] == [True, True]


def test_our_own_topics_draw_no_warning(settings, tmp_path):
    with Worker(settings, tmp_path / "log") as worker:
        worker.wait_ready()
        assert find_status(settings).warnings == []


def test_cloudevents_are_told_apart_by_source_and_id(settings, tmp_path):
    def send(source, **data):
        produce(settings, [{"specversion": "1.0", "id": "1", "source": source, "data": data}], b"k")

    send("/shop", type="split", cluster="c0")
    send("/support", type="split", cluster="c1")
    send("/support", type="split", cluster="c2")
    produce(
        settings, [{"id": "undo", "type": "undo", "event": 1, "event_source": "/support"}], b"k"
    )
    with Worker(settings, tmp_path / "log"):
        wait_for_outcomes(settings, 2)
    results = values(settings, "results")
    assert [(r["source"], r["status"]) for r in results if r["id"] == "1"] == [
        ("/shop", "applied"),
        ("/support", "applied"),
        ("/support", "duplicate"),
    ]
    (undo,) = (result for result in results if result["id"] == "undo")
    assert [(cluster["id"], cluster["size"]) for cluster in undo["clusters"]] == [("c1", 6)]
