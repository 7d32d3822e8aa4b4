"""The demo's script: one split and one merge in detail, then all other reports, then a check."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from clustermend import errors
from clustermend.simulation import Request, SimulatedUser
from clustermend_worker.client import Client
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.sandbox.demo.screen import Screen
from clustermend_worker.sandbox.simulating.comparison import audited_truth
from clustermend_worker.sandbox.simulating.live import LiveEditor
from clustermend_worker.wire.events import Change, Merge, Result, Split

# An example is the clearest of this many random requests. Clear means few true clusters, and about
# _IDEAL_EXAMPLE_SIZE items.
_EXAMPLE_CANDIDATES = 200
_IDEAL_EXAMPLE_SIZE = 5
# The example split is reported this many more times, to show that repeats make no further edits.
_REPEATED_REPORTS = 49
# The other reports go in about this many rounds, so more errors mean more reports at once.
_ROUNDS = 12
# The error chart has about this many rows.
_CHART_ROWS = 10


class DemoFailed(Exception):
    """The demo did not do what it set out to show."""


class Walkthrough:
    """One run of the demo, against the worker behind `client`.

    It plays two parts: a simulated user who sends reports, and a downstream consumer who keeps a
    replica of the clustering from the changes topic.
    """

    def __init__(self, client: Client, dataset: Dataset, eta: float, screen: Screen) -> None:
        self._client = client
        self._screen = screen
        self._ids = dataset.ids
        self._truth = audited_truth(dataset.truth)

        self._editor = LiveEditor(client, dict(zip(self._ids, self._truth, strict=True)), "demo")
        labels = self._editor.labels()
        self._user = SimulatedUser(labels, self._truth, eta)
        self._errors_at_start = self._user.errors
        self._reports_sent = 0

        self._changes = client.changes("earliest", timeout=30)
        self._changes_read = 0
        # The cluster ids and versions that edits have made, and whose changes are not read yet.
        self._expected_changes: set[tuple[str, int]] = set()
        self._replica: dict[str, set[str]] = {}
        for item, cluster in zip(self._ids, labels, strict=True):
            self._replica.setdefault(cluster, set()).add(item)

    def run(self, cap: int) -> None:
        """Bring the error to zero in at most `cap` reports, or raise DemoFailed."""
        self._show_split()
        self._show_merge()
        self._send_remaining_reports(cap)
        self._check_outcome()

    def _show_split(self) -> None:
        """Show one split in detail, and then that repeats of its report come back stale."""
        request = self._pick_example("split")
        if request is None:
            return
        self._screen.step(f'A user reports: "cluster {request.clusters[0]} mixes things"')
        event = self._show_in_detail(request)
        self._screen.step(
            f"{_REPEATED_REPORTS} more users had seen that cluster, and report the same"
        )
        repeats = [replace(event, id=f"{event.id}-{n}") for n in range(_REPEATED_REPORTS)]
        statuses = Counter(result.status for result in self._client.submit_all(repeats))
        if statuses != {"stale": _REPEATED_REPORTS}:
            raise DemoFailed(f"the repeated reports should be stale, but were {dict(statuses)}")
        self._screen.say(f"All {_REPEATED_REPORTS} come back stale: the cluster is split once.")

    def _show_merge(self) -> None:
        """Show one merge in detail."""
        request = self._pick_example("merge")
        if request is None:
            return
        a, b = request.clusters
        self._screen.step(f'A user reports: "{a} and {b} are the same thing"')
        self._show_in_detail(request)

    def _send_remaining_reports(self, cap: int) -> None:
        """Send rounds of reports, as if from many users at once, and chart the falling error."""
        screen, user, start = self._screen, self._user, self._errors_at_start
        screen.step("Reports keep coming, until nobody finds a fault")
        screen.error_heading()
        screen.error_row(0, start, start)
        total_error = start.over + start.under
        round_size = math.ceil(total_error / _ROUNDS)
        last_row_at = 0
        while not user.satisfied and self._reports_sent < cap:
            requests = self._draw_disjoint_requests(min(round_size, cap - self._reports_sent))
            self._send(requests, [self._editor.event_for(request) for request in requests])
            sent = self._reports_sent
            if sent - last_row_at >= max(total_error, sent) / _CHART_ROWS:
                screen.error_row(sent, user.errors, start)
                last_row_at = sent
        if last_row_at != self._reports_sent:
            screen.error_row(self._reports_sent, user.errors, start)
        if not user.satisfied:
            raise DemoFailed(
                f"the error is not zero after {cap:,} reports. Raise --cap, or let "
                "`clustermend simulate` find a model that suits this file"
            )

    def _check_outcome(self) -> None:
        """Check that the clustering in Redis equals the truth, and also the consumer's replica."""
        self._screen.step("The outcome")
        stored = {cluster.id: set(cluster.items) for cluster in self._client.clusters()}
        cluster_of = {item: name for name, items in stored.items() for item in items}
        remaining = errors([cluster_of[item] for item in self._ids], self._truth)
        if any(remaining):
            raise DemoFailed(f"the stored clustering is not the truth: {remaining}")
        self._screen.say(
            f"✓ After {self._reports_sent:,} reports, the {len(stored):,} clusters in Redis have "
            "no error.",
            "green",
        )

        for _ in self._update_replica():
            pass
        if {name: items for name, items in self._replica.items() if items} != stored:
            raise DemoFailed("the changes topic does not add up to the stored clustering")
        self._screen.say(
            f"✓ The loaded clusters plus {self._changes_read:,} change events give exactly those.",
            "green",
        )

    def _pick_example(self, kind: str) -> Request | None:
        """Return a request of this kind that is easy to follow, or None if the user makes none."""
        drawn = (self._user.request() for _ in range(_EXAMPLE_CANDIDATES))
        candidates = (request for request in drawn if request and request.kind == kind)
        return min(candidates, key=self._complexity, default=None)

    def _complexity(self, request: Request) -> tuple[int, int]:
        """Return a sort key: the number of true clusters, then the distance from the ideal size."""
        rows = [row for name in request.clusters for row in self._editor.rows(name)]
        return len({self._truth[row] for row in rows}), abs(len(rows) - _IDEAL_EXAMPLE_SIZE)

    def _show_in_detail(self, request: Request) -> Split | Merge:
        """Send a request, show its clusters and its Kafka records, and return its event."""
        screen = self._screen
        event = self._editor.event_for(request)
        screen.clusters("before", self._members(request.clusters))
        screen.record("feedback", replace(event, actor=None))
        (result,) = self._send([request], [event])
        screen.record("result", {"id": result.id, "status": result.status, "edit": result.edit})
        fields = "cluster", "change", "added", "removed", "successors"
        for change in self._update_replica():
            screen.record("change", {f: value for f in fields if (value := getattr(change, f))})
        screen.clusters("after", self._members([c.id for c in result.clusters if c.size]))
        return event

    def _members(self, clusters: Sequence[str]) -> dict[str, list[int]]:
        return {name: self._editor.rows(name).tolist() for name in clusters}

    def _draw_disjoint_requests(self, limit: int) -> list[Request]:
        """Return up to `limit` requests, no two of which name the same cluster."""
        requests: list[Request] = []
        named: set[str] = set()
        for _ in range(3 * limit):
            request = self._user.request()
            if request and len(requests) < limit and named.isdisjoint(request.clusters):
                requests.append(request)
                named.update(request.clusters)
        return requests

    def _send(self, requests: list[Request], events: list[Split | Merge]) -> list[Result]:
        """Submit the requests' events, tell the user their effect, and return their results."""
        results = self._client.submit_all(events)
        self._user.observe(*self._editor.apply_results(requests, results))
        self._reports_sent += len(results)
        for event, result in zip(events, results, strict=True):
            if result.status == "applied":
                # A result lists only live clusters, but a retired one gets a change too.
                seen = event.versions or {}
                self._expected_changes |= {(name, version + 1) for name, version in seen.items()}
                self._expected_changes |= {(c.id, c.version) for c in result.clusters}
        return results

    def _update_replica(self) -> Iterator[Change]:
        """Read the changes of all edits so far, apply each to the replica, and yield it."""
        while self._expected_changes:
            change = next(self._changes, None)
            if change is None:
                raise DemoFailed(f"{len(self._expected_changes):,} change events never came")
            items = self._replica.setdefault(change.cluster, set())
            items.difference_update(change.removed)
            items.update(change.added)
            if change.change == "retired":
                items.clear()
            if change.part == change.parts:
                self._expected_changes.discard((change.cluster, change.version))
                self._changes_read += 1
            yield change
