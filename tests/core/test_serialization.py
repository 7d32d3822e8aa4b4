"""A `Clustering` as bytes."""

import io
import pickle
from contextlib import suppress
from typing import get_args

import numpy as np
import pytest
from scipy import sparse

from clustermend import Clustering, linkage
from clustermend.library import serialization
from clustermend.options import ModelName

DATA = np.random.default_rng(0).normal(size=(40, 6))
LABELS = (np.arange(40) // 8).tolist()


def work(c, seed):
    """What some random requests do."""
    random, done = np.random.default_rng(seed), []
    for _ in range(25):
        a, b = random.choice(40, 2, replace=False).tolist()
        edit = [c.split_items, c.merge_items][random.integers(2)](a, b)
        after = {name: rows.tolist() for name, rows in edit.after.items()}
        done.append((after, edit.decision, edit.kept, edit.overruled))
    return done


@pytest.mark.parametrize(
    "arguments",
    [
        *({"model": model} for model in get_args(ModelName)),
        {"tree": "local", "data": sparse.csr_array(DATA)},
        {"data": DATA @ DATA.T, "similarity": "precomputed"},
        {"data": None, "tree": linkage(DATA), "model": "eta"},
        {"labels": [("a", label) if label % 2 else f"é{label}" for label in LABELS]},
    ],
)
def test_a_copy_goes_on_exactly_as_the_original(arguments):
    c = Clustering(**{"data": DATA, "labels": LABELS} | arguments)
    work(c, 1)
    copy = Clustering.from_bytes(c.to_bytes())
    assert work(copy, 2) == work(c, 2)
    assert copy.clusters() == c.clusters()


def test_added_rows_and_the_rule_for_placing_are_kept():
    c = Clustering(DATA[:20], LABELS[:20])
    c.add(DATA[20:30], place=True)
    copy = Clustering.from_bytes(c.to_bytes())
    assert copy.add(DATA[30:], place=True).placements == c.add(DATA[30:], place=True).placements


def test_other_bytes_are_refused_and_no_pickle_is_run():
    whole = Clustering(DATA, LABELS).to_bytes()
    np.savez(objects := io.BytesIO(), facts=np.array([{}], object))
    for data in (b"", whole[:-50], pickle.dumps(LABELS), objects.getvalue()):
        with pytest.raises(ValueError, match="not from Clustering"):
            Clustering.from_bytes(data)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(serialization, "FORMAT", serialization.FORMAT + 1)
        data = Clustering(DATA, LABELS).to_bytes()
    with pytest.raises(ValueError, match="upgrade clustermend"):
        Clustering.from_bytes(data)


def test_a_damaged_byte_is_refused_or_harmless():
    whole = Clustering(DATA[:4], [0, 0, 1, 1]).to_bytes()
    for at in range(0, len(whole), 3):
        with suppress(ValueError):
            copy = Clustering.from_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
            assert copy.to_bytes() == whole
