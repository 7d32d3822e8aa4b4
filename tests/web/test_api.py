"""The routes, on loopback and without logins."""

import inspect
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from urllib.parse import quote, urlencode

import pandas as pd
import pytest
from reconciler import reconcile

from clustermend_worker.client import (
    Client,
    HttpClient,
    NoResult,
    NotFound,
    Unavailable,
    Unreadable,
)
from tests.integration.direct import Direct
from tests.integration.shops import BAKERY, GARAGE, shops
from tests.integration.stack import load, toy
from tests.servers import no_broker, settings_for
from tests.web.serving import ApiServer, serving

SPLIT = {"type": "split", "cluster": "A"}
ODD_IDS = ["a/b", "..", "100%", "%2F", "a b?c#d", "書店", "<script>", "x/tree", "line\nbreak"]


def test_an_event_gets_its_result_and_an_array_theirs(server):
    result = server.json("events", SPLIT | {"actor": "ann"})
    assert (result["status"], result["clusters"][0]["version"]) == ("applied", 2)
    undo = {"type": "undo", "event": result["id"]}
    results = server.json("events", [undo, {"type": "split", "cluster": "nowhere"}])
    assert [r["status"] for r in results] == ["applied", "rejected"]
    assert [edit["actor"] for edit in server.json("history")["edits"]] == [None, "ann"]
    assert isinstance(server.json("events", [SPLIT]), list)


def test_cloud_events_count_within_their_source(server):
    structured = {
        "specversion": "1.0",
        "id": "1",
        "source": "/a",
        "type": "shop.split",
        "data": {"cluster": "A"},
    }
    first = server.json("events", structured, content_type="application/cloudevents+json")
    binary = {"ce_specversion": "1.0", "ce_id": "1", "ce_type": "split"}
    again, other = (
        server.json("events", {"cluster": "B"}, ce_source=s, **binary) for s in ("/a", "/b")
    )
    assert [r["status"] for r in (first, again, other)] == ["applied", "duplicate", "applied"]
    assert other["source"] == "/b"


