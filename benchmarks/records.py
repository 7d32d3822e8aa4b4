"""Helpers for the benchmarks on records: loading rows, scoring a clustering, printing tables."""

import csv
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from clustermend_worker.admin.load import store_dataset
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source
from tests.integration.direct import Direct
from tests.servers import no_broker, settings_for


def write_rows(path, rows):
    """Write dictionaries to a CSV file, and return its path."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def dataset_of(rows, text, embed=True, **flags):
    """Return the data set that `load` or `sync` would read from a file of these rows."""
    with TemporaryDirectory() as folder:
        path = write_rows(Path(folder, "rows.csv"), rows)
        return read_dataset(Source(path, text=text, clusters_optional=True, **flags), embed=embed)


def worker_on(redis, dataset, **changes):
    """Store a data set as a new collection, and return a worker's engine that needs no Kafka."""
    store_dataset(dataset, settings := settings_for(redis, no_broker(), **changes))
    return Direct(settings)


def pairwise_f1(labels, truth):
    """Return the F1 score of the pairs that share a cluster, against the true pairs."""

    def pairs(names):
        return sum(n * (n - 1) for n in Counter(names).values())

    return 2 * pairs(zip(labels, truth, strict=True)) / (pairs(labels) + pairs(truth))


def table_line(title, values, digits=3):
    """Return a table row with the values and their mean."""
    cells = "".join(f"{value:13,.{digits}f}" for value in (*values, sum(values) / len(values)))
    return f"{title:44}{cells}"


def table_head(names):
    return " " * 44 + "".join(f"{name:>13}" for name in (*names, "mean"))
