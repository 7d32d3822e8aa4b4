"""The worker as a process: start-up, signal handling and the deadline for shutting down."""

import logging
import os
import signal
from functools import partial
from importlib.metadata import version
from threading import Event, Thread

from clustermend_worker.clock import Clock
from clustermend_worker.service.logs import configure_logging, event_log
from clustermend_worker.service.loop import Loop
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.service.monitor import Monitor
from clustermend_worker.service.routes import start_http_server
from clustermend_worker.service.runtime import tune_runtime
from clustermend_worker.settings import Settings, unknown_variables

log = event_log(__name__)


def run_worker(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, then finish the current batch and leave the consumer group."""
    configure_logging(settings)
    stop = Event()
    metrics = Metrics()
    clock = Clock()
    monitor = Monitor(settings, metrics, stop, clock)
    loop = Loop(settings, metrics, monitor, stop, clock)

    shut_down = partial(_stop_with_deadline, settings, stop, clock)
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        # The handler only starts a thread, as it may interrupt the main thread holding a lock.
        signal.signal(signal_number, lambda *_: Thread(target=shut_down, daemon=True).start())

    port = start_http_server(settings, metrics, monitor).server_address[1]
    facts = {"version": version("clustermend"), "host": settings.http_host, "port": port}
    log(logging.INFO, "started", f"worker for collection {settings.collection}", **facts)
    for warning in unknown_variables():
        log(logging.WARNING, "unknown_setting", warning)
    tune_runtime()
    monitor.start()
    try:
        loop.run()
    finally:
        stop.set()
        loop.close()
        monitor.join()
    log(logging.INFO, "stopped", "stopped")


def _stop_with_deadline(settings: Settings, stop: Event, clock: Clock) -> None:
    """Ask the loop to stop, and end the process if it still runs after `shutdown_seconds`."""
    stop.set()
    log(logging.INFO, "stopping", "finishing the current batch")
    clock.sleep(settings.shutdown_seconds)
    log(
        logging.ERROR, "stop_overdue", "gave up on the current batch; another worker will finish it"
    )
    os._exit(1)
