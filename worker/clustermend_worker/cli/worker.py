"""`clustermend worker`: run the service that applies feedback."""

from clustermend_worker.cli.options import KAFKA, REDIS, with_settings
from clustermend_worker.service.process import run_worker
from clustermend_worker.settings import Settings


@with_settings(REDIS, KAFKA, "model", "eta", "tree", "http_host", "http_port", warn=False)
def worker(settings: Settings) -> None:
    """The worker serves /metrics, /healthz and /readyz.

    If Redis or Kafka is down, or the collection is not loaded yet, the worker waits.
    """
    run_worker(settings)
