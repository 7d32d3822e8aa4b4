"""The real `load` and `export` commands, on real Redis."""

import gzip
import json
import re
import shlex
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest
import redis
from scipy.cluster import hierarchy

from clustermend_worker.sandbox.embedded import default_settings
from tests.integration.stack import command

MANUAL = (Path(__file__).parents[2] / "docs" / "loading.md").read_text("utf-8")
AWKWARD = [
    "007",
    "7",
    "1e3",
    "NA",
    " a ",
    'a,"b";c',
    "two\r\nlines",
    "=1+1",
    "\0",
    "東京",
    "x" * 1000,
]


@pytest.fixture
def collection():
    return f"t{uuid4().hex[:10]}"


@pytest.fixture
def run(redis_server, collection, tmp_path):
    """A function that runs a command, and returns its output, or its errors if it should fail."""
    settings = default_settings(collection=collection, redis_url=redis_server.url)

    def run(line, stdin=b"", status=0):
        words = shlex.split(line)
        done = command(settings, *words, status=status, input=stdin, cwd=tmp_path, text=False)
        return done.stderr if status else done.stdout

    return run


def rows(exported):
    return dict(line.split(",") for line in exported.decode().split()[1:])


def documented(start):
    return re.search(rf"^clustermend ({start}[^>\n]*)", MANUAL, re.MULTILINE)[1]


def test_the_manuals_first_example_loads(run, tmp_path):
    (tmp_path / "places.csv").write_text(re.search("```csv\n(.*?)```", MANUAL, re.DOTALL)[1])
    run(documented("load places.csv"))
    clusters = rows(run(documented("export")))
    assert clusters.pop("1e3") not in ("", "deli")
    assert clusters == {"007": "deli", "7": "deli"}


def test_awkward_ids_survive_load_and_export_in_both_formats(run):
    objects = [{"id": item, "cluster": AWKWARD[-row]} for row, item in enumerate(AWKWARD)]
    run("load - --text id", gzip.compress(json.dumps(objects).encode("utf-16")))
    run("load - --text id --replace", run("export"))
    exported = map(json.loads, run("export --format jsonl").splitlines())
    assert sorted(exported, key=str) == sorted(objects, key=str)


def test_pair_scores_load_by_the_manuals_command(run, tmp_path, collection):
    (tmp_path / "clusters.csv").write_text("cluster_id,unique_id\n1,1\n1,2\n1,3\n4,4\n")
    (tmp_path / "pairs.csv").write_text(
        "match_weight,match_probability,unique_id_l,unique_id_r\n6.6,0.99,1,2\n4.6,0.96,2,3\n"
    )
    run(documented("load clusters.csv").replace("sites", collection))
    assert rows(run("export")) == {"1": "1", "2": "1", "3": "1", "4": "4"}


def test_a_bare_linkage_matrix_loads(run, tmp_path):
    np.save(tmp_path / "tree.npy", hierarchy.linkage([[0], [5], [1]], "average"))
    loaded = run("load - --linkage tree.npy", b"id;cluster\r\na;x\r\nb;x\r\nc;y\r\n")
    assert b"the given linkage matrix" in loaded
    assert rows(run("export")) == {"a": "x", "b": "x", "c": "y"}


def test_a_refusal_stores_nothing(run, tmp_path, redis_server, collection):
    def stored():
        with redis.Redis.from_url(redis_server.url) as client:
            return {key: client.dump(key) for key in client.scan_iter(f"*{collection}*")}

    items = b"id,cluster\na,x\nb,x\n"
    (tmp_path / "pairs.csv").write_text("id_l,id_r,match_probability\na,b,1\na,z,1\n")
    assert run("load - --pairs pairs.csv", items, status=2) == (
        b"error: pairs.csv, line 3: 'id_r' names 'z', which is no item of standard input\n"
    )
    assert not stored()
    run("load - --text id", items)
    before = stored()
    assert b"line 4" in run("load - --text id --replace", items + b"a,y\n", status=2)
    assert before
    assert stored() == before
