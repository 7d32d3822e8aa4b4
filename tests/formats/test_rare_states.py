"""Collections that a release left in a rare state open whole too."""

import pytest

from clustermend_worker.admin.migrate import migrate
from clustermend_worker.client import Client, UserError
from clustermend_worker.store.layout import FORMAT
from tests.formats.dumps import connect, includes, keys_of, read_back, read_samples
from tests.formats.rare import undo_everything
from tests.integration.stack import faults


@pytest.fixture(params=range(1, FORMAT + 1))
def restore(request, redis_server):
    """Puts a sample in Redis, and gives a worker's Redis side on it and the sample."""
    workers, samples = [], read_samples(f"{request.param}-rare")

    def put(name):
        sample = samples[name]
        workers.append(worker := connect(redis_server, name))
        worker.redis.pipeline(sample["commands"])
        return worker, sample

    put.names = samples.keys()
    yield put
    for worker in workers:
        worker.redis.call("DEL", *keys_of(worker))


def test_each_reads_as_it_did_before_and_after_a_migration(restore):
    for worker, sample in map(restore, restore.names):
        for _ in range(2):
            found = read_back(worker)
            assert found.keys() == sample["read_back"].keys()
            assert includes(found, sample["read_back"])
            assert [record.value for record in worker.unpublished()] == sample["unpublished"]
            migrate(worker.redis)


def test_each_whole_history_can_be_undone(restore):
    for worker, sample in map(restore, restore.names - {"halted"}):
        assert faults(worker.settings) == []
        assert undo_everything(worker) == sample["undone"]
        assert faults(worker.settings) == []


def test_items_are_found_while_the_index_lags(restore):
    worker, _ = restore("busy")
    with Client(worker.settings) as client:
        assert client.cluster_of("i7").items == ["i6", "i7", "i8"]
    assert worker(type="merge", items=["i7", "i8"]).reason == "already_together"


def test_used_ids_stay_used_and_expired_ones_are_free(restore):
    worker, _ = restore("busy")
    assert worker(id="rejected", type="split", cluster="k3").status == "duplicate"
    assert worker(id="expired-1", type="move", items=["i23"]).clusters[-1].id.startswith("kk")


def test_removing_an_item_erases_its_replaced_features(restore):
    worker, _ = restore("busy")

    def stored_text():
        hashes = (key for key in keys_of(worker) if worker.redis.call("TYPE", key) == b"hash")
        return b"".join(value for key in hashes for _, value in worker.redis.scan(key))

    texts = (b"branch22", b"tulips", b"lilies")
    assert all(text in stored_text() for text in texts)
    worker(type="remove", item="i22")
    assert not any(text in stored_text() for text in texts)


def test_a_halted_collection_stays_halted(restore):
    worker, _ = restore("halted")
    with pytest.raises(UserError, match="catch-up"):
        worker(type="split", cluster="c2")
