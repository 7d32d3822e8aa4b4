"""The simulated user against a real worker."""

import csv
import json

import pytest

from clustermend import Clustering, errors
from clustermend.simulation import SimulatedUser, run
from clustermend_worker.admin.load import store_dataset
from clustermend_worker.client import Client, Move, Remove
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source
from clustermend_worker.sandbox.demo.listings import synthetic_listings
from clustermend_worker.sandbox.embedded import running_worker
from clustermend_worker.sandbox.simulating.comparison import SimulationOptions
from clustermend_worker.sandbox.simulating.live import LiveEditor, simulate_live
from tests.integration.stack import command
from tests.servers import settings_for

LISTINGS = synthetic_listings(80, seed=2)
TRUTH = {listing.id: listing.truth for listing in LISTINGS}


def write(path, *rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    file = write(tmp_path_factory.mktemp("live") / "listings.csv", LISTINGS[0]._fields, *LISTINGS)
    return read_dataset(Source(file, truth="truth", text="name,address,phone"))


@pytest.fixture(scope="module")
def shared_worker(redis_server, kafka_server, dataset):
    settings = settings_for(redis_server, kafka_server, max_moved=20)
    store_dataset(dataset, settings)
    with running_worker(settings):
        yield settings


@pytest.fixture
def client(shared_worker, dataset):
    """A client of the running worker's collection, which is loaded afresh."""
    store_dataset(dataset, shared_worker, replace=True)
    with Client(shared_worker) as client:
        yield client


def stored_labels(client):
    owners = {item: cluster.id for cluster in client.clusters() for item in cluster.items}
    return [owners[item] for item in TRUTH]


def test_a_live_run_is_the_librarys_run_edit_for_edit(client, dataset, tmp_path):
    file = write(tmp_path / "truth.csv", ("id", "truth"), *TRUTH.items(), ("stranger", "b1"))
    flags = ["--live", "--json", "--seed", "4", "--mistakes", "0.1"]
    done = command(client.settings, "simulate", file, *flags)
    assert "1 of the file's items are not in the collection" in done.stderr
    assert errors(stored_labels(client), TRUTH.values()) == (0, 0, 0)

    (trial,) = json.loads(done.stdout)["results"][0]["runs"]
    user = SimulatedUser(dataset.clusters, dataset.truth, mistakes=0.1, seed=4)
    expected = run(user, Clustering(dataset.similarity, dataset.clusters))
    assert expected.mistaken
    assert trial["requests"] == expected.requests
    assert trial["curve"] == [[n, *expected.history[n].tolist()] for n, *_ in trial["curve"]]


def test_the_user_catches_up_with_edits_that_others_make(client):
    editor = LiveEditor(client, TRUTH, "hurried")
    user, overtaken = SimulatedUser(editor.labels(), editor.truth), []

    def after_somebody_else(request):
        if len(overtaken) < 5:
            named = client.cluster(request.clusters[0])
            stranger = next(item for item in TRUTH if item not in named.items)
            overtaken.append(client.submit(Move(items=[stranger], to=named.id)).status)
        outcome = editor(request)
        assert editor.labels() == stored_labels(client)
        return outcome

    assert run(user, after_somebody_else).converged
    assert overtaken == ["applied"] * 5
    assert errors(stored_labels(client), TRUTH.values()) == (0, 0, 0)


def test_a_file_may_cover_only_some_of_the_collection(client):
    some = dict(list(TRUTH.items())[::2])
    report = simulate_live(client, some, SimulationOptions(), lambda *_: None)
    assert (report.items, report.results[0].converged) == (len(some), True)
    assert report.results[0].requests
    assert errors(stored_labels(client), map(some.get, TRUTH)) == (0, 0, 0)


def test_what_keeps_a_live_run_from_finishing_is_named(client):
    with pytest.raises(UserError, match="none of the file's audited items"):
        simulate_live(client, {"stranger": "b1"}, SimulationOptions(), lambda *_: None)

    items = list(TRUTH)
    for part in (items[:30], items[30:60]):
        client.submit(Move(items=part, confirm=True))
    with pytest.raises(UserError, match="the worker rejected"):
        simulate_live(
            client, dict.fromkeys(items[:60], "one"), SimulationOptions(), lambda *_: None
        )

    editor = LiveEditor(client, TRUTH, "late")
    client.submit(Remove(item=items[0]))
    with pytest.raises(UserError, match=f"'{items[0]}' was removed"):
        editor.reload()
