"""The types that `Clustering` returns for an edit and for a suggestion."""

from dataclasses import dataclass, field
from typing import Any, Literal

from clustermend.data.arrays import Floats, Rows
from clustermend.placement.rule import Placement


@dataclass(frozen=True, slots=True, eq=False)
class Edit:
    """What one call did to the clusters, or with `dry_run` would do.

    Attributes:
        before: the rows of each cluster that the call named, by id.
        after: the rows of each cluster that replaces them, by id. An id that is in `before` but not
            here is retired.
        moved: the number of items whose cluster id changed.
        similarity: for a dry run, the mean similarity between the clusters of `after`, in their
            order, with the mean within each cluster on the diagonal. None for a real edit, and for
            a clustering that has only a tree.
        decision: the number of the decision that the call made, or None if it made none.
        kept: the numbers of the decisions that changed the outcome.
        overruled: the numbers of the decisions that the edit ended.
        placements: for rows that were added with `place`, each row's chosen cluster and scores.
    """

    before: dict[Any, Rows]
    after: dict[Any, Rows]
    moved: int
    similarity: Floats | None = None
    decision: int | None = None
    kept: tuple[int, ...] = ()
    overruled: tuple[int, ...] = ()
    placements: tuple[Placement, ...] = ()


@dataclass(frozen=True, slots=True, eq=False)
class Suggestion:
    """A split or a merge that the clustering probably needs.

    Attributes:
        kind: "split" or "merge".
        clusters: the id of the cluster to split, or the ids of the two clusters to merge.
        chance: the estimated probability that the suggestion is right.
        stake: the number of ordered pairs of items that are clustered wrongly if it is right.
        link: the rows of the two closest items on opposite sides of the suggested cut, or in the
            two clusters to merge.
        reason: an explanation to show to a person.
        parts: the rows of each cluster that accepting the suggestion would leave.
    """

    kind: Literal["split", "merge"]
    clusters: tuple[Any, ...]
    chance: float
    stake: float
    link: tuple[int, int]
    reason: str
    parts: list[Rows] = field(repr=False)
