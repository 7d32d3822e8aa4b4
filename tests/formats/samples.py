"""Collections as a format stored them. `python -m tests.formats.samples` adds today's format.

A sample holds the commands that make its keys again, and what the release that wrote it read back.
Once written, a sample is never changed.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source
from clustermend_worker.store.layout import FORMAT
from tests.formats import rare
from tests.formats.dumps import connect, dump, read_back, write_samples
from tests.integration.stack import load
from tests.servers import RedisServer

KINDS = ("text", "vectors", "pairs")
ITEMS = [
    ("a1", "elm", "Sunrise Bakery 12 Elm Street", [1, 0, 0]),
    ("a2", "elm", "Sunrise Bakery Ltd 12 Elm St", [1, 0.1, 0]),
    ("b1", "elm", "Quick Tyre Garage 4 Oak Road", [0, 1, 0]),
    ("b2", "elm", "Quick Tyres Garage 4 Oak Rd", [0.1, 1, 0]),
    ("b3", "garage", "Quick Tyre Garage Oak Road", [0, 1, 0.1]),
    ("c1", "書店", "Harbour Books 3 Quay Lane", [0, 0, 1]),
    ("c2", "書店", "Harbor Books 3 Quay Ln", [0, 0.1, 1]),
    ("d1", "other", "Dune Cycles", [-1, 0, 0]),
]
PAIRS = "id_l,id_r,match_probability\na1,a2,0.9\nb1,b2,0.9\nb1,b3,0.8\nc1,c2,0.9\na1,b1,0.1\n"


def like(kind, item, *others):
    """Return the features for an `add` that resembles `item`. Pair scores also name `others`."""
    _, _, text, vector = next(row for row in ITEMS if row[0] == item)
    features = {"text": {"text": text}, "vectors": {"vector": vector}}
    return features.get(kind, {"pairs": dict.fromkeys([item, *others], 0.95)})


def _dataset(kind, folder):
    rows = [
        {"id": item, "cluster": cluster, "truth": item[0], "text": text, "vector": vector}
        for item, cluster, text, vector in ITEMS
    ]
    (folder / "items.json").write_text(json.dumps(rows))
    (folder / "pairs.csv").write_text(PAIRS)
    flag = {"text": "text", "vectors": "vector", "pairs": folder / "pairs.csv"}[kind]
    return read_dataset(Source(folder / "items.json", truth="truth", **{kind: flag}))


def _edited_collection(server, kind, folder):
    """A collection that has had every type of event. Its last commit is still in the outbox."""
    worker = connect(server, kind)
    load(worker.settings, _dataset(kind, folder))
    loaded = worker.members()
    *events, last = [
        {"type": "remove", "item": "d1"},
        {"type": "split", "items": ["a1", "b1"], "actor": "support"},
        {"type": "merge", "items": ["b1", "b3"]},
        {"type": "add", "item": "c3", "cluster": "書店", **like(kind, "c1")},
        {"type": "add", "item": "c2", **like(kind, "c1")},
        {"type": "move", "items": ["a2"]},
        {"type": "undo", "event": "e5"},
        {"type": "move", "items": ["c1"], "to": "elm"},
    ]
    results = worker.apply([{"id": f"e{n}"} | event for n, event in enumerate(events)])
    assert {result.status for result in results} == {"applied"}, results
    worker.commit(worker.submissions([{"id": "e7"} | last]), {"p0": 8})
    return {
        "loaded": {name: sorted(items) for name, items in loaded.items()},
        "read_back": read_back(worker),
        "unpublished": [record.value for record in worker.unpublished()],
        "commands": dump(worker),
    }


if __name__ == "__main__":
    with RedisServer() as server, TemporaryDirectory() as scratch:
        write_samples(
            FORMAT, {kind: _edited_collection(server, kind, Path(scratch)) for kind in KINDS}
        )
        write_samples(f"{FORMAT}-rare", {s.__name__: rare.sample(server, s) for s in rare.BUILDERS})
