"""Measure the HTTP API's response times among a million items, compared with ten thousand.

If Chromium is installed, it also times a key press in the console until the next entry is drawn,
and compares that with submitting an event directly.
"""

import shutil
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import count

import numpy as np

from benchmarks import made_records
from benchmarks.live import workload
from clustermend_worker.admin.load import store_dataset
from clustermend_worker.client import Client, HttpClient
from clustermend_worker.features.records import pack_record
from tests.servers import KafkaServer, RedisServer, settings_for
from tests.web.browser import chromium
from tests.web.serving import serving

TURNS = 60
# This script presses "n", and resolves to the milliseconds until the next entry is drawn.
PRESS = """() => new Promise((resolve) => {
  const began = performance.now();
  new MutationObserver((_, observer) => {
    observer.disconnect();
    requestAnimationFrame(() => resolve(performance.now() - began));
  }).observe(document.getElementById("page"), { childList: true });
  dispatchEvent(new KeyboardEvent("keydown", { key: "n" }));
})"""


def timed(work, *arguments):
    """Call `work`, and return the milliseconds that it took."""
    start = time.perf_counter()
    work(*arguments)
    return 1000 * (time.perf_counter() - start)


def main(quick):
    sizes = (1000, 3000) if quick else (10_000, 1_000_000)
    with RedisServer() as redis, KafkaServer(fast=True) as kafka, ExitStack() as stack:
        sites = [Site(stack, settings_for(redis, kafka), size) for size in sizes]
        turns = [[site.turn() for site in sites] for _ in range(TURNS // 3 if quick else TURNS)]
        for name in turns[0][0]:
            small_ms, large_ms = np.median(
                [[timings[name] for timings in turn] for turn in turns], axis=0
            )
            print(
                f"{name}: {large_ms:.1f} ms, {large_ms / small_ms:.2f} times that "
                f"among {sizes[0]:,} (target: 3)"
            )
        if shutil.which("chromium"):
            key_presses(sites[1])


class Site:
    """A stored collection with records, and a running server for it."""

    def __init__(self, stack, settings, size):
        dataset, reports = workload.collection(size)
        self.shops = made_records.shops(size)
        records = [
            pack_record({"name": shop["name"], "address": shop["address"]}) for shop in self.shops
        ]
        store_dataset(replace(dataset, records=records), settings)
        self.server = stack.enter_context(serving(settings))
        self.client, self.numbers = HttpClient(self.server.url), count()
        self.splits = [event for event, _, _ in reports if event["type"] == "split"]
        self.client.suggest(1)

    def turn(self):
        """Make one request of each kind, and return the milliseconds of each by title."""
        client, name = self.client, self.splits[number := next(self.numbers)]["cluster"]
        timings = {
            "a cluster": timed(self.server.json, f"clusters/{name}"),
            "a search": timed(client.search, self.shops[number]["name"]),
            "a preview": timed(client.preview, {"type": "split", "cluster": name}),
        }
        client.submit(client.next_entry("benchmark").no)
        return timings | {"the next entry": timed(client.next_entry, "benchmark")}


def key_presses(site):
    """Print the time of a key press in the console, and its ratio to that of an event alone."""
    with chromium() as browser, Client(site.server.settings) as client:
        (page := browser.new_page()).goto(site.server.url)
        page.wait_for_selector(".entry")
        turns = []
        for event in site.splits[-20:]:
            time.sleep(1)  # A quick reviewer takes about this long to read an entry.
            alone = timed(client.submit, {"type": "keep_together", "cluster": event["cluster"]})
            turns.append((page.evaluate(PRESS), alone))
    press, alone = np.median(turns, axis=0)
    print(f"a key press: {press:.0f} ms, {press / alone:.2f} times the event alone (target: 2)")
