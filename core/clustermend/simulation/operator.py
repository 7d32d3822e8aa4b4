"""A simulated operator who knows the truth, and works through the queue of suggestions."""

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
    """The result of a simulated review.

    `splits` and `merges` count the suggestions of each kind, whether they were accepted or not.

    Attributes:
        answered_yes: whether each suggestion was accepted.
        f1: the pairwise F1 score at the start and at the end.
        ran_out: whether the queue ran out of suggestions while errors remained.
    """

    answered_yes: Mask
    f1: tuple[float, float]
    ran_out: bool

    @property
    def halved_at(self) -> int | None:
        """The number of answers that it took to halve δcc, or None if it was never halved."""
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
    """Answer the top suggestion again and again, until no error or no suggestion is left.

    Args:
        clustering: the clustering to review, which is edited in place.
        truth: each row's true cluster, or None if it was not audited.
        cap: the most answers to give.
        eta: the share that makes a merge feasible. The operator accepts the feasible suggestions.
        mistakes: the probability of giving the wrong answer.
        seed: the random seed for the mistakes.
        progress: is called after each answer, with the number of answers and the errors.

    >>> c = Clustering([[1, 0], [1, 0.1], [0, 1], [0.1, 1]], [0, 0, 0, 1])
    >>> review(c, "aabb", cap=10).converged
    True
    """
    check_mistakes(mistakes)
    random = Random(seed)
    truth = list(truth)
    labels = clustering.labels()
    codes = truth_codes(truth, len(labels))
    # This user makes no requests. It only keeps the errors up to date, edit by edit.
    error_tracker = PairUser(labels, truth)
    history = [error_tracker.errors]
    answers: list[bool] = []
    splits = mistaken = 0
    while any(history[-1]) and len(answers) < cap:
        suggestions = clustering._queue.best(1)
        if not suggestions:
            break
        clusters = suggestions[0].clusters
        ids = [cluster.id for cluster in clusters]
        is_yes = is_feasible([cluster.rows for cluster in clusters], codes, eta)
        if random.random() < mistakes:
            is_yes = not is_yes
            mistaken += 1
        if len(ids) == 1:
            splits += 1
            edit = (clustering.split if is_yes else clustering.keep_together)(ids[0])
        else:
            edit = (clustering.merge if is_yes else clustering.keep_apart)(ids[0], ids[1])
        error_tracker.observe(edit.before, edit.after)
        history.append(error_tracker.errors)
        answers.append(is_yes)
        if progress:
            progress(len(answers), history[-1])
    return Review(
        splits=splits,
        merges=len(answers) - splits,
        mistaken=mistaken,
        history=np.array(history, np.int64),
        answered_yes=np.array(answers, bool),
        f1=(
            _pairwise_f1(labels.tolist(), codes),
            _pairwise_f1(clustering.labels().tolist(), codes),
        ),
        ran_out=any(history[-1]) and len(answers) < cap,
    )


def is_feasible(clusters: list[Rows], truth: Ints, eta: float) -> bool:
    """Return whether the truth calls for the split of one cluster, or for the merge of two.

    A split is feasible if the cluster has items of several true clusters. A merge is feasible if
    one true cluster holds at least a share η of each of the two clusters.
    """
    counts = [Counter(t for t in truth[rows].tolist() if t != UNAUDITED) for rows in clusters]
    if len(counts) == 1:
        return len(counts[0]) > 1
    first_matches, second_matches = (
        {true for true, n in count.items() if n >= eta * count.total() - 1e-9} for count in counts
    )
    return bool(first_matches & second_matches)


def _pairwise_f1(labels: list[Hashable], truth: Ints) -> float:
    """Return the F1 score of the pairs that share a cluster, among the audited items."""

    def pairs(groups: Iterable[Hashable]) -> int:
        return sum(n * (n - 1) for n in Counter(groups).values())

    audited = [cell for cell in zip(labels, truth.tolist(), strict=True) if cell[1] != UNAUDITED]
    predicted_plus_true = pairs(label for label, _ in audited) + pairs(true for _, true in audited)
    return 2 * pairs(audited) / predicted_plus_true if predicted_plus_true else 1.0