@pytest.mark.parametrize(
    ("path", "body", "status", "code"),
    [
        ("events", [SPLIT, {"type": "split"}], 400, "invalid_event"),
        ("events", b"{", 400, "not_json"),
        ("events", [SPLIT] * 1001, 413, "too_large"),
        ("events", b" " * 1_000_001, 413, "too_large"),
        ("match", {"vector": [1]}, 400, "bad_request"),
        ("match", b"[" * 5000, 400, "too_deep"),
        ("clusters/nowhere", None, 404, "not_found"),
        ("items/nobody", None, 404, "not_found"),
        ("clusters/A?limit=1001", None, 400, "bad_request"),
        ("search", None, 400, "bad_request"),
        ("history?cluster=A&item=x", None, 400, "bad_request"),
        ("nothing", None, 404, "no_route"),
        ("events", None, 405, "no_route"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_gets_a_problem_and_changes_nothing(server, path, body, status, code):
    answer = server.ask(path, body)
    assert (answer.status, answer.json["status"], answer.json["code"]) == (status, status, code)
    assert answer.headers["Content-Type"] == "application/problem+json"
    assert server.json("history")["edits"] == []


def test_any_id_can_be_read(server):
    dataset = toy(len(ODD_IDS))
    load(server.settings, replace(dataset, ids=ODD_IDS, clusters=ODD_IDS), replace=True)
    for name in ODD_IDS:
        assert server.json(f"clusters/{quote(name, safe='')}")["items"] == [name]
        assert server.json(f"items/{quote(name, safe='')}")["cluster"] == name


def test_lists_come_in_pages(server):
    def pages(path, key, by="offset"):
        found, query = [], {"limit": 2}
        while True:
            found += (
                page := server.json(f"{path}{'&' if '?' in path else '?'}{urlencode(query)}")
            )[key]
            assert len(page[key]) <= 2
            if page["next"] is None:
                return found
            query[by] = page["next"]

    server.json("events", [{"type": "keep_together", "cluster": c, "actor": c} for c in "ABCABCA"])
    assert pages("clusters/A", "items") == ["a1", "a2", "a3", "x"]
    assert [c["id"] for c in pages("clusters", "clusters")] == [*"ABCD"]
    assert len(pages("decisions", "decisions")) == 7
    for path, actors in {
        "history": "ACBACBA",
        "history?by=A": "AAA",
        "history?cluster=A": "AAA",
    }.items():
        assert [edit["actor"] for edit in pages(path, "edits", "cursor")] == [*actors]


def test_a_retired_id_leads_on(server):
    server.json("events", {"type": "merge", "clusters": ["A", "D"]})
    assert server.json("clusters/D")["successors"] == ["A"]


def test_a_preview_is_what_then_happens(server):
    preview = server.json("preview?most=1", SPLIT)
    assert {len(part["items"]) for part in preview["parts"]} == {1}
    result = server.json("events", SPLIT)
    assert [part["size"] for part in preview["parts"]] == [c["size"] for c in result["clusters"]]


def test_search_match_and_the_views_of_a_cluster(server):
    assert server.json("search?q=harbur")["clusters"][0]["id"] == "C"
    for body in {"text": GARAGE}, {"fields": {"name": GARAGE}}:
        best = server.json("match", body)["clusters"][0]
        assert (best["id"], best["match"]) == ("B", True)
    assert not any(c["match"] for c in server.json("match", {"text": "Sun Dental"})["clusters"])
    server.json("queue")
    assert server.json("clusters/A/similar")["clusters"][0]["id"] == "D"
    tree = server.json("clusters/A/tree")
    assert "x" in tree["link"]
    assert tree["items"].index("x") in map(tree["joins"][-1].get, ("left", "right"))


def test_the_trend_follows_the_audited_error(server):
    before = server.json("trend")["points"][-1]["errors"]
    server.json("events", {"type": "move", "items": ["x"]})
    server.json("events", {"type": "merge", "clusters": ["A", "D"]})
    points = server.json("trend")["points"]
    assert (points[0]["errors"], points[-1]["errors"]) == (before, [0, 0, 0])
    assert (sum(point["edits"] for point in points), before[:2]) == (2, [1, 1])


def test_a_reconciliation_client_finds_the_clusters(server):
    assert server.json("/reconcile")["versions"] == ["0.2"]
    names = pd.Series([GARAGE, "Harbour Books, Quay Lane"])
    found = reconcile(names, type_id="cluster", reconciliation_endpoint=f"{server.url}/reconcile")
    assert [*zip(found["id"], found["match"], strict=True)] == [("B", True), ("C", True)]
    assert server.json("/reconcile/entities?prefix=harb")["result"][0]["id"] == "C"


def test_the_http_client_has_the_methods_and_the_answers_of_the_other(server, client):
    for name, method in inspect.getmembers(Client, inspect.isfunction):
        if not name.startswith("_"):
            theirs = [*inspect.signature(getattr(HttpClient, name)).parameters]
            assert theirs == [p for p in inspect.signature(method).parameters if p != "group"]
    with HttpClient(server.url) as remote:
        changes, published = remote.changes(timeout=1), client.changes(timeout=1)
        remote.submit_all([SPLIT | {"actor": "ann"}, {"type": "merge", "items": ["a1", "d1"]}])
        assert sorted(changes, key=repr) == sorted(published, key=repr) != []
        for name, *arguments in [
            *[("cluster", "A"), ("cluster", "D"), ("cluster_of", "x"), ("fields", "x")],
            *[("search", "bakery"), ("history",), ("history", "A"), ("decisions",), ("suggest",)],
            ("preview", {"type": "split", "cluster": "B"}),
        ]:
            assert getattr(remote, name)(*arguments) == getattr(client, name)(*arguments), name
        assert sorted(remote.clusters(), key=repr) == sorted(client.clusters(), key=repr)
        assert remote.revert("ann", dry_run=True) == client.revert("ann", dry_run=True)
        with pytest.raises(NotFound):
            remote.cluster("nowhere")
        with pytest.raises(Unreadable):
            remote.submit({"type": "split"})


def test_a_stream_goes_on_where_it_left_off(settings, tmp_path):
    load(settings, shops())
    worker = Direct(settings)
    server = ApiServer(settings.model_copy(update={"api_port": 0}), tmp_path / "log")
    with HttpClient(server.url) as remote:
        with server:
            server.wait_ready()
            first = worker(**SPLIT)
            changes = remote.changes("earliest", timeout=60)
            assert {next(changes).edit for _ in first.clusters} == {first.edit}
        second = worker(type="split", cluster="B")
        with ApiServer(server.settings, tmp_path / "log") as restarted:
            restarted.wait_ready()
            assert {next(changes).edit for _ in second.clusters} == {second.edit}


def test_fifty_clients_at_once_get_their_own_answers(server):
    load(server.settings, toy(300), replace=True)
    start = threading.Barrier(50)

    def work(n):
        with HttpClient(server.url) as remote:
            start.wait()
            preview, entry = (
                remote.preview(event := {"type": "split", "cluster": f"c{n}"}),
                remote.next_entry(str(n)),
            )
            start.wait()
            result = remote.submit(event | {"id": f"fifty-{n}"})
            assert (result.id, result.status) == (f"fifty-{n}", "applied")
            kept = next(part.items for part in preview.parts if not part.new)
            assert remote.cluster(f"c{n}").items == kept
            return entry.clusters if entry else []

    with ThreadPoolExecutor(50) as threads:
        taken = [name for names in threads.map(work, range(50)) for name in names]
    assert len(set(taken)) == len(taken) > 25


def test_an_event_that_no_worker_takes_is_pending(settings):
    load(settings, shops())
    with serving(settings, with_worker=False) as server, HttpClient(server.url) as remote:
        answer = server.ask("events?wait=0.1", SPLIT | {"id": "late"})
        assert (answer.status, answer.json) == (202, {"id": "late", "status": "pending"})
        with pytest.raises(NoResult):
            remote.submit(SPLIT, timeout=0.1)


def test_with_kafka_down_reading_still_works(redis_server):
    settings = settings_for(redis_server, no_broker())
    with serving(settings, with_worker=False) as server, ThreadPoolExecutor(80) as threads:
        assert server.ask("clusters/A").json["code"] == "not_ready"
        load(settings, shops())
        writes = [threads.submit(HttpClient(server.url).submit, SPLIT) for _ in range(80)]
        assert server.json("queue")["entries"]
        assert server.json("match", {"text": BAKERY})["clusters"]
        assert server.json("preview", SPLIT)["status"] == "applied"
        assert {type(write.exception()) for write in writes} == {Unavailable}
        assert "Kafka is unavailable" in json.dumps(server.json("status")["problems"])
        assert 'code="503",route="/api/v1/events"} 80' in server.ask("/metrics").content.decode()
