"""Likelihood ratio statistics for Berkowitz's tests, whose null is i.i.d. standard normal data.

The functions take a stack of series, shape (..., n).
"""

import numpy as np
from scipy.linalg import hankel, toeplitz
from scipy.special import log_ndtr

from .linalg import TINY, Array, transpose

# Each maximization takes a fixed number of steps, so that it can be vectorized over the stack.
AUTOREGRESSION_STEPS = 8
NEWTON_STEPS = 40
# The step of a central difference in the coefficients.
DIFFERENCE_STEP = 1e-6


def _log_determinant(polynomial: Array) -> Array:
    """The log determinant of the precision matrix of an autoregression's first observations.

    `polynomial` is the lag polynomial, and the innovation variance is one.
    """
    order = polynomial.shape[-1] - 1
    # Position -1 picks the padding, which makes both matrices triangular.
    padded = np.concatenate([polynomial, np.zeros_like(polynomial[..., :1])], -1)
    padding = np.full(order, -1)
    lower = padded[..., toeplitz(np.arange(order), padding)]
    upper = padded[..., hankel(np.arange(1, order + 1), padding)]
    inverse_cov = transpose(lower) @ lower - upper @ upper
    values = np.linalg.eigvalsh(np.nan_to_num(inverse_cov))
    return np.log(np.maximum(values, TINY)).sum(-1)


def _log_determinant_slope(polynomial: Array) -> Array:
    """The gradient of `_log_determinant` with respect to the lag coefficients."""
    steps = DIFFERENCE_STEP * np.eye(polynomial.shape[-1])[1:]
    above = _log_determinant(polynomial[..., None, :] + steps)
    below = _log_determinant(polynomial[..., None, :] - steps)
    return (above - below) / (2 * DIFFERENCE_STEP)


def _quadratic_form(vector: Array, matrix: Array) -> Array:
    return np.einsum("...i,...ij,...j->...", vector, matrix, vector)


def autoregression_ratio(x: Array, order: int) -> Array:
    """The likelihood ratio statistic of i.i.d. N(0, 1) against a Gaussian autoregression.

    The autoregression has a free mean and variance, and its likelihood is the exact one.
    """
    n = x.shape[-1]
    stack = x.shape[:-1]
    size = order + 1
    # The exact sum of squares is a quadratic form in the lag polynomial. Its matrix is
    # squares - mean * sums + mean^2 * counts.
    squares, sums, counts = np.zeros((3, *stack, size, size))
    for i, j in np.ndindex(size, size):
        early = x[..., i : n - j]
        late = x[..., j : n - i]
        squares[..., i, j] = np.einsum("...t,...t->...", early, late)
        sums[..., i, j] = early.sum(-1) + late.sum(-1)
        counts[..., i, j] = n - i - j

    polynomial = np.zeros((*stack, size))
    polynomial[..., 0] = 1
    best = np.full(stack, -np.inf)
    for _ in range(AUTOREGRESSION_STEPS):
        mean = _quadratic_form(polynomial, sums) / (2 * _quadratic_form(polynomial, counts))
        mean = mean[..., None, None]
        centred = squares - mean * sums + mean**2 * counts
        variance = _quadratic_form(polynomial, centred) / n
        best = np.fmax(best, _log_determinant(polynomial) - n * np.log(variance) - n)
        # The first-order conditions are linear once the determinant's slope is held fixed.
        slope = _log_determinant_slope(polynomial)
        right_side = variance[..., None] * slope / 2 - centred[..., 1:, 0]
        polynomial[..., 1:] = np.linalg.solve(centred[..., 1:, 1:], right_side[..., None])[..., 0]
    return best + np.sum(x * x, -1)


def censored_ratio(x: Array, cut: float) -> Array:
    """The likelihood ratio statistic of N(0, 1) against a normal with free mean and variance.

    The values above `cut` are censored: only their number enters the likelihood.

    The parameters are d = mean / sd and t = 1 / sd. The likelihood is concave in them (Olsen,
    1978), so Newton's method is safe.
    """
    below = x < cut
    tail = np.where(below, x, 0)
    count = np.sum(below, -1)
    total = tail.sum(-1)
    squares = np.sum(tail * tail, -1)
    censored = x.shape[-1] - count

    def log_likelihood(d: Array, t: Array) -> Array:
        deviations = t * t * squares - 2 * t * d * total + count * d * d
        return count * np.log(t) - deviations / 2 + censored * log_ndtr(d - t * cut)

    def newton_step(d: Array, t: Array) -> tuple[Array, Array]:
        margin = d - t * cut
        hazard = np.exp(-margin * margin / 2 - log_ndtr(margin)) / np.sqrt(2 * np.pi)
        score_d = t * total - count * d + censored * hazard
        score_t = count / t - t * squares + d * total - censored * hazard * cut
        # The entries of minus the Hessian.
        curvature = censored * hazard * (margin + hazard)
        dd = count + curvature
        dt = -total - curvature * cut
        tt = count / t**2 + squares + curvature * cut**2
        determinant = np.where(count > 0, dd * tt - dt * dt, np.inf)
        step_d = (tt * score_d - dt * score_t) / determinant
        step_t = (dd * score_t - dt * score_d) / determinant
        return step_d, step_t

    d = np.zeros(count.shape)
    t = np.ones(count.shape)
    null = log_likelihood(d, t)
    for _ in range(NEWTON_STEPS):
        step_d, step_t = newton_step(d, t)
        # A step may at most halve t, which must stay positive.
        share = 1 / np.maximum(1, -2 * step_t / t)
        d = d + share * step_d
        t = t + share * step_t
    # With nothing below the cut, the best normal puts no mass there.
    best = np.where(count > 0, log_likelihood(d, t), 0)
    return 2 * (best - null)
