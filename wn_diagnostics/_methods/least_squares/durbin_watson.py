"""The Durbin-Watson test, with an exact p-value."""

from functools import partial
from typing import Any

import numpy as np

from ..._core import Residuals
from ..._engine.calibration.asymptotic import holm
from ..._engine.calibration.monte_carlo import critical_value, pvalues
from ..._engine.calibration.resampling import Resampling
from ..._engine.plan import Job, Lags, Null, Outcome, Plan, Settings, rules
from ..._numerics.linalg import Array, Sample, column_squares, partial_out
from ..._numerics.reference import ScaledBeta, SquaresRatio
from ..._utility.checks import check_choice
from ..._utility.citations import cites
from ..._utility.notes import Note
from ..._utility.parallel import Runner
from ..base import WhitenessTest
from .fit import REQUIRES, Equations, has_lags, regression_of

ALTERNATIVES = ("two-sided", "greater", "less")
# The exact distribution takes n^3 operations. Beyond this many observations, a beta distribution
# approximates it well enough.
MAX_EXACT_NOBS = 500


def _second_differences(x: Array) -> Array:
    """The product A x, where A is the matrix for which x'Ax is the sum of squared differences."""
    return -np.diff(np.diff(x, axis=0), axis=0, prepend=0, append=0)


def _mean(basis: Array) -> float:
    """The exact null mean of the Durbin-Watson statistic d, for normal errors."""
    n, k = basis.shape
    return float(2 * (n - 1) - np.sum(np.diff(basis, axis=0) ** 2)) / max(n - k, 1)


def _variance(basis: Array) -> float:
    """The exact null variance of the Durbin-Watson statistic d, for normal errors."""
    n, k = basis.shape
    applied = _second_differences(basis)
    trace_of_square = 6 * n - 8 - 2 * np.sum(applied**2) + np.sum((basis.T @ applied) ** 2)
    return float(2 * (trace_of_square / (n - k) - _mean(basis) ** 2) / (n - k + 2))


def _distribution(basis: Array) -> SquaresRatio | ScaledBeta:
    """The null distribution of d, given the regressors and normal errors."""
    n, k = basis.shape
    if n > MAX_EXACT_NOBS:
        mean = _mean(basis)
        total = mean * (4 - mean) / _variance(basis) - 1
        return ScaledBeta(total * mean / 4, total * (1 - mean / 4))
    residual_maker = np.eye(n) - basis @ basis.T
    return SquaresRatio(
        np.linalg.eigvalsh(partial_out(_second_differences(residual_maker), basis))[k:]
    )


def _departure(d: Array, centre: float, alternative: str) -> Array:
    """The distance of d from its null mean `centre`, in the direction of the alternative."""
    if alternative == "two-sided":
        return np.abs(d - centre)
    return centre - d if alternative == "greater" else d - centre


def durbin_watson(sample: Sample, regression: Equations, centre: float, alternative: str) -> Array:
    """The largest `_departure` over the series, followed by each series' Durbin-Watson d.

    The shape is (..., 1, 1 + p). A departure is the distance of d from its null mean `centre`.

    The bootstrap p-value is based on the departure.
    """
    resid = regression.resid_in(sample)
    d = column_squares(np.diff(resid, axis=-2)) / column_squares(resid)
    return np.concatenate([_departure(d, centre, alternative).max(-1, keepdims=True), d], -1)


def _outcome(
    d: float, pvalue: float, bounds: tuple[float, float], alternative: str, distribution: str
) -> Outcome:
    """The outcome, whose critical value is the lower or upper bound that is relevant to d."""
    low, high = bounds
    if alternative == "two-sided":
        critical = low if d - low < high - d else high
        region = f"below {low:.3f} (positive autocorrelation) or above {high:.3f} (negative)"
    elif alternative == "greater":
        critical = low
        region = f"below {low:.3f} (positive autocorrelation)"
    else:
        critical = high
        region = f"above {high:.3f} (negative autocorrelation)"
    outcome = Outcome(np.array([d]), np.array([pvalue]), float(critical), distribution)
    if np.isfinite(critical):
        outcome.notes.append(Note(f"The test rejects when the statistic is {region}.", "detail"))
    return outcome


