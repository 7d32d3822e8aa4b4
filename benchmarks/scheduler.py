"""Measure how much of a build runs on a Dask cluster of two workers, and the bytes transferred.

The share is the CPU time of the Dask tasks, over that time plus the CPU time of this process.
"""

import time

import numpy as np

from benchmarks import made_vectors
from clustermend.data.similarity import prepare
from clustermend.suggestions.survey import survey
from clustermend_worker.features.scheduler import using_dask
from clustermend_worker.features.trees import build_tree
from tests.servers.dask import DaskCluster


def main(quick):
    small_size, large_size = (8000, 25_000) if quick else (50_000, 200_000)
    jobs = [
        ("exact tree", small_size, lambda data, _: build_tree(data, "global", "exact")),
        ("approximate tree", large_size, lambda data, _: build_tree(data, "global", "approximate")),
        ("first queue", large_size, lambda data, labels: survey(data, labels)),
    ]
    with DaskCluster() as cluster:
        for name, items, job in jobs:
            vectors, truth = made_vectors.overlapping(items, 128)
            data, labels = prepare(vectors), np.unique(truth, return_inverse=True)[1]
            with using_dask(cluster.address) as work:
                start = time.process_time()
                job(data, labels)
                local_seconds = time.process_time() - start
            print(
                f"{name}, {items:,} × 128: {work.seconds / (work.seconds + local_seconds):.0%} of "
                f"{work.seconds + local_seconds:.0f} s of CPU in {work.tasks} tasks; sent "
                f"{work.bytes_sent / 1e6:,.0f} MB and received {work.bytes_received / 1e6:,.0f}; "
                f"the vectors are {vectors.nbytes / 1e6:,.0f} MB"
            )
