import pytest

from benchmarks.records import dataset_of
from clustermend_worker.client import Client
from tests.integration.shops import SHOPS
from tests.integration.stack import load
from tests.servers import settings_for
from tests.web.serving import serving


def shops_with_fields():
    rows = [
        {
            "id": item,
            "cluster": cluster,
            "name": text,
            "town": "Hull",
            "truth": item[0].replace("d", "a"),
        }
        for item, (cluster, text) in SHOPS.items()
    ]
    return dataset_of(rows, "name", fields="town", truth="truth")


@pytest.fixture(scope="module")
def running(redis_server, kafka_server):
    """One server and worker for a module. Tests load what they need."""
    load(settings := settings_for(redis_server, kafka_server), shops_with_fields())
    with serving(settings) as server:
        yield server


@pytest.fixture
def server(running):
    load(running.settings, shops_with_fields(), replace=True)
    return running


@pytest.fixture
def client(running):
    with Client(running.settings) as client:
        yield client
