from functools import partial

import pytest

from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.direct import Direct
from tests.integration.shops import shops
from tests.integration.stack import faults, load, toy
from tests.servers import no_broker, settings_for


@pytest.fixture
def offline(redis_server):
    """A function that makes settings for a new collection, with no broker behind them."""
    return partial(settings_for, redis_server, no_broker())


@pytest.fixture
def direct(offline):
    """A function that loads a data set, by default `toy()`, and returns a `Direct` on it."""

    def start(dataset=None, **changes):
        settings = offline(**{"model": "eta"} | changes)
        load(settings, dataset)
        return Direct(settings)

    return start


@pytest.fixture(params=["adaptive", "eta"])
def worker(direct, request):
    """A `Direct` on the shops, which must pass `check` after the test."""
    yield (worker := direct(shops(), model=request.param))
    assert faults(worker.settings) == []


@pytest.fixture(scope="session")
def shared_worker(redis_server, kafka_server):
    """One worker on a toy collection of 100 clusters, for tests that each edit other clusters."""
    settings = settings_for(redis_server, kafka_server, model="eta")
    load(settings, toy(600))
    with running_worker(settings) as worker:
        yield worker
