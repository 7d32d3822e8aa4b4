"""The neighbour search on a real scheduler with two workers."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from benchmarks import made_vectors
from clustermend.data.similarity import prepare
from clustermend.trees.builders import approximate, build, regions
from clustermend.trees.builders.tasks import running_on
from clustermend_worker.features.scheduler import using_dask
from clustermend_worker.store.blobs import read_tree
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from tests.servers import free_port
from tests.servers.dask import DaskCluster

NOISE = made_vectors.noise(6500, 24)[0]


@pytest.fixture(scope="module")
def cluster():
    with DaskCluster() as cluster:
        yield cluster


@pytest.mark.parametrize(
    ("builder", "data", "measure"),
    [
        (build, sparse.csr_array(NOISE * (NOISE > 0.5)), "cosine"),
        (build, NOISE, "euclidean"),
        (approximate.build, NOISE, "cosine"),
    ],
)
def test_the_tree_is_the_same(cluster, monkeypatch, builder, data, measure):
    monkeypatch.setattr(approximate, "MAX_EXACT_CLUSTERS", 3000)
    with using_dask(cluster.address) as work:
        shared = builder(prepare(data, measure))
    assert work.tasks >= 10
    assert np.array_equal(shared, builder(prepare(data, measure)))


def test_no_task_has_most_of_the_vectors():
    vectors_by_task = []

    class RecordingExecutor(ThreadPoolExecutor):
        def submit(self, function, vectors, *arguments):
            vectors_by_task.append({vector.tobytes() for vector in vectors})
            return super().submit(function, vectors, *arguments)

    with RecordingExecutor(1) as executor, running_on(executor, 2):
        regions.search(prepare(NOISE), 5)
    assert max(map(len, vectors_by_task)) < len(NOISE) / 2
    assert len(set.union(*vectors_by_task)) == len(NOISE)


def test_the_commands_share_out_their_work(cluster, offline, cli, tmp_path):
    np.save(vectors := tmp_path / "vectors.npy", NOISE)
    rows = "".join(f"{n},{n // 2}\n" for n in range(len(NOISE)))
    (items := tmp_path / "items.csv").write_text(f"id,cluster\n{rows}")
    settings, orders = offline(), []
    for command in ["load", items, "--vectors", vectors], ["rebuild"], ["suggest"]:
        printed = cli(settings, *command, "--scheduler", cluster.address)
        assert int(re.search(r"Dask ran (\d+) tasks", printed)[1]) >= 10
        with Redis(settings) as redis:
            orders.append(read_tree(redis, (head := read_head(redis)).keys, head.tree).order)
    assert np.array_equal(*orders[:2])


def test_a_scheduler_that_is_not_there_is_named(offline, cli):
    printed = cli(offline(), "rebuild", "--scheduler", f"127.0.0.1:{free_port()}", status=3)
    assert "cannot use the Dask scheduler" in printed


def test_a_worker_that_is_killed_costs_only_time(cluster):
    def kill_one(share):
        if share > 0.1:
            cluster.workers[0].kill()

    with using_dask(cluster.address):
        shared = build(prepare(NOISE), progress=kill_one)
    assert not cluster.workers[0].running
    assert np.array_equal(shared, build(prepare(NOISE)))
