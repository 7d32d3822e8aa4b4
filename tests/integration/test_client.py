"""The client and the two examples, against a running worker."""

import json
import subprocess
import sys

import pytest

from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.client import Client, Move, NoResult, NotFound, Split, Undo, Unreadable
from clustermend_worker.sandbox.embedded import child_environment
from examples import bug_reports
from examples.cache import ClusterCache
from tests.integration.stack import eventually, load, records, values
from tests.servers import no_broker, settings_for, store_server


@pytest.fixture
def client(shared_worker):
    with Client(shared_worker.settings) as client:
        yield client


def test_each_submission_gets_its_own_result(client):
    event = Split(id="twice", cluster="c20")
    assert [client.submit(event).status for _ in range(2)] == ["applied", "duplicate"]
    with Client(client.settings) as other:
        assert other.submit(event).status == "duplicate"


def test_events_that_are_submitted_together_keep_their_order(client):
    moves = [Move(id=f"hop-{n}", items=["i126"], to=f"c{n}") for n in range(22, 28)]
    results = client.submit_all([*moves, *(Undo(event=move.id) for move in reversed(moves))])
    assert {result.status for result in results} == {"applied"}
    assert client.cluster_of("i126").id == "c21"


def test_mistakes_are_named(client):
    with pytest.raises(Unreadable, match="`clusters` must be a list of 2"):
        client.submit({"type": "merge", "clusters": ["only one"]})
    with pytest.raises(NotFound, match="no cluster 'nope'"):
        client.cluster("nope")
    with pytest.raises(NotFound, match="no item '7'"):
        client.cluster_of(7)


def test_without_a_worker_the_event_waits_in_kafka(settings):
    load(settings)
    with Client(settings) as client, pytest.raises(NoResult, match="'lonely' is in Kafka"):
        client.submit(Split(id="lonely", cluster="c1"), timeout=0.3)
    assert [event["id"] for event in values(settings, "feedback")] == ["lonely"]


def test_following_drops_repeats(client):
    changes = (change for change in client.changes(timeout=30) if change.cause.startswith("follow"))
    client.submit(Split(id="follow-1", cluster="c30"))
    with Publisher(client.settings) as publisher:
        originals = [r for r in records(client.settings, "changes") if b"follow-1" in r.value]
        publisher.send(Message(r.topic, r.value, r.key, r.headers) for r in originals)
    client.send(Undo(id="follow-2", event="follow-1"))
    assert sorted(next(changes).cause for _ in range(4)) == ["follow-1"] * 2 + ["follow-2"] * 2


def test_a_group_goes_on_where_it_left_off(apache_kafka, client):
    def causes():
        return {change.cause for change in client.changes(group=group, timeout=2)}

    group = f"{client.settings.collection}.cache"
    client.submit(Split(id="group-1", cluster="c31"))
    eventually(lambda: "group-1" in causes())
    client.submit(Split(id="group-2", cluster="c32"))
    assert eventually(causes) == {"group-2"}


def test_the_example_that_turns_bug_reports_into_feedback(shared_worker):
    reports = [
        (1, "not the same", ["i240", "i245"]),
        (2, "not the same", ["i245", "i240"]),
        (1, "not the same", ["i240", "i245"]),
        (3, "duplicate", ["i245", "i246"]),
        (4, "duplicate", ["i245", "gone"]),
    ]
    lines = [{"ticket": t, "user": "support", "problem": p, "listings": i} for t, p, i in reports]
    done = subprocess.run(
        [sys.executable, bug_reports.__file__],
        input="\n".join(map(json.dumps, lines)),
        env=child_environment(shared_worker.settings),
        capture_output=True,
        text=True,
        check=True,
    )
    answers = [line.partition(": ")[2] for line in done.stdout.splitlines()]
    assert answers == [
        "fixed",
        "already fixed",
        "handled before",
        "fixed",
        "there is no item 'gone'",
    ]


def test_the_example_cache(client):
    cache = ClusterCache(client)
    untouched, before = cache.get("c51"), cache.get("c50")
    client.submit(Split(cluster="c50"))
    assert cache.get("c50") is before
    cache.hear(next(change for change in cache.changes if change.cluster == "c50"))
    assert (cache.get("c50").version, cache.get("c50").size) == (2, 3)
    assert cache.get("c51") is untouched


def test_reading_goes_on_after_the_server_has_closed_the_connection():
    with store_server() as redis:
        load(settings := settings_for(redis, no_broker()))
        with Client(settings) as client:
            before = client.cluster("c0")
            assert redis.ask("CLIENT", "KILL", "TYPE", "normal") >= 1
            assert client.cluster("c0") == before


def test_a_long_list_without_a_worker_says_how_much_was_not_sent(settings):
    events = [{"type": "split", "cluster": "a"}] * 2005
    with Client(settings) as client, pytest.raises(NoResult, match="last 5 events were not"):
        client.submit_all(events, timeout=0.1)
