"""Arrays in files, as for collections beyond the memory, give what arrays in memory give."""

import gzip
import shutil
import tracemalloc

import numpy as np
import pytest

from benchmarks import made_vectors
from clustermend.data import memmap
from clustermend.data.similarity import prepare
from clustermend.simulation.diagnosis import agreement
from clustermend.trees.builders import approximate
from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import read_features, read_similarity
from clustermend_worker.store.head import read_head

VECTORS, TRUTH = made_vectors.groups(5000, 16)


def test_a_large_array_is_a_file_unless_there_is_no_room(monkeypatch, tmp_path):
    monkeypatch.setattr(memmap, "MIN_MAPPED_BYTES", 100)
    assert isinstance(memmap.empty((100,), float).base, np.memmap)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    assert memmap.empty((100,), float).base is None


@pytest.mark.parametrize("measure", ["cosine", "dot", "euclidean"])
@pytest.mark.parametrize("name", ["plain.npy", "packed.npy.gz"])
def test_a_load_stores_the_same(offline, cli, monkeypatch, tmp_path, measure, name):
    np.save(tmp_path / "plain.npy", VECTORS[:300])
    with (
        (tmp_path / "plain.npy").open("rb") as plain,
        gzip.open(tmp_path / "packed.npy.gz", "wb") as packed,
    ):
        shutil.copyfileobj(plain, packed)
    (items := tmp_path / "items.csv").write_text(
        "id,cluster\n" + "".join(f"{n},a\n" for n in range(300))
    )
    monkeypatch.setattr(memmap, "MIN_MAPPED_BYTES", 100)
    cli(settings := offline(), "load", items, "--vectors", tmp_path / name, "--similarity", measure)
    with Redis(settings) as redis:
        _, stored = read_similarity(redis, read_head(redis), lambda _: None)
    assert np.array_equal(stored.data, prepare(VECTORS[:300], measure).data)


def test_neither_column_order_nor_a_bad_number_takes_the_memory_of_the_matrix(monkeypatch):
    monkeypatch.setattr(memmap, "MIN_MAPPED_BYTES", 100)
    (matrix := np.ones((10_000, 100), order="F"))[9000, 3] = np.nan
    tracemalloc.start()
    with pytest.raises(ValueError, match="row 9000"):
        prepare(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 10


def test_removed_rows_leave_no_holes(direct):
    worker = direct()
    worker.apply({"type": "remove", "item": f"i{n}"} for n in (0, 7, 59))
    head = rebuild_tree(worker.settings)
    items, expected = read_features(worker.redis, head, lambda _: None)
    rows, found = read_similarity(worker.redis, head, lambda _: None)
    assert (rows.tolist(), found.data.tolist()) == ([*items], expected.data.tolist())


def test_slabs_make_as_good_a_tree(monkeypatch):
    monkeypatch.setattr(approximate, "MAX_EXACT_CLUSTERS", 500)
    whole = approximate.build(prepare(VECTORS))
    monkeypatch.setattr(memmap, "MIN_MAPPED_BYTES", 100)
    assert np.array_equal(approximate.build(prepare(VECTORS)), whole)
    monkeypatch.setattr(approximate, "_SLAB_SIZE", 1000)
    in_slabs = approximate.build(prepare(VECTORS))
    assert agreement(in_slabs, TRUTH).purity > agreement(whole, TRUTH).purity - 0.02
