"""`rebuild --learn`, on shops whose long and shared note misleads the similarity."""

import numpy as np
import pytest

from benchmarks.records import dataset_of
from clustermend import Clustering
from clustermend_worker.admin.rebuild.weights import relearn_weights
from clustermend_worker.store.features import read_features
from clustermend_worker.store.head import read_head
from tests.integration.shops import noted_shops
from tests.integration.stack import faults, toy

ROWS = noted_shops()
PAIRS = [(n, n + 1) for n in range(0, 120, 3)]


def taught(direct):
    worker = direct(dataset_of(ROWS, "name,note"), model="adaptive")
    worker.apply({"type": "merge", "items": [f"i{a}", f"i{b}"]} for a, b in PAIRS)
    return worker


def vectors(worker):
    return read_features(worker.redis, read_head(worker.redis), lambda _: None)[1].data


def test_it_says_what_it_learnt_and_running_workers_use_that(direct, cli):
    worker = taught(direct)
    before, note = worker.members(), next(r["note"] for r in ROWS if r["note"] != ROWS[-1]["note"])
    printed = cli(worker.settings, "rebuild", "--learn")
    assert "Of 40 new decisions" in printed
    assert "The new weights are in use" in printed
    assert "'note' × 0." in printed
    assert worker.members() == before
    fields = {"name": ROWS[-1]["name"], "note": note}
    worker(type="add", item="new", fields=fields, place=True)
    assert worker.homes()["new"] == "c99"
    assert "there are 0 new decisions" in cli(worker.settings, "rebuild", "--learn")
    assert faults(worker.settings) == []


def test_the_library_learns_the_same(direct):
    dataset, worker = dataset_of(ROWS, "name,note"), taught(direct)
    c = Clustering(dataset.similarity, dataset.clusters)
    for pair in PAIRS:
        c.merge_items(*pair)
    ours, theirs = (
        relearn_weights(worker.settings, "auto", lambda *_: None),
        c.learn(dataset.by_field()),
    )
    assert ours.learnt.fields == pytest.approx(theirs.fields, rel=0.02)


def test_a_copy_that_is_added_later_has_the_same_vector_and_an_undo_brings_a_new_one(direct):
    worker, fields = taught(direct), {name: ROWS[299][name] for name in ("name", "note")}
    worker(id="u", type="add", item="i299", fields={"name": "other", "note": "other"})
    relearn_weights(worker.settings, "auto", lambda *_: None)
    assert worker(type="undo", event="u").status == "applied"
    worker(type="add", item="copy", fields=fields)
    last = vectors(worker)[-2:].toarray()
    assert np.dot(*last) == pytest.approx(1, abs=1e-5)


def test_sync_keeps_what_was_learnt(direct, cli):
    cli((worker := taught(direct)).settings, "rebuild", "--learn")
    before = vectors(worker)
    assert worker.sync(dataset_of(ROWS, "name,note")).updated == 0
    assert (vectors(worker) != before).nnz == 0


def test_vectors_have_no_terms(direct, cli):
    assert "no terms to weigh" in cli(direct(toy()).settings, "rebuild", "--learn", status=2)
