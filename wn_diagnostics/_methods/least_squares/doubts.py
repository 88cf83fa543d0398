"""When the F test of some columns added to a regression cannot be trusted.

RESET and the tests for a break are such F tests. Their rules look at the residuals that are left
once the columns are added, so that the fault which a test finds does not itself raise a warning.
The thresholds come from benchmarks/regression.py.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import Array, partial_out, row_squares
from ..._plan.rules import Rule
from .regression import Regression, part_basis

# One-sided z-score at which the sizes of the errors count as related to something.
CLEAR = 2.0
# Serial correlation that raises the statistic by this factor makes a 5% test reject about 10%.
HARMFUL_INFLATION = 1.3
# Rows with less freedom than this are fitted exactly, and say nothing of their variance.
LEAST_FREEDOM = 1e-8


class Widened(NamedTuple):
    """One equation, with the columns that its test adds."""

    resid: Array
    """(n, 1) residuals of the user's regression."""
    basis: Array
    """(n, k) orthonormal basis of its regressors."""
    added: Array
    """(n, q) orthonormal columns, which are orthogonal to the basis."""

    @property
    def left(self) -> Array:
        """(n,) residuals after the added columns."""
        return partial_out(self.resid, self.added)[:, 0]


def _widened(regression: Regression, series: int, columns: Array) -> Widened:
    """`columns` have a length of one at most."""
    added = part_basis(partial_out(columns, regression.basis))
    return Widened(regression.resid[:, [series]], regression.basis, added)


def split_at(regression: Regression, series: int, stop: int) -> Widened:
    """The equation with coefficients of their own for the first `stop` rows."""
    first = np.arange(regression.nobs)[:, None] < stop
    return _widened(regression, series, regression.basis * first)


def at_best_shift(regression: Regression, series: int) -> Widened:
    """The equation with a shift of its constant where the residuals' running sum peaks."""
    stop = int(np.abs(np.cumsum(regression.resid[:-1, series])).argmax()) + 1
    first = np.arange(regression.nobs)[:, None] < stop
    return _widened(regression, series, first / np.sqrt(stop))


def _correlation(a: Array, b: Array) -> float:
    a = a - a.mean()
    b = b - b.mean()
    scale = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / scale) if scale > 0 else 0.0


def variance_score(equation: Widened) -> float:
    """Z-score for larger errors in the rows on which the added columns rest."""
    weight = row_squares(equation.added)[:, 0]
    freedom = 1 - row_squares(equation.basis)[:, 0] - weight
    rows = freedom > LEAST_FREEDOM
    if rows.sum() < 3:
        return 0.0
    size = np.abs(equation.left[rows]) / np.sqrt(freedom[rows])
    return _correlation(size, np.sqrt(weight[rows])) * np.sqrt(rows.sum())


def serial_inflation(equation: Widened) -> float:
    """About the factor by which clear first-order correlation of the errors raises F."""
    left, added = equation.left, equation.added
    of_errors = _correlation(left[1:], left[:-1])
    if abs(of_errors) * np.sqrt(len(left)) < CLEAR or not added.any():
        return 1.0
    both = of_errors * np.sum(added[1:] * added[:-1]) / np.sum(added**2)
    return float((1 + both) / (1 - both))


Equations = Callable[[], Sequence[Widened]]


def changing_variance(equations: Equations) -> Rule:
    return Rule(
        lambda _: max(map(variance_score, equations())) > CLEAR,
        "the variance of the errors is not constant (heteroskedasticity)",
    )


moving_variance = changing_variance


def serial_correlation(equations: Equations) -> tuple[Rule, Rule]:
    """Neither the published calibration nor the draws allow for it."""
    rule = Rule(
        lambda _: max(map(serial_inflation, equations())) > HARMFUL_INFLATION,
        "the errors are serially correlated, which also makes this test reject",
        "Add lags to the model first",
    )
    return rule, rule._replace(resampled=True)
