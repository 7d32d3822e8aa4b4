"""`clustermend serve`: run the console and the HTTP API."""

from clustermend_worker.cli.options import KAFKA, REDIS, with_settings
from clustermend_worker.settings import Settings
from clustermend_worker.web.server import run_server


@with_settings(REDIS, KAFKA, "api_host", "api_port", "api_tokens_file")
def serve(settings: Settings) -> None:
    """You can run any number of these servers for one collection.

    On an address other than loopback, logins are required. `clustermend token` creates one.
    """
    run_server(settings)
