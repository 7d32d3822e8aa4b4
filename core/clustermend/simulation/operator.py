"""An operator who answers the queue's first question each time, by the truth."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from random import Random

import numpy as np

from clustermend.data.arrays import Ints, Mask, Rows
from clustermend.library.clustering import Clustering
from clustermend.measures import Errors
from clustermend.options import DEFAULT_ETA
from clustermend.simulation.pair_user import PairUser
from clustermend.simulation.runs import Run
from clustermend.simulation.user import UNAUDITED, check_mistakes, truth_codes


@dataclass(frozen=True, slots=True, eq=False)
class Review(Run):
    """A run of answers. `splits` and `merges` count the questions, whatever was answered.

    Attributes:
        said_yes: for each answer.
        f1: pairwise F1 at the start and at the end.
        ran_out: whether the queue was empty before all was right.
    """

    said_yes: Mask
    f1: tuple[float, float]
    ran_out: bool

    @property
    def halved_at(self) -> int | None:
        """The answers after which δcc was first half of that at the start."""
        is_halved = 2 * self.history[:, 2] <= self.history[0, 2]
        return int(is_halved.argmax()) if is_halved.any() else None


def review(
    clustering: Clustering,
    truth: Iterable[Hashable],
    cap: int,
    eta: float = DEFAULT_ETA,
    mistakes: float = 0.0,
    seed: int = 0,
    progress: Callable[[int, Errors], object] | None = None,
) -> Review:
    """Give at most `cap` answers. "Yes" means that the cluster is mixed, or the merge feasible.

    >>> c = Clustering([[1, 0], [1, 0.1], [0, 1], [0.1, 1]], [0, 0, 0, 1])
    >>> review(c, "aabb", cap=10).converged
    True
    """
    check_mistakes(mistakes)
    labels, truth, random = clustering.labels(), list(truth), Random(seed)
    codes, tally = truth_codes(truth, len(labels)), PairUser(labels, truth)
    history, answers, splits, mistaken = [tally.errors], list[bool](), 0, 0
    while any(history[-1]) and len(answers) < cap and (found := clustering._desk.best(1)):
        subjects = found[0].clusters
        errs, ids = random.random() < mistakes, [subject.id for subject in subjects]
        is_yes = is_due([subject.rows for subject in subjects], codes, eta) != errs
        if len(ids) == 1:
            edit = (clustering.split if is_yes else clustering.keep_together)(ids[0])
        else:
            edit = (clustering.merge if is_yes else clustering.keep_apart)(ids[0], ids[1])
        tally.observe(edit.before, edit.after)
        history.append(tally.errors)
        answers.append(is_yes)
        splits, mistaken = splits + (len(ids) == 1), mistaken + errs
        if progress:
            progress(len(answers), history[-1])
    f1 = _f1(labels.tolist(), codes), _f1(clustering.labels().tolist(), codes)
    ran_out = any(history[-1]) and len(answers) < cap
    counts = splits, len(answers) - splits, mistaken
    return Review(*counts, np.array(history, np.int64), np.array(answers, bool), f1, ran_out)


def is_due(clusters: list[Rows], truth: Ints, eta: float) -> bool:
    """Whether one cluster is mixed, or two have a share η each of one true cluster."""
    counts = [Counter(t for t in truth[rows].tolist() if t != UNAUDITED) for rows in clusters]
    if len(counts) == 1:
        return len(counts[0]) > 1
    a, b = ({t for t, n in some.items() if n >= eta * some.total() - 1e-9} for some in counts)
    return bool(a & b)


def _f1(labels: list[Hashable], truth: Ints) -> float:
    def pairs(names: Iterable[Hashable]) -> int:
        return sum(n * (n - 1) for n in Counter(names).values())

    both = [cell for cell in zip(labels, truth.tolist(), strict=True) if cell[1] != UNAUDITED]
    claimed = pairs(label for label, _ in both) + pairs(true for _, true in both)
    return 2 * pairs(both) / claimed if claimed else 1.0
