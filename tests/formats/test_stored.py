"""What any release stored opens whole, and a newer format is refused."""

import pytest

from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.client import Client, UserError
from clustermend_worker.store import positions
from clustermend_worker.store.layout import FORMAT
from tests.formats.dumps import connect, includes, keys_of, read_back, read_samples
from tests.formats.samples import KINDS, like
from tests.integration.stack import faults, load


@pytest.fixture(
    params=[(number, kind) for number in range(1, FORMAT + 1) for kind in KINDS], ids=str
)
def kept(request, redis_server):
    """A worker's Redis side on a sample, the sample, and the kind of its features."""
    number, kind = request.param
    sample = read_samples(number)[kind]
    worker = connect(redis_server, kind)
    worker.redis.pipeline(sample["commands"])
    yield worker, sample, kind
    worker.redis.call("DEL", *keys_of(worker))


def test_it_reads_as_it_did(kept):
    worker, sample, _ = kept
    found = read_back(worker)
    assert found.keys() == sample["read_back"].keys()
    assert includes(found, sample["read_back"])
    assert positions.read_offsets(worker.redis) == {"p0": 8}
    assert not faults(worker.settings)


def test_its_outbox_is_published(kept):
    worker, sample, _ = kept
    assert [record.value for record in worker.unpublished()] == sample["unpublished"]


def test_its_event_ids_stay_used_and_its_edits_can_be_undone(kept):
    worker, sample, _ = kept
    assert worker(id="e1", type="split", cluster="elm").status == "duplicate"
    undone = worker.apply([{"type": "undo", "event": f"e{n}"} for n in (7, 4, 3, 2, 1)])
    assert [result.status for result in undone] == ["applied"] * 5
    loaded = {name: set(items) for name, items in sample["loaded"].items() if name != "other"}
    assert worker.members() == loaded
    assert not faults(worker.settings)


def test_its_features_serve_new_items_and_a_new_tree(kept):
    worker, _, kind = kept
    worker(type="add", item="new", cluster="書店", **like(kind, "a2"))
    worker(type="add", item="twin", cluster="書店", **like(kind, "a2", "new"))
    rebuild_tree(worker.settings)
    assert worker(type="split", cluster="書店").status == "applied"
    assert {"new", "twin"} in worker.members().values()
    assert not faults(worker.settings)


def test_its_reports_on_items_are_obeyed(kept):
    worker, _, _ = kept
    homes = worker.homes()
    worker(type="merge", clusters=[homes["b1"], homes["b2"]])
    garage = worker.homes()["b1"]
    assert worker.members()[garage] == {"b1", "b2", "b3"}
    assert worker(type="split", cluster=garage).status == "applied"
    assert {"b1", "b3"} in worker.members().values()  # The pair scores put b1 with b2.


def test_a_newer_format_is_refused_and_left_alone(kept):
    worker, _, _ = kept
    worker.redis.call("HSET", worker.redis.keys.head, "format", FORMAT + 1)
    before = worker.redis.call("HGETALL", worker.redis.keys.head)
    for attempt in (
        Client(worker.settings).clusters,
        lambda: worker(type="split", cluster="elm"),
        lambda: rebuild_tree(worker.settings),
        lambda: load(worker.settings, replace=True),
    ):
        with pytest.raises(UserError, match=f"format {FORMAT + 1}.*upgrade"):
            attempt()
    assert worker.redis.call("HGETALL", worker.redis.keys.head) == before


def test_its_event_ids_stay_used_for_every_source(kept):
    worker, _, _ = kept
    data = {"type": "split", "cluster": "elm"}
    assert worker(specversion="1.0", id="e1", source="/any", data=data).status == "duplicate"