def _exact(
    job: Job, settings: Settings, runner: Runner, *, basis: Array, alternative: str
) -> Outcome:
    """The outcome from the null distribution of d, with Holm's adjustment for several series."""
    d = job.statistics[0, 1:]
    reference = _distribution(basis)
    sides = 1
    if alternative == "greater":
        each = reference.cdf(d)
    elif alternative == "less":
        each = reference.sf(d)
    else:
        sides = 2
        each = np.minimum(2 * np.minimum(reference.cdf(d), reference.sf(d)), 1)
    adjusted = holm(each)
    worst = int(np.lexsort((-np.abs(d - 2), each))[0])
    level = settings.signif / (sides * len(d))
    bounds = reference.ppf(level)[0], reference.isf(level)[0]
    outcome = _outcome(d[worst], adjusted[worst], bounds, alternative, reference.name)
    outcome.tables["by_series"] = {"statistic": d, "pvalue": each, "adjusted_pvalue": adjusted}
    outcome.arrays["reference"] = dict(vars(reference))
    return outcome


def _bootstrap_outcome(
    job: Job, replications: Array, signif: float, *, centre: float, alternative: str
) -> Outcome:
    """The outcome from bootstrap replications of the largest departure."""
    d = job.statistics[0, 1:]
    departures = _departure(d, centre, alternative)
    worst = int(departures.argmax())
    largest = replications[:, 0, 0]
    adjusted = pvalues(departures, largest)
    distance = critical_value(largest, signif)
    bounds = centre - distance, centre + distance
    outcome = _outcome(d[worst], adjusted[worst], bounds, alternative, "resampled")
    outcome.draws = replications[:, 0, 1 + worst].copy()
    outcome.tables["by_series"] = {"statistic": d, "adjusted_pvalue": adjusted}
    return outcome


LAGGED = rules.Rule(
    lambda e: has_lags(e.record),
    "the model has lags of the dependent variable or of the errors, which bias the statistic "
    "towards 2 and so hide serial correlation",
    'Use method="lm"',
)


@cites("Durbin and Watson (1950)", "Durbin and Watson (1971)")
class DurbinWatsonTest(WhitenessTest):
    r"""Durbin-Watson test of the null hypothesis of no serial correlation at lag 1.

    Its p-value is exact if the errors are normal and no regressor is a lagged dependent variable,
    so there is no inconclusive region. With such a lag the test warns.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is a least squares fit. The test ignores `nlags`.
    alternative : {"two-sided", "greater", "less"}
        "greater" is positive correlation, which makes the statistic small.

    Raises
    ------
    UnsupportedInputError
        If `data` is not a least squares fit.

    See Also
    --------
    LMTest : Breusch and Godfrey's test, which allows lags of the dependent variable.

    Notes
    -----
    .. math:: d = \sum (u_t - u_{t-1})^2 / \sum u_t^2,

    where :math:`u_t` are the residuals. The null distribution of :math:`d`, given the regressors,
    is computed by Imhof's method. Beyond 500 observations it is approximated by the beta
    distribution with the exact mean and variance. Unlike the other tests, this one also rejects for
    small values: `crit_value` is the bound nearer to :math:`d`, and a note gives both.
    ``calibration="bootstrap"`` tests the distance of :math:`d` from its null mean.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data
    >>> growth = 100 * np.log(data[["realgdp", "realcons", "realinv"]]).diff().dropna()
    >>> fit = sm.OLS(growth["realgdp"], sm.add_constant(growth[["realcons", "realinv"]])).fit()
    >>> result = wn.DurbinWatsonTest(fit).run()
    >>> round(result.statistic, 3), round(result.pvalue, 2)
    (1.935, 0.63)
    """

    method = "durbin_watson"
    aliases = ("dw", "dwatson")
    requires = REQUIRES

    def __init__(
        self, data: Any, nlags: int | None = None, *, alternative: str = "two-sided", **common: Any
    ) -> None:
        self._alternative = check_choice("alternative", alternative, ALTERNATIVES)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        regression = regression_of(record, self.method)
        alternative = self._alternative
        centre = _mean(regression.basis)
        return Plan(
            "Durbin-Watson test",
            Null.NO_FIRST_ORDER_CORRELATION,
            partial(durbin_watson, regression=regression, centre=centre, alternative=alternative),
            (LAGGED, *rules.ERRORS),
            needs=regression.needs(regression.rank + 2, 3 * (regression.rank + len(record.names))),
            lags=Lags(0),
            calibrations={
                "asymptotic": partial(_exact, basis=regression.basis, alternative=alternative),
                "wild": Resampling(
                    partial(_bootstrap_outcome, centre=centre, alternative=alternative)
                ),
            },
        )
