"""The part of the public surface that shows only in use: what a worker and the commands give out.

One session on examples/shops.csv draws every `--json` output, exit status, header and route.
"""

import json
from collections import defaultdict
from functools import partial
from pathlib import Path

from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.stack import command, eventually, get, metrics, produce, records

SHOPS = Path(__file__).parents[2] / "examples" / "shops.csv"
_READING = (SHOPS, "--text", "name,address", "--truth", "truth")
_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", type(None): "null"}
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
_NO_EVENTS = {
    "no bytes": b"",
    "Latin-1": b'{"type": "split", "cluster": "caf\xe9"}',
    "prose": b"please split elm",
    "another type": b'{"type": "shuffle"}',
    "no cluster": b'{"type": "split"}',
    "deep": b"[" * 100 + b"]" * 100,
}


def observed(settings):
    """The subjects and traits of one session on a new collection."""
    # The paper's models make the same edits in every release.
    settings = settings.model_copy(update={"model": "eta", "require_guard": True, "max_moved": 2})
    surface = {}
    run = partial(_run, surface, settings)
    run("load", "load", *_READING)
    run("load again", "load", *_READING, status=2)
    with running_worker(settings) as worker:
        run("send --dry-run", "send", "split", "--items", "a1", "b1", "--dry-run", "--json")
        lines = [json.dumps({"id": name} | event) for name, event in _EVENTS.items()]
        lines.append(lines[0])
        results = run("send", "send", "--file", "-", "--json", status=1, input="\n".join(lines))
        for name, result in zip([*_EVENTS, "a repeat"], results, strict=True):
            surface[f"result of {name}"] = {"is": [result["status"], result["reason"]]}
        run("send --no-wait", "send", "merge", "--items", "a1", "a2", "--no-wait", "--json")
        surface |= _dead_letters(settings)
        run("dead-letters list", "dead-letters", "list", "--json")
        run("show", "show", "elm", "--json")
        run("show retired", "show", "garage", "--json")
        run("export", "export", "--format", "jsonl")
        for name in ("list", "history", "check", "status"):
            run(name, name, "--json")
        run("simulate", "simulate", *_READING, "--model", "eta", "--keep", "0.5", "--json")
        for route in ("/metrics", "/healthz", "/readyz"):
            surface[f"route {route}"] = {"is": get(worker, route)[0]}
        surface["metrics served"] = {"offers": sorted({name for name, *_ in metrics(worker)})}
    for channel in ("changes", "results", "dead-letters"):
        headers = [set(dict(record.headers)) for record in records(settings, channel)]
        surface[f"headers of {channel}"] = {"always has": sorted(set.intersection(*headers))}
    return surface


def _dead_letters(settings):
    produce(settings, _NO_EVENTS.values(), b"key", [_TRACE])
    eventually(lambda: len(records(settings, "dead-letters")) == len(_NO_EVENTS))
    return {
        f"dead letter of {name}": {"is": dict(letter.headers)["clustermend_reason"].decode()}
        for name, letter in zip(_NO_EVENTS, records(settings, "dead-letters"), strict=True)
    }


def _run(surface, settings, name, *arguments, status=0, input=None):
    """Run a command, and note its exit status and the fields that it prints."""
    printed = command(settings, *arguments, status=status, input=input).stdout
    surface[f"exit status of {name}"] = {"is": status}
    values = [json.loads(line) for line in printed.splitlines() if line.startswith(("{", "["))]
    types = defaultdict(set)
    for value in values:
        for path, kind in _fields(f"output of {name}", value):
            types[path].add(kind)
    surface |= {path: {"gives": sorted(kinds)} for path, kinds in types.items()}
    return values


def _fields(path, value):
    if isinstance(value, dict):
        yield path, "object"
        for name, field in value.items():
            yield from _fields(f"{path} .{name}", field)
    elif isinstance(value, list):
        yield path, "array"
        for entry in value:
            yield from _fields(f"{path} []", entry)
    else:
        yield path, _TYPES[type(value)]
