"""A real Prometheus scrapes a busy worker, and answers what the dashboard and the alerts ask."""

import json
import math
import re
from contextlib import suppress
from urllib.parse import urlencode

import pytest
import yaml

from clustermend_worker.client import Client
from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port
from clustermend_worker.sandbox.embedded import running_worker
from config.pages import alerts
from tests.deploy.chart import ROOT
from tests.integration.stack import eventually, get, load, produce
from tests.servers import require, settings_for
from tests.web.serving import serving

DASHBOARD = json.loads((ROOT / "config/dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
VARIABLES = {"$namespace": ".*", "$job": "shops", "$__rate_interval": "10m"}


class Prometheus(Child):
    def __init__(self, children, folder):
        require("prometheus")
        address = f"{LOOPBACK}:{free_port()}"
        target = {
            "targets": [child.url.removeprefix("http://") for child in children],
            "labels": {"namespace": "search"},
        }
        config = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(ROOT / "config/alerts.yml")],
            "scrape_configs": [{"job_name": "shops", "static_configs": [target]}],
        }
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        command += [f"--web.listen-address={address}"]
        super().__init__("Prometheus", command, log=folder / "log", cwd=folder)
        self.url = f"http://{address}"

    def api(self, route, **parameters):
        status, text = get(self, f"/api/v1/{route}?{urlencode(parameters)}")
        assert status == 200, text
        return json.loads(text)["data"]

    def ask(self, query):
        """The value of each series."""
        return [float(one["value"][1]) for one in self.api("query", query=query)["result"]]

    def has_scraped(self):
        with suppress(OSError):
            return get(self, "/-/ready")[0] == 200 and self.ask("clustermend_ready") == [1]
        return False


@pytest.fixture(scope="module")
def prometheus(redis_server, kafka_server, tmp_path_factory):
    """It has watched a worker split, join again, and set a record aside."""
    settings = settings_for(redis_server, kafka_server)
    load(settings)
    with (
        running_worker(settings) as worker,
        serving(settings, with_worker=False) as console,
        Prometheus([worker, console], tmp_path_factory.mktemp("prometheus")) as server,
        Client(settings) as client,
    ):
        server.wait_until(server.has_scraped, 60)
        for cluster in ("c0", "c1", "c2"):
            parts = [c.id for c in client.submit({"type": "split", "cluster": cluster}).clusters]
        client.submit({"type": "merge", "clusters": parts, "force": True})
        eventually(lambda: server.ask("sum(rate(clustermend_api_requests_total[1m])) > 0"))
        produce(settings, [b"not JSON"])
        eventually(lambda: server.ask("clustermend_dead_letters_total") == [1])
        yield server


def filled(query):
    return re.sub(r"\$\w+", lambda found: VARIABLES[found[0]], query)


def test_every_panel_has_numbers(prometheus):
    assert len(QUERIES) > 15
    for query in QUERIES:
        assert any(map(math.isfinite, prometheus.ask(filled(query)))), query


def test_the_dashboard_offers_the_namespace_and_the_job(prometheus):
    offered = {}
    for variable in DASHBOARD["templating"]["list"]:
        if found := re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]):
            match = {"match[]": filled(found[1])}
            offered[variable["name"]] = prometheus.api(f"label/{found[2]}/values", **match)
    assert offered == {"namespace": ["search"], "job": ["shops"]}


def test_the_numbers_are_what_happened(prometheus):
    assert prometheus.ask('sum(clustermend_events_total{status="applied"})') == [4]
    assert prometheus.ask("clustermend_reversals_total") == [1]
    assert prometheus.ask("clustermend_clusters") == [12]


def test_every_alert_watches_series_that_exist(prometheus):
    for rule in alerts():
        selectors = re.findall(r"clustermend_\w+\{.*?\}", rule["expr"])
        assert len(selectors) == rule["expr"].count("clustermend_") > 0
        for selector in selectors:
            assert prometheus.ask(selector), f"{rule['alert']}: {selector}"


def test_only_the_dead_letter_raises_an_alert(prometheus):
    def rules():
        (group,) = prometheus.api("rules")["groups"]
        return group["rules"]

    # ClustermendDown is pending until the first scrape.
    raised = {"ClustermendDeadLetters": "firing"}
    eventually(lambda: {r["name"]: r["state"] for r in rules() if r["alerts"]} == raised)
    assert [rule["health"] for rule in rules()] == ["ok"] * len(alerts())
