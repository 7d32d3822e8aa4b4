"""`simulate --live`: sending the simulated user's requests through Kafka to a running worker.

Each report carries the versions of the clusters as the user saw them. If somebody else has edited
those clusters, the report comes back stale, and the user reads the whole collection again.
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
from clustermend_worker.files.reading.messages import note, show_value
from clustermend_worker.sandbox.simulating.comparison import SimulationOptions, SimulationProgress
from clustermend_worker.sandbox.simulating.report import (
    ChoiceSummary,
    ErrorCounts,
    SimulationReport,
    Trial,
)
from clustermend_worker.wire.events import Merge, Result, Split


class LiveEditor:
    """An `Editor` that has a worker carry out each request, and keeps a copy of the clustering.

    The copy has only the items in `truth`. Event ids are made of `actor` and a counter, so the
    actor must be new to the collection, or its events would count as duplicates.

    Attributes:
        items: the ids in `truth` that the collection has, in order. A row is an index into this.
        truth: each row's true cluster.
    """

    def __init__(self, client: Client, truth: Mapping[str, str | None], actor: str) -> None:
        self._client = client
        self._actor = actor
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
        """Send one request, wait for its result, and return how the clusters have changed."""
        return self.apply_results([request], [self._client.submit(self.event_for(request))])

    def labels(self) -> list[str]:
        """Return the id of each row's cluster, as last seen."""
        labels = np.empty(len(self.items), object)
        for name, rows in self._rows.items():
            labels[rows] = name
        return list(labels)

    def rows(self, cluster: str) -> Rows:
        """Return a cluster's rows, as last seen."""
        return self._rows[cluster]

    def event_for(self, request: Request) -> Split | Merge:
        """Return a request as an event, with a new id and the clusters' versions as last seen."""
        event_id = next(self._event_ids)
        actor = self._actor
        versions = {cluster: self._versions[cluster] for cluster in request.clusters}
        if request.kind == "split":
            return Split(id=event_id, actor=actor, versions=versions, cluster=request.clusters[0])
        return Merge(id=event_id, actor=actor, versions=versions, clusters=list(request.clusters))

    def apply_results(self, requests: Sequence[Request], results: Sequence[Result]) -> Replacement:
        """Update the copy after requests were handled, and return how the clusters have changed.

        No two of the requests may name the same cluster.
        """
        for result in results:
            if result.status == "rejected":
                raise UserError(f"the worker rejected {result.id}: {result.message}")
        named = [name for request in requests for name in request.clusters]
        touched = [cluster.id for result in results for cluster in result.clusters]
        current = [self._client.cluster(name) for name in dict.fromkeys(named + touched)]
        rows_before = sorted(row for name in named for row in self._rows[name].tolist())
        rows_after = sorted(row for cluster in current for row in self._rows_in(cluster).tolist())
        if rows_before != rows_after:
            # An edit only moves items among the named clusters, so somebody else has edited too.
            return self.reload()
        return self._replace(named, current)

    def reload(self) -> Replacement:
        """Read the whole collection again, and return how the clusters have changed."""
        current = {cluster.id: cluster for cluster in self._client.clusters()}
        stored = {item for cluster in current.values() for item in cluster.items}
        if removed := self._row_of.keys() - stored:
            raise UserError(f"item {show_value(min(removed))} was removed meanwhile; start again")
        unchanged = {name for name, c in current.items() if self._versions.get(name) == c.version}
        outdated = [name for name in self._rows if name not in unchanged]
        return self._replace(outdated, (c for name, c in current.items() if name not in unchanged))

    def _rows_in(self, cluster: ClusterInfo) -> Rows:
        """Return the sorted rows of those of a cluster's items that the copy has."""
        known = (self._row_of[item] for item in cluster.items if item in self._row_of)
        return np.sort(np.fromiter(known, np.int32))

    def _replace(self, outdated: list[str], clusters: Iterable[ClusterInfo]) -> Replacement:
        """Replace the `outdated` clusters in the copy by `clusters`, and return that change."""
        for name in outdated:
            del self._rows[name], self._versions[name]
        added = {}
        for cluster in clusters:
            if len(rows := self._rows_in(cluster)):
                added[cluster.id] = self._rows[cluster.id] = rows
                self._versions[cluster.id] = cluster.version
        # The library orders clusters by first row. Doing so here gives a seed the same run.
        return outdated, dict(sorted(added.items(), key=lambda entry: entry[1].item(0)))


def simulate_live(
    client: Client,
    truth: Mapping[str, str | None],
    options: SimulationOptions,
    progress: SimulationProgress,
) -> SimulationReport:
    """Have the simulated user repair the stored collection, one request at a time, and report."""
    progress("Reading the collection", 0, "")
    editor = LiveEditor(client, truth, f"simulate-{secrets.token_hex(4)}")
    audited = len(editor.truth) - editor.truth.count(None)
    if not audited:
        raise UserError(
            "none of the file's audited items is in the collection: check --id and --collection"
        )
    if absent := len(truth) - len(editor.items):
        note(f"{absent:,} of the file's items are not in the collection, and are left out")
    (eta,) = options.etas
    (seed,) = options.seeds
    user = SimulatedUser(editor.labels(), editor.truth, eta, options.mistakes, seed)
    start = user.errors

    def report_progress(requests: int, remaining: Errors) -> None:
        error = remaining.over + remaining.under
        share = max(0, 1 - error / (start.over + start.under))
        progress("Reporting", share, f"{requests:,} requests, error {error:,}")

    finished = run(user, editor, options.cap_for(start), report_progress)
    editor.reload()
    stored = errors(editor.labels(), editor.truth)
    if stored != finished.end:
        note(f"others edited the collection too, and its error is now {ErrorCounts(*stored)}")
    trial = Trial.from_run(finished, seed)
    return SimulationReport(
        items=len(editor.items),
        audited=audited,
        true_clusters=len(set(editor.truth) - {None}),
        start="live",
        mistakes=options.mistakes,
        cap=options.cap_for(start),
        results=[ChoiceSummary.from_runs(None, None, eta, guaranteed=None, runs=[trial])],
    )
