"""`sync`: the upstream's new output, merged with what people have done."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from benchmarks import sync as benchmark
from benchmarks.records import dataset_of
from clustermend.data.similarity import prepare
from clustermend_worker.admin.revert import revert_edits
from clustermend_worker.admin.sync.run import SyncOptions, sync
from clustermend_worker.client import Client
from clustermend_worker.errors import UserError
from clustermend_worker.features.dataset import Dataset
from tests.formats.dumps import dump
from tests.integration.shops import SHOPS, decision_ids, file_of, together
from tests.integration.stack import faults, replay_changes, toy

NEW = {"n": "Quick Tyre Garage, Oak Road", "f": "Maple Florist", "g": "Maple Florists"}
TEXTS = {item: text for item, (_, text) in SHOPS.items()} | NEW
FIRST = "a1 a2 a3 x | b1 b2 | c1 c2 | d1"


def output(groups, columns="name", **texts):
    """An upstream's file. Its labels are A, B, ... in the order given."""
    rows = [
        {"id": item, "cluster": "ABCDEFGHIJ"[at], "name": (TEXTS | texts)[item], "code": item * 3}
        for at, group in enumerate(groups.split("|"))
        for item in group.split()
    ]
    return dataset_of(rows, columns)


def shape(worker):
    return {frozenset(items) for items in worker.members().values()}


def shape_of(groups):
    return {frozenset(group.split()) for group in groups.split("|")}


@pytest.fixture(params=["adaptive", "eta"])
def worker(direct, request):
    yield (worker := direct(first := output(FIRST), model=request.param))
    assert faults(worker.settings) == []
    assert replay_changes(first, worker.changes) == worker.members()


LABELS = st.dictionaries(st.sampled_from("abcdefghijklmn"), st.integers(0, 5), min_size=2)


@examples(max_examples=40)
@given(runs=st.lists(LABELS, min_size=2, max_size=4))
def test_without_corrections_it_is_the_upstreams_partition(direct, runs):
    def dataset(labels):
        vectors = prepare(np.array([[ord(item), 1.0] for item in labels]))
        return Dataset([*labels], [*map(str, labels.values())], None, None, vectors)

    worker = direct(dataset(runs[0]))
    for labels in runs[1:]:
        before, worker.records = worker.clusters(), []
        worker.sync(dataset(labels), remove_missing=True, confirm=True)
        groups = {frozenset(i for i in labels if labels[i] == label) for label in labels.values()}
        assert shape(worker) == groups
        untouched = {name for name, old in before.items() if frozenset(old.items) in groups}
        assert untouched <= worker.clusters().keys() - {c["cluster"] for c in worker.changes}
        worker.records = []
        worker.sync(dataset(labels), remove_missing=True)
        assert worker.records == []


def test_it_adds_updates_and_regroups_under_our_ids(worker):
    tonight = output("f g | c1 c2 | b1 b2 n | x | a1 a2 a3 d1", b2="Quick Tyres")
    before = dump(worker)
    forecast = worker.sync(tonight, dry_run=True)
    assert dump(worker) == before
    report = worker.sync(tonight)
    for found in (forecast, report):
        assert (found.added, found.updated, found.moved, found.removed) == (3, 1, 2, 0)
    assert [worker.homes()[item] for item in ("d1", "n", "c1")] == ["A", "B", "C"]
    assert worker.clusters()["C"].version == 1
    with Client(worker.settings) as client:
        assert client.fields("b2") == {"name": "Quick Tyres"}
    assert decision_ids(worker) == []


def test_what_people_settled_stays_and_is_listed(worker):
    worker(type="split", cluster="A")
    worker(type="merge", clusters=["A", "D"])
    settled = shape(worker) - shape_of("b1 b2 | c1 c2")
    report = worker.sync(output("a1 a2 a3 x | b1 b2 c1 c2 n | d1"))
    assert shape(worker) == settled | shape_of("b1 b2 c1 c2 n")
    assert {found.kind for found in report.disagreements} == {"join", "split"}


