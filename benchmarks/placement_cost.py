"""What a placed add costs beside a plain one, and how often it agrees with a full search."""

import gc
import time
from dataclasses import replace

import numpy as np

from benchmarks import made_records
from benchmarks.live import workload
from benchmarks.records import dataset_of, worker_on
from clustermend.data.similarity import Vectors
from clustermend.placement import candidates
from clustermend_worker.engine.read.placement import CandidateFinder
from clustermend_worker.engine.read.placement_rule import current_rule
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.features.records import with_breaks
from clustermend_worker.store.features import to_items
from tests.servers import RedisServer

ROUNDS = 5


def main(quick):
    sizes, batch, asked = ((3000, 30_000), 50, 50) if quick else ((100_000, 1_000_000), 500, 1000)
    for kind in (text, vectors):
        print(f"\nPlacing by {kind.__name__}, in batches of {batch}")
        with RedisServer() as redis:
            runs = [Run(redis, *kind(size, asked + (2 * ROUNDS + 1) * batch)) for size in sizes]
            gc.freeze()
            for run in runs:
                run.describe(asked, batch)
            # By turns, as a machine's speed drifts.
            turns = [
                [run.seconds(batch, place) for run in runs for place in (False, True)]
                for _ in range(ROUNDS)
            ]
        _, few, plain, many = np.transpose(turns) * 1000 / batch
        print(
            f"among {sizes[1]:,} a placed add takes {np.median(many):.2f} ms: "
            f"{np.median(many / few):.2f} times that among {sizes[0]:,} (target: at most 3), "
            f"{np.median(many / plain):.2f} times a plain add (target: at most 5)"
        )


def text(size, more):
    """A data set, and the features of so many more items, as `add` takes them."""
    rows = made_records.shops(size + more)
    new = [{"fields": {name: row[name] for name in ("name", "address")}} for row in rows[size:]]
    return dataset_of(rows[:size], "name,address"), new


def vectors(size, more):
    whole, _ = workload.collection(size + more)
    data = whole.similarity.data
    stored = {"ids": whole.ids[:size], "clusters": whole.clusters[:size], "linkage": None}
    new = [{"vector": vector} for vector in data[size:].tolist()]
    return replace(whole, similarity=Vectors(data[:size]), **stored), new


class Run:
    def __init__(self, redis, dataset, new):
        self.data, self.new = dataset.similarity.data, new
        self.worker = worker_on(redis, dataset, tree="local")

    def seconds(self, count, place):
        adds = [
            {"type": "add", "item": f"new{len(self.new)}", "place": place, **self.new.pop()}
            for _ in range(count)
        ]
        start = time.perf_counter()
        assert {result.status for result in self.worker.apply(adds)} == {"applied"}
        return time.perf_counter() - start

    def describe(self, asked, batch):
        self.worker.committer.open()
        start = time.perf_counter()
        collection = self.worker.committer.read([]).collection
        index = collection.neighbours.current()
        made = time.perf_counter() - start
        same = np.mean([self.agrees(collection, self.new.pop()) for _ in range(asked)])
        print(
            f"{self.data.shape[0]:,} items: the index takes {made:.1f} s to make and "
            f"{index.nbytes / 1e6:,.0f} MB; {same:.1%} are placed as by a full search (target: 98%)"
        )
        self.seconds(batch, place=True)  # This stores the rule.

    def agrees(self, collection, features):
        if "vector" in features:
            matrix = np.array([features["vector"]], self.data.dtype)
            scores = self.data @ matrix[0]
        else:
            matrix = collection.embedded(with_breaks([*features["fields"].values()]))
            scores = self.data @ matrix.toarray()[0]
        item = next(to_items(matrix, collection.manifest.precision))
        finder, (rule, _) = CandidateFinder(Reader(collection)), current_rule(collection)
        nearest = np.argpartition(-scores, candidates.NEIGHBOURS)[: candidates.NEIGHBOURS]
        exact = rule.place(finder.among(nearest.tolist(), matrix))
        return rule.place(finder.for_item(item, matrix)).cluster == exact.cluster
