"""Factors for the parts of vectors, such that their cosine tells matches from other pairs.

A part is a term or a field. With a factor f for each, the dot product of two vectors is the sum
of f² times each part's own product. So those are worked out once, and a step of the fit is cheap.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit

from clustermend.data.arrays import Floats
from clustermend.data.similarity import Matrix
from clustermend.learning.examples import NEAR, Pairs

# A decision weighs as much as so many near pairs, which may be wrong.
_DECISION_WEIGHT = 20
_STEPS = 60
_LIMIT = 2  # No factor gets beyond e to this power, or its inverse.


def fit_factors(products: Matrix, squares: Matrix, pairs: Pairs, penalty: float) -> Floats:
    """By logistic regression on the cosine.

    Args:
        products: for each pair, each part's product.
        squares: for each row, each part's squared length.
        penalty: on the square of each factor's logarithm.
    """
    (left, right), is_decided = pairs.ends.T, pairs.source != NEAR
    weight = np.ones(len(left))
    sources = pairs.source[is_decided]
    weight[is_decided] = _DECISION_WEIGHT / np.bincount(sources)[sources]
    products, squares = sparse.csr_array(products), sparse.csr_array(squares)

    def loss(flat: Floats) -> tuple[float, Floats]:
        (slope, offset), logs = 10 * flat[:2], flat[2:]
        scale = np.exp(2 * logs)
        lengths = squares @ scale + 1e-12
        both = np.sqrt(lengths[left] * lengths[right])
        cosine = products @ scale / both
        odds = slope * (cosine - 0.5) + offset
        error = weight * (expit(odds) - pairs.is_match)
        value = weight @ (np.logaddexp(0, odds) - pairs.is_match * odds) + penalty * logs @ logs
        pull = np.bincount(pairs.ends.ravel(), (error * cosine).repeat(2), len(lengths)) / lengths
        by_log = slope * scale * (2 * (error / both) @ products - pull @ squares)
        by_line = 10 * np.array([error @ (cosine - 0.5), error.sum()])
        return float(value), np.concatenate([by_line, by_log + 2 * penalty * logs])

    start = np.append([1, 0], np.zeros(products.shape[1]))
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})
    factors: Floats = np.exp(best.x[2:].clip(-_LIMIT, _LIMIT))
    return factors
