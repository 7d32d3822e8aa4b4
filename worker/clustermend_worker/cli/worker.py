"""`clustermend worker`: the service."""

from clustermend_worker.cli.options import KAFKA, REDIS, with_settings
from clustermend_worker.service.process import run_worker
from clustermend_worker.settings import Settings


@with_settings(REDIS, KAFKA, "model", "eta", "tree", "http_host", "http_port", warn=False)
def worker(settings: Settings) -> None:
    """Serves /metrics, /healthz and /readyz. Waits for servers that are down, and for a load."""
    run_worker(settings)
