"""The queue's data types, and its two interfaces to storage: `QueueSource` and `FindingsStore`.

`Hint`, `Finding` and `ClusterFindings` are stored as arrays, so their fields must keep their order.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Ints, Rows
from clustermend.decisions import Statement
from clustermend.models.evidence import Evidence

Kind: TypeAlias = Literal["split", "merge"]
Origin: TypeAlias = Literal["similarity", "placement", "sync"]
"""What raised a question: the similarities alone, or a `Hint` from a placement or from a sync."""

LINKS_PER_ITEM = 8
"""How many nearest neighbours each item is linked to. Stored links have this width."""
NO_ROW = -1
"""The value that stands in for a row where there is no item."""


class Links(NamedTuple):
    """The nearest neighbours of some items, as two arrays of shape (items, LINKS_PER_ITEM).

    Attributes:
        rows: each item's neighbours, the closest first, padded with NO_ROW.
        similarity: the item's similarity to each of those neighbours.
    """

    rows: Ints
    similarity: NDArray[np.float32]

    def take(self, index: Any) -> "Links":
        """Return the links of the items that a NumPy index selects."""
        return Links(self.rows[index], self.similarity[index])


class ClusterRef(NamedTuple):
    """A live cluster, as the queue sees it.

    Attributes:
        stamp: a number that changes whenever its members, or the decisions about them, change.
        rows: its members, in ascending order.
        decisions: the numbers of the decisions that mention a member.
    """

    id: Any
    stamp: int
    rows: Rows
    decisions: Sequence[int] = ()


class QueueSource(Protocol):
    """Read access to a collection. The methods take batches, as each call may be a round trip."""

    @property
    def evidence(self) -> Evidence:
        """The source of the similarities between items."""

    def clusters(self, ids: Sequence[Any]) -> list[ClusterRef | None]:
        """Return the cluster with each id, or None where the id is retired."""

    def cluster_ids_of(self, rows: Sequence[int]) -> list[Any]:
        """Return the id of each row's cluster, or None where the row holds no item."""

    def links(self, rows: Rows) -> Links:
        """Return the items' links. Those of items that came after the survey are found first."""

    def statements(
        self, numbers: Sequence[int], about: Sequence[ClusterRef]
    ) -> list[Statement[int]]:
        """Return what the decisions with these numbers state, skipping decisions that have ended.

        Items are given by row. The rows need be right only for members of the clusters in `about`.
        """

    def prefetch(self, rows: Sequence[int]) -> None:
        """Load the features of these rows in one go, because `evidence` is about to need them."""


class Hint(NamedTuple):
    """A doubt that a placement or a sync has raised about the cluster of the item in `row`.

    If `other` is NO_ROW, the cluster may need a split. Otherwise it may need a merge with the
    cluster of the item in row `other`.
    """

    origin: Origin
    row: int
    other: int = NO_ROW


class Finding(NamedTuple):
    """A question about a cluster: whether to split it, or whether to merge it with `partner`.

    A question compares two *sides*. For a merge they are the two clusters. For a split they are the
    piece that is least similar to the rest of the cluster, and that rest.

    Attributes:
        partner, partner_stamp: for a merge, the other cluster's id, and its stamp when examined.
        signals: the ranker's inputs, in the order of `signals.NAMES`.
        stake: how many ordered pairs of items are wrong today, if the answer is yes.
        link: the rows of the most similar pair of items that has one item on each side.
        link_similarity: the similarity of that pair.
        mean_across: the mean similarity between the sides.
        means_within: the mean similarity within each side, or None for a side of one item.
    """

    kind: Kind
    partner: Any
    partner_stamp: int
    signals: Sequence[float]
    stake: float
    link: tuple[int, int]
    link_similarity: float
    mean_across: float
    means_within: tuple[float | None, float | None]
    origin: Origin = "similarity"


class ClusterFindings(NamedTuple):
    """The queue's record of one cluster.

    Attributes:
        stamp: the cluster's stamp when it was examined, or None while it waits to be examined.
        findings: the questions that the examination found.
        fingerprints: the questions about its members that were answered with yes. Each is a
            fingerprint, paired with the number of the edit that answered it.
        hints: the doubts that have been raised about its members.
    """

    stamp: int | None = None
    findings: Sequence[Finding] = ()
    fingerprints: Sequence[tuple[int, int]] = ()
    hints: Sequence[Hint] = ()


class FindingsStore(Protocol):
    """The queue's records by cluster id, with two priority queues over them.

    A cluster whose record has a stamp is in the queue of examined clusters. A cluster whose record
    has none is in the queue of clusters that wait to be examined.
    """

    def get(self, ids: Sequence[Any]) -> list[ClusterFindings]:
        """Return each cluster's record, or an empty record where none is stored."""

    def put(self, id_: Any, record: ClusterFindings | None, priority: float = 0) -> None:
        """Set a cluster's record and its priority. A record of None deletes both."""

    def best(self, count: int, *, waiting: bool = False) -> list[tuple[Any, float]]:
        """Return the ids and priorities of the top `count` examined clusters, or waiting ones."""


def placement_hints(row: int, barely_joined: bool, rival_row: int | None) -> list[Hint]:
    """Return the hints for an item whose placement may have been a close call.

    Args:
        row: the placed item.
        barely_joined: whether the item only just qualified for its cluster.
        rival_row: a member of another cluster that the item nearly joined, if there is one.
    """
    hints = []
    if barely_joined:
        hints.append(Hint("placement", row))
    if rival_row is not None:
        hints.append(Hint("placement", row, rival_row))
    return hints
