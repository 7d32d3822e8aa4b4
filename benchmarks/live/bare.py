"""The baseline for the worker's speed: a kafka-python loop that does no editing.

For each feedback record the loop sends output that was recorded from a real worker. It has the
worker's client options, batch size and Python runtime tuning. It waits for every acknowledgement,
and commits offsets.
"""

import multiprocessing
from contextlib import contextmanager

from clustermend_worker.broker.connection import open_consumer, open_producer
from clustermend_worker.clock import now_ms
from clustermend_worker.service.runtime import gc_paused, tune_runtime


@contextmanager
def bare_loop(settings, output):
    """Run the loop in a child process, and yield the process once it has joined its group.

    `output` maps each feedback value to the records to send for it; see `traffic.output_of`.
    """
    context = multiprocessing.get_context("spawn")
    ready = context.Event()
    process = context.Process(target=_loop, args=[settings, output, ready], daemon=True)
    process.start()
    try:
        if not ready.wait(120):
            raise RuntimeError("the bare loop did not join its group")
        yield process
    finally:
        process.kill()
        process.join()


def _loop(settings, output, ready):
    # The channel name is empty, so that this consumer skips the worker's checks when it
    # decompresses feedback.
    consumer = open_consumer(settings, "", group_id=settings.group)
    producer = open_producer(settings)
    consumer.subscribe([settings.topic("feedback")])
    topics = {channel: settings.topic(channel) for channel in ("changes", "results")}
    tune_runtime()
    while True:
        with gc_paused():
            _forward_batch(consumer, producer, settings.batch_size, topics, output)
        if not ready.is_set() and consumer.assignment():
            ready.set()


def _forward_batch(consumer, producer, batch_size, topics, output):
    polled = consumer.poll(200, batch_size)
    if not polled:
        return
    began = now_ms()
    futures = [
        producer.send(topics[channel], value, key, headers, timestamp_ms=began)
        for records in polled.values()
        for record in records
        for channel, value, key, headers in output[record.value]
    ]
    producer.flush()
    if not all(future.succeeded() for future in futures):
        raise RuntimeError("a record was not acknowledged")
    consumer.commit_async()
