"""Check that reading a file takes time and memory in proportion to its rows.

Each synthetic file is read by a new process, from its bytes to the validated data set with its
features. Time is CPU time. Memory is how far the process's peak rises after its imports.
"""

import csv
import gzip
import json
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet

from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source

GROWTH_TARGET = 1.25
"""The largest factor by which the cost of a row may grow when there are ten times as many rows."""
DIMENSIONS = 64
PAIRS_PER_ITEM = 3


def main(quick):
    sizes = (2_000, 20_000) if quick else (100_000, 1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        sources = [_in_new_process(_write, Path(folder, str(n)), n) for n in sizes]
        print(f"| input | {sizes[0]:,} rows | {sizes[1]:,} rows | time a row | memory a row |")
        print("|---|---|---|---|---|")
        worst = 0
        for case in sources[0]:
            small, large = costs = np.array(
                [_in_new_process(_measure, each[case]) for each in sources]
            )
            growth = (large / sizes[1]) / (small / sizes[0])
            cells = [f"{seconds:.2f} s, {size / 1e6:.0f} MB" for seconds, size in costs]
            print(f"| {case} | {' | '.join(cells)} | ×{growth[0]:.2f} | ×{growth[1]:.2f} |")
            worst = max(worst, *growth)
    print(f"\nGreatest growth in the cost of a row: ×{worst:.2f} (target: at most {GROWTH_TARGET})")


def _in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def _measure(source):
    before, started = _peak_bytes(), time.process_time()
    read_dataset(source)
    return time.process_time() - started, max(_peak_bytes() - before, 1)


def _peak_bytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _write(folder, n):
    """Write files of n items in each format, and return the `Source` of each case by title."""
    folder.mkdir()
    table, lines, parquet, npy, pairs = (
        folder / name for name in ("items.csv", "items.jsonl.gz", "v.parquet", "v.npy", "pairs.csv")
    )
    random = np.random.default_rng(0)
    letters = random.choice(list("eeeaaoiutnsrhldcmpgbk"), (50_000, 6))
    words = np.array(["".join(word) for word in letters], object)
    columns = {
        "id": [f"i{row}" for row in range(n)],
        "cluster": [f"c{row // 4}" for row in range(n)],
        "text": ["{} {} {}, {} {}".format(*five) for five in random.choice(words, (n, 5))],
    }
    rows = list(zip(*columns.values(), strict=True))
    _write_csv(table, list(columns), rows)
    with gzip.open(lines, "wt", compresslevel=1) as file:
        file.writelines(json.dumps(dict(zip(columns, row, strict=True))) + "\n" for row in rows)

    vectors = random.standard_normal((n, DIMENSIONS), np.float32)
    np.save(npy, vectors)
    lists = pyarrow.FixedSizeListArray.from_arrays(vectors.ravel(), DIMENSIONS)
    pyarrow.parquet.write_table(pyarrow.table(columns | {"vector": lists}), parquet)

    lefts = np.arange(n).repeat(PAIRS_PER_ITEM)
    steps = np.tile(random.choice(n // 2 - 1, PAIRS_PER_ITEM, replace=False) + 1, n)
    ids = np.array(columns["id"], object)
    scored = zip(ids[lefts], ids[(lefts + steps) % n], random.random(len(lefts)), strict=True)
    _write_csv(pairs, ["unique_id_l", "unique_id_r", "match_probability"], scored)
    return {
        "CSV, text as 3-grams": Source(table, text="text"),
        "gzipped JSON Lines, text as words": Source(lines, text="text", analyzer="word"),
        f"CSV and .npy, {DIMENSIONS} dimensions": Source(table, vectors=str(npy)),
        f"Parquet list column, {DIMENSIONS} dimensions": Source(parquet, vectors="vector"),
        f"CSV and {PAIRS_PER_ITEM} pairs an item": Source(table, pairs=pairs),
    }


def _write_csv(path, header, rows):
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)
