"""The other tests lean on these properties of the test servers."""

import pytest
import redis

from tests.servers import Missing, RedisServer, SentinelGroup, settings_for, skip_or_fail


@pytest.mark.parametrize("flavour", ["redis", "valkey"])
def test_a_crashed_redis_comes_back_with_its_data_and_options(flavour):
    try:
        server = RedisServer(flavour, {"maxmemory": "8mb"})
    except Missing as missing:
        skip_or_fail(missing)
    with server:
        redis.from_url(server.url).set("kept", "yes")
        server.restart()
        client = redis.from_url(server.url)
        assert client.get("kept") == b"yes"
        assert client.info()["maxmemory"] == 8 << 20
        assert client.info().get("server_name", "redis") == flavour
    assert not server.running
    assert not server.folder.exists()


def test_settings_ignore_the_users_environment(redis_server, kafka_server, settings, monkeypatch):
    monkeypatch.setenv("CLUSTERMEND_ETA", "not a number")
    monkeypatch.setenv("CLUSTERMEND_FEEDBACK_TOPIC", "production")
    other = settings_for(redis_server, kafka_server)
    assert other.collection != settings.collection
    assert other.model_copy(update={"collection": settings.collection}) == settings


def test_a_sentinel_group_promotes_the_replica_with_its_data():
    with SentinelGroup(password="open", sentinel_password="sesame") as group:
        first, second = group.nodes
        assert group.primary is first
        client = redis.Redis(port=first.port, host="127.0.0.1", password="open")
        assert client.pipeline(transaction=False).set("kept", "yes").wait(1, 5000).execute()[1] == 1
        first.kill()
        group.wait_for_successor(first)
        assert group.primary is second
        assert second.ask("GET", "kept") == "yes"
