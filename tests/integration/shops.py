"""A small collection for the tests of corrections. x is another bakery, wrongly in A."""

import secrets
import time
from datetime import UTC, datetime
from random import Random

from clustermend.data.similarity import prepare
from clustermend_worker.client import Client
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.text import TextEmbedder

SHOPS = {
    "a1": ("A", "Sunrise Bakery 12 Elm Street"),
    "a2": ("A", "Sunrise Bakery Ltd 12 Elm St"),
    "a3": ("A", "The Sunrise Bakery, Elm Street"),
    "x": ("A", "Sunset Bakery 40 Elm Street"),
    "b1": ("B", "Quick Tyre Garage 4 Oak Road"),
    "b2": ("B", "Quick Tyres Garage 4 Oak Rd"),
    "c1": ("C", "Harbour Books 3 Quay Lane"),
    "c2": ("C", "Harbor Books 3 Quay Ln"),
    "d1": ("D", "Sunrise Bakery, 12 Elm"),
}
BAKERY, GARAGE = "Sunrise Bakeries 12 Elm Street", "Quick Tyre Garage, Oak Road"


def shops():
    clusters, texts = map(list, zip(*SHOPS.values(), strict=True))
    embedder, vectors = TextEmbedder.fit(texts)
    return Dataset(
        list(SHOPS), clusters, None, texts, prepare(vectors), embedder=embedder.to_bytes()
    )


def noted_shops():
    """Return rows of a hundred synthetic shops, each row with one of a few long, useless notes."""
    random = Random(0)

    def words(count):
        return " ".join("".join(random.choices("abcdefghijklmnop", k=5)) for _ in range(count))

    notes, names = [words(12) for _ in range(8)], [words(2) for _ in range(100)]
    return [
        {
            "id": f"i{n}",
            "cluster": f"c{n // 3}",
            "name": names[n // 3],
            "note": random.choice(notes),
        }
        for n in range(300)
    ]


def file_of(folder, rows, header="id,cluster,name,city"):
    """Write a CSV file of rows that are given as lines, and return its path."""
    (path := folder / f"{secrets.token_hex(4)}.csv").write_text("\n".join([header, *rows]), "utf-8")
    return path


def now():
    """Return a time that is later than every edit so far, and earlier than any edit to come."""
    time.sleep(0.003)
    moment = datetime.now(UTC).isoformat()
    time.sleep(0.003)
    return moment


def together(worker, *items):
    """Return whether one cluster holds all these items."""
    return any(set(items) <= members for members in worker.members().values())


def decision_ids(worker):
    """Return the ids of the decisions that hold, oldest first."""
    with Client(worker.settings) as client:
        return [decision.id for decision in reversed(client.decisions())]
