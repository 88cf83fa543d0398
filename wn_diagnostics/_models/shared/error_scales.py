"""Estimates the error variance of each observation of a regression, by empirical Bayes.

An observation's own residuals give a noisy estimate, and weighting by it overfits, so that a large
Gaussian VAR looks heteroskedastic. Each variance is therefore predicted from the neighbouring
observations. The ratio of the true variance to this prediction has a prior distribution, which is
estimated from the whole sample by nonparametric maximum likelihood (Kiefer and Wolfowitz, 1956).
"""

import numpy as np
from scipy.ndimage import convolve1d

from ..._numerics.linalg import Array, orthonormalize, partial_out, row_squares

# The number of iterations of weighted least squares. It is fixed, which bounds the work.
REWEIGHTINGS = 6
# `_posterior_mean` adds a floor, proportional to the median variance, before it takes logs. If most
# residuals are zero, this share of the mean variance replaces that median.
LEAST_TYPICAL = 1e-3
# The floor on one minus the leverage, which is zero for an observation that is fitted exactly.
LEAST_FREE = 1e-6
# The half-widths of the two windows of neighbours, for short and for longer volatility clusters.
WINDOW_HALF_WIDTHS = (1, 5)
# The prior has this many support points, and is estimated by this many EM iterations.
PRIOR_GRID_SIZE = 40
PRIOR_STEPS = 25
# With more observations than this for each regressor, leverage is too small for weights to matter.
AMPLE_NOBS_PER_REGRESSOR = 1000


def _from_neighbours(size: Array) -> Array:
    """Predict positive (n, 1) variances by regressing their logs on their neighbours' mean logs."""
    logs = np.log(size)
    ones = np.ones_like(size)
    columns = [ones]
    for reach in WINDOW_HALF_WIDTHS:
        window = np.r_[np.ones(reach), 0, np.ones(reach)]
        total, count = (convolve1d(x, window, 0, mode="constant") for x in (logs, ones))
        columns.append(total / count)
    design = np.hstack(columns)
    return np.exp(design @ np.linalg.lstsq(design, logs, rcond=None)[0])


def _posterior_mean(own: Array, free: Array, variance: Array, p: int) -> Array:
    """Return the posterior mean of each observation's variance, with a prior estimated on a grid.

    `own` is the unbiased estimate from the observation's p residuals, `free` is one minus its
    leverage, and `variance` is the previous estimate, by which the regression was weighted.
    """
    # The floor keeps exact zeros out of the logarithms.
    floored = own + max(np.median(own), LEAST_TYPICAL * own.mean()) / (4 * p)
    predicted = _from_neighbours(floored)
    ratio = floored / predicted
    grid = np.geomspace(max(ratio.min(), np.median(ratio) / (1 + p)), ratio.max(), PRIOR_GRID_SIZE)
    # The variance of a leave-one-out residual includes that of the prediction.
    residual_variance = predicted * grid + variance * (1 - free) / free
    likelihood = -p / 2 * (np.log(residual_variance) + own / free / residual_variance)
    likelihood = np.exp(likelihood - likelihood.max(1, keepdims=True))
    prior = np.ones(PRIOR_GRID_SIZE)
    for _ in range(PRIOR_STEPS):
        prior *= 1 / (likelihood @ prior) @ likelihood / len(own)
    return predicted * (likelihood @ (prior * grid) / (likelihood @ prior))[:, None]


def error_scales(resid: Array, basis: Array, full_rank: bool) -> Array:
    """Return each error's standard deviation up to a factor, by iterated weighted regression."""
    n, p = resid.shape
    d = basis.shape[1]
    variance = np.ones((n, 1))
    if n > AMPLE_NOBS_PER_REGRESSOR * d:
        return variance
    for _ in range(REWEIGHTINGS):
        q = orthonormalize(basis / np.sqrt(variance))
        weighted = partial_out(resid / np.sqrt(variance), q)
        z = orthonormalize(weighted) if full_rank else weighted / np.linalg.norm(weighted, axis=0)
        free = np.maximum(1 - row_squares(q), LEAST_FREE)
        own = row_squares(z) * (n - d) * variance / (p * free)
        variance = _posterior_mean(own, free, variance, p)
        variance /= variance.mean()
    return np.sqrt(variance)
