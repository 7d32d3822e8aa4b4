"""What the benchmarks on records share: rows as a collection, and how right a clustering is."""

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
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def dataset_of(rows, text, embed=True, **flags):
    """The rows as `load` or `sync` reads them from a file."""
    with TemporaryDirectory() as folder:
        path = write_rows(Path(folder, "rows.csv"), rows)
        return read_dataset(Source(path, text=text, clusters_optional=True, **flags), embed=embed)


def worker_on(redis, dataset, **changes):
    """The worker's engine on a new collection."""
    store_dataset(dataset, settings := settings_for(redis, no_broker(), **changes))
    return Direct(settings)


def pairwise_f1(labels, truth):
    def pairs(names):
        return sum(n * (n - 1) for n in Counter(names).values())

    return 2 * pairs(zip(labels, truth, strict=True)) / (pairs(labels) + pairs(truth))


def table_line(title, values, digits=3):
    cells = "".join(f"{value:13,.{digits}f}" for value in (*values, sum(values) / len(values)))
    return f"{title:44}{cells}"


def table_head(names):
    return " " * 44 + "".join(f"{name:>13}" for name in (*names, "mean"))
