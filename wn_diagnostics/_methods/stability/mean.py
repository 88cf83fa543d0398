"""Tests that the residuals have a zero mean and no linear trend."""

from typing import Any

import numpy as np

from ..._core import Residuals, shares_regressors
from ..._engine.plan import Lags, Needs, Null, Outcome, Plan, Trait, rules
from ..._numerics.linalg import (
    Array,
    Sample,
    centre,
    column_basis,
    column_squares,
    partial_out,
    transpose,
)
from ..._numerics.reference import FisherF
from ..._utility.checks import check_bool
from ..._utility.citations import cites
from ..base import WhitenessTest
from ..portmanteau import UNIT_ROOT
from .nyblom import SCORE_TOLERANCE

# If the model's largest autoregressive root exceeds 1 - TREND_ROOT_MARGIN / n, its lags absorb part
# of any trend, which distorts the test for a trend.
TREND_ROOT_MARGIN = 30


def nobs_by_series(sample: Sample) -> Array | int:
    """The number of non-missing observations of each series."""
    return sample.values.shape[-2] if sample.observed is None else sample.observed.sum(0)


def zero_mean(sample: Sample) -> Array:
    x = sample.values if sample.observed is None else sample.values * sample.observed
    n = nobs_by_series(sample)
    return x.sum(-2, keepdims=True) ** 2 * (n - 1) / n / column_squares(centre(x, sample.observed))


def zero_trend(sample: Sample) -> Array:
    u = centre(sample.values, sample.observed)
    time = np.linspace(-1, 1, u.shape[-2])[:, None]
    basis = sample.basis
    if sample.derivatives is not None and u.shape[-1] == 1:
        basis = column_basis(sample.derivatives[..., 0, :], SCORE_TOLERANCE)
    if basis is not None:
        time = partial_out(time, basis)
        time = time - time.mean(-2, keepdims=True)
    # If the model already has a trend, `time` is only rounding error. The 1e-8 then makes the
    # statistic zero.
    return (transpose(time) @ u) ** 2 / (transpose(time**2 + 1e-8) @ (u * u))


@cites(zero="Student (1908)", trend="Wooldridge (1990)")
class ZeroMeanTest(WhitenessTest):
    r"""Test of the null hypothesis that the residuals have a mean of zero.

    The test detects an omitted constant or drift. Several series are tested one by one, and their
    p-values get Holm's adjustment.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. The test has no lags.
    trend : bool, default False
        Test instead that the mean has no linear trend.

    See Also
    --------
    CusumTest : A mean that shifts at some date.

    Notes
    -----
    The statistic is the square of Student's t, :math:`n \bar u^2 / s^2 \sim F(1, n - 1)`, where
    :math:`\bar u` and :math:`s^2` are the mean and the variance of the :math:`n` residuals. The
    test for a trend uses the heteroskedasticity-robust LM statistic
    :math:`(\sum \tau_t u_t)^2 / \sum \tau_t^2 u_t^2 \sim \chi^2(1)`, where :math:`u_t` is the
    demeaned residual and :math:`\tau_t` is the time index after partialling out the model's
    regressors. Both tests assume no serial correlation. `details` holds each series' ``mean``.

    Examples
    --------
    >>> errors = np.random.default_rng(0).standard_normal(200)
    >>> wn.ZeroMeanTest(errors + 0.5).run().conclusion
    'reject'
    """

    method = "zero_mean"
    _traits = (Trait.GAPS,)
    aliases = ("mean", "t")

    def __init__(
        self, data: Any, nlags: int | None = None, *, trend: bool = False, **common: Any
    ) -> None:
        self._trend = check_bool("trend", trend)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        def finish(outcome: Outcome) -> None:
            outcome.details["mean"] = np.nanmean(record.values, 0)

        nobs = np.sum(~np.isnan(record.values), 0)[None]
        shared = shares_regressors(record) or len(record.names) == 1
        persistent = UNIT_ROOT._replace(
            fires=lambda e: self._trend and e.root > 1 - TREND_ROOT_MARGIN / e.n,
            remedy=rules.USE_AUTO,
        )
        return Plan(
            "Robust LM test for a linear trend" if self._trend else "Student t test of a zero mean",
            Null.CONSTANT_MEAN if self._trend else Null.ZERO_MEAN,
            zero_trend if self._trend else zero_mean,
            (rules.EXTREME_TAILS, persistent),
            df=lambda _: np.ones((1, 1)),
            reference=None if self._trend else lambda _: FisherF(np.ones_like(nobs), nobs - 1),
            needs=Needs(gaps=True, regressors=self._trend and shared),
            lags=Lags(0),
            finish=finish,
            self_normalized=True,
        )
