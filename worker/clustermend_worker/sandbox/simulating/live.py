"""The simulated user's requests, carried out by a running worker at the other end of Kafka.

Each report carries the versions that the user saw. If somebody else has edited those clusters, it
comes back stale, and the user looks at the collection afresh.
"""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

import numpy as np

from clustermend import Errors, errors
from clustermend.data.arrays import Rows
from clustermend.simulation import Request, SimulatedUser, run
from clustermend.simulation.runs import Replacement
from clustermend_worker.client import Client, ClusterInfo
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.messages import note, shown
from clustermend_worker.sandbox.simulating import report as reports
from clustermend_worker.sandbox.simulating.comparison import SimulationOptions, SimulationProgress
from clustermend_worker.wire.events import Merge, Result, Split


class LiveEditor:
    """What one reporter knows of a stored collection. It follows only the items in `truth`.

    Events are numbered after `actor`, which the collection must not have heard from before.

    Attributes:
        items: the ids of those that are stored, in the order of `truth`. Rows index this.
        truth: the true cluster of each.
    """

    def __init__(self, client: Client, truth: Mapping[str, str | None], actor: str) -> None:
        self._client, self._actor = client, actor
        self._event_ids = (f"{actor}-{number}" for number in count(1))
        clusters = list(client.clusters())
        stored = {item for cluster in clusters for item in cluster.items}
        self.items = [item for item in truth if item in stored]
        self.truth = [truth[item] for item in self.items]
        self._row_of = {item: row for row, item in enumerate(self.items)}
        self._rows: dict[str, Rows] = {}
        self._versions: dict[str, int] = {}
        self._replace([], clusters)

    def __call__(self, request: Request) -> Replacement:
        """Send one request and wait for its outcome."""
        return self.learn([request], [self._client.submit(self.event_for(request))])

    def labels(self) -> list[str]:
        """Each row's cluster, as last seen."""
        labels = np.empty(len(self.items), object)
        for name, rows in self._rows.items():
            labels[rows] = name
        return list(labels)

    def rows(self, cluster: str) -> Rows:
        """A cluster's rows, as last seen."""
        return self._rows[cluster]

    def event_for(self, request: Request) -> Split | Merge:
        """The request as a report with a new id."""
        name, actor = next(self._event_ids), self._actor
        seen = {cluster: self._versions[cluster] for cluster in request.clusters}
        if request.kind == "split":
            return Split(id=name, actor=actor, versions=seen, cluster=request.clusters[0])
        return Merge(id=name, actor=actor, versions=seen, clusters=list(request.clusters))

    def learn(self, requests: Sequence[Request], results: Sequence[Result]) -> Replacement:
        """Read what became of the clusters that some requests named, no cluster twice."""
        for result in results:
            if result.status == "rejected":
                raise UserError(f"the worker rejected {result.id}: {result.message}")
        named = [name for request in requests for name in request.clusters]
        touched = [cluster.id for result in results for cluster in result.clusters]
        now = [self._client.cluster(name) for name in dict.fromkeys(named + touched)]
        before = sorted(row for name in named for row in self._rows[name].tolist())
        after = sorted(row for cluster in now for row in self._rows_in(cluster).tolist())
        return self._replace(named, now) if before == after else self.look_again()

    def look_again(self) -> Replacement:
        """Read the whole collection, and say what has changed."""
        now = {cluster.id: cluster for cluster in self._client.clusters()}
        if lost := self._row_of.keys() - {item for c in now.values() for item in c.items}:
            raise UserError(f"item {shown(min(lost))} was removed meanwhile; start again")
        same = {name for name, c in now.items() if self._versions.get(name) == c.version}
        gone = [name for name in self._rows if name not in same]
        return self._replace(gone, (c for name, c in now.items() if name not in same))

    def _rows_in(self, cluster: ClusterInfo) -> Rows:
        known = (self._row_of[item] for item in cluster.items if item in self._row_of)
        return np.sort(np.fromiter(known, np.int32))

    def _replace(self, gone: list[str], clusters: Iterable[ClusterInfo]) -> Replacement:
        for name in gone:
            del self._rows[name], self._versions[name]
        came = {}
        for cluster in clusters:
            if len(rows := self._rows_in(cluster)):
                came[cluster.id] = self._rows[cluster.id] = rows
                self._versions[cluster.id] = cluster.version
        # In the library's order, so that a seed gives the same run here as in memory.
        return gone, dict(sorted(came.items(), key=lambda entry: entry[1].item(0)))


def drive(
    client: Client,
    truth: Mapping[str, str | None],
    options: SimulationOptions,
    progress: SimulationProgress,
) -> reports.SimulationReport:
    """Repair the stored collection, one request at a time."""
    progress("Reading the collection", 0, "")
    editor = LiveEditor(client, truth, f"simulate-{secrets.token_hex(4)}")
    if not (audited := len(editor.truth) - editor.truth.count(None)):
        raise UserError(
            "none of the file's audited items is in the collection: check --id and --collection"
        )
    if absent := len(truth) - len(editor.items):
        note(f"{absent:,} of the file's items are not in the collection, and are left out")
    (eta,), (seed,) = options.etas, options.seeds
    user = SimulatedUser(editor.labels(), editor.truth, eta, options.mistakes, seed)
    start = user.errors

    def watch(requests: int, left: Errors) -> None:
        error = left.over + left.under
        share = max(0, 1 - error / (start.over + start.under))
        progress("Reporting", share, f"{requests:,} requests, error {error:,}")

    done = run(user, editor, options.cap_for(start), watch)
    editor.look_again()
    if (stored := errors(editor.labels(), editor.truth)) != done.end:
        note(
            f"others edited the collection too, and its error is now {reports.ErrorCounts(*stored)}"
        )
    return reports.SimulationReport(
        items=len(editor.items),
        audited=audited,
        true_clusters=len(set(editor.truth) - {None}),
        start="live",
        mistakes=options.mistakes,
        cap=options.cap_for(start),
        results=[reports.ChoiceSummary.of(None, None, eta, None, [reports.Trial.of(done, seed)])],
    )
