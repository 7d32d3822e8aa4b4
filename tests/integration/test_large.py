"""A large cluster beside small ones."""

from dataclasses import replace

import pytest

from benchmarks.live import workload
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import edit_batch
from clustermend_worker.errors import Conflict
from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.direct import Direct
from tests.integration.stack import faults, load, sender, values, wait_for_outcomes

VECTOR = [1] * workload.DIMENSIONS


@pytest.fixture(scope="module")
def dataset():
    made, _ = workload.collection(12_010, sizes=[4000, 8000, 10])
    names = ["small" if name in ("c4", "c5") else "large" for name in made.clusters]
    return replace(made, clusters=names, truth=made.clusters)


@pytest.mark.parametrize("model", ["adaptive", "eta"])
def test_single_items_come_go_and_move_and_all_is_undone(direct, dataset, model):
    worker = direct(dataset, model=model)
    before = worker.members()
    a, b, c, d = sorted(before["large"])[:4]
    events = [
        {"type": "add", "item": "new", "cluster": "large", "vector": VECTOR},
        {"type": "move", "items": [a]},
        {"type": "remove", "item": b, "erase": False},
        {"type": "move", "items": [c], "to": "small"},
        {"type": "add", "item": d, "vector": VECTOR},
        {"type": "move", "items": [a], "to": "large"},
        {"type": "split", "cluster": "large"},
    ]
    results = worker.apply(events)
    assert {result.status for result in results} == {"applied"}
    assert faults(worker.settings) == []
    undone = worker.apply({"type": "undo", "event": result.id} for result in results[::-1])
    assert {result.status for result in undone} == {"applied"}
    assert (worker.members(), faults(worker.settings)) == (before, [])


def test_a_worker_does_not_build_on_its_own_copy_of_a_cluster_that_differs(direct, dataset):
    worker = direct(dataset)
    other, (a, b, c, d) = Direct(worker.settings), sorted(worker.members()["large"])[:4]
    assert worker(type="move", items=[a]).status == "applied"
    lost = worker.submissions([{"type": "remove", "item": b}])
    batch = edit_batch(worker.committer.read(lost), lost, Clock())
    assert other(type="remove", item=c).status == "applied"  # It makes the same version.
    with pytest.raises(Conflict):
        worker.committer.commit(batch, {})
    for item in b, d:
        assert worker(type="move", items=[item], to="small").status == "applied"
    members = worker.members()
    assert not {a, b, c, d} & members["large"]
    assert ({b, d} <= members["small"], faults(worker.settings)) == (True, [])


def test_a_report_in_another_partition_does_not_wait_for_a_run_of_large_edits(settings, dataset):
    load(settings, dataset)
    adds = [{"type": "add", "item": n, "cluster": "large", "vector": VECTOR} for n in range(450)]
    with sender(settings) as send:
        send(0, *adds)
        send(1, {"id": "small", "type": "split", "cluster": "small"})
    with running_worker(settings):
        wait_for_outcomes(settings, len(adds) + 1)
    (small,) = (result for result in values(settings, "results") if result["id"] == "small")
    assert small["edit"] < len(adds)
