"""Items' fields, clusters' names, `search` and `list`."""

import csv
import io
import json

import numpy as np
import pytest

from benchmarks import made_records
from benchmarks.records import dataset_of
from clustermend_worker.client import Client
from clustermend_worker.features.records import MAX_FIELD_CHARACTERS
from clustermend_worker.store.connection import Redis
from tests.formats.dumps import dump
from tests.integration.direct import Direct
from tests.integration.shops import file_of
from tests.integration.stack import faults, load

ROWS = [
    "a1,A,Sunrise Bakery,Leeds",
    "a2,A,Sunrise Bakery Ltd,Leeds",
    "a3,A,Sunrise Cakes,",
    "b1,B,Café Müller,Zürich",
    "c1,C,東京書店,東京",
    "d1,D,=Harbour Books,Hull",
    "e1,E,Книжный магазин,Киев",
]


@pytest.fixture
def worker(offline, cli, tmp_path):
    cli(
        settings := offline(), "load", file_of(tmp_path, ROWS), "--text", "name", "--fields", "city"
    )
    yield Direct(settings)
    assert faults(settings) == []


def found(worker, query):
    with Client(worker.settings) as client:
        return [hit.id for hit in client.search(query)]


def test_every_reader_gives_the_fields(worker, cli):
    shown = json.loads(cli(worker.settings, "show", "A", "--json"))
    assert shown["fields"]["a1"] == {"name": "Sunrise Bakery", "city": "Leeds"}
    assert shown["fields"]["a3"] == {"name": "Sunrise Cakes"}
    assert (shown["representative"], shown["name"]) == ("a1", "Sunrise Bakery Leeds")
    whole = cli(worker.settings, "show", "A", "--fields", "--limit", 1)
    assert whole.endswith("    city: Leeds\n  and 2 more\n")
    exported = list(csv.reader(io.StringIO(cli(worker.settings, "export", "--fields"))))
    assert sorted(map(",".join, exported[1:])) == ROWS
    assert cli(worker.settings, "export").startswith("id,cluster\n")
    assert "'=Harbour" in cli(worker.settings, "export", "--fields", "--format", "spreadsheet")


def test_fields_stand_beside_vectors(offline, cli, tmp_path):
    np.save(vectors := tmp_path / "v.npy", np.eye(len(ROWS)))
    flags = "--vectors", vectors, "--fields", "name,city"
    cli(settings := offline(), "load", file_of(tmp_path, ROWS), *flags)
    worker = Direct(settings)
    worker(type="add", item="a1", vector=[1] * len(ROWS))
    worker(type="add", item="a2", fields={"name": "Moonrise", "zip": 60614.0, "tags": ["a", None]})
    with Client(settings) as client:
        assert client.fields("a1") == {"name": "Sunrise Bakery", "city": "Leeds"}
        assert client.fields("a2") == {"name": "Moonrise", "zip": "60614", "tags": "a"}
    assert found(worker, "moonrise") == ["A"]


def test_a_new_text_leaves_the_fields_that_are_only_shown(worker):
    worker(type="add", item="a1", text="Moonrise")
    with Client(worker.settings) as client:
        assert client.fields("a1") == {"text": "Moonrise", "city": "Leeds"}


def test_only_the_text_columns_are_compared(worker):
    fields = {"name": "Sunrise Bakery", "city": "Harbour Books Hull " * 1000}
    worker(type="add", item="n", fields=fields, place=True)
    assert worker.homes()["n"] == "A"
    with Client(worker.settings) as client:
        assert len(client.fields("n")["city"]) == MAX_FIELD_CHARACTERS
    refused = worker(type="add", item="m", fields={"title": "Sunrise"})
    assert (refused.reason, "name" in refused.message) == ("wrong_features", True)


@pytest.mark.parametrize(
    ("query", "cluster"),
    [
        ("bakery leeds", "A"),
        ("SUNR", "A"),
        ("harbor", "D"),
        ("sunirse", "A"),
        ("cafe zurich", "B"),
        ("書店", "C"),
        ("магозин", "E"),
        ("b1", "B"),
        ("D", "D"),
    ],
)
def test_search_finds(worker, query, cluster):
    assert found(worker, query) == [cluster]


@pytest.mark.parametrize("query", ["", "zebra", "\0", "[( -+ *", "\ud800", "x" * 5000])
def test_search_finds_nothing(worker, query):
    assert found(worker, query) == []


def test_search_follows_every_edit(worker):
    worker(type="add", item="b1", fields={"name": "Maple Dental"}, id="update")
    assert (found(worker, "maple"), found(worker, "müller")) == (["B"], [])
    worker(type="undo", event="update")
    assert (found(worker, "maple"), found(worker, "müller")) == ([], ["B"])
    worker(type="merge", clusters=["A", "B"], force=True)
    assert found(worker, "müller") == found(worker, "B") == ["A"]
    worker(type="remove", item="d1")
    assert found(worker, "harbour") == []
    assert "harbour" not in repr(dump(worker)).lower()


def test_search_and_list_read_little_of_a_large_collection(offline, cli):
    rows = made_records.shops(20_000)
    load(settings := offline(tree="local"), dataset_of(rows, "name,address"))
    with Redis(settings) as redis:
        for arguments in (["search", rows[7]["name"], rows[7]["address"]], ["list", "--limit", 5]):
            before = bytes_sent(redis)
            printed = cli(settings, *arguments, "--json")
            assert bytes_sent(redis) - before < 200_000
            assert arguments[0] == "list" or json.loads(printed)[0]["id"] == rows[7]["cluster"]
        sizes = sorted(map(len, Direct(settings).members().values()))
        assert [cluster["size"] for cluster in json.loads(printed)] == sizes[:-6:-1]


def bytes_sent(redis):
    lines = redis.call("INFO", "stats").decode().split()
    return int(dict(line.partition(":")[::2] for line in lines)["total_net_output_bytes"])


def test_a_file_without_clusters_can_be_cut_into_some(offline, cli, tmp_path):
    rows = ["a,Sunrise Bakery", "b,Sunrise Bakery Ltd", "c,Harbour Books", "d,Harbor Books"]
    load_it = "load", file_of(tmp_path, rows, "id,name"), "--text", "name"
    assert "--cut auto" in cli(offline(), *load_it, status=2)
    for cut, clusters in (("auto", 2), ("0.99", 4), ("-1", 1)):
        cli(settings := offline(), *load_it, "--cut", cut)
        assert len(Direct(settings).members()) == clusters
    assert "not 'half'" in cli(offline(), *load_it, "--cut", "half", status=2)
