"""Reports played through Kafka: one split and one merge in slow motion, then all the rest."""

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

# So many requests are drawn, to choose one that makes a clear example.
_DRAWS = 200
_GOOD_SIZE = 5
_COPIES = 49
# The other reports go in about so many rounds, so more errors mean more reports at once.
_ROUNDS = 12
_LINES = 10


class DemoFailed(Exception):
    """The demo did not do what it set out to show."""


class Story:
    """A simulated user, a worker behind `client`, and a consumer who follows the changes."""

    def __init__(self, client: Client, dataset: Dataset, eta: float, screen: Screen) -> None:
        self._client, self._screen, self._ids = client, screen, dataset.ids
        self._truth = audited_truth(dataset.truth)
        self._editor = LiveEditor(client, dict(zip(self._ids, self._truth, strict=True)), "demo")
        labels = self._editor.labels()
        self._user = SimulatedUser(labels, self._truth, eta)
        self._start = self._user.errors
        self._reports = 0
        self._changes = client.changes("earliest", timeout=30)
        self._heard = 0
        self._awaited: set[tuple[str, int]] = set()
        self._replica: dict[str, set[str]] = {}
        for item, cluster in zip(self._ids, labels, strict=True):
            self._replica.setdefault(cluster, set()).add(item)

    def tell(self, cap: int) -> None:
        """Bring the error to zero in at most `cap` reports, or raise DemoFailed."""
        self._show_a_split()
        self._show_a_merge()
        self._play_the_rest(cap)
        self._check_the_outcome()

    def _show_a_split(self) -> None:
        if not (request := self._example("split")):
            return
        self._screen.step(f'A user reports: "cluster {request.clusters[0]} mixes things"')
        event = self._close_up(request)
        self._screen.step(f"{_COPIES} more users had seen that cluster, and report the same")
        copies = [replace(event, id=f"{event.id}-{n}") for n in range(_COPIES)]
        statuses = Counter(result.status for result in self._client.submit_all(copies))
        if statuses != {"stale": _COPIES}:
            raise DemoFailed(f"the repeated reports should be stale, but were {dict(statuses)}")
        self._screen.say(f"All {_COPIES} come back stale: the cluster is split once.")

    def _show_a_merge(self) -> None:
        if request := self._example("merge"):
            a, b = request.clusters
            self._screen.step(f'A user reports: "{a} and {b} are the same thing"')
            self._close_up(request)

    def _play_the_rest(self, cap: int) -> None:
        """Many users at once, each reporting on clusters of their own."""
        screen, user, start = self._screen, self._user, self._start
        screen.step("Reports keep coming, until nobody finds a fault")
        screen.error_heading()
        screen.error(0, start, start)
        error = start.over + start.under
        shown = 0
        while not user.satisfied and self._reports < cap:
            requests = self._apart(min(-(-error // _ROUNDS), cap - self._reports))
            self._send(requests, [self._editor.event_for(request) for request in requests])
            if self._reports - shown >= max(error, self._reports) / _LINES:
                screen.error(shown := self._reports, user.errors, start)
        if shown != self._reports:
            screen.error(self._reports, user.errors, start)
        if not user.satisfied:
            raise DemoFailed(
                f"the error is not zero after {cap:,} reports. Raise --cap, or let "
                "`clustermend simulate` find a model that suits this file"
            )

    def _check_the_outcome(self) -> None:
        """Compare what Redis holds with the truth, and with what the changes topic said."""
        self._screen.step("The outcome")
        stored = {cluster.id: set(cluster.items) for cluster in self._client.clusters()}
        owners = {item: name for name, items in stored.items() for item in items}
        if any(left := errors([owners[item] for item in self._ids], self._truth)):
            raise DemoFailed(f"the stored clustering is not the truth: {left}")
        reports, clusters = f"{self._reports:,} reports", f"{len(stored):,} clusters"
        self._screen.say(f"✓ After {reports}, the {clusters} in Redis have no error.", "green")
        list(self._follow())
        if {name: items for name, items in self._replica.items() if items} != stored:
            raise DemoFailed("the changes topic does not add up to the stored clustering")
        self._screen.say(
            f"✓ The loaded clusters plus {self._heard:,} change events give exactly those.", "green"
        )

    def _example(self, kind: str) -> Request | None:
        drawn = (self._user.request() for _ in range(_DRAWS))
        return min((r for r in drawn if r and r.kind == kind), key=self._clutter, default=None)

    def _clutter(self, request: Request) -> tuple[int, int]:
        rows = [row for name in request.clusters for row in self._editor.rows(name)]
        return len({self._truth[row] for row in rows}), abs(len(rows) - _GOOD_SIZE)

    def _close_up(self, request: Request) -> Split | Merge:
        screen, event = self._screen, self._editor.event_for(request)
        screen.clusters("before", self._members(request.clusters))
        screen.record("feedback", replace(event, actor=None))
        (result,) = self._send([request], [event])
        screen.record("result", {"id": result.id, "status": result.status, "edit": result.edit})
        for change in self._follow():
            fields = "cluster", "change", "added", "removed", "successors"
            screen.record("change", {f: value for f in fields if (value := getattr(change, f))})
        screen.clusters("after", self._members([c.id for c in result.clusters if c.size]))
        return event

    def _members(self, clusters: Sequence[str]) -> dict[str, list[int]]:
        return {name: self._editor.rows(name).tolist() for name in clusters}

    def _apart(self, most: int) -> list[Request]:
        """Up to `most` requests, no two of which name the same cluster."""
        requests: list[Request] = []
        named: set[str] = set()
        for _ in range(3 * most):
            request = self._user.request()
            if request and len(requests) < most and named.isdisjoint(request.clusters):
                requests.append(request)
                named.update(request.clusters)
        return requests

    def _send(self, requests: list[Request], events: list[Split | Merge]) -> list[Result]:
        results = self._client.submit_all(events)
        self._user.observe(*self._editor.learn(requests, results))
        self._reports += len(results)
        for event, result in zip(events, results, strict=True):
            if result.status == "applied":
                self._awaited |= {(name, seen + 1) for name, seen in (event.versions or {}).items()}
                self._awaited |= {(cluster.id, cluster.version) for cluster in result.clusters}
        return results

    def _follow(self) -> Iterator[Change]:
        """Apply the changes of every edit so far to the replica, as a consumer would."""
        while self._awaited:
            if (change := next(self._changes, None)) is None:
                raise DemoFailed(f"{len(self._awaited):,} change events never came")
            items = self._replica.setdefault(change.cluster, set())
            items.difference_update(change.removed)
            items.update(change.added)
            if change.change == "retired":
                items.clear()
            if change.part == change.parts:
                self._awaited.discard((change.cluster, change.version))
                self._heard += 1
            yield change
