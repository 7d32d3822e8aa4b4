"""What the library says of each call that edits, and of each edit that it suggests."""

from dataclasses import dataclass, field
from typing import Any, Literal

from clustermend.data.arrays import Floats, Rows
from clustermend.placement.rule import Placement


@dataclass(frozen=True, slots=True, eq=False)
class Edit:
    """What one request did, or with `dry_run` would do.

    Attributes:
        before: the rows of each cluster that was named, by id.
        after: the rows of each cluster that replaces them, by id. Ids missing here are retired.
        moved: how many items have another cluster id now.
        similarity: for a dry run, the mean similarity within (on the diagonal) and between the
            clusters of `after`, in their order. None otherwise, or if there is only a tree.
        decision: the number of the decision that the request made, if it stated anything.
        kept: the decisions that changed the outcome.
        overruled: the decisions that it ended.
        placements: for rows that were added with `place`, how each was scored.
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
    """A split or a merge that may be due.

    Attributes:
        clusters: the id of the one to split, or those of the two to merge.
        chance: that the answer is yes.
        stake: the ordered pairs of items that are wrong in that case.
        link: the rows of the closest two items across the weak spot, or across the two clusters.
        parts: the rows of each cluster that a "yes" would leave.
    """

    kind: Literal["split", "merge"]
    clusters: tuple[Any, ...]
    chance: float
    stake: float
    link: tuple[int, int]
    reason: str
    parts: list[Rows] = field(repr=False)