def test_a_decision_holds_against_a_new_word_of_the_upstream(worker):
    worker(type="keep_together", cluster="B")
    worker(type="keep_apart", clusters=["C", "D"])
    for _ in range(2):
        worker.sync(output("a1 a2 a3 | x | b1 | b2 | c1 c2 d1"))
        assert shape(worker) == shape_of("a1 a2 a3 | x | b1 b2 | c1 c2 | d1")
    assert len(decision_ids(worker)) == 2


def test_a_report_that_arrives_meanwhile_wins(worker):
    def submit(events):
        worker(type="move", items=["d1"], to="C", id="late")
        return worker.submit(events)

    sync(output("a1 a2 a3 d1 | x | b1 b2 | c1 c2"), worker.settings, SyncOptions(), submit)
    assert shape(worker) == shape_of("a1 a2 a3 | x | b1 b2 | c1 c2 d1")


@pytest.mark.parametrize("done", range(7))
def test_one_that_dies_is_run_again(worker, done):
    def submit(events):
        worker.submit(events[:done])
        raise KeyboardInterrupt

    groups = "f g | a1 a2 d1 | a3 b1 n | x b2 | c1"
    with pytest.raises(KeyboardInterrupt):
        sync(output(groups), worker.settings, SyncOptions(remove_missing=True), submit)
    worker.sync(output(groups), remove_missing=True)
    assert shape(worker) == shape_of(groups)


def test_revert_takes_it_back_and_the_next_sync_does_it_again(worker):
    groups, before = "f g | a1 a2 d1 | a3 b1 n | x b2 | c1", worker.members()
    worker.sync(tonight := output(groups, a1="Moonrise"), remove_missing=True)
    reversals = revert_edits(worker.redis, "sync", None, worker.submit, "me")
    assert {reversal.status for reversal in reversals} == {"applied"}
    assert worker.members() == before
    with Client(worker.settings) as client:
        assert [client.fields(item)["name"] for item in ("a1", "c2")] == [TEXTS["a1"], TEXTS["c2"]]
        worker.sync(tonight, remove_missing=True)
        assert client.fields("a1") == {"name": "Moonrise"}
    assert shape(worker) == shape_of(groups)


def test_missing_items_stay_and_erased_ones_stay_out(worker):
    worker(type="remove", item="b2")
    worker(type="add", item="n", text=NEW["n"], cluster="B")
    worker(type="remove", item="n")
    report = worker.sync(output("a1 a2 a3 x | b1 b2 n | d1"))
    assert (report.missing, report.erased, report.added) == (2, 2, 0)
    assert shape(worker) == shape_of("a1 a2 a3 x | b1 | c1 c2 | d1")


@pytest.mark.parametrize("way", ["revert", "the next file"])
def test_items_that_the_file_lacked_come_back_with_their_corrections(worker, way):
    worker(type="move", items=["a3", "x"], to="C", id="moved")
    worker(type="split", items=["x", "b1"], id="apart")
    with Client(worker.settings) as client:
        before = worker.members(), client.decisions()
        worker.sync(output("a1 a2 | b1 b2 | c1 c2 | d1"), remove_missing=True)
        assert decision_ids(worker) == []
        if way == "revert":
            revert_edits(worker.redis, "sync", None, worker.submit, "me")
        else:
            assert worker.sync(output(FIRST)).added == 2
        assert (worker.members(), client.decisions()) == before


def test_new_features_leave_an_edited_record_or_update_it_openly(worker):
    edited = {"name": "Maple Books", "owner": "Ann"}
    worker(type="add", item="c1", fields=edited)
    with Client(worker.settings) as client:
        assert worker.sync(output(FIRST), new_features=True).updated == 0
        assert client.fields("c1") == edited
        tonight = output(FIRST, "name,code", c1="Harbour Tomes")
        assert worker.sync(tonight, new_features=True).updated == 1
        revert_edits(worker.redis, "sync", None, worker.submit, "me")
        assert client.fields("c1") == edited | {"code": "c1c1c1"}


def test_flags_that_are_left_out_keep_their_values(offline, cli, tmp_path):
    path = file_of(tmp_path, ["a,A,Sunrise Bakery,Leeds", "b,B,Harbour Books,Hull"])
    cli(settings := offline(), "load", path, "--text", "name", "--fields", "city")
    np.save(vectors := tmp_path / "v.npy", np.eye(2))
    for flags in (["--analyzer", "word"], ["--text", "city"], ["--vectors", vectors]):
        cli(settings, "sync", path, *flags, "--new-features")
        with Client(settings) as client:
            assert client.fields("a") == {"name": "Sunrise Bakery", "city": "Leeds"}
    assert "give --vectors" in cli(settings, "sync", path, status=2)


