"""`add` with `place`, `create` and `fields`."""

import numpy as np
import pytest

from benchmarks import placement
from clustermend.data.similarity import prepare
from clustermend_worker.client import Add, Client
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.store import row_log
from clustermend_worker.store.head import read_head
from clustermend_worker.store.transaction import Transaction
from tests.integration.direct import Direct
from tests.integration.shops import BAKERY, GARAGE, shops, together
from tests.integration.stack import faults, toy

FLORIST = "Maple Florist 77 Birch Way"


def placed(item, text, **more):
    return {"type": "add", "item": item, "text": text, "place": True, **more}


def test_an_item_joins_its_cluster_or_starts_one(worker):
    known, stranger = worker.apply([placed("n", GARAGE), placed("f", FLORIST)])
    assert worker.homes()["n"] == "B"
    assert known.runner_up != "B"
    assert known.score > known.runner_up_score
    assert worker.members()[worker.homes()["f"]] == {"f"}
    assert (stranger.score or 0) < known.score


def test_near_copies_in_one_batch_end_up_together(worker):
    worker.apply([placed("f", FLORIST), placed("n", GARAGE), placed("g", FLORIST + "s")])
    assert worker.members()[worker.homes()["f"]] == {"f", "g"}


def test_the_settings_choose_whether_and_from_what_score(direct):
    plain = {"type": "add", "item": "n", "text": GARAGE}
    for changes, event, joins in [
        ({}, plain, False),
        ({"place_new_items": True}, plain, True),
        ({"place_new_items": True}, plain | {"place": False}, False),
        ({"place_new_items": True, "place_threshold": 0.99}, plain, False),
    ]:
        (worker := direct(shops(), **changes))(**event)
        assert together(worker, "n", "b1") == joins


def test_placing_a_known_item_gives_way_to_people(worker):
    worker(type="keep_together", cluster="C", id="books")
    assert worker(**placed("c1", GARAGE)).kept == ["books"]
    worker(type="move", items=["x"])
    worker(**placed("x", BAKERY))
    assert together(worker, "c1", "c2")
    assert not together(worker, "x", "a1")
    worker(**placed("d1", "Quick Tyres Garage 4 Oak Rd"))  # No decision names this item.
    assert together(worker, "d1", "b1")


@pytest.mark.parametrize("is_log_lost", [False, True])
def test_one_workers_index_follows_anothers_edits(worker, is_log_lost):
    for item in "mn":
        worker(**placed(item, GARAGE))
    other = Direct(worker.settings)
    other(type="add", item="f", text=FLORIST)
    other.apply({"type": "remove", "item": item} for item in ("c1", "c2"))
    if is_log_lost:
        worker.redis.call("XTRIM", read_head(worker.redis).keys.row_log, "MAXLEN", 1)
    worker.apply([placed("g", FLORIST), placed("c3", "Harbour Books 3 Quay Lane")])
    assert together(worker, "f", "g")
    assert worker.members()[worker.homes()["c3"]] == {"c3"}


def test_a_reader_that_is_too_far_behind_starts_afresh(direct):
    worker = direct(shops())
    keys = read_head(worker.redis).keys
    worker(type="add", item="f", text=FLORIST)
    assert row_log.since(worker.redis, keys, row_log.START) is not None
    for _ in range(25):  # These are more commits than the log keeps.
        transaction = Transaction()
        for _ in range(1000):
            row_log.append(transaction, keys, [0])
        transaction.run(worker.redis)
    assert row_log.since(worker.redis, keys, row_log.START) is None


def test_vectors_are_placed(direct):
    whole, worker = toy(60), direct(stored := toy(60))
    worker.apply({"type": "split", "cluster": f"c{n}"} for n in range(10))
    vector = whole.similarity.data[20].tolist()
    worker(type="add", item="n", vector=vector, place=True)
    assert together(worker, "n", stored.ids[20])


def test_scores_are_placed_and_an_unknown_name_costs_only_its_score(direct):
    scores = np.kron(np.eye(2), np.full((2, 2), 0.9))
    dataset = Dataset(
        [*"abcd"], [*"AABB"], None, None, prepare(scores, "precomputed"), "precomputed"
    )
    worker = direct(dataset)
    result = worker(type="add", item="e", pairs={"c": 0.8, "d": 0.9, "gone": 1}, place=True)
    worker(type="add", item="f", pairs={"a": 0.01}, place=True)
    assert result.status == "applied"
    assert "gone" in result.message
    assert [*map(sorted, worker.members().values())] == [["a", "b"], ["c", "d", "e"], ["f"]]
    assert faults(worker.settings) == []


def test_create_makes_the_named_cluster(worker):
    add = {"type": "add", "text": FLORIST, "cluster": "E"}
    assert worker(**add, item="f").reason == "unknown_cluster"
    worker.apply([add | {"item": item, "create": True} for item in "fg"])
    assert worker.members()["E"] == {"f", "g"}
    assert worker(**add | {"cluster": "k99"}, item="h", create=True).reason == "reserved_id"


def test_an_emptied_cluster_takes_a_record(worker):
    worker(type="remove", item="d1")
    assert worker(type="add", item="d2", text=BAKERY, cluster="D").status == "applied"
    assert (worker.members()["D"], worker.clusters()["D"].version) == ({"d2"}, 3)


def test_a_dry_run_says_where_and_stores_nothing(worker):
    before = read_head(worker.redis).fields
    with Client(worker.settings) as client:
        preview = client.preview(Add("n", text=GARAGE, place=True))
    assert [part.id for part in preview.parts] == ["B"]
    assert preview.score > 0.5
    assert read_head(worker.redis).fields == before


@pytest.mark.slow
def test_real_records_are_placed_as_well_as_the_upstream_would(redis_server, real_data):
    upstream, among_its_own, among_true = placement.held_out(redis_server, "cora", seed=5)
    assert among_its_own > upstream - 0.02
    assert among_true > 0.95
