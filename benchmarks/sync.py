"""Measure how well `sync` keeps people's repairs on real records, and what a large file costs.

Nine tenths of a record set are loaded, repaired by a simulated user, and then synced with the
upstream's clustering of the whole set. The cost is timed on synthetic records with a real worker.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import made_records
from benchmarks.real_data import RECORD_SETS, shuffled_rows
from benchmarks.records import (
    dataset_of,
    pairwise_f1,
    table_head,
    table_line,
    worker_on,
    write_rows,
)
from clustermend import errors
from clustermend.simulation import SimulatedUser
from clustermend_worker.admin.sync.run import SyncOptions, sync
from clustermend_worker.client import Client
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source
from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.stack import faults, load, values
from tests.servers import KafkaServer, RedisServer, settings_for


def main(quick):
    names, seeds = (["cora"], [0]) if quick else (RECORD_SETS, range(3))
    with RedisServer() as redis:
        means = [np.mean([repaired(redis, name, seed) for seed in seeds], 0) for name in names]
        score, synced, reloaded = np.transpose(means)
        print("90% repaired, then synced with a run on all", table_head(names), sep="\n")
        print(table_line("pairwise F1 (target: 0.96)", score))
        print(table_line("δo + δu", synced, 0))
        print(table_line("δo + δu after a reload", reloaded, 0))
        print(table_line("their ratio (target: 0.14)", synced / reloaded))
        with KafkaServer(fast=True) as kafka:
            large_file(settings_for(redis, kafka, tree="local"), 10_000 if quick else 1_000_000)


def repaired(redis, name, seed):
    """Return the pairwise F1 and δo + δu after the sync, and δo + δu of the upstream alone."""
    rows, columns = shuffled_rows(name, seed), RECORD_SETS[name]
    first = rows[: len(rows) * 9 // 10]
    worker = worker_on(redis, dataset_of(first, columns))
    repair(worker, first)
    report = worker.sync(dataset_of(rows, columns, embed=False))
    assert not report.left
    assert not faults(worker.settings)
    cluster_of, truth = worker.homes(), [row["truth"] for row in rows]
    labels, upstream = [cluster_of[row["id"]] for row in rows], [row["cluster"] for row in rows]
    return pairwise_f1(labels, truth), *(sum(errors(x, truth)[:2]) for x in (labels, upstream))


def repair(worker, rows):
    """Let a simulated user report clusters to the worker until none is wrong."""
    row_of = {row["id"]: at for at, row in enumerate(rows)}
    members = {name: {*map(row_of.get, items)} for name, items in worker.members().items()}
    user = SimulatedUser([row["cluster"] for row in rows], [row["truth"] for row in rows])
    while request := user.request():
        before = {name: np.array(sorted(members[name])) for name in request.clusters}
        named = {"cluster": request.clusters[0]} if request.kind == "split" else {}
        worker.records.clear()
        worker(type=request.kind, **named or {"clusters": request.clusters})
        for change in worker.changes:
            rest = members.get(change["cluster"], set()) - {*map(row_of.get, change["removed"])}
            members[change["cluster"]] = rest | {*map(row_of.get, change["added"])}
        names = {*before, *(change["cluster"] for change in worker.changes)}
        user.observe(before, {n: np.array(sorted(members[n])) for n in sorted(names) if members[n]})


def large_file(settings, count):
    """Print the time of a sync of `count` rows, compared with only reading the file.

    Of every 300 rows, one is new, one has a changed name, and one is in another cluster.
    """
    rows = made_records.shops(count)
    load(settings, dataset_of([r for at, r in enumerate(rows) if at % 300], "name,address"))
    for at in range(0, count - 3, 300):
        rows[at + 1]["name"] += " Ltd"
        rows[at + 2]["cluster"] = rows[at + 3]["cluster"]
    renumbered = [row | {"cluster": row["cluster"][::-1]} for row in rows]
    with TemporaryDirectory() as folder, running_worker(settings), Client(settings) as client:
        source = Source(write_rows(Path(folder, "rows.csv"), renumbered), text="name,address")
        del rows, renumbered
        edits = []

        def submit(events):
            start = time.perf_counter()
            results = client.submit_all(events, 600)
            edits.append(time.perf_counter() - start)
            return results

        start = time.perf_counter()
        dataset = read_dataset(source, embed=False)
        reading = time.perf_counter() - start
        report = sync(dataset, settings, SyncOptions(), submit)
        rest = time.perf_counter() - start - sum(edits)
    published = len({change["edit"] for change in values(settings, "changes")})
    print(
        f"\n{count:,} rows: {report.added:,} added, {report.updated:,} updated, {report.moved:,} "
        f"moved, in {published:,} edits that take {sum(edits):.1f} s. All else takes {rest:.1f} s, "
        f"{rest / reading:.2f} times reading the file (target: at most 2)"
    )
