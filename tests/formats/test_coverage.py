"""The samples of today's format hold something of all that it can store."""

from collections import defaultdict
from typing import get_args

import msgspec
import numpy as np
import pytest

from clustermend.options import Measure
from clustermend_worker.store import held, layout
from clustermend_worker.store.arrays import unpack_memory
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import FORMAT, Manifest, TreeInfo, TreeOrigin
from clustermend_worker.wire.events import EVENT_TYPES
from clustermend_worker.wire.outgoing import OutboxPayload
from tests.formats.dumps import read_samples

FORMAT_1_ONLY = {"unused", "also_unused", "text"}


@pytest.fixture(scope="module")
def stored():
    """The arguments of the samples' commands, by the name of their key within a collection."""
    found = defaultdict(list)
    for sample in (*read_samples(FORMAT).values(), *read_samples(f"{FORMAT}-rare").values()):
        for _, key, *arguments in sample["commands"]:
            found[key.decode().rpartition(":")[2]].append(arguments)
    return found


def values(hashes):
    return [value for flat in hashes for value in flat[1::2]]


def unused_fields(records):
    """The fields that are empty, or at their default, in every one of these records."""
    return [
        field.name
        for field in msgspec.structs.fields(records[0])
        if not any(getattr(r, field.name) not in (field.default, None, [], 0) for r in records)
    ]


def test_every_key_is_there(stored):
    keys = [key for name, key in vars(Keys("any", "load")).items() if not name.startswith("_")]
    assert {key.rpartition(":")[2] for key in keys} - stored.keys() == set()


def test_every_field_of_every_record_is_used(stored):
    edits = [layout.unpack_edit(value) for value in values(stored["history"])]
    payloads = [
        msgspec.msgpack.decode(v, type=OutboxPayload) for v in values(stored["outbox-records"])
    ]
    for records in (
        [layout.unpack_cluster(value) for value in values(stored["clusters"])],
        [layout.unpack_item(value) for value in values(stored["items"])],
        [layout.unpack_item(value) for value in values(stored["shelf"])],
        [layout.unpack_decision(value) for value in values(stored["decisions"])],
        [layout.unpack_departure(value) for value in values(stored["departures"])],
        entries := [held.unpack_entry(value) for value in values(stored["held"])],
        [report for entry in entries for report in entry.reports],
        edits,
        [delta for edit in edits for delta in edit.deltas],
        [edit.left for edit in edits if edit.left],
        [record for payload in payloads for wave in payload.waves for record in wave],
    ):
        assert set(unused_fields(records)) <= FORMAT_1_ONLY, type(records[0])
    assert {edit.type for edit in edits} == set(EVENT_TYPES)
    assert max(len(payload.waves) for payload in payloads) > 1
    assert {np.sign(int(value.split()[0])) for value in values(stored["receipts"])} == {-1, 0, 1}


def test_every_kind_of_memory_is_there(stored):
    clusters = [layout.unpack_cluster(value) for value in values(stored["clusters"])]
    memory = np.concatenate([unpack_memory(c.memory, len(c.items)) for c in clusters if c.memory])
    assert memory.any(axis=0).all()


def test_every_kind_of_head_is_there(stored):
    heads = [dict(zip(flat[::2], flat[1::2], strict=True)) for flat in stored["head"]]
    manifests = [msgspec.json.decode(head[b"manifest"], type=Manifest) for head in heads]
    trees = [msgspec.json.decode(head[b"tree"], type=TreeInfo | None) for head in heads]
    assert {m.features for m in manifests} == set(get_args(Manifest.__annotations__["features"]))
    assert {m.measure for m in manifests} == set(get_args(Measure))
    assert {m.precision for m in manifests} == {"<f4", "<f8"}
    assert {m.audited for m in manifests} == {m.replaces for m in manifests} == {True, False}
    assert any(m.learnt_to for m in manifests)
    assert any(tree and tree.level for tree in trees)
    assert {tree and tree.kind for tree in trees} == {None, *get_args(TreeOrigin)}
    assert {head[b"state"] for head in heads} == {b"serving", b"behind"}
    cursors = {b"expired-receipts", b"expired-history", b"expired-retired", b"expired-departures"}
    assert any(cursors <= head.keys() for head in heads)
