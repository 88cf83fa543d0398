"""Computes p-values that remain accurate or conservative far below 1 in 10,000."""

import numpy as np
from scipy import special

from ..._numerics.linalg import Array

# Newton's method approaches the saddlepoint from below, and is accurate to three digits after this
# many steps.
NEWTON_STEPS = 6
# The saddlepoint diverges as the statistic approaches its maximum, at which all signs are positive.
# The statistic is therefore limited to this share of the maximum.
NEAREST_TO_ALL = 0.98


def sign_flip_pvalue(weights: Array, z: Array) -> Array:
    """Return the probability that each row of weights, with random signs, sums to over `z`.

    The squares of a row's weights must add up to 1, and `z` must be well above zero. This is
    the r* saddlepoint approximation of Barndorff-Nielsen (1986).
    """
    weights = np.abs(weights)
    z = np.minimum(z, NEAREST_TO_ALL * weights.sum(1))
    tilt = z.copy()
    for _ in range(NEWTON_STEPS):
        means = weights * np.tanh(tilt[:, None] * weights)
        variance = 1 - np.einsum("ij,ij->i", means, means)
        tilt += (z - means.sum(1)) / variance
    tilted = tilt[:, None] * weights
    log_cosh = tilted + np.log1p(np.expm1(-2 * tilted) / 2)
    root = np.sqrt(2 * (tilt * z - log_cosh.sum(1)))
    return special.ndtr(-root - np.log(tilt * np.sqrt(variance) / root) / root)


def mean_pvalues(effect: Array, to_bound: Array, nobs: Array) -> Array:
    """Return two-sided p-values for sample means that are `effect` standard deviations from zero.

    A sample of skewed errors, such as those of intermittent demand, may contain none of the rare
    large values. Its mean is then far from zero and its variance too small, so the t test rejects
    too often. The errors are therefore modelled as gamma variables whose support ends `to_bound`
    standard deviations from their mean, and the signed root of the likelihood ratio statistic is
    compared with Student's t. As `to_bound` grows, this becomes the t test.
    """
    shortfall = effect / (to_bound + effect)
    deviance = 2 * np.maximum(np.log1p(effect / to_bound) - shortfall, 0)
    return 2 * special.stdtr(nobs - 1, -to_bound * np.sqrt(deviance * (nobs - 1)))
