"""The pytest plugin for shared servers: one broker for the run, and one Redis for each process."""

import os
import subprocess
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from clustermend_worker.sandbox import children
from clustermend_worker.settings import PREFIX
from tests.servers import Missing, settings_for, skip_or_fail, store_server
from tests.servers.forking import ForkServer
from tests.servers.kafka import VERSION, jars
from tests.servers.shared_broker import BrokerOwner, ask_for_broker, new_broker

_BROKER_OWNER = pytest.StashKey[BrokerOwner]()


def pytest_configure(config):
    """Give each process of the run ports of its own, below those that `demo` and `up` choose from.

    A server's port looks free to others while it starts, and while a test has it killed.
    """
    if hasattr(config, "workerinput"):
        number = 1 + int(config.workerinput["workerid"].removeprefix("gw"))
        processes = 1 + config.workerinput["workercount"]
    else:
        number, processes = 0, 1 + (config.getoption("numprocesses", 0) or 0)
    children._PORTS = range(10_000 + number, children._PORTS.start, processes)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    """Tell a new pytest-xdist process where to ask for the shared broker."""
    config = node.config
    if _BROKER_OWNER not in config.stash:
        config.stash[_BROKER_OWNER] = BrokerOwner()
        config.add_cleanup(config.stash[_BROKER_OWNER].close)
    node.workerinput["broker_owner"] = config.stash[_BROKER_OWNER].address


@pytest.fixture(scope="session", autouse=True)
def _without_the_users_settings():
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.upper().startswith(PREFIX)]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session", autouse=True)
def _forked_children():
    """Let every `Child` that runs clustermend be forked. See `forking`."""
    with closing(ForkServer()) as server, pytest.MonkeyPatch.context() as patch:
        with_forking = SimpleNamespace(**vars(subprocess) | {"Popen": server.popen})
        patch.setattr(children, "subprocess", with_forking)
        yield


@pytest.fixture(scope="session")
def redis_server():
    """Redis, or outside CI the embedded Valkey if there is none. Do not stop it: it is shared."""
    try:
        server = store_server("redis" if os.environ.get("CI") else None)
    except Missing as missing:
        skip_or_fail(missing)
    with server:
        yield server


@pytest.fixture(scope="session")
def kafka_server(pytestconfig):
    """Apache Kafka, or outside CI the embedded broker if that cannot run.

    All processes of the run share it, so a test may use only its `bootstrap` and `apache`, and must
    keep to topics of its own.
    """
    with ExitStack() as stack:
        try:
            if hasattr(pytestconfig, "workerinput"):
                broker = ask_for_broker(pytestconfig.workerinput["broker_owner"])
            else:
                broker = stack.enter_context(new_broker())
        except Missing as missing:
            skip_or_fail(missing)
        yield broker


@pytest.fixture(scope="session")
def apache_kafka(kafka_server):
    """`kafka_server`, for tests that the embedded broker cannot serve."""
    if not kafka_server.apache:
        pytest.skip("needs Apache Kafka, and so Java 17 and Maven")
    return kafka_server


@pytest.fixture
def settings(redis_server, kafka_server):
    """Settings for a collection of this test's own, on the shared servers."""
    return settings_for(redis_server, kafka_server)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    report.used_broker = "kafka_server" in item.fixturenames
    return report


def pytest_terminal_summary(terminalreporter):
    reports = (report for group in terminalreporter.stats.values() for report in group)
    if not any(getattr(report, "used_broker", False) for report in reports):
        return
    try:
        jars()
    except Missing as missing:
        used = "none" if os.environ.get("CI") else "the embedded one"
        terminalreporter.write_line(f"Broker: {used}, NOT Apache Kafka. {missing}", yellow=True)
    else:
        terminalreporter.write_line(f"Broker: Apache Kafka {VERSION}")
