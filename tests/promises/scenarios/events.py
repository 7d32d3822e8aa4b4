"""Events with most statuses and reasons, dead letters, a worker's probes, and the read commands."""

import json

from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.stack import eventually, get, metrics, produce, records
from tests.promises.recorder import Recorder
from tests.promises.scenarios.data import SHOPS_WITH_FLAGS

_TRACE = ("traceparent", b"00-" + b"1" * 32 + b"-" + b"2" * 16 + b"-00")

# Each event, in its order, meets another status or reason.
_EVENTS = {
    "split": {"type": "split", "cluster": "elm", "versions": {"elm": 1}, "actor": "support"},
    "old versions": {"type": "split", "cluster": "elm", "versions": {"elm": 1}},
    "old time": {"type": "split", "cluster": "elm", "time": "2020-01-01T00:00:00Z"},
    "no guard": {"type": "split", "cluster": "books"},
    "one item": {"type": "split", "cluster": "garage", "versions": {"garage": 1}},
    "merge": {"type": "merge", "items": ["b1", "b3"]},
    "retired": {"type": "split", "cluster": "garage", "versions": {"garage": 2}},
    "apart": {"type": "split", "items": ["a1", "c1"]},
    "together": {"type": "merge", "items": ["c1", "c2"]},
    "there": {"type": "move", "items": ["c1"], "to": "books"},
    "no such cluster": {"type": "move", "items": ["c1"], "to": "nowhere"},
    "no such item": {"type": "remove", "item": "nobody"},
    "no such event": {"type": "undo", "event": "nothing"},
    "one cluster twice": {"type": "merge", "clusters": ["elm", "elm"], "versions": {"elm": 2}},
    "one item twice": {"type": "merge", "items": ["a1", "a1"]},
    "too many": {"type": "move", "items": ["b1", "b2", "b3"], "to": "books"},
    "a vector for text": {"type": "add", "item": "z", "vector": [1, 2]},
    "undo of an older edit": {"type": "undo", "event": "split"},
    "undo of no edit": {"type": "undo", "event": "no guard"},
    "add": {"type": "add", "item": "z", "text": "Harbour Bookshop", "cluster": "books"},
    "remove": {"type": "remove", "item": "z"},
    "move": {"type": "move", "items": ["c2"]},
    "undo": {"type": "undo", "event": "move"},
}
_INVALID_RECORDS = {
    "no bytes": b"",
    "Latin-1": b'{"type": "split", "cluster": "caf\xe9"}',
    "prose": b"please split elm",
    "another type": b'{"type": "shuffle"}',
    "no cluster": b'{"type": "split"}',
    "deep": b"[" * 100 + b"]" * 100,
}


def record(settings):
    """Return the surface that this scenario sees on a new collection."""
    settings = settings.model_copy(update={"require_guard": True, "max_moved": 2})
    recorder = Recorder(settings)
    run = recorder.run
    run("load", "load", *SHOPS_WITH_FLAGS)
    run("load again", "load", *SHOPS_WITH_FLAGS, status=2)
    with running_worker(settings) as worker:
        run("send --dry-run", "send", "split", "--items", "a1", "b1", "--dry-run", "--json")
        lines = [json.dumps({"id": name} | event) for name, event in _EVENTS.items()]
        lines.append(lines[0])
        results = run("send", "send", "--file", "-", "--json", status=1, input="\n".join(lines))
        for name, result in zip([*_EVENTS, "a repeat"], results, strict=True):
            recorder.value(f"result of {name}", [result["status"], result["reason"]])
        run("send --no-wait", "send", "merge", "--items", "a1", "a2", "--no-wait", "--json")
        _dead_letters(recorder)
        run("dead-letters list", "dead-letters", "list", "--json")
        run("show", "show", "elm", "--json")
        run("show retired", "show", "garage", "--json")
        run("export", "export", "--format", "jsonl")
        for name in ("list", "history", "check", "status"):
            run(name, name, "--json")
        for route in ("/metrics", "/healthz", "/readyz"):
            recorder.value(f"route {route}", get(worker, route)[0])
        recorder.value("an unknown route of the worker", get(worker, "/nothing")[0])
        names = sorted({name for name, *_ in metrics(worker)})
        recorder.surface["metrics served"] = {"offers": names}
        run("dead-letters resend", "dead-letters", "resend", "--reason", "empty")
        run("dead-letters resend of nothing", "dead-letters", "resend", status=2)
    for channel in ("changes", "results", "dead-letters"):
        headers = [set(dict(record.headers)) for record in records(settings, channel)]
        always = sorted(set.intersection(*headers))
        recorder.surface[f"headers of {channel}"] = {"always has": always}
    return recorder.surface


def _dead_letters(recorder):
    settings = recorder.settings
    produce(settings, _INVALID_RECORDS.values(), b"key", [_TRACE])
    eventually(lambda: len(records(settings, "dead-letters")) == len(_INVALID_RECORDS))
    for name, letter in zip(_INVALID_RECORDS, records(settings, "dead-letters"), strict=True):
        reason = dict(letter.headers)["clustermend_reason"].decode()
        recorder.value(f"dead letter of {name}", reason)