def test_ids_that_became_floats_and_texts_that_went_need_confirming(direct):
    rows = [{"id": n, "cluster": n // 2, "name": f"shop {n}"} for n in range(40)]
    worker = direct(dataset_of(rows, "name"))
    for change, said in (("id", "ids such as '0.0'"), ("name", "40 of 40 items without text")):
        tonight = [row | {change: {"id": float(row["id"]), "name": ""}[change]} for row in rows]
        with pytest.raises(UserError, match=said):
            worker.sync(dataset_of(tonight, "name"))


def test_rows_without_clusters_are_placed(worker):
    report = worker.sync(replace(output("n f g a1 b1"), clusters=None))
    assert (report.added, report.moved) == (3, 0)
    assert shape(worker) == shape_of("a1 a2 a3 x | b1 b2 n | c1 c2 | d1 | f g")


def test_a_suspiciously_large_change_needs_confirming(direct):
    worker = direct(first := toy(60))
    for tonight in (replace(first, clusters=["one"] * 60), toy(12)):
        with pytest.raises(UserError, match="nothing was changed"):
            worker.sync(tonight, remove_missing=True)
    assert worker.records == []
    worker.sync(replace(first, clusters=["one"] * 60), confirm=True)
    assert len(worker.members()) == 1


def test_other_features_need_the_flag_and_then_lose_nothing(worker):
    worker(type="move", items=["x"], id="out")
    worker(type="add", item="n", fields={"name": NEW["n"], "code": "zzz"}, cluster="B")
    worker(type="add", item="c1", fields={"name": "Harbour"}, id="update")
    before, tonight = worker.clusters(), output(FIRST, "name,code")
    with pytest.raises(UserError, match="--new-features"):
        worker.sync(tonight)
    worker.sync(tonight, new_features=True)
    assert (worker.clusters(), decision_ids(worker)) == (before, ["out"])
    with Client(worker.settings) as client:
        assert [[hit.id for hit in client.search(q)] for q in ("b1b1b1", "zzz")] == [["B"], ["B"]]
    worker(type="add", item="m", fields={"name": "Books", "code": "c2c2c2"}, place=True)
    assert together(worker, "m", "c2")
    assert [worker(type="undo", event=name).status for name in ("update", "out")] == ["applied"] * 2


def test_vectors_can_take_the_place_of_text(worker):
    tonight = output(FIRST)
    tonight = replace(tonight, texts=None, embedder=None, text_columns=())
    tonight = replace(tonight, similarity=prepare(np.eye(3)[[0, 0, 1, 1, 2, 2, 2, 2, 2]]))
    worker.sync(tonight, new_features=True)
    worker(type="split", cluster="A")
    assert frozenset({"a3", "x"}) in shape(worker)


def test_repairs_of_real_records_outlast_it(redis_server, real_data):
    score, synced, reloaded = benchmark.repaired(redis_server, "cora", seed=5)
    assert score > 0.96
    assert synced < reloaded / 4


def test_a_bare_sync_reads_the_file_as_load_did(offline, cli, tmp_path):
    rows = "".join(f"r{n},{n},{max(n // 2 - 2, -1)},all,shop {n},x\n" for n in range(8))
    (path := tmp_path / "items.csv").write_text(f'key,id,group,cluster,name,"a, b"\n{rows}')
    flags = "--id", "key", "--cluster", "group", "--unclustered=-1", "--text", "name,6"
    cli(settings := offline(), "load", path, *flags)
    assert "Nothing differs" in cli(settings, "sync", path, "--dry-run")


def test_the_disagreements_are_listed_in_the_order_of_their_clusters(direct):
    worker = direct(dataset := toy(600))
    worker.apply({"type": "split", "cluster": f"c{n}"} for n in range(100))
    listed = [disagreement.clusters for disagreement in worker.sync(dataset).disagreements]
    assert len(listed) == 100
    assert listed == sorted(map(sorted, listed))
