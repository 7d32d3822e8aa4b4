"""The commands, as a user meets them."""

import json
from dataclasses import replace

import pytest

from clustermend import linkage
from clustermend_worker.store import layout
from clustermend_worker.store.head import read_head
from tests.integration.stack import load, toy
from tests.servers import free_port


def test_every_event_has_a_send_command(shared_worker, cli):
    def send(*arguments):
        result = json.loads(cli(shared_worker.settings, "send", *arguments, "--json"))
        assert result["status"] == "applied"
        return [cluster["id"] for cluster in result["clusters"]]

    parts = send("split", "c60", "--versions", "c60=1", "--actor", "ops")
    assert send("merge", *parts, "--force", "--id", "joined") == ["c60"]
    assert send("undo", "joined") == parts
    assert len(send("split", "--items", "i366", "i371")) == 2
    assert send("add", "new", "--vector", "1,2,3,4,5,6,7,-8", "--cluster", "c62") == ["c62"]
    assert set(send("move", "new", "i372", "--to", "c63")) == {"c62", "c63"}
    assert send("remove", "new") == ["c63"]
    assert "split by ops" in cli(shared_worker.settings, "history", "c60")
    entries = json.loads(cli(shared_worker.settings, "history", "--item", "new", "--json"))
    assert [entry["type"] for entry in entries] == ["remove", "move", "add"]


def test_send_says_what_became_of_an_event(shared_worker, cli, tmp_path):
    settings, file = shared_worker.settings, tmp_path / "events.jsonl"
    assert "(unknown_cluster)" in cli(settings, "send", "split", "nope", status=1)
    assert "stale" in cli(settings, "send", "split", "c70", "--versions", "c70=9")
    assert "3 items would move" in cli(settings, "send", "split", "c70", "--dry-run")
    assert "after `split`" in cli(settings, "send", "--dry-run", "split", "c70", status=2)
    good = '{"id": "f1", "type": "split", "cluster": "c70"}\n'
    file.write_text(good + '{"type": "merge"}\n')
    assert "event 2" in cli(settings, "send", "--file", file, status=2)
    assert json.loads(cli(settings, "show", "c70", "--json"))["version"] == 1
    file.write_text(good * 2, "utf-16")
    printed = cli(settings, "send", "--file", file)
    assert "f1: applied" in printed
    assert "f1: duplicate" in printed


def test_status_tells_a_sound_deployment_from_a_broken_one(shared_worker, settings, cli):
    report = json.loads(cli(shared_worker.settings, "status", "--json"))
    assert (report["workers"], report["tree"], report["problems"]) == (1, "global", [])
    assert "outbox" in cli(shared_worker.settings, "status")
    printed = cli(settings, "status", status=1)
    assert "not loaded" in printed
    assert "no worker" in printed


def test_show_prints_users_text_as_text_and_follows_a_retired_id(direct, cli):
    worker = direct(replace(toy(), texts=["[bold]x\x1b[2J\ny"] * 60))
    worker(type="merge", clusters=["c0", "c1"], force=True)
    printed = cli(worker.settings, "show", "c1")
    assert "it leads to c0" in printed
    assert "[bold]x\\x1b[2J y" in printed
    assert json.loads(cli(worker.settings, "show", "--item", "i7", "--json"))["size"] == 12
    assert "no cluster" in cli(worker.settings, "show", "nope", status=2)


def test_list_gives_the_largest_live_clusters(direct, cli):
    worker = direct(replace(toy(), texts=["x\x1b[2J\ny"] * 60))
    worker(type="merge", clusters=["c4", "c5"], force=True)
    assert cli(worker.settings, "list", "--limit", 2).splitlines() == [
        f"collection {worker.settings.collection}: 9 clusters",
        "  c4  12 items: x\\x1b[2J y",
        "  c0  6 items: x\\x1b[2J y",
        "  and 7 more",
    ]
    listed = json.loads(cli(worker.settings, "list", "--json"))
    assert listed[0] == {"id": "c4", "version": 2, "size": 12}
    assert {c["id"]: c["size"] for c in listed} == {
        name: len(items) for name, items in worker.members().items()
    }


def test_history_of_the_collection_goes_back_through_many_commits(direct, cli):
    worker = direct()
    assert "No edits" in cli(worker.settings, "history")
    moves = [
        {"id": f"e{n}", "type": "move", "items": ["i59"], "to": f"c{n % 2}"} for n in range(80)
    ]
    for start in range(0, 80, 2):
        worker.apply([*moves[start : start + 2], {"type": "split", "cluster": "nope"}])
    entries = json.loads(cli(worker.settings, "history", "--limit", 100, "--json"))
    assert [entry["event"] for entry in entries] == [move["id"] for move in reversed(moves)]
    assert "not both" in cli(worker.settings, "history", "c0", "--item", "i0", status=2)


