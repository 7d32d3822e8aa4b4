"""Measure what an add with `place` costs, compared with a plain add, at two collection sizes.

The worker's engine runs on a real Redis, without Kafka. The benchmark also measures how often the
neighbour index leads to the same cluster as an exhaustive search.
"""

import gc
import time
from dataclasses import replace

import numpy as np

from benchmarks import made_records
from benchmarks.live import workload
from benchmarks.records import dataset_of, worker_on
from clustermend.data.similarity import Vectors
from clustermend.placement import candidates
from clustermend_worker.engine.read.placement import StoredCandidateFinder
from clustermend_worker.engine.read.placement_rule import current_rule
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.features.records import join_fields
from clustermend_worker.store.features import to_items
from tests.servers import RedisServer

ROUNDS = 5


def main(quick):
    sizes, batch, sample_size = (
        ((3000, 30_000), 50, 50) if quick else ((100_000, 1_000_000), 500, 1000)
    )
    for kind in (text, vectors):
        print(f"\nPlacing by {kind.__name__}, in batches of {batch}")
        with RedisServer() as redis:
            runs = [
                Run(redis, *kind(size, sample_size + (2 * ROUNDS + 1) * batch)) for size in sizes
            ]
            gc.freeze()
            for run in runs:
                run.describe(sample_size, batch)
            # The cases take turns, because a machine's speed drifts.
            turns = [
                [run.seconds(batch, place) for run in runs for place in (False, True)]
                for _ in range(ROUNDS)
            ]
        _, placed_small, plain_large, placed_large = np.transpose(turns) * 1000 / batch
        print(
            f"among {sizes[1]:,} a placed add takes {np.median(placed_large):.2f} ms: "
            f"{np.median(placed_large / placed_small):.2f} times that among {sizes[0]:,} "
            "(target: at most 3), "
            f"{np.median(placed_large / plain_large):.2f} times a plain add (target: at most 5)"
        )


def text(size, more):
    """Return a data set of `size` shops, and the `add` fields of `more` further shops."""
    rows = made_records.shops(size + more)
    new = [{"fields": {name: row[name] for name in ("name", "address")}} for row in rows[size:]]
    return dataset_of(rows[:size], "name,address"), new


def vectors(size, more):
    """Return a data set of `size` vectors, and the `add` fields of `more` further vectors."""
    whole, _ = workload.collection(size + more)
    data = whole.similarity.data
    stored = {"ids": whole.ids[:size], "clusters": whole.clusters[:size], "linkage": None}
    new = [{"vector": vector} for vector in data[size:].tolist()]
    return replace(whole, similarity=Vectors(data[:size]), **stored), new


class Run:
    """A stored collection, with a supply of new items to add to it."""

    def __init__(self, redis, dataset, new):
        self.data, self.new = dataset.similarity.data, new
        self.worker = worker_on(redis, dataset, tree="local")

    def seconds(self, count, place):
        """Add `count` new items in one batch, and return the seconds that it took."""
        adds = [
            {"type": "add", "item": f"new{len(self.new)}", "place": place, **self.new.pop()}
            for _ in range(count)
        ]
        start = time.perf_counter()
        assert {result.status for result in self.worker.apply(adds)} == {"applied"}
        return time.perf_counter() - start

    def describe(self, sample_size, batch):
        """Print the index's build time and size, and its agreement with an exhaustive search."""
        self.worker.committer.open()
        start = time.perf_counter()
        collection = self.worker.committer.read([]).collection
        index = collection.neighbours.current()
        build_seconds = time.perf_counter() - start
        agreement = np.mean([self.agrees(collection, self.new.pop()) for _ in range(sample_size)])
        print(
            f"{self.data.shape[0]:,} items: the index takes {build_seconds:.1f} s to make and "
            f"{index.nbytes / 1e6:,.0f} MB; {agreement:.1%} are placed as by a full search "
            "(target: 98%)"
        )
        self.seconds(batch, place=True)  # This stores the rule.

    def agrees(self, collection, features):
        """Return whether the index and an exhaustive search place an item in the same cluster."""
        if "vector" in features:
            matrix = np.array([features["vector"]], self.data.dtype)
            scores = self.data @ matrix[0]
        else:
            matrix = collection.embedded(join_fields([*features["fields"].values()]))
            scores = self.data @ matrix.toarray()[0]
        item = next(to_items(matrix, collection.manifest.precision))
        finder, (rule, _) = StoredCandidateFinder(Reader(collection)), current_rule(collection)
        nearest = np.argpartition(-scores, candidates.NEIGHBOURS)[: candidates.NEIGHBOURS]
        exact = rule.place(finder.among(nearest.tolist(), matrix))
        return rule.place(finder.for_item(item, matrix)).cluster == exact.cluster
