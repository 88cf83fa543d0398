"""Holds the auxiliary regressions that several faults use to test and to estimate changes."""

from functools import partial
from math import floor, log10
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from .._numerics.linalg import Array, column_basis, partial_out, row_squares
from .outcomes import AsymptoticCheck
from .view import NEARLY_ALL, SPANNED, View, increase_from_r2

# An F test with fewer denominator degrees of freedom than this is not run.
FEWEST_DEGREES = 5


def f_pvalue(statistic: float, numerator: int, denominator: int) -> float:
    return float(special.fdtrc(numerator, denominator, max(statistic, 0)))


def chi_square_pvalue(statistic: float, df: int) -> float:
    return float(special.chdtrc(df, max(statistic, 0)))


def normal_pvalue(statistic: float) -> float:
    return float(special.ndtr(-statistic))


def added_variable_test(
    view: View, columns: Array, method: str, null: str, extra_penalty: float = 0.0
) -> AsymptoticCheck | None:
    """Test by an F test whether `columns` belong in the model; None if the test cannot be run.

    It cannot be run if the model's regressors span the columns, or too few degrees of freedom
    remain. The statistic is the smaller of the usual F statistic and Wooldridge's (1990) robust
    one. The usual one rejects too often under heteroskedasticity, and the robust one if errors and
    regressors are both skewed. `extra_penalty` is in units of log likelihood, so twice its value is
    subtracted from the chi-square form of the statistic (F times the number of restrictions).
    """
    new = view.new_directions(columns)
    count = new.shape[1]
    degrees = view.df_resid - count
    if not count or degrees < FEWEST_DEGREES:
        return None
    sums = new.T @ view.errors
    usual = np.sum(sums**2, 0) / view.squares
    variances = view.errors**2 / view.one_minus_leverage
    robust = np.empty(len(usual))
    for j, own in enumerate(sums.T):
        covariance = (new.T * variances[:, j]) @ new
        ridge = SPANNED**2 * view.squares[j] * np.eye(count)
        robust[j] = own @ np.linalg.solve(covariance + ridge, own) / view.df_resid
    share = np.minimum(np.minimum(usual, robust), NEARLY_ALL)
    statistics = (share / (1 - share) * degrees - 2 * extra_penalty) / count
    pvalue_of = partial(f_pvalue, numerator=count, denominator=degrees)
    return AsymptoticCheck.largest(
        method, null, np.maximum(statistics, 0), view.names, pvalue_of, "F"
    )


def variance_t_ratios(view: View, directions: Array) -> Array:
    """Regress the rank scores of the absolute residuals on k orthonormal columns.

    Return (k, m) statistics for m series, which are independent standard normal under H0.
    """
    overlap = view.basis.T @ directions
    fitted, rotation = np.linalg.eigh(overlap.T @ overlap)
    sums = (directions @ rotation).T @ view.absolute_ranks.values
    return sums / np.sqrt(1 + np.outer(fitted, view.absolute_ranks.noise))


def variance_test(view: View, columns: Array, method: str, null: str) -> AsymptoticCheck | None:
    """Test whether the variance depends on the columns, by a Breusch-Pagan test on ranks."""
    centred = columns - columns.mean(0)
    new = column_basis(centred[:, np.ptp(columns, axis=0) > 0], SPANNED)
    if not new.shape[1]:
        return None
    statistics = np.sum(variance_t_ratios(view, new) ** 2, 0)
    pvalue_of = partial(chi_square_pvalue, df=new.shape[1])
    return AsymptoticCheck.largest(method, null, statistics, view.names, pvalue_of, "chi-square")


def readable(value: float, values: Array) -> float:
    """Round `value` at the third significant digit of the standard deviation of `values`."""
    return round(float(value), 2 - floor(log10(values.std())))


def increase_from_variances(view: View, variances: Array) -> Array:
    """Return the increase in one series' normal log likelihood if it has these variances.

    `variances` has the shape (..., n), and is needed only up to a common factor.
    """
    rows = view.observed[:, 0]
    squares = view.errors[rows, 0] ** 2
    variances = variances[..., rows]
    left = np.mean(squares / variances, -1) / squares.mean()
    return -0.5 * (np.sum(np.log(variances), -1) + len(squares) * np.log(left))


class Scan(NamedTuple):
    """The regressions of the residuals on one added regressor, for every possible starting date.

    The regressor, called the pattern, is zero before its starting date. A step dummy and an impulse
    dummy are examples.
    """

    sums: Array
    """The inner product of the pattern with the residuals."""
    sums_of_squares: Array
    """The pattern's sum of squares after partialling out the regressors.

    Where the regressors span the pattern it is set to infinity, so that `explained` is zero.
    """

    @property
    def explained(self) -> Array:
        return self.sums**2 / self.sums_of_squares


def _ahead(values: Array, pattern: Array) -> Array:
    """Return, for each t, the sum over j of pattern[j] * values[t + j]."""
    if (pattern == 1).all():
        return np.cumsum(values[::-1], 0)[::-1]
    if not pattern[1:].any():
        return pattern[0] * values
    return signal.fftconvolve(values[::-1], pattern[:, None], axes=0)[: len(values)][::-1]


def scan(errors: Array, basis: Array, pattern: Array, weights: Array) -> Scan:
    """Regress the errors on the weighted pattern at every starting date, controlling for `basis`.

    The errors must be orthogonal to `basis`.
    """
    whole = _ahead(weights**2, pattern**2)
    sums_of_squares = whole - row_squares(_ahead(weights * basis, pattern))
    sums_of_squares = np.where(
        sums_of_squares > SPANNED * np.maximum(whole, whole.mean()), sums_of_squares, np.inf
    )
    return Scan(_ahead(weights * errors, pattern), sums_of_squares)


def starting_at(pattern: Array, row: int) -> Array:
    """Return the pattern as a column that is zero before this position."""
    return np.r_[np.zeros(row), pattern[: len(pattern) - row]][:, None]


def scan_controlling_for(view: View, columns: list[Array], pattern: Array) -> tuple[Scan, Array]:
    """Run `scan` on one series, controlling for `columns`. Also return the remaining residuals."""
    basis = view.basis
    errors = view.errors
    if columns:
        basis = np.hstack([basis, view.new_directions(np.hstack(columns))])
        errors = partial_out(errors, basis)
    return scan(errors, basis, pattern, view.weights), errors


def increases_by_lag(view: View, past: Array) -> Array:
    """Return the increase in the log likelihood from adding lag k of `past`, for k = 0, 1, ..."""
    found = scan(view.errors, view.basis, past, view.observed.astype(float))
    return increase_from_r2(found.explained[:, 0] / view.squares[0], view.df_resid)


def moving_average_increase(view: View, lag: int) -> tuple[float, Array]:
    """Estimate the effect of adding an MA term at `lag`.

    Return the increase in the log likelihood, and the part of the residuals that the term explains.
    The MA coefficient comes from a grid search, because a regression on the lagged residual
    understates a large coefficient.
    """
    errors = view.errors[:, 0]
    # Put each season in its own column, so that the term is at lag 1 along the first axis.
    table = np.pad(errors, (0, -len(errors) % lag)).reshape(-1, lag)
    tries = [
        signal.lfilter([1], [1, theta], table, axis=0).ravel()[: len(errors)]
        for theta in np.linspace(-0.95, 0.95, 20)
    ]
    left = min(tries, key=lambda each: each @ each)
    increase = increase_from_r2(1 - left @ left / view.squares[0], view.df_resid)
    return float(increase), (errors - left)[:, None]
