"""The warning rules for the tests of a least squares fit.

RESET and the tests for a break are F tests of regressors added to the model. Their rules examine
the residuals of that augmented regression, so that the misspecification which the test detects does
not itself trigger a warning. benchmarks/least_squares_tests.py measures how often the rules fire.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._engine.plan import Evidence, Rule, standardized
from ..._numerics.linalg import Array, centre, partial_out, row_squares
from .fit import LEAST_FREEDOM, Equations, part_basis

# The one-sided standard normal critical values at 2.3%, 5% and 10%.
Z_CLEAR = 2.0
Z_LIKELY = 1.65
Z_POSSIBLE = 1.3
# In a shorter sample than this, harmful heteroskedasticity or heavy tails often go undetected, so
# weaker evidence triggers a warning.
SHORT_SAMPLE_NOBS = 100
# Excess kurtosis multiplies the variance of a sum of squared errors by 1 + kurtosis / 2. At this
# value, a 5% test that assumes normal errors has a size of about 10%.
HARMFUL_KURTOSIS = 0.5
# The sample kurtosis understates heavy tails. With at least SHORT_SAMPLE_NOBS observations, t(5)
# and chi-square(3) errors show an excess kurtosis above 1 - KURTOSIS_MARGIN / sqrt(n) in at least
# 95% of samples. Shorter samples always get the warning.
KURTOSIS_MARGIN = 11.3
# Under a unit root, n (1 - root) of an autoregression with a trend is below TREND_ROOT_MARGIN in
# 95% of samples (Dickey and Fuller's table). In a very short sample every root would meet that
# bound, so the root must also exceed LEAST_TREND_ROOT.
TREND_ROOT_MARGIN = 22
LEAST_TREND_ROOT = 0.7
# If serial correlation inflates the statistic by this factor, a 5% test has a size of about 10%.
HARMFUL_INFLATION = 1.3


class Augmented(NamedTuple):
    """One equation of an augmented regression: the user's regressors and those that a test adds."""

    resid: Array
    """(n, 1) residuals of the user's regression."""
    basis: Array
    """(n, k) orthonormal basis of its regressors."""
    added: Array
    """(n, q) orthonormal columns, which are orthogonal to the basis."""

    @property
    def augmented_resid(self) -> Array:
        """The (n,) residuals of the augmented regression."""
        return partial_out(self.resid, self.added)[:, 0]


def _augmented(regression: Equations, series: int, columns: Array) -> Augmented:
    """The equation of `series` augmented with `columns`, whose norms must be at most one."""
    added = part_basis(partial_out(columns, regression.basis))
    return Augmented(regression.resid[:, [series]], regression.basis, added)


def split_at(regression: Equations, series: int, stop: int) -> Augmented:
    """The equation with separate coefficients for the first `stop` observations."""
    first = np.arange(regression.nobs)[:, None] < stop
    return _augmented(regression, series, regression.basis * first)


def at_best_shift(regression: Equations, series: int) -> Augmented:
    """The equation with a shift in the intercept where the residuals' cumulative sum peaks."""
    stop = int(np.abs(np.cumsum(regression.resid[:-1, series])).argmax()) + 1
    first = np.arange(regression.nobs)[:, None] < stop
    return _augmented(regression, series, first / np.sqrt(stop))


def _correlation(a: Array, b: Array) -> float:
    a = a - a.mean()
    b = b - b.mean()
    scale = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / scale) if scale > 0 else 0.0


def _absolute_residuals(equation: Augmented) -> Array:
    """The absolute residuals, corrected for leverage and standardized to mean 0 and variance 1."""
    freedom = 1 - row_squares(equation.basis)[:, 0] - row_squares(equation.added)[:, 0]
    rows = freedom > LEAST_FREEDOM
    absolute = np.zeros(len(rows))
    if rows.any():
        absolute[rows] = np.abs(equation.augmented_resid[rows]) / np.sqrt(freedom[rows])
        absolute[rows] -= absolute[rows].mean()
    return absolute / absolute.std() if absolute.any() else absolute


def _correlation_z(absolute: Array, variable: Array) -> float:
    """The z statistic of the correlation between the absolute residuals and a variable."""
    return _correlation(absolute, variable) * np.sqrt(len(absolute))


