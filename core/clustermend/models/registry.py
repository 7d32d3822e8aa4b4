"""The `Model` interface that the library and the worker call, and the choice of a model by name.

`PaperModel` puts the procedures in `paper` behind that interface.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol, cast

import numpy as np

from clustermend.data.arrays import Pair
from clustermend.decisions import Decisions
from clustermend.models import paper
from clustermend.models.adaptive import AdaptiveModel
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group, Proposal, unite
from clustermend.options import DEFAULT_ETA, ModelName, check_model


class Model(Protocol):
    """The rules that turn a report into the groups that replace the reported clusters.

    Every result is a partition of the items that were given, and depends only on the arguments.

    `stamp` orders the reports. It is a positive number, greater than the stamp of every earlier
    report on these items. Stamps skip values, so a model may rely only on their order and equality.
    """

    @property
    def reads_features(self) -> bool:
        """Whether the model reads similarities even when the global tree holds all the items."""

    @property
    def obeys_decisions(self) -> bool:
        """Whether the model takes decisions into account. If not, callers may omit them."""

    def split(
        self,
        cluster: Group,
        evidence: Evidence,
        stamp: int,
        apart: Pair | None = None,
        decisions: Decisions | None = None,
    ) -> Proposal:
        """Split a cluster of at least two items. The two rows in `apart` must end up separated."""

    def merge(
        self,
        a: Group,
        b: Group,
        evidence: Evidence,
        stamp: int,
        together: Sequence[int] = (),
        decisions: Decisions | None = None,
    ) -> Proposal:
        """Merge two clusters. The rows in `together`, from both clusters, must end up together."""

    def force_merge(
        self, joined: Sequence[Group], left: Sequence[Group], stamp: int
    ) -> list[Group]:
        """Unite all the groups in `joined`, whatever the data says, for a move or a forced merge.

        `left` is what remains of the clusters that items were taken from. Returns the united group,
        followed by a group for each of `left`, in the same order.
        """


@dataclass(frozen=True, slots=True)
class PaperModel:
    """A `Model` made of the paper's split and one of its merge procedures.

    It keeps no memory and ignores decisions.
    """

    procedure: Callable[[Group, Group, Fraction, Evidence], list[Group]]
    eta: Fraction
    reads_features: bool = False
    obeys_decisions: bool = False

    def split(
        self,
        cluster: Group,
        evidence: Evidence,
        stamp: int,
        apart: Pair | None = None,
        decisions: Decisions | None = None,
    ) -> Proposal:
        if len(cluster.rows) == 2:
            return Proposal([cluster.take(slice(0, 1)), cluster.take(slice(1, 2))])
        tree_for = evidence.local_tree if self.reads_features else evidence.tree_for
        if apart is None:
            return Proposal(paper.split(cluster, *tree_for(cluster.rows)))
        return Proposal(paper.split_between(cluster, *tree_for(cluster.rows), apart))

    def merge(
        self,
        a: Group,
        b: Group,
        evidence: Evidence,
        stamp: int,
        together: Sequence[int] = (),
        decisions: Decisions | None = None,
    ) -> Proposal:
        parts = self.procedure(a, b, self.eta, evidence)
        return Proposal(_reunite(parts, together) if together and len(parts) > 1 else parts)

    def force_merge(
        self, joined: Sequence[Group], left: Sequence[Group], stamp: int
    ) -> list[Group]:
        return [unite(joined), *left]


def choose_model(name: str, eta: float = DEFAULT_ETA) -> Model:
    """Return the named model. Raise ValueError if the name is unknown or η does not suit it."""
    check_model(name, eta)
    match cast(ModelName, name):
        case "adaptive":
            return AdaptiveModel(exact_fraction(eta))
        case "eta":
            return PaperModel(paper.merge_eta, exact_fraction(eta))
        case "correlation":
            return PaperModel(paper.merge_correlation, exact_fraction(eta))
        case "unrestricted":
            return PaperModel(paper.merge_unrestricted, Fraction(0))
        case "threshold":
            return PaperModel(paper.merge_threshold, exact_fraction(eta), reads_features=True)


def exact_fraction(eta: float) -> Fraction:
    """Return the fraction that a float was meant to be, such as 11/20 for 0.55."""
    simple = Fraction(float(eta)).limit_denominator(10**6)
    return simple if float(simple) == eta else Fraction(str(eta))


def _reunite(parts: list[Group], together: Sequence[int]) -> list[Group]:
    """Bring the rows in `together` into one part, if a merge has left them in several.

    They move to the part that already holds most of them, and in a tie to the larger part.
    """
    holders = [next(part for part in parts if part.index(row) is not None) for row in together]
    target = max(holders, key=lambda part: (holders.count(part), len(part)))
    moving, remaining = [], []
    for part in dict.fromkeys(holders):
        if part is not target:
            is_named = np.isin(part.rows, together)
            moving.append(part.take(is_named))
            remaining.append(part.take(~is_named, pure=part.pure))
    joined = unite([target, *moving], pure=target.pure)
    untouched = [part for part in parts if part not in holders]
    return [part for part in (joined, *remaining, *untouched) if len(part)]
