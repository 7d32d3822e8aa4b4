"""New weights for fields and terms, and the check on decisions that they were not fitted to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Mask
from clustermend.data.similarity import Matrix
from clustermend.decisions import Statement
from clustermend.learning.examples import NEAR, Pairs, labelled
from clustermend.learning.factors import fit_factors

FEWEST_DECISIONS = 15
_FOLDS = 3
_FIELD_PENALTY, _TERM_PENALTY = 10, 8
_STANDARD_ERRORS = 2  # The gain on held-out decisions must exceed so many.


@dataclass(frozen=True, slots=True, eq=False)
class Learnt:
    """What came of learning.

    Attributes:
        is_better: whether the new weights passed the check. If not, all factors are 1.
        terms, fields: the factor for each column of the vectors, and for each field.
        decisions: how many it learnt from, and was checked on.
        before, after: how often a held-out decision's pair ranks rightly against a near pair of the
            other kind, with the old weights and with the new. None with too few decisions.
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
    """Each third of the decisions is held out in turn, with all pairs of the items in them.

    Args:
        vectors: of length 1.
        decisions: those that the present weights have not learnt from, the oldest first.
        fields_of: for some rows, matrices that add up to their vectors, but for the lengths.
    """
    pairs = labelled(vectors, labels, decisions)
    rows, ends = np.unique(pairs.ends, return_inverse=True)
    pairs = pairs._replace(ends=ends.reshape(-1, 2))
    fields = [sparse.csr_array(m) for m in (fields_of(rows) if fields_of else [vectors[rows]])]
    same = np.ones(vectors.shape[1]), np.ones(len(fields))
    count = len(np.setdiff1d(pairs.source, NEAR))
    if count < FEWEST_DECISIONS or len(set(pairs.is_match.tolist())) < 2:
        return Learnt(False, *same, count)
    used = np.unique(np.concatenate([field.indices for field in fields]))
    fields = [field[:, used].astype(float) for field in fields]

    old, ranks, near_gain = _cosines(sum(fields), pairs), [], 0.0
    for fold in range(_FOLDS):
        is_held = (pairs.source != NEAR) & (pairs.source % _FOLDS == fold)
        is_near_them: Mask = np.isin(pairs.ends, pairs.ends[is_held]).sum(axis=1) > 0
        new = _cosines(reweighed(fields, *_fit(fields, pairs.take(~is_near_them))), pairs)
        both = np.column_stack([_ranks(cosines, pairs) for cosines in (old, new)])
        ranks += [both[pairs.source == n].mean(axis=0) for n in set(pairs.source[is_held].tolist())]
        near_gain += np.diff(both[is_near_them & (pairs.source == NEAR)]).sum()
    gains = np.diff(ranks)
    before, after = np.mean(ranks, axis=0).tolist()
    if near_gain < 0 or gains.mean() <= _STANDARD_ERRORS * gains.std() / len(gains) ** 0.5:
        return Learnt(False, *same, count, before, after)
    same[0][used], by_field = _fit(fields, pairs)
    return Learnt(True, same[0], by_field, count, before, after)


def reweighed(fields: Sequence[Matrix], terms: Floats, by_field: Floats) -> Matrix:
    """The sum of the fields, dense or sparse, with these factors."""
    whole = sum(field * factor for field, factor in zip(fields, by_field.tolist(), strict=True))
    if isinstance(whole, np.ndarray):
        return whole * terms.astype(whole.dtype)
    whole = sparse.csr_array(whole)
    whole.data *= terms[whole.indices]
    return whole


def _fit(fields: Sequence[Matrix], pairs: Pairs) -> tuple[Floats, Floats]:
    """The fields first, as if they shared no terms, and then the terms."""
    left, right = pairs.ends.T
    by_field: Floats = np.ones(len(fields))
    if len(fields) > 1:
        products = np.column_stack([(f[left] * f[right]).sum(axis=1) for f in fields])
        squares = np.column_stack([(f * f).sum(axis=1) for f in fields])
        by_field = fit_factors(products, squares, pairs, _FIELD_PENALTY)
    whole = reweighed(fields, np.ones(fields[0].shape[1]), by_field)
    return fit_factors(whole[left] * whole[right], whole * whole, pairs, _TERM_PENALTY), by_field


def _cosines(vectors: Matrix, pairs: Pairs) -> Floats:
    (left, right), lengths = pairs.ends.T, np.sqrt((vectors * vectors).sum(axis=1)) + 1e-12
    cosines: Floats = (vectors[left] * vectors[right]).sum(axis=1) / lengths[left] / lengths[right]
    return cosines.round(9)


def _ranks(cosines: Floats, pairs: Pairs) -> Floats:
    """For each pair, the share of near pairs of the other kind that it ranks rightly against."""

    def share_below(kind: Mask) -> Floats:
        others = np.sort(cosines[kind & (pairs.source == NEAR)])
        places = others.searchsorted(cosines) + others.searchsorted(cosines, "right")
        return places / 2 / len(others) if len(others) else np.full(len(cosines), 0.5)

    return np.where(pairs.is_match, share_below(~pairs.is_match), 1 - share_below(pairs.is_match))
