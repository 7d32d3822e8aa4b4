"""Saving a `Clustering` with `to_bytes`, and restoring it with `from_bytes`."""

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


def random_edits(c, seed):
    """Make random split and merge reports on pairs of items, and return each outcome."""
    random, outcomes = np.random.default_rng(seed), []
    for _ in range(25):
        a, b = random.choice(40, 2, replace=False).tolist()
        edit = [c.split_items, c.merge_items][random.integers(2)](a, b)
        after = {name: rows.tolist() for name, rows in edit.after.items()}
        outcomes.append((after, edit.decision, edit.kept, edit.overruled))
    return outcomes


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
def test_a_restored_copy_makes_the_same_edits_as_the_original(arguments):
    c = Clustering(**{"data": DATA, "labels": LABELS} | arguments)
    random_edits(c, 1)
    copy = Clustering.from_bytes(c.to_bytes())
    assert random_edits(copy, 2) == random_edits(c, 2)
    assert copy.clusters() == c.clusters()


def test_added_rows_and_the_placement_rule_are_saved():
    c = Clustering(DATA[:20], LABELS[:20])
    c.add(DATA[20:30], place=True)
    copy = Clustering.from_bytes(c.to_bytes())
    assert copy.add(DATA[30:], place=True).placements == c.add(DATA[30:], place=True).placements


def test_other_bytes_are_refused_and_no_pickle_is_run():
    saved = Clustering(DATA, LABELS).to_bytes()
    objects = io.BytesIO()
    np.savez(objects, facts=np.array([{}], object))
    for data in (b"", saved[:-50], pickle.dumps(LABELS), objects.getvalue()):
        with pytest.raises(ValueError, match="not from Clustering"):
            Clustering.from_bytes(data)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(serialization, "FORMAT", serialization.FORMAT + 1)
        data = Clustering(DATA, LABELS).to_bytes()
    with pytest.raises(ValueError, match="upgrade clustermend"):
        Clustering.from_bytes(data)


def test_a_damaged_byte_is_refused_or_harmless():
    saved = Clustering(DATA[:4], [0, 0, 1, 1]).to_bytes()
    for at in range(0, len(saved), 3):
        with suppress(ValueError):
            copy = Clustering.from_bytes(saved[:at] + bytes([saved[at] ^ 0x55]) + saved[at + 1 :])
            assert copy.to_bytes() == saved
