"""Learning new weights for fields and terms, and validating them on held-out decisions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Mask
from clustermend.data.similarity import Matrix
from clustermend.decisions import Statement
from clustermend.learning.examples import NEIGHBOUR_PAIR, Pairs, labelled_pairs
from clustermend.learning.factors import fit_factors

MIN_DECISIONS = 15
"""With fewer decisions than this, the validation would mean little, so nothing is learnt."""

# The number of cross-validation folds. Each fold costs one fit.
_FOLDS = 3
# The L2 penalties on the logarithms of the factors, which pull each factor towards 1.
_FIELD_PENALTY = 10
_TERM_PENALTY = 8
# New weights are accepted only if their gain on held-out decisions exceeds this many standard
# errors, so that a gain by chance changes nothing.
_MIN_GAIN_STANDARD_ERRORS = 2


@dataclass(frozen=True, slots=True, eq=False)
class Learnt:
    """The result of learning weights from decisions.

    Attributes:
        is_better: whether the new weights passed validation. If not, all factors are 1.
        terms, fields: the factor for each column of the vectors, and for each field.
        decisions: the number of decisions used for fitting and validation.
        before, after: the score of the old and of the new weights on held-out decisions. It is how
            often a decided pair is ranked correctly against a pair of near neighbours that has the
            opposite label. Both are None if there was too little to learn from.
    """

    is_better: bool
    terms: Floats
    fields: Floats
    decisions: int
    before: float | None = None
    after: float | None = None


def learn_weights(
    vectors: Matrix,
    labels: Ints,
    decisions: Sequence[Statement[int]],
    fields_of: Callable[[Ints], Sequence[Matrix]] | None = None,
) -> Learnt:
    """Fit factors for terms and fields, and return them if they pass cross-validation.

    The factors pass if they rank the pairs of held-out decisions significantly better than the
    current weights do, and rank those items' neighbour pairs no worse.

    Args:
        vectors: each row's features, of unit length.
        labels: each row's current cluster.
        decisions: the decisions that the current weights were not fitted to, oldest first.
        fields_of: returns one matrix for each field, for the given rows. The matrices must add up
            to those rows' vectors, apart from each row's length.
    """
    # Keep only the rows that are in some pair, and renumber them.
    pairs = labelled_pairs(vectors, labels, decisions)
    rows, ends = np.unique(pairs.ends, return_inverse=True)
    pairs = pairs._replace(ends=ends.reshape(-1, 2))
    fields = [sparse.csr_array(m) for m in (fields_of(rows) if fields_of else [vectors[rows]])]

    term_factors: Floats = np.ones(vectors.shape[1])
    field_factors: Floats = np.ones(len(fields))
    count = len(np.setdiff1d(pairs.source, NEIGHBOUR_PAIR))
    has_both_labels = len(set(pairs.is_match.tolist())) == 2
    if count < MIN_DECISIONS or not has_both_labels:
        return Learnt(False, term_factors, field_factors, count)

    # Fit only the terms that occur in those rows. The other terms keep the factor 1.
    used_terms = np.unique(np.concatenate([field.indices for field in fields]))
    fields = [field[:, used_terms].astype(float) for field in fields]
    is_better, before, after = _cross_validate(fields, pairs)
    if is_better:
        term_factors[used_terms], field_factors = _fit(fields, pairs)
    return Learnt(is_better, term_factors, field_factors, count, before, after)


def weighted_sum(fields: Sequence[Matrix], terms: Floats, field_factors: Floats) -> Matrix:
    """Return the sum of the dense or sparse fields, scaled by the term and field factors."""
    total = sum(
        field * factor for field, factor in zip(fields, field_factors.tolist(), strict=True)
    )
    if isinstance(total, np.ndarray):
        return total * terms.astype(total.dtype)
    total = sparse.csr_array(total)
    total.data *= terms[total.indices]
    return total


def _cross_validate(fields: Sequence[Matrix], pairs: Pairs) -> tuple[bool, float, float]:
    """Return whether fitted weights beat the current ones, with the old and the new score.

    Each fold of the decisions is held out in turn, along with every pair that shares an item with
    one of its pairs.
    """
    old_cosines = _cosines(sum(fields), pairs)
    is_neighbour_pair = pairs.source == NEIGHBOUR_PAIR
    by_decision = []  # Each entry has one decision's old and new score.
    neighbour_gain = 0.0
    for fold in range(_FOLDS):
        in_fold = ~is_neighbour_pair & (pairs.source % _FOLDS == fold)
        is_held_out: Mask = np.isin(pairs.ends, pairs.ends[in_fold]).sum(axis=1) > 0
        factors = _fit(fields, pairs.take(~is_held_out))
        new_cosines = _cosines(weighted_sum(fields, *factors), pairs)
        scores = np.column_stack(
            [_ranking_scores(old_cosines, pairs), _ranking_scores(new_cosines, pairs)]
        )
        for source in set(pairs.source[in_fold].tolist()):
            by_decision.append(scores[pairs.source == source].mean(axis=0))
        neighbour_gain += np.diff(scores[is_held_out & is_neighbour_pair]).sum()
    gains = np.diff(by_decision)
    before, after = np.mean(by_decision, axis=0).tolist()
    min_gain = _MIN_GAIN_STANDARD_ERRORS * gains.std() / len(gains) ** 0.5
    fails = neighbour_gain < 0 or gains.mean() <= min_gain
    return not fails, before, after


def _fit(fields: Sequence[Matrix], pairs: Pairs) -> tuple[Floats, Floats]:
    """Return factors for the terms and for the fields.

    The fields are fitted first, as if they shared no terms. The terms are fitted on top of them.
    """
    left, right = pairs.ends.T
    field_factors: Floats = np.ones(len(fields))
    if len(fields) > 1:
        products = np.column_stack([(f[left] * f[right]).sum(axis=1) for f in fields])
        squares = np.column_stack([(f * f).sum(axis=1) for f in fields])
        field_factors = fit_factors(products, squares, pairs, _FIELD_PENALTY)
    total = weighted_sum(fields, np.ones(fields[0].shape[1]), field_factors)
    return fit_factors(
        total[left] * total[right], total * total, pairs, _TERM_PENALTY
    ), field_factors


def _cosines(vectors: Matrix, pairs: Pairs) -> Floats:
    """Return the cosine of each pair, rounded so that equal cosines tie."""
    left, right = pairs.ends.T
    lengths = np.sqrt((vectors * vectors).sum(axis=1)) + 1e-12
    cosines: Floats = (vectors[left] * vectors[right]).sum(axis=1) / lengths[left] / lengths[right]
    return cosines.round(9)


def _ranking_scores(cosines: Floats, pairs: Pairs) -> Floats:
    """Score each pair by the share of neighbour pairs with the opposite label that it beats.

    A match beats a non-match with a lower cosine, and a non-match beats a match with a higher one.
    A tie counts as half.
    """

    def share_below(has_label: Mask) -> Floats:
        others = np.sort(cosines[has_label & (pairs.source == NEIGHBOUR_PAIR)])
        places = others.searchsorted(cosines) + others.searchsorted(cosines, "right")
        return places / 2 / len(others) if len(others) else np.full(len(cosines), 0.5)

    return np.where(pairs.is_match, share_below(~pairs.is_match), 1 - share_below(pairs.is_match))