@pytest.mark.parametrize("command", ["load", "send merge", "dead-letters list"])
def test_help_shows_no_value_after_a_switch(offline, cli, command):
    printed = cli(offline(), *command.split(), "--help")
    assert "--collection" in printed
    assert "bool" not in printed


def test_load_overwrites_only_when_told_to(offline, cli, tmp_path):
    settings, file = offline(), tmp_path / "items.csv"
    file.write_text("id,cluster,name\na,x,one\nb,x,two\n")
    assert "2 items in 1 cluster" in cli(settings, "load", file, "--text", "name")
    file.write_text("id,cluster,name\nc,y,three\n")
    assert "--replace" in cli(settings, "load", file, "--text", "name", status=2)
    assert "already loaded" in cli(settings, "load", file, "--text", "name", "--if-missing")
    assert cli(settings, "export") == "id,cluster\na,x\nb,x\n"
    cli(settings, "load", file, "--text", "name", "--replace")
    assert cli(settings, "export") == "id,cluster\nc,y\n"
    assert "robust" in cli(settings, "rebuild", "--tree", "robust")
    assert "intact" in cli(settings, "check")
    whole = {"collection": settings.collection, "items": 1, "clusters": 1, "faults": []}
    assert json.loads(cli(settings, "check", "--json")) == whole


def test_the_usual_mistakes_are_named(offline, cli, monkeypatch, tmp_path):
    assert "not loaded" in cli(offline(), "show", "c1", status=2)
    nowhere = offline(redis_url=f"redis://127.0.0.1:{free_port()}")
    assert "Redis is unavailable" in cli(nowhere, "export", status=3)
    assert "Kafka is unavailable" in cli(offline(), "send", "split", "c1", status=3)
    (tmp_path / "c.toml").write_text('colection = "x"')
    assert "did you mean collection" in cli(
        offline(), "check", "--config", tmp_path / "c.toml", status=2
    )
    monkeypatch.setenv("CLUSTERMEND_MODLE", "eta")
    assert "did you mean CLUSTERMEND_MODEL" in cli(offline(), "check", status=2)


def twice(keys, redis):
    cluster = layout.unpack_cluster(redis.call("HGET", keys.clusters, "c1"))
    cluster.items[0] = "i0"
    return "HSET", keys.clusters, "c1", layout.pack_stamped(cluster)


def bent(keys, redis):
    key = keys.tree(read_head(redis).tree.token)
    return "HSET", key, "size:0", b"\7" + redis.call("HGET", key, "size:0")[1:]


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (twice, "item 'i0' is in"),
        (bent, "tree is missing or damaged"),
        (lambda keys, _: ("HDEL", keys.clusters, "c1"), "is none, but the index says 'c1'"),
        (lambda keys, _: ("HSET", keys.owners, "i0", "c5"), "the index says 'c5'"),
        (lambda keys, _: ("HDEL", keys.items, 3), "row 3 has no features"),
        (lambda keys, _: ("HINCRBY", keys.head, "over", 1), "`over` is stored as"),
        (lambda keys, _: ("HSET", keys.clusters, "c1", "rubbish, not a record"), "cannot be read"),
    ],
)
def test_check_finds_damage(direct, cli, damage, fault):
    worker = direct()
    worker.redis.call(*damage(read_head(worker.redis).keys, worker.redis))
    assert fault in cli(worker.settings, "check", status=1)
    found = json.loads(cli(worker.settings, "check", "--json", status=1))["faults"]
    assert any(fault in line for line in found)


@pytest.mark.parametrize(("tree", "builder"), [("global", "exact"), ("own", None)])
def test_status_names_the_builder_if_one_ran(settings, cli, tree, builder):
    dataset = toy()
    own = linkage(dataset.similarity.data) if tree == "own" else None
    load(settings, replace(dataset, linkage=own))
    report = json.loads(cli(settings, "status", "--json", status=1))
    assert (report["tree"], report["tree_builder"]) == (tree, builder)


def test_a_misspelt_guard_in_a_file_is_never_dropped(shared_worker, cli, tmp_path):
    def dry_run(guard, status):
        event = f'{{"type": "split", "cluster": "c0", "{guard}": {{"c0": 9}}, "tracker": "x"}}'
        (path := tmp_path / "events.jsonl").write_text(event)
        return cli(shared_worker.settings, "send", "--file", path, "--dry-run", status=status)

    assert "version_changed" in dry_run("version", 0)
    assert "did you mean `versions`?" in dry_run("verisons", 2)
