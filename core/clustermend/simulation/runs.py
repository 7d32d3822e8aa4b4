"""The loop of request and edit, until the user is satisfied or the requests run out."""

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

Replacement: TypeAlias = tuple[Iterable[Hashable], Mapping[Any, Rows]]
"""The ids of the clusters that went, and the rows of those that came, by id."""
Editor: TypeAlias = Callable[[Any], Replacement]
"""Whoever carries out a request: a `Clustering`, or a worker at the other end of Kafka."""


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """What a user asked for, and how the error went.

    Attributes:
        splits, merges: the requests of each kind, mistaken ones included.
        mistaken: how many of them were not feasible.
        history: δo, δu and δcc at the start and after each request, (requests + 1, 3).
    """

    splits: int
    merges: int
    mistaken: int
    history: Ints

    @property
    def requests(self) -> int:
        return self.splits + self.merges

    @property
    def start(self) -> Errors:
        return Errors(*self.history[0].tolist())

    @property
    def end(self) -> Errors:
        return Errors(*self.history[-1].tolist())

    @property
    def clean_splits(self) -> float | None:
        """The share of splits that cut no true cluster. None if no request made more clusters."""
        over, under, _ = np.diff(self.history, axis=0).T
        return float((under[under > over] == 0).mean()) if (under > over).any() else None

    @property
    def converged(self) -> bool:
        """Whether the run reached the truth. If not, `requests` is only the cap."""
        return not self.history[-1].any()


def run(
    user: SimulatedUser | PairUser,
    editor: Editor | Clustering,
    cap: int = DEFAULT_CAP,
    progress: Callable[[int, Errors], object] | None = None,
) -> Run:
    """Play at most `cap` requests. `progress` hears the count and the errors after each.

    >>> data, labels = [[1, 0], [1, 0.1], [0, 1], [0.1, 1]], [0, 0, 0, 1]
    >>> done = run(SimulatedUser(labels, "aabb"), Clustering(data, labels, model="eta"))
    >>> done.converged, done.splits, done.merges
    (True, 1, 1)
    """
    if cap < 0:
        raise ValueError(f"the cap is a number of requests, at least 0, not {cap}")
    edit = in_memory(editor) if isinstance(editor, Clustering) else editor
    history, splits, mistaken = [user.errors], 0, 0
    while len(history) <= cap and (request := user.request()):
        user.observe(*edit(request))
        history.append(user.errors)
        splits += request.kind == "split"
        mistaken += request.mistaken
        if progress:
            progress(len(history) - 1, history[-1])
    return Run(splits, len(history) - 1 - splits, mistaken, np.array(history, np.int64))


def in_memory(clustering: Clustering) -> Editor:
    """The editor that hands requests to a clustering."""

    def edit(request: Request | PairRequest) -> Replacement:
        if isinstance(request, PairRequest):
            done = getattr(clustering, f"{request.kind}_items")(*request.rows)
        else:
            done = getattr(clustering, request.kind)(*request.clusters)
        return done.before, done.after

    return edit
