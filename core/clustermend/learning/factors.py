"""Fitting a factor to each part of the vectors, so that their cosine recognises matching pairs.

A part is a term or a field. If each part is scaled by a factor f, the dot product of two vectors is
the sum over the parts of f² times that part's own dot product. The parts' products are therefore
computed only once, which makes each step of the fit cheap.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit

from clustermend.data.arrays import Floats
from clustermend.data.similarity import Matrix
from clustermend.learning.examples import NEIGHBOUR_PAIR, Pairs

# All the pairs of one decision together weigh as much as this many neighbour pairs, whose labels
# may be wrong.
_DECISION_WEIGHT = 20
# The limit on the optimiser's iterations, which bounds the time of a fit.
_MAX_ITERATIONS = 60
# Each factor's natural logarithm is clipped to this size, so no part dominates or vanishes.
_MAX_LOG_FACTOR = 2


def fit_factors(products: Matrix, squares: Matrix, pairs: Pairs, penalty: float) -> Floats:
    """Return a factor for each part, fitted by logistic regression on the cosine.

    Args:
        products: each part's dot product for each pair, (pairs, parts).
        squares: each part's squared length for each row, (rows, parts).
        penalty: the strength of the L2 penalty on the factors' logarithms.
    """
    left, right = pairs.ends.T
    is_decided = pairs.source != NEIGHBOUR_PAIR
    weight = np.ones(len(left))
    sources = pairs.source[is_decided]
    weight[is_decided] = _DECISION_WEIGHT / np.bincount(sources)[sources]
    products, squares = sparse.csr_array(products), sparse.csr_array(squares)

    def loss(parameters: Floats) -> tuple[float, Floats]:
        """Return the loss and its gradient.

        The parameters are a tenth of the regression's slope and offset, and then the logarithm of
        each factor.
        """
        slope, offset = 10 * parameters[:2]
        log_factors = parameters[2:]
        scale = np.exp(2 * log_factors)
        squared_lengths = squares @ scale + 1e-12
        length_products = np.sqrt(squared_lengths[left] * squared_lengths[right])
        cosine = products @ scale / length_products
        log_odds = slope * (cosine - 0.5) + offset
        error = weight * (expit(log_odds) - pairs.is_match)
        log_loss = weight @ (np.logaddexp(0, log_odds) - pairs.is_match * log_odds)
        value = log_loss + penalty * log_factors @ log_factors

        # A factor affects a cosine through the dot product, and through both vectors' lengths.
        weighted_cosines = (error * cosine).repeat(2)
        by_row = np.bincount(pairs.ends.ravel(), weighted_cosines, len(squared_lengths))
        via_lengths = by_row / squared_lengths @ squares
        via_products = 2 * (error / length_products) @ products
        factor_gradient = slope * scale * (via_products - via_lengths) + 2 * penalty * log_factors
        line_gradient = 10 * np.array([error @ (cosine - 0.5), error.sum()])
        return float(value), np.concatenate([line_gradient, factor_gradient])

    start = np.append([1, 0], np.zeros(products.shape[1]))
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _MAX_ITERATIONS})
    factors: Floats = np.exp(best.x[2:].clip(-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR))
    return factors
