"""Simulates from the error distribution of an arch fit, and computes normal scores.

The normal score of a residual z is the standard normal quantile of F(z), where F is the fitted
distribution function.
"""

from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np
from arch import univariate
from scipy import special

from ..._numerics import densities
from ..._numerics.interpolation import interpolate_evenly
from ..._numerics.linalg import TINY, Array

# The largest probability that is distinct from one, so that its normal score is finite.
NEARLY_CERTAIN = np.nextafter(1.0, 0.0)

DENSITIES: dict[type, Callable[..., Array]] = {
    univariate.Normal: densities.normal,
    univariate.StudentsT: densities.student,
    univariate.SkewStudent: densities.skewed_student,
    univariate.GeneralizedError: densities.generalized_error,
}
# arch builds a scipy distribution for each shape, which takes far longer than re-estimating the
# model, so these functions replace it.
CDFS: dict[type, Callable[..., Array]] = {
    univariate.StudentsT: densities.student_cdf,
    univariate.SkewStudent: densities.skewed_student_cdf,
    univariate.GeneralizedError: densities.generalized_error_cdf,
}
# Quantile functions are slow, so the bootstrap interpolates them on this grid of normal scores.
NORMAL_SCORE_GRID = np.linspace(-7, 7, 281)
# The same range of probabilities in log odds, which are much faster to compute.
LOG_ODDS = np.linspace(-27, 27, 1081)
# A normal score is nearly linear in the arcsinh of its residual, so interpolation needs few knots.
# With FEWEST_KNOTS + sqrt(n) knots, the interpolation error is small relative to the standard error
# of a sample moment.
FEWEST_KNOTS = 25


def normal_scores(distribution: Any, shape: Array, z: Array) -> Array:
    if type(distribution) is univariate.Normal:
        return z
    return _normal_quantiles(distribution.cdf(z, shape))


def _normal_quantiles(levels: Array) -> Array:
    return special.ndtri(np.clip(levels, TINY, NEARLY_CERTAIN))


def reciprocal_first(shape: Array) -> Array:
    """Replace the first shape parameter by its reciprocal.

    This converts arch's shape parameters to those that the module `densities` uses, and back.
    """
    return np.concatenate([1 / shape[..., :1], shape[..., 1:]], -1)


class FittedDistribution:
    """One of arch's distributions at its estimated shape, vectorized over replications."""

    def __init__(self, distribution: Any, shape: Array) -> None:
        self.family = distribution
        self.shape = shape
        self._quantiles = distribution.ppf(special.ndtr(NORMAL_SCORE_GRID), shape)
        self._by_log_odds = self.at_normal_scores(special.ndtri(special.expit(LOG_ODDS)))

    def at_normal_scores(self, scores: Array) -> Array:
        """Return the errors that have these normal scores."""
        return interpolate_evenly(
            scores, NORMAL_SCORE_GRID[0], NORMAL_SCORE_GRID[-1], self._quantiles
        )

    def at_levels(self, levels: Array) -> Array:
        """Return the quantiles at these probabilities."""
        log_odds = np.log(levels / (1 - levels))
        return interpolate_evenly(log_odds, LOG_ODDS[0], LOG_ODDS[-1], self._by_log_odds)

    def normal_scores(self, z: Array, shapes: Array) -> Array:
        """Return the normal scores of (replications, n) residuals, each row with its own shape."""
        if not len(self.shape):
            return z.copy()
        squeezed = np.arcsinh(z)
        low = squeezed.min(1, keepdims=True)
        high = squeezed.max(1, keepdims=True)
        steps = np.linspace(0, 1, FEWEST_KNOTS + isqrt(z.shape[1]))
        knots = np.sinh(low + (high - low) * steps)
        if cdf := CDFS.get(type(self.family)):
            levels = cdf(knots, *reciprocal_first(shapes).T[..., None])
        else:
            levels = np.array(list(map(self.family.cdf, knots, shapes)))
        return interpolate_evenly(squeezed, low, high, _normal_quantiles(levels))

    def shape_bounds(self) -> Array:
        """Return the (parameters, 2) bounds of the reciprocal tail parameter and of the skew."""
        generalized = isinstance(self.family, univariate.GeneralizedError)
        tails = (1 / 50, 1 / 1.02) if generalized else (1 / 300, 1 / 2.06)
        return np.array([tails, (-0.99, 0.99)])[: len(self.shape)]

    def bounded(self, shapes: Array) -> Array:
        low, high = self.shape_bounds().T
        return np.clip(shapes, low, high)
