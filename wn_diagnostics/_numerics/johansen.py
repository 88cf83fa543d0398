"""Johansen's tests of the cointegrating rank, with Doornik's (1998) gamma approximations."""

import numpy as np
from scipy import special

from .linalg import TINY, Array, column_basis, partial_out, row_squares

# The trace statistic's mean and variance, as coefficients of m^2, m, 1, m == 1 and m == 2 for m
# common trends. The keys are statsmodels' names for the deterministic terms.
TRACE_MOMENTS = {
    "n": [[2, -1.00, 0.07, 0.07, 0], [3, -0.33, -0.55, 0, 0]],
    "ci": [[2, 2.01, 0, 0.06, 0.05], [3, 3.60, 0.75, -0.4, -0.3]],
    "co": [[2, 1.05, -1.55, -0.50, -0.23], [3, 1.80, 0, -2.8, -1.1]],
    "coli": [[2, 4.05, 0.50, -0.23, -0.07], [3, 5.70, 3.20, -1.3, -0.5]],
}
# Columns that are collinear to this tolerance count once.
COLLINEARITY_TOLERANCE = 1e-7


def gamma_pvalue(statistic: float, mean: float, variance: float) -> float:
    """The p-value of the statistic under the gamma distribution with this mean and variance."""
    return float(special.gammaincc(mean**2 / variance, max(statistic, 0) * mean / variance))


def trace_pvalue(
    statistic: float, trends: int, terms: str, others: int = 0, inflation: float = 1.0
) -> float:
    """The p-value of the trace statistic, for `trends` common trends under the null.

    `others` is the number of exogenous trending regressors. The statistic is first divided by
    `inflation`; see `variance_inflation`.
    """
    m = trends + others
    mean, variance = np.array(TRACE_MOMENTS[terms]) @ [m * m, m, 1, m == 1, m == 2] * trends / m
    return gamma_pvalue(statistic / inflation, mean, variance)


def squared_correlations(changes: Array, levels: Array, short_run: Array) -> Array:
    """The squared canonical correlations of differences and lagged levels, largest first.

    The `short_run` regressors are partialled out of both.
    """
    basis = column_basis(short_run, COLLINEARITY_TOLERANCE)
    left, right = (
        column_basis(partial_out(x, basis), COLLINEARITY_TOLERANCE) for x in (changes, levels)
    )
    shares = np.linalg.svd(left.T @ right, compute_uv=False) ** 2
    return np.pad(
        np.minimum(shares, 1 - COLLINEARITY_TOLERANCE), (0, changes.shape[1] - len(shares))
    )


def variance_inflation(changes: Array, levels: Array, short_run: Array) -> float:
    """The factor by which heteroskedasticity inflates the trace statistic; at least 1.

    It is the mean ratio of White's variances of the levels' coefficients to the usual ones.
    """
    basis = column_basis(short_run, COLLINEARITY_TOLERANCE)
    own = column_basis(partial_out(levels, basis), COLLINEARITY_TOLERANCE)
    errors = column_basis(partial_out(partial_out(changes, basis), own), COLLINEARITY_TOLERANCE)
    leverages = row_squares(own)
    squared_errors = row_squares(errors)
    usual = leverages.mean() * squared_errors.mean()
    return max(float(np.mean(leverages * squared_errors) / max(usual, TINY)), 1.0)


def trace_statistics(shares: Array, nobs: int) -> Array:
    """The trace statistics for a rank of at most 0, 1, ..., from the squared correlations.

    Passing the observations less the coefficients per equation as `nobs` gives Reinsel and Ahn's
    small-sample correction.
    """
    return -nobs * np.cumsum(np.log1p(-shares[::-1]))[::-1]
