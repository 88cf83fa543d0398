"""The CUSUM tests of a break in the mean equation."""

from functools import partial
from typing import Any

import numpy as np

from ..._core import Residuals, filled, observed_cells, shares_regressors
from ..._engine.plan import Lags, Needs, Null, Outcome, Plan, Trait, rules
from ..._numerics.linalg import Array, Sample, standardize
from ..._numerics.reference import Kolmogorov
from ..._utility.checks import check_bool
from ..._utility.citations import cites
from ..base import WhitenessTest
from ..least_squares.paths import store_break_dates, store_path
from ..least_squares.recursive import recursive_cusum_plan
from .mean import nobs_by_series

# This offset keeps the estimated break date from being drawn to the two ends of the sample.
END_GUARD = 0.02
ABSORBED_BY_LAGS = rules.LowPower(
    lambda e: e.model_df > 0, "the estimated lags absorb part of the cumulative sum"
)


def _paths(sample: Sample, coefficients: float) -> Array:
    """The scaled cumulative sums of the residuals, which converge to a Brownian bridge."""
    x = standardize(sample.values, sample.observed)
    n = nobs_by_series(sample)
    return np.cumsum(x, -2) * np.sqrt(np.maximum(n - coefficients, 1)) / n


def cusum(sample: Sample, coefficients: float) -> Array:
    return np.abs(_paths(sample, coefficients)).max(-2, keepdims=True)


def _coefficients_per_equation(residuals: Residuals) -> float:
    if residuals.regressors is not None and shares_regressors(residuals):
        return residuals.regressors.shape[1]
    return 1 + residuals.model_df / len(residuals.names)


def _ols_cusum_plan(residuals: Residuals) -> Plan:
    n = len(residuals.values)
    coefficients = _coefficients_per_equation(residuals)

    def finish(outcome: Outcome) -> None:
        paths = _paths(Sample(filled(residuals), observed_cells(residuals)), coefficients)
        t = np.arange(1, n)[:, None]
        # Without END_GUARD, the maximum is the least squares estimate of the date of a mean shift.
        weighted = np.abs(paths[:-1]) / np.sqrt(t * (n - t) + END_GUARD * n * n)
        store_break_dates(outcome, residuals, weighted.argmax(0), "break")
        upper = np.full(n, outcome.crit_value)
        store_path(outcome, residuals, np.arange(n), paths, "CUSUM", (-upper, upper))

    return Plan(
        "Ploberger-Krämer OLS-CUSUM test",
        Null.CONSTANT_MEAN,
        partial(cusum, coefficients=coefficients),
        (*rules.ERRORS, ABSORBED_BY_LAGS),
        reference=lambda _: Kolmogorov(),
        needs=Needs(gaps=True),
        lags=Lags(0),
        finish=finish,
    )


@cites(ols="Ploberger and Krämer (1992)", recursive="Brown, Durbin and Evans (1975)")
class CusumTest(WhitenessTest):
    r"""CUSUM test of the null hypothesis that the mean equation has no break.

    The equations are tested one by one, and their p-values get Holm's adjustment. ``result.plot()``
    shows the cumulative sums and their critical band.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. The test has no lags.
    recursive : bool, default False
        Sum the recursive residuals of a least squares fit, as Brown, Durbin and Evans do and as
        EViews does. By default the ordinary residuals of any model are summed.

    Raises
    ------
    UnsupportedInputError
        If `recursive` is True and `data` is not a least squares fit.

    See Also
    --------
    SupFTest : Also detects a break in the slopes, and dates several breaks.
    CusumSquaresTest : A change in the variance.

    Notes
    -----
    .. math:: S = \max_t |u_1 + \dots + u_t| / (\sigma \sqrt{n}), \quad
              \sigma^2 = \sum u_t^2 / (n - d),

    where :math:`u_t` are the :math:`n` demeaned residuals and :math:`d` is the number of
    regressors. Under the null, :math:`S` asymptotically has the Kolmogorov distribution. The column
    ``row`` of `by_series` is each series' estimated break date (the last observation before the
    break). `details` has the ``row`` and the name (``series``) of the series with the smallest
    p-value. Positive serial correlation also makes the test reject.

    A recursive residual :math:`w_t` is the one-step prediction error of the model estimated on the
    earlier observations, scaled to have the variance of the errors. There are :math:`m = n - d` of
    them, since each coefficient uses up one observation. With :math:`s` their standard deviation,

    .. math:: S = \max_j |w_1 + \dots + w_j| / \{s \sqrt{m}\, (1 + 2j / m)\}.

    ``row`` is then where that maximum is reached, which is some time after the break.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data
    >>> growth = 100 * np.log(data[["realgdp", "realcons", "realinv"]]).diff().dropna()
    >>> fit = sm.tsa.VAR(growth.to_numpy()).fit(2)
    >>> wn.CusumTest(fit).run().by_series["statistic"].round(3).tolist()
    [0.717, 1.002, 0.541]
    """

    method = "cusum"
    _traits = (Trait.GAPS, Trait.PATH)
    aliases = ("ols_cusum",)
    # The default for tests that were pickled before this option existed.
    _recursive = False

    def __init__(
        self, data: Any, nlags: int | None = None, *, recursive: bool = False, **common: Any
    ) -> None:
        self._recursive = check_bool("recursive", recursive)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        return recursive_cusum_plan(record) if self._recursive else _ols_cusum_plan(record)
