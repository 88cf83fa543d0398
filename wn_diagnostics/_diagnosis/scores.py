"""Holds the auxiliary regressions that several faults use to test and to estimate changes."""

from functools import partial
from math import floor, log10
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from .._numerics.linalg import Array, column_basis, partial_out, row_squares
from .signals import Score
from .view import NEARLY_ALL, SPANNED, View, gain_of

# An F test with fewer denominator degrees of freedom than this is not run.
FEWEST_DEGREES = 5


def f_tail(statistic: float, numerator: int, denominator: int) -> float:
    return float(special.fdtrc(numerator, denominator, max(statistic, 0)))


def chi_square_tail(statistic: float, df: int) -> float:
    return float(special.chdtrc(df, max(statistic, 0)))


def normal_tail(statistic: float) -> float:
    return float(special.ndtr(-statistic))


def mean_test(
    view: View, columns: Array, method: str, null: str, handicap: float = 0.0
) -> Score | None:
    """Test added regressors by an F test. Return None if the model has them already.

    The statistic is the smaller of the usual one and Wooldridge's (1990) robust one. The first
    rejects too often under heteroskedasticity, the second if errors and regressors are both skewed.
    Twice the penalty is subtracted from its chi-square form.
    """
    new = view.new_directions(columns)
    count = new.shape[1]
    degrees = view.free_rows - count
    if not count or degrees < FEWEST_DEGREES:
        return None
    sums = new.T @ view.errors
    usual = np.sum(sums**2, 0) / view.squares
    variances = view.errors**2 / view.freedom
    robust = np.empty(len(usual))
    for j, own in enumerate(sums.T):
        spread = (new.T * variances[:, j]) @ new
        ridge = SPANNED**2 * view.squares[j] * np.eye(count)
        robust[j] = own @ np.linalg.solve(spread + ridge, own) / view.free_rows
    share = np.minimum(np.minimum(usual, robust), NEARLY_ALL)
    statistics = (share / (1 - share) * degrees - 2 * handicap) / count
    tail = partial(f_tail, numerator=count, denominator=degrees)
    return Score.largest(method, null, np.maximum(statistics, 0), view.names, tail, "F")


def spread_ratios(view: View, directions: Array) -> Array:
    """Regress the rank scores of the absolute residuals on k orthonormal columns.

    Return (k, m) statistics for m series, which are independent standard normal under H0.
    """
    overlap = view.basis.T @ directions
    fitted, rotation = np.linalg.eigh(overlap.T @ overlap)
    sums = (directions @ rotation).T @ view.sizes.scores
    return sums / np.sqrt(1 + np.outer(fitted, view.sizes.noise))


def spread_test(view: View, columns: Array, method: str, null: str) -> Score | None:
    """Test whether the variance depends on the columns, by a Breusch-Pagan test on ranks."""
    centred = columns - columns.mean(0)
    new = column_basis(centred[:, np.ptp(columns, axis=0) > 0], SPANNED)
    if not new.shape[1]:
        return None
    statistics = np.sum(spread_ratios(view, new) ** 2, 0)
    tail = partial(chi_square_tail, df=new.shape[1])
    return Score.largest(method, null, statistics, view.names, tail, "chi-square")


def readable(value: float, values: Array) -> float:
    """Round a value to three significant digits of the standard deviation of `values`."""
    return round(float(value), 2 - floor(log10(values.std())))


def scaled_gain(view: View, variances: Array) -> Array:
    """Return the increase in one series' normal log likelihood if it has these variances.

    `variances` has the shape (..., n), and is needed only up to a common factor.
    """
    rows = view.observed[:, 0]
    squares = view.errors[rows, 0] ** 2
    variances = variances[..., rows]
    left = np.mean(squares / variances, -1) / squares.mean()
    return -0.5 * (np.sum(np.log(variances), -1) + len(squares) * np.log(left))


class Scan(NamedTuple):
    """For each date, the regression of the residuals on a pattern that starts at that date."""

    sums: Array
    """The inner product of the pattern with the residuals."""
    energies: Array
    """The pattern's sum of squares after partialling out the regressors; infinite if it is zero."""

    @property
    def explained(self) -> Array:
        return self.sums**2 / self.energies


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
    energies = whole - row_squares(_ahead(weights * basis, pattern))
    energies = np.where(energies > SPANNED * np.maximum(whole, whole.mean()), energies, np.inf)
    return Scan(_ahead(weights * errors, pattern), energies)


def starting_at(pattern: Array, row: int) -> Array:
    """Return the pattern as a column that is zero before this position."""
    return np.r_[np.zeros(row), pattern[: len(pattern) - row]][:, None]


def scan_beside(view: View, columns: list[Array], pattern: Array) -> tuple[Scan, Array]:
    """Run `scan` on one series, controlling for `columns`. Also return the remaining residuals."""
    basis = view.basis
    errors = view.errors
    if columns:
        basis = np.hstack([basis, view.new_directions(np.hstack(columns))])
        errors = partial_out(errors, basis)
    return scan(errors, basis, pattern, view.weights), errors


def lag_gains(view: View, past: Array) -> Array:
    """Return the increase in the log likelihood from each single lag of `past`, from lag 0."""
    found = scan(view.errors, view.basis, past, view.observed.astype(float))
    return gain_of(found.explained[:, 0] / view.squares[0], view.free_rows)


def moving_average_gain(view: View, lag: int) -> tuple[float, Array]:
    """Return the increase in the log likelihood from an MA term, and the part that it explains.

    The coefficient comes from a grid search, because a regression on the lagged residual
    understates a large one.
    """
    errors = view.errors[:, 0]
    # Put each season in its own column, so that the term is at lag 1 along the first axis.
    table = np.pad(errors, (0, -len(errors) % lag)).reshape(-1, lag)
    tries = [
        signal.lfilter([1], [1, theta], table, axis=0).ravel()[: len(errors)]
        for theta in np.linspace(-0.95, 0.95, 20)
    ]
    left = min(tries, key=lambda each: each @ each)
    gain = gain_of(1 - left @ left / view.squares[0], view.free_rows)
    return float(gain), (errors - left)[:, None]
