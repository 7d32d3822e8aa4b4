"""The merge models behind one interface, which the library and the worker both call."""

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
    """Turns a report into the groups that replace those it names.

    The result is a partition of the same items, and depends on the arguments alone. `stamp` is a
    positive number, greater than every stamp of an earlier report that these items have met.
    Stamps skip values, so only their order and equality may matter.
    """

    @property
    def reads_features(self) -> bool:
        """Whether edits ask for similarities even when the global tree holds their items."""

    @property
    def obeys_decisions(self) -> bool:
        """Whether it looks at them. If not, they need not be given."""

    def split(
        self,
        cluster: Group,
        evidence: Evidence,
        stamp: int,
        apart: Pair | None = None,
        decisions: Decisions | None = None,
    ) -> Proposal:
        """Divide a cluster of at least two items, leaving the two in `apart` apart."""

    def merge(
        self,
        a: Group,
        b: Group,
        evidence: Evidence,
        stamp: int,
        together: Sequence[int] = (),
        decisions: Decisions | None = None,
    ) -> Proposal:
        """Merge two clusters, leaving the rows in `together`, some from each, together."""

    def force_merge(
        self, joined: Sequence[Group], left: Sequence[Group], stamp: int
    ) -> list[Group]:
        """A move or a forced merge: all of `joined` become one group, whatever the data says.

        `left` is what remains of the clusters that items were taken from. The result is the new
        group, and then those of `left` in their order.
        """


@dataclass(frozen=True, slots=True)
class PaperModel:
    """The paper's split with one of its merges. It remembers nothing, and heeds no decision."""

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
        arrange = evidence.local_tree if self.reads_features else evidence.arrange
        if apart is None:
            return Proposal(paper.split(cluster, *arrange(cluster.rows)))
        return Proposal(paper.split_between(cluster, *arrange(cluster.rows), apart))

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
    """The named model, or a ValueError that says why the name and η do not go together."""
    check_model(name, eta)
    match cast(ModelName, name):
        case "adaptive":
            return AdaptiveModel(exact(eta))
        case "eta":
            return PaperModel(paper.merge_eta, exact(eta))
        case "correlation":
            return PaperModel(paper.merge_correlation, exact(eta))
        case "unrestricted":
            return PaperModel(paper.merge_unrestricted, Fraction(0))
        case "threshold":
            return PaperModel(paper.merge_threshold, exact(eta), reads_features=True)


def exact(eta: float) -> Fraction:
    """The fraction that was meant: 0.55 is 11/20 and 2/3 is 2/3, whatever floats make of them."""
    simple = Fraction(float(eta)).limit_denominator(10**6)
    return simple if float(simple) == eta else Fraction(str(eta))


def _reunite(parts: list[Group], together: Sequence[int]) -> list[Group]:
    """If a merge left the named items apart, they go to the part with most, or the larger."""
    homes = [next(part for part in parts if part.index(row) is not None) for row in together]
    target = max(homes, key=lambda part: (homes.count(part), len(part)))
    sources = [(p, np.isin(p.rows, together)) for p in dict.fromkeys(homes) if p is not target]
    joined = unite([target, *(part.take(moves) for part, moves in sources)], pure=target.pure)
    rest = [part.take(~moves, pure=part.pure) for part, moves in sources]
    return [part for part in (joined, *rest, *(p for p in parts if p not in homes)) if len(part)]
