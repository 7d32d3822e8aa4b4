"""The simulation loop, which alternates a user's requests with edits, and its result."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from clustermend.data.arrays import Ints, Rows
from clustermend.library.clustering import Clustering
from clustermend.measures import Errors
from clustermend.simulation.pair_user import PairRequest, PairUser
from clustermend.simulation.user import Request, SimulatedUser

DEFAULT_CAP = 20_000
"""The default limit on the requests in a run, which ends a run that does not converge."""

Replacement: TypeAlias = tuple[Iterable[Hashable], Mapping[Any, Rows]]
"""An edit's effect: the ids of the clusters before it, and the rows of those after it, by id."""
Editor: TypeAlias = Callable[[Any], Replacement]
"""A function that carries out a request, on a `Clustering` or through Kafka on a worker."""


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """The result of a simulation: the requests that were made, and the errors over time.

    Attributes:
        splits, merges: the number of requests of each kind, including mistaken ones.
        mistaken: the number of requests that were deliberate mistakes.
        history: the errors δo, δu and δcc at the start and after each request, as an array of
            shape (requests + 1, 3).
    """

    splits: int
    merges: int
    mistaken: int
    history: Ints

    @property
    def requests(self) -> int:
        """The total number of requests."""
        return self.splits + self.merges

    @property
    def start(self) -> Errors:
        """The errors before the first request."""
        return Errors(*self.history[0].tolist())

    @property
    def end(self) -> Errors:
        """The errors after the last request."""
        return Errors(*self.history[-1].tolist())

    @property
    def clean_splits(self) -> float | None:
        """The share of splits that divided no true cluster, or None if no edit added a cluster."""
        over_change, under_change, _ = np.diff(self.history, axis=0).T
        # δu - δo is the number of clusters minus the number of true clusters.
        added_clusters = under_change > over_change
        if not added_clusters.any():
            return None
        return float((under_change[added_clusters] == 0).mean())

    @property
    def converged(self) -> bool:
        """Whether the run reached the true clustering. If not, `requests` is a lower bound."""
        return not self.history[-1].any()


def run(
    user: SimulatedUser | PairUser,
    editor: Editor | Clustering,
    cap: int = DEFAULT_CAP,
    progress: Callable[[int, Errors], object] | None = None,
) -> Run:
    """Pass a user's requests to an editor, until the clustering is right or `cap` is reached.

    After each request, `progress` is called with the number of requests so far and the errors.

    >>> data, labels = [[1, 0], [1, 0.1], [0, 1], [0.1, 1]], [0, 0, 0, 1]
    >>> done = run(SimulatedUser(labels, "aabb"), Clustering(data, labels, model="eta"))
    >>> done.converged, done.splits, done.merges
    (True, 1, 1)
    """
    if cap < 0:
        raise ValueError(f"the cap on the number of requests must be at least 0, not {cap}")
    edit = in_memory(editor) if isinstance(editor, Clustering) else editor
    history = [user.errors]
    splits = mistaken = 0
    while len(history) <= cap and (request := user.request()):
        user.observe(*edit(request))
        history.append(user.errors)
        if request.kind == "split":
            splits += 1
        if request.mistaken:
            mistaken += 1
        if progress:
            progress(len(history) - 1, history[-1])
    merges = len(history) - 1 - splits
    return Run(splits, merges, mistaken, np.array(history, np.int64))


def in_memory(clustering: Clustering) -> Editor:
    """Return an editor that applies each request to the given `Clustering`."""

    def edit(request: Request | PairRequest) -> Replacement:
        if isinstance(request, PairRequest):
            result = getattr(clustering, f"{request.kind}_items")(*request.rows)
        else:
            result = getattr(clustering, request.kind)(*request.clusters)
        return result.before, result.after

    return edit
