"""Measure loading and editing ten million items on Kvrocks, compared with a hundred thousand.

The `load` command runs under a memory limit. Edits are then timed with warm caches, and again after
a restart with cold ones.

It takes over an hour and 20 GB in TMPDIR. BENCHMARK_ITEMS sets another size. It needs Linux.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.live import traffic, workload
from clustermend_worker.sandbox.embedded import child_environment
from tests.integration.direct import Direct
from tests.servers import KvrocksServer, no_broker, settings_for

GB = 1e9
LOADER_LIMIT = 6 * 10**9
TURNS, BATCH = 9, 200


def main(quick):
    sizes = (5000, 30_000) if quick else (100_000, int(os.environ.get("BENCHMARK_ITEMS", 10**7)))
    with KvrocksServer() as small_server, KvrocksServer() as large_server:
        runs = [
            load_collection(server, size)
            for server, size in zip((small_server, large_server), sizes, strict=True)
        ]
        compare_edits("warm", runs, 20 if quick else BATCH)
        peak = memory(large_server.child.process.pid)["VmHWM"]
        print(f"Kvrocks's peak: {peak / GB:.2f} GB (target: at most 1.5)")
        for server, worker, _ in runs:
            server.stop()
            drop_page_cache(server.folder)
            server.start()
            worker.redis.close()
        compare_edits("cold", runs, 20 if quick else BATCH, turns=3)


def write_files(folder, items):
    """Write a collection like the stream benchmark's, in blocks. Return reports of its faults."""
    random = np.random.default_rng(0)
    sizes = np.array(workload.skewed_sizes(items, random))
    truth = random.permutation(np.arange(len(sizes)).repeat(sizes))
    # Of each four true clusters, two are joined, and one is cut in two.
    is_cut = (truth % 4 == 2) & (random.random(items) < 0.5)
    labels = np.where(truth % 4 == 1, truth - 1, truth) * 2 + is_cut
    centres = random.standard_normal((len(sizes), workload.DIMENSIONS), np.float32)
    shape = items, workload.DIMENSIONS
    vectors = np.lib.format.open_memmap(folder / "vectors.npy", "w+", np.float32, shape)
    with (folder / "items.csv").open("w") as table:
        table.write("id,cluster\n")
        for at in range(0, items, 100_000):
            block = centres[truth[at : at + 100_000]]
            vectors[at : at + len(block)] = block + 0.4 * random.standard_normal(
                block.shape, np.float32
            )
            block_labels = labels[at : at + 100_000].tolist()
            table.writelines(f"item-{row},c{label}\n" for row, label in enumerate(block_labels, at))
    vectors.flush()
    present = np.bincount(labels, minlength=2 * len(sizes) + 8) > 0
    reports = []
    for n in random.permutation(len(sizes) // 4)[: 20 * BATCH].tolist():
        reports.append({"type": "split", "cluster": f"c{8 * n}"})
        if present[8 * n + 4] and present[8 * n + 5]:
            reports.append({"type": "merge", "clusters": [f"c{8 * n + 4}", f"c{8 * n + 5}"]})
    return reports


def load_collection(server, items):
    """Run `load` and print its costs. Return the server, a worker's engine and the reports.

    The loader runs under a limit on all memory that is not mapped from a file.
    """
    settings = settings_for(server, no_broker(), model="adaptive")
    with tempfile.TemporaryDirectory() as scratch:
        reports, start, peak = write_files(Path(scratch), items), time.monotonic(), {}
        loader = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "clustermend_worker",
                "load",
                "items.csv",
                "--vectors",
                "vectors.npy",
            ],
            cwd=scratch,
            env=child_environment(settings),
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (LOADER_LIMIT,) * 2),
        )
        while loader.poll() is None:
            peak |= {name: max(n, peak.get(name, 0)) for name, n in memory(loader.pid).items()}
            time.sleep(0.1)
    assert loader.returncode == 0
    disk = sum(file.stat().st_size for file in server.folder.glob("db/*.sst"))
    print(
        f"{items:,} items loaded in {time.monotonic() - start:,.0f} s; the loader's own memory "
        f"{peak['RssAnon'] / GB:.2f} GB (target: at most 6), with mapped files "
        f"{peak['VmHWM'] / GB:.2f} GB; {disk / items:.0f} bytes an item on disk",
        flush=True,
    )
    (worker := Direct(settings)).committer.open()
    return server, worker, reports


def memory(pid):
    """Return the memory figures of /proc/PID/status in bytes, by name."""
    lines = (line.split() for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return {words[0][:-1]: 1024 * int(words[1]) for words in lines if words[-1] == "kB"}


def drop_page_cache(folder):
    """Drop a folder's files from the operating system's page cache."""
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def compare_edits(title, runs, batch, turns=TURNS):
    """Print the time that the engine and the store take for an edit. The sizes take turns."""

    def cost(server, worker, reports):
        events = [reports.pop() for _ in range(batch)]
        start, cpu = time.perf_counter(), traffic.cpu_seconds(server.child.process.pid)
        assert {result.status for result in worker.apply(events)} == {"applied"}
        return time.perf_counter() - start, traffic.cpu_seconds(server.child.process.pid) - cpu

    costs = np.array([[cost(*run) for run in runs] for _ in range(turns)]) * 1e6 / batch
    (small_cost, large_cost), (_, store_cpu) = (
        np.median(costs[..., 0], axis=0),
        costs[..., 1].mean(axis=0),
    )
    print(
        f"An edit, {title}: {large_cost:,.0f} µs, of which Kvrocks's CPU {store_cpu:,.0f}; "
        f"{large_cost / small_cost:.2f} times that among the fewer items (target: at most 2)"
    )
