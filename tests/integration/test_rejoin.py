"""A join that new metadata prompts must be finished, even if the poll that began it returns."""

import time
from contextlib import closing

from clustermend_worker.broker.connection import open_admin, open_consumer
from clustermend_worker.broker.topics import Admin
from tests.integration.stack import eventually


def test_a_consumer_gets_its_partitions_after_a_poll_ends_mid_join(apache_kafka, settings):
    with Admin(settings) as admin:
        topic = admin.ensure_topics("feedback")["feedback"]
    with closing(open_consumer(settings, topic.name, group_id=settings.group)) as consumer:

        def holds(count):
            consumer.poll(200)
            stable = consumer.group_metadata().state == "<stable>"
            return stable and len(consumer.assignment()) == count

        def sees_more():
            consumer.topics()
            return len(consumer.partitions_for_topic(topic.name)) > topic.partitions

        consumer.subscribe([topic.name])
        eventually(lambda: holds(topic.partitions))
        with closing(open_admin(settings)) as admin:
            admin.create_partitions({topic.name: topic.partitions + 1})
        eventually(sees_more)
        consumer.poll(0)
        time.sleep(0.5)  # The broker answers while nobody polls.
        eventually(lambda: holds(topic.partitions + 1), 15)
