"""Computes rank scores of the absolute residuals, for distribution-free tests of the variance.

They are the half-normal scores of Fligner and Killeen (1976), corrected for skewed errors.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._numerics.linalg import Array
from .._numerics.ties import ranks

# The derivative of the scores with respect to the mean is a finite difference, whose step is this
# share of the median absolute residual.
DERIVATIVE_STEP = 0.25
# Scores with a smaller standard deviation come from a series with only two values.
LEAST_STD = 1e-5


class AbsoluteRanks(NamedTuple):
    values: Array
    """The (n, m) rank scores, with mean 0 and variance 1. They are zero where no residual exists.
    """
    noise: Array
    """For each series, a variance correction for the estimation of the mean equation.

    The inner product of the rank scores with a unit-length column has variance 1 if the column is
    orthogonal to the model's regressors, and 1 + `noise` if they span it.
    """


def _of_one(errors: Array) -> tuple[Array, float]:
    """Return one series' standardized rank scores, and its entry of `AbsoluteRanks.noise`."""
    errors = errors - np.median(errors)
    distances = np.abs(errors)
    values = special.ndtri(0.5 + ranks(distances, 0) / (2 * len(errors) + 2))
    # With skewed errors, an error in the fitted mean also shifts the mean of the scores.
    step = DERIVATIVE_STEP * (np.median(distances) or 1.0)
    curve = np.sort(distances), np.sort(values)
    ordered = np.sort(errors)
    moved = np.interp(np.abs(ordered + step), *curve) - np.interp(np.abs(ordered - step), *curve)
    response = moved.mean() / (2 * step)
    # If the errors are skewed, the absolute error is correlated with the error itself, and
    # therefore with later values of the series. Regress the rank scores on the errors and keep the
    # residuals, which removes this correlation.
    centred = errors - errors.mean()
    slope = centred @ values / (centred @ centred or 1.0)
    values = values - values.mean() - slope * centred
    if values.std() < LEAST_STD:
        return np.zeros(len(errors)), 0.0
    return values / values.std(), float(((response - slope) * centred.std() / values.std()) ** 2)


def absolute_ranks_of(errors: Array, usable: Array) -> AbsoluteRanks:
    values = np.zeros(errors.shape)
    noise = np.zeros(errors.shape[1])
    for j, rows in enumerate(usable.T):
        values[rows, j], noise[j] = _of_one(errors[rows, j])
    return AbsoluteRanks(values, noise)
