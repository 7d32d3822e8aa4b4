from functools import partial
from types import SimpleNamespace

import pytest

from tests.integration.direct import Direct
from tests.integration.stack import load
from tests.servers import free_port, settings_for


def pytest_configure(config):
    # As a plugin, so that every folder of tests shares the same servers.
    config.pluginmanager.import_plugin("tests.servers.fixtures")


@pytest.fixture
def offline(redis_server):
    """Makes settings for a new collection, with no broker behind them."""
    nowhere = SimpleNamespace(bootstrap=f"127.0.0.1:{free_port()}")
    return partial(settings_for, redis_server, nowhere)


@pytest.fixture
def direct(offline):
    """Loads a collection, by default the toy one with the eta model, and gives its `Direct`."""

    def start(dataset=None, **changes):
        settings = offline(**{"model": "eta"} | changes)
        load(settings, dataset)
        return Direct(settings)

    return start
