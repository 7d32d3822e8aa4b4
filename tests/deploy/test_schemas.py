"""The AsyncAPI description against the decoder, and against what a real worker writes."""

import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from clustermend_worker.client import Client
from clustermend_worker.errors import Unreadable
from clustermend_worker.sandbox.embedded import running_worker
from clustermend_worker.wire.decoding import decode
from clustermend_worker.wire.events import EVENT_TYPES
from tests.deploy.chart import ROOT
from tests.integration.stack import eventually, load, produce, records, toy

API = yaml.safe_load((ROOT / "config/asyncapi.yaml").read_text())
MESSAGES = API["components"]["messages"]
TRACE = ("traceparent", b"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")


def validator(schema):
    return Draft202012Validator(schema | {"components": API["components"]})


def is_feedback(event):
    names = API["channels"]["feedback"]["messages"]
    return validator({"oneOf": [MESSAGES[name]["payload"] for name in names]}).is_valid(event)


def test_the_examples_fit_their_schemas_and_the_decoder():
    examples = [e["payload"] for message in MESSAGES.values() for e in message.get("examples", [])]
    assert {example["type"] for example in examples} == set(EVENT_TYPES)
    for example in examples:
        assert is_feedback(example)
        assert decode(json.dumps(example).encode()).id == example["id"]


@pytest.mark.parametrize(
    "event",
    [
        {"cluster": "c1"},
        {"type": "split"},
        {"type": "split", "cluster": None},
        {"type": "split", "cluster": ""},
        {"type": "split", "cluster": "c1", "versions": {"c1": 0}},
        {"type": "merge", "clusters": ["c1"]},
        {"type": "move", "items": []},
        {"type": "undo"},
        {"type": "rename", "cluster": "c1"},
    ],
    ids=json.dumps,
)
def test_the_schemas_and_the_decoder_refuse_the_same(event):
    assert not is_feedback(event)
    with pytest.raises(Unreadable):
        decode(json.dumps(event).encode())


def test_real_records_fit_and_hold_nothing_undescribed(apache_kafka, settings):
    settings = settings.model_copy(update={"max_record_bytes": 30_000})
    dataset = toy(items=200, per_cluster=100)
    dataset.ids[3:] = [name.ljust(900, "x") for name in dataset.ids[3:]]
    load(settings, dataset)
    events = [
        {"id": "a", "type": "split", "cluster": "c0"},
        {"id": "a", "type": "split", "cluster": "c0"},
        {"type": "split", "cluster": "c0", "versions": {"c0": 1}},
        {"type": "split", "cluster": "unknown"},
        {"type": "merge", "items": ["i0", "i1"]},
        {"type": "merge", "clusters": ["c0", "c1"], "force": True},
        {"type": "undo", "event": "a"},
    ]
    with running_worker(settings), Client(settings) as client:
        client.submit_all(events)
        produce(settings, [{"type": "remove", "item": "i2"}, b"\xff"], b"key", [TRACE])
        eventually(lambda: records(settings, "dead-letters"))

    sent = [json.loads(r.value) for r in records(settings, "feedback") if r.value != b"\xff"]
    assert len(sent) == len(events) + 1
    assert all(map(is_feedback, sent))
    seen = {}
    for channel in ("results", "changes", "dead-letters"):
        described = API["channels"][channel]
        assert described["address"].format(collection=settings.collection) == settings.topic(
            channel
        )
        (name,) = described["messages"]
        message, closed = MESSAGES[name], {"unevaluatedProperties": False}
        for record in records(settings, channel):
            headers = {name: value.decode() for name, value in record.headers}
            validator(message["headers"] | closed).validate(headers)
            if "payload" in message:
                validator(message["payload"] | closed).validate(value := json.loads(record.value))
                seen.setdefault(channel, []).append(value)
    # The run must have made every kind of record, or the above shows little.
    statuses = {result["status"] for result in seen["results"]}
    assert statuses == {"applied", "duplicate", "stale", "rejected", "noop"}
    assert any("blocked_by" in result for result in seen["results"])
    assert {change["change"] for change in seen["changes"]} == {"created", "updated", "retired"}
    assert any("parts" in change for change in seen["changes"])
