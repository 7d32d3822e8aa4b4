import pytest

from tests.secured.issuer import Issuer
from tests.secured.servers import PASSWORDS, USER, secured_kafka, secured_redis
from tests.servers import Missing, require, skip_or_fail
from tests.servers.certificates import Authority


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    try:
        return Authority(tmp_path_factory.mktemp("authority"))
    except Missing as missing:
        skip_or_fail(missing)


@pytest.fixture(scope="session")
def identity(authority):
    """A client certificate for the user clustermend."""
    return authority.issue("clustermend")


@pytest.fixture(scope="session")
def issuer(authority, tmp_path_factory):
    with Issuer(
        tmp_path_factory.mktemp("issuer"), USER, PASSWORDS["kafka_sasl_password"]
    ) as issuer:
        yield issuer


@pytest.fixture(scope="session")
def broker(authority, issuer):
    try:
        server = secured_kafka(authority, issuer)
    except Missing as missing:
        skip_or_fail(missing)
    with server:
        yield server


@pytest.fixture(scope="session")
def redis_identity(authority):
    require("redis-server")  # The embedded Valkey has no TLS.
    return authority.issue("redis")


@pytest.fixture(scope="session")
def tls_redis(redis_identity):
    """For tests that store nothing."""
    with secured_redis("redis", redis_identity) as server:
        yield server
