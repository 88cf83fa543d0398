"""Computes forecast intervals, including those for the level of a differenced series.

The bounds for a logged series can simply be exponentiated. Those for a level need the joint
distribution of the errors over the horizons, which `ForecastErrors` holds.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import signal, stats

from ..._core import changes
from ..._numerics.linalg import Array


class Bounds(NamedTuple):
    """The bounds of forecast intervals, each with a row per step and a column per series."""

    lower: Array
    upper: Array


class ForecastErrors(NamedTuple):
    """Forecast errors as a moving average of independent shocks, plus estimation error."""

    responses: Array
    """The (steps, series, shocks) impulse responses to shocks of one standard deviation."""
    variances: Array | None = None
    """The variance of the shocks at each step, or None if it is always 1."""
    design: Array | None = None
    """The (steps, coefficients) derivatives of the forecasts of a single series."""
    covariance: Array | None = None
    """The covariance matrix of the estimated coefficients."""
    df: float = np.inf

    def before(self, difference: changes.Difference) -> "ForecastErrors":
        """Return the forecast errors of the series before it was differenced or summed."""
        polynomial = np.r_[1, np.zeros(difference.period - 1), -1]
        filters = ([1], polynomial) if difference.order > 0 else (polynomial, [1])
        responses = signal.lfilter(*filters, self.responses, axis=0)
        design = None if self.design is None else signal.lfilter(*filters, self.design, axis=0)
        return self._replace(responses=responses, design=design)

    def margins(self, alpha: float) -> Array:
        """Return the (steps, series) half-widths of the intervals with coverage 1 - `alpha`."""
        squares = np.sum(self.responses**2, 2)
        shocks = np.ones(len(squares)) if self.variances is None else self.variances
        variances = signal.lfilter(shocks, [1], squares, axis=0)
        if self.design is not None:
            variances += np.sum(self.design @ self.covariance * self.design, 1)[:, None]
        return stats.t.isf(alpha / 2, self.df) * np.sqrt(variances)


def arma_errors(ar: Any, ma: Any, variance: float, steps: int) -> ForecastErrors:
    """Return the forecast errors of an ARMA model. Both lag polynomials start with 1."""
    responses = signal.lfilter(ma, ar, signal.unit_impulse(steps))
    return ForecastErrors(np.sqrt(variance) * responses[:, None, None])
