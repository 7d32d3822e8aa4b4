"""Measure the time and memory of building the tree.

The baseline, called the peer, computes distances in blocks with BLAS and then runs fastcluster.
Larger builds are compared with one pass over all similarities, and approximate ones with exact.

Every build runs in its own process, on all cores. Time is wall-clock time, and excludes making the
data. Memory is the process's peak resident size, including the interpreter and the data.
"""

import os
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks import embeddings, made_vectors
from clustermend import linkage
from clustermend.data.similarity import prepare

BLOCK = 512


class Build(NamedTuple):
    """The measurements of one build."""

    seconds: float
    megabytes: float
    heights: np.ndarray | None
    purity: float | None

    def __str__(self):
        return f"{self.seconds:.2f} s and {self.megabytes:,.0f} MB"


def report(name, value, at_least=None, at_most=None):
    """Print a figure and, if it has a target, whether the target is met."""
    verdict = ""
    if at_least is not None:
        verdict = f"at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"  {name:<44}{value:>10.3g}  {verdict}".rstrip(), flush=True)


def peer(data):
    """Compute each pair's cosine distance once, in blocks, and link them with fastcluster.

    Version 1.3 of fastcluster makes a copy of the distances.
    """
    import fastcluster

    data, n = prepare(data).data, data.shape[0]
    distances, filled = np.empty(n * (n - 1) // 2), 0
    for start in range(0, n, BLOCK):
        block = data[start : start + BLOCK] @ data[start:].T
        for i, row in enumerate(block.toarray() if sparse.issparse(block) else block, 1):
            np.subtract(1, row[i:], out=distances[filled : filled + len(row) - i])
            filled += len(row) - i
    return fastcluster.linkage(distances, "average", preserve_input=False)


def one_pass(data):
    """Compute all of X·Xᵀ in square blocks, and discard them."""
    blocks = [data[start : start + 4 * BLOCK] for start in range(0, len(data), 4 * BLOCK)]
    for rows in blocks:
        for columns in blocks:
            rows @ columns.T


def approximate(data):
    from clustermend_worker.features.trees import build_tree

    return build_tree(prepare(data), "global", "approximate")[0]


def posts(n, _):
    from benchmarks.real_data import newsgroups

    data, labels = newsgroups("train")
    return data[:n], labels[:n]


def own(n, _):
    """Return the first n vectors of the file that BENCHMARK_VECTORS names."""
    data = np.load(os.environ["BENCHMARK_VECTORS"])[:n]
    return data, np.arange(len(data))


def sentences(n, _):
    return np.load(embeddings.path_for(n)), np.arange(n)


def measure(build, make, n, d, purity=False):
    """Run `build` on the data from `make(n, d)` in a new process, and return a `Build`."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, build, make, n, d, purity).result()


def _measure(build, make, n, d, purity):
    from clustermend.simulation.diagnosis import agreement

    data, labels = make(n, d)
    build(data[:600])  # This loads the libraries before the timing starts.
    start = perf_counter()
    tree = build(data)
    seconds = perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Build(
        seconds,
        peak * (1 if sys.platform == "darwin" else 1024) / 1e6,
        None if tree is None else tree[:, 2],
        agreement(tree, labels).purity if purity else None,
    )


def compare_with_peer(make, n, d, speed, memory=None):
    """Print a build's time and memory against the peer's, with the targets for their ratios.

    The fastest of three runs counts, because a virtual machine may be slow to provide memory the
    first time.
    """
    turns = [[measure(build, make, n, d) for build in (linkage, peer)] for _ in range(3)]
    ours, theirs = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
    print(f"{make.__name__}, {n:,} × {d or 'the vocabulary'}: {ours}; the peer {theirs}")
    report("speed over the peer's", theirs.seconds / ours.seconds, at_least=speed)
    report("memory over the peer's", ours.megabytes / theirs.megabytes, at_most=memory)
    report("greatest difference in height", np.abs(ours.heights - theirs.heights).max())


def compare_with_one_pass(makers, n, time=None, memory=None):
    """Print the time of each build as a multiple of one pass over all similarities."""
    unit = measure(one_pass, made_vectors.noise, n, 384).seconds
    for make in makers:
        ours = measure(linkage, make, n, 384)
        print(f"{make.__name__}, {n:,} × 384: {ours}; one pass {unit:.2f} s")
        report("time over one pass", ours.seconds / unit, at_most=time)
        if memory:
            report("memory, GB", ours.megabytes / 1000, at_most=memory)


def compare_with_exact(make, n):
    """Print the purity of the approximate and the exact tree, and return the approximate build."""
    exact, approximated = (
        measure(build, make, n, 128, purity=True) for build in (linkage, approximate)
    )
    print(
        f"{make.__name__}, {n:,} × 128: approximate {approximated}, "
        f"purity {approximated.purity:.4f}; "
        f"exact {exact}, purity {exact.purity:.4f}"
    )
    report("purity, distance from exact", abs(exact.purity - approximated.purity), at_most=0.02)
    return approximated


def main(quick):
    from benchmarks.real_data import FOLDER

    if quick:
        print("The targets are for the full sizes, and mean nothing at these.")
    groups, noise = made_vectors.groups, made_vectors.noise
    small, medium, approximate_size = (4000, 5000, 21_000) if quick else (20_000, 100_000, 100_000)
    for make in (groups,) if quick else (groups, made_vectors.duplicates, noise):
        compare_with_peer(make, small, 384, speed=5, memory=1 / 8)
    if path := os.environ.get("BENCHMARK_VECTORS"):
        n, d = np.load(path, mmap_mode="r").shape
        compare_with_peer(own, min(n, small), d, speed=5, memory=1 / 8)
    if FOLDER.exists():
        subprocess.run([sys.executable, "-m", "benchmarks.embeddings", str(small)], check=True)
        compare_with_peer(sentences, small, 384, speed=3, memory=1 / 8)
        compare_with_peer(posts, 2000 if quick else 11_314, None, speed=1)
    else:
        print(f"posts: not run, as the real data is not in {FOLDER}; set REAL_DATA_DIR")
    compare_with_one_pass((made_vectors.identical, made_vectors.chain), small)
    compare_with_one_pass((groups, noise), medium, time=1.5, memory=1)
    tenth = compare_with_exact(made_vectors.overlapping, approximate_size)
    if not quick:
        whole = measure(approximate, made_vectors.overlapping, 10 * approximate_size, 128)
        print(f"overlapping, {10 * approximate_size:,} × 128: approximate {whole}")
        report("time over that of a tenth of the items", whole.seconds / tenth.seconds, at_most=15)
