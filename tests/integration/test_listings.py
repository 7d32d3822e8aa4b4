"""The whole service on real data: from `load` to no error, through Kafka."""

import csv
import io

import pytest

from clustermend import errors
from clustermend.simulation import SimulatedUser, run
from clustermend_worker.client import Client
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source
from clustermend_worker.sandbox.embedded import running_worker
from clustermend_worker.sandbox.simulating.live import LiveEditor
from tests.integration.stack import command, metrics, replay_changes, values


@pytest.mark.slow
def test_a_simulated_user_brings_the_error_to_zero(settings, real_data):
    file, columns = real_data.FOLDER / "listings.csv", "name,address,zip,phone"
    dataset = read_dataset(Source(file, text=columns, truth="truth"))
    truth = dict(zip(dataset.ids, dataset.truth, strict=True))
    command(settings, "load", file, "--text", columns, "--truth", "truth")

    def exported_errors():
        rows = list(csv.DictReader(io.StringIO(command(settings, "export").stdout)))
        home = {
            item: c
            for c, items in replay_changes(dataset, values(settings, "changes")).items()
            for item in items
        }
        assert {row["id"]: row["cluster"] for row in rows} == home
        found, gauges = (
            errors([r["cluster"] for r in rows], [truth[r["id"]] for r in rows]),
            metrics(worker),
        )
        assert tuple(gauges["clustering_error", kind] for kind in found._fields) == found
        assert gauges["clusters",] == len(set(home.values()))
        return found

    with running_worker(settings) as worker, Client(settings) as client:
        assert exported_errors() == (141, 276, 4890)
        editor = LiveEditor(client, truth, "test")
        user = SimulatedUser(editor.labels(), editor.truth)
        half = run(user, editor, cap=200)
        assert exported_errors() == half.end != (0, 0, 0)
        assert run(user, editor, cap=1000).converged
        assert exported_errors() == (0, 0, 0)
    command(settings, "check")
