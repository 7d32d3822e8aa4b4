"""What the queue reads of a collection, and what it keeps about each cluster."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Ints, Rows
from clustermend.decisions import Statement
from clustermend.models.evidence import Evidence

Kind: TypeAlias = Literal["split", "merge"]
Origin: TypeAlias = Literal["similarity", "placement", "sync"]

LINKS = 8
NOBODY = -1


class Links(NamedTuple):
    """Some items' nearest others, the closest first: two arrays of (items, LINKS).

    An empty place has the row NOBODY.
    """

    rows: Ints
    similarity: NDArray[np.float32]

    def take(self, which: Any) -> "Links":
        return Links(self.rows[which], self.similarity[which])


class ClusterRef(NamedTuple):
    """A live cluster. Its `stamp` changes with its members, and with the decisions about them."""

    id: Any
    stamp: int
    rows: Rows
    decisions: Sequence[int] = ()


class QueueSource(Protocol):
    """A collection. Each method takes many at once, as it may have to ask a server."""

    @property
    def evidence(self) -> Evidence: ...

    def subjects(self, ids: Sequence[Any]) -> list[ClusterRef | None]:
        """None stands for an id that is retired."""

    def homes(self, rows: Sequence[int]) -> list[Any]:
        """Each row's cluster, or None if it is no item's."""

    def links(self, rows: Rows) -> Links: ...

    def statements(
        self, numbers: Sequence[int], about: Sequence[ClusterRef]
    ) -> list[Statement[int]]:
        """Those of some decisions that stand. Only the rows of these clusters need be right."""

    def read_ahead(self, rows: Sequence[int]) -> None:
        """Hear that `evidence` will be asked about these."""


class Hint(NamedTuple):
    """Word from elsewhere that an item's cluster may be mixed, or one with `other`'s."""

    origin: Origin
    row: int
    other: int = NOBODY


class Finding(NamedTuple):
    """A question about a cluster: whether to split it, or to merge it with `partner`.

    Attributes:
        stake: the ordered pairs of items that are wrong if the answer is yes.
        link: the rows of the closest two items across the weak spot, or across the two clusters.
        closest, across: their similarity, and the mean one there.
        within: the mean similarity in each side, or None for a single item.
    """

    kind: Kind
    partner: Any
    partner_stamp: int
    signals: Sequence[float]
    stake: float
    link: tuple[int, int]
    closest: float
    across: float
    within: tuple[float | None, float | None]
    origin: Origin = "similarity"


class ClusterFindings(NamedTuple):
    """What is known of one cluster.

    Attributes:
        stamp: the cluster's when it was examined. None while it waits for that.
        marks: what was answered about its members, each as a digest and the number of the edit.
    """

    stamp: int | None = None
    findings: Sequence[Finding] = ()
    marks: Sequence[tuple[int, int]] = ()
    hints: Sequence[Hint] = ()


class Cards(Protocol):
    """Cards by cluster id, in two orders: those that are examined, and those that wait."""

    def get(self, ids: Sequence[Any]) -> list[ClusterFindings]:
        """A blank one stands for any that is missing."""

    def put(self, id_: Any, card: ClusterFindings | None, priority: float = 0) -> None:
        """None drops it."""

    def best(self, count: int, *, waiting: bool = False) -> list[tuple[Any, float]]:
        """The ids with the highest priorities, and those."""


def placement_hints(row: int, is_narrow: bool, rival: int | None) -> list[Hint]:
    """For a placed item. `rival` is a row of the cluster that it nearly joined."""
    return [
        Hint("placement", row, other)
        for other in (*[NOBODY] * is_narrow, rival)
        if other is not None
    ]