def _pvalue_of_drift(absolute: Array) -> float:
    """The p-value of a CUSUM test that the mean absolute residual is constant over time."""
    return float(special.kolmogorov(np.abs(np.cumsum(absolute)).max() / np.sqrt(len(absolute))))


def heteroskedasticity_z(equation: Augmented) -> float:
    """The largest of three z statistics for heteroskedasticity.

    They test whether the absolute residuals are larger at observations with high leverage on the
    added regressors, depend on the model's regressors, or change at some date.
    """
    absolute = _absolute_residuals(equation)
    pvalues = [_pvalue_of_drift(absolute)]
    slopes = part_basis(centre(equation.basis))
    if slopes.any():
        pvalues.append(special.chdtrc(slopes.any(0).sum(), np.sum((absolute @ slopes) ** 2)))
    weights = np.linalg.norm(equation.added, axis=1)
    return max(_correlation_z(absolute, weights), float(-special.ndtri(min(pvalues))))


def serial_inflation(equation: Augmented) -> float:
    """The approximate factor by which AR(1) errors inflate the F statistic.

    It is 1 unless the first-order autocorrelation of the residuals is significant.
    """
    augmented_resid = equation.augmented_resid
    added = equation.added
    of_errors = _correlation(augmented_resid[1:], augmented_resid[:-1])
    if abs(of_errors) * np.sqrt(len(augmented_resid)) < Z_CLEAR or not added.any():
        return 1.0
    both = of_errors * np.sum(added[1:] * added[:-1]) / np.sum(added**2)
    return float((1 + both) / (1 - both))


Augmentations = Callable[[], Sequence[Augmented]]


def changing_variance(equations: Augmentations) -> Rule:
    return Rule(
        lambda e: (
            max(map(heteroskedasticity_z, equations()))
            > (Z_POSSIBLE if e.n < SHORT_SAMPLE_NOBS else Z_LIKELY)
        ),
        "the variance of the errors may not be constant (heteroskedasticity)",
    )


def _drift_z(equation: Augmented) -> float:
    """The larger of the z statistics for a steadily falling variance and for a break in it."""
    absolute = _absolute_residuals(equation)
    falling = _correlation_z(absolute, -np.arange(len(absolute)))
    return max(falling, float(-special.ndtri(_pvalue_of_drift(absolute))))


def drifting_variance(equations: Augmentations) -> Rule:
    """The rule for the recursive CUSUM test, whose band is narrowest at the start of the sample.

    Large early errors cross the band without any break. Large late errors widen it, so that the
    test misses a break.
    """
    return Rule(
        lambda _: max(map(_drift_z, equations())) > Z_CLEAR,
        "the variance of the errors changes over time",
    )


def _may_have_heavy_tails(e: Evidence) -> bool:
    if e.n < SHORT_SAMPLE_NOBS:
        return True
    squares = standardized(e.record) ** 2
    kurtosis = np.mean(squares**2, 0) / np.mean(squares, 0) ** 2 - 3
    return kurtosis.max() > min(1 - KURTOSIS_MARGIN / np.sqrt(e.n), HARMFUL_KURTOSIS)


NEEDS_NORMAL_ERRORS = Rule(
    _may_have_heavy_tails,
    "the test assumes normal errors, and these {e.n} observations do not rule out heavier tails",
)
UNIT_ROOT = Rule(
    lambda e: e.root > max(1 - TREND_ROOT_MARGIN / e.n, LEAST_TREND_ROOT),
    "the model may have a unit root (its largest root has modulus {e.root:.2f})",
)
UNIT_ROOT_IN_SYSTEM = UNIT_ROOT._replace(fires=lambda e: e.p > 1 and UNIT_ROOT.fires(e))


def serial_correlation(equations: Augmentations) -> tuple[Rule, Rule]:
    """The rules for autocorrelated errors, under asymptotic and under bootstrap p-values."""
    rule = Rule(
        lambda _: max(map(serial_inflation, equations())) > HARMFUL_INFLATION,
        "the errors are serially correlated, which by itself can make this test reject",
        "Add lags to the model first",
    )
    return rule, rule._replace(resampled=True)


def for_a_break(equations: Augmentations) -> tuple[Rule, ...]:
    return (*serial_correlation(equations), changing_variance(equations), UNIT_ROOT)
