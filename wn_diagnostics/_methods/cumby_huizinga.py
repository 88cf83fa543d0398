"""Cumby and Huizinga's test for autocorrelation beyond the order of a moving average."""

from functools import partial
from typing import Any

import numpy as np

from .._core import Residuals
from .._engine.calibration.asymptotic import asymptotic
from .._engine.plan import Calibration, Lags, Needs, Null, Plan, Trait, rules
from .._numerics.lagged import autocorrelations, own_products
from .._numerics.linalg import Array, Sample, standardize, transpose
from .._utility.checks import check_int
from .._utility.citations import cites
from .adaptive.multistep import (
    MovingAverageBootstrap,
    check_overlap,
    few_non_overlapping,
    nobs_needed,
)
from .base import WhitenessTest

# The default number of lags is small, because the covariance matrix of the autocorrelations is
# estimated imprecisely.
USUAL_LAGS = 4
# The chi-square approximation needs n >= c * horizon * nlags * sqrt(p). The first constant is c for
# overlapping errors, for which the test otherwise over-rejects; the second is c at horizon 1.
NOBS_PER_TERM = 60
NOBS_PER_TERM_WITHOUT_OVERLAP = 10
# Above this excess kurtosis, a few observations dominate the estimated covariance matrix.
HEAVY_TAILS = 1.5
# An eigenvalue below this share of the largest is numerically zero.
LEAST_EIGENVALUE_SHARE = 1e-10


def _truncated_covariance(products: Array, horizon: int) -> Array:
    """The HAC covariance of the summed products, with a truncated kernel up to lag horizon - 1."""
    covariance = products @ transpose(products)
    for lag in range(1, horizon):
        lagged = products[..., lag:] @ transpose(products[..., :-lag])
        covariance += lagged + transpose(lagged)
    return covariance


def _bartlett_covariance(x: Array, horizon: int, nlags: int) -> Array:
    """The covariance of the summed products, by Bartlett's formula for a moving average.

    The formula assumes that the shocks are independent.

    Unlike the truncated estimate, it is always positive semidefinite.
    """
    r = transpose(autocorrelations(x, horizon))[..., : horizon - 1]
    ones = np.ones((*r.shape[:-1], 1))
    both_sides = np.concatenate([r[..., ::-1], ones, r], -1)
    shifted = np.zeros((*r.shape[:-1], nlags, 2 * horizon + nlags - 2))
    for k in range(nlags):
        shifted[..., k, k : k + 2 * horizon - 1] = both_sides
    return x.shape[-2] * shifted @ transpose(shifted)


def cumby_huizinga(sample: Sample, horizon: int, nlags: int) -> Array:
    """Each series' statistic for the first 1, ..., nlags lags from `horizon` on."""
    x = standardize(sample.values)
    products = own_products(x, range(horizon, horizon + nlags))
    sums = products.sum(-1)[..., None]
    truncated = _truncated_covariance(products, horizon)
    bartlett = _bartlett_covariance(x, horizon, nlags)
    statistics = []
    for k in range(1, nlags + 1):
        eigenvalues = np.linalg.eigvalsh(truncated[..., :k, :k])
        is_positive = eigenvalues[..., 0] > LEAST_EIGENVALUE_SHARE * np.abs(eigenvalues[..., -1])
        covariance = np.where(is_positive[..., None, None], truncated, bartlett)[..., :k, :k]
        solved = np.linalg.solve(covariance, sums[..., :k, :])
        statistics.append(np.sum(sums[..., :k, :] * solved, (-2, -1)))
    return np.stack(statistics, -2)


def _rules(horizon: int, nlags: int) -> tuple[rules.Rule, ...]:
    per_term = NOBS_PER_TERM if horizon > 1 else NOBS_PER_TERM_WITHOUT_OVERLAP
    noisy = rules.Rule(
        # Several series need more observations, because Holm's adjustment uses the far tail.
        lambda e: e.n < per_term * horizon * nlags * np.sqrt(e.p),
        f"{{e.n}} observations are too few to estimate the covariance matrix of the "
        f"autocorrelations at horizon {horizon}",
    )
    heavy = rules.heavy_tails(lambda e: horizon > 1 and nlags > 1 and e.kurtosis > HEAVY_TAILS)
    return (
        noisy,
        heavy,
        rules.UNCOUNTED,
        rules.PILED_UP,
        rules.UNFLIPPABLE,
        few_non_overlapping(horizon),
    )


@cites("Cumby and Huizinga (1992)")
class CumbyHuizingaTest(WhitenessTest):
    r"""Cumby and Huizinga's test of the null hypothesis of no correlation from lag h on.

    The errors of an optimal h-step forecast are a moving average of order h - 1, so their
    first h - 1 autocorrelations need not be zero. The test allows for that and for
    heteroskedasticity. Each series is tested on its own.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`.
    nlags : int, optional
        The number s of lags tested, which are h to h + s - 1. The default is 4.
    horizon : int, optional
        The forecast horizon h, in periods. The default is 1. For a table of forecasts with a
        ``cutoff`` column, h is read from the table: it is the first lag at which the errors of the
        longest horizon do not overlap.

    Raises
    ------
    InsufficientDataError
        If there are fewer than 3 h observations, or too few for the lags.

    See Also
    --------
    AdaptiveTest : The default test. It also takes a horizon, and suits short samples.
    screen : Tests thousands of series of forecast errors.

    Notes
    -----
    Let :math:`u_t` be the demeaned errors, and :math:`a_t` the vector of the products
    :math:`u_t u_{t-k}` at the tested lags :math:`k`. Then

    .. math:: \ell = \Big(\sum_t a_t\Big)' \Big(\sum_{|t - \tau| < h} a_t a_\tau'\Big)^{-1}
              \Big(\sum_t a_t\Big)

    is asymptotically chi-square with s degrees of freedom. If the middle matrix is not positive
    definite, it is replaced by Bartlett's formula for a moving average. The paper's correction for
    estimated coefficients is left out, as forecast errors need none. ``calibration="bootstrap"``
    simulates from a moving average fitted to the errors.

    Examples
    --------
    >>> walk = np.random.default_rng(0).standard_normal(1000).cumsum()
    >>> errors = walk[4:] - walk[:-4]
    >>> wn.CumbyHuizingaTest(errors, nlags=2, horizon=4).run().conclusion
    'fail to reject'
    >>> wn.CumbyHuizingaTest(errors, nlags=2).run().conclusion
    'reject'
    """

    method = "cumby_huizinga"
    _traits = (Trait.OVERLAP,)
    aliases = ("actest",)

    def __init__(
        self, data: Any, nlags: int | None = None, *, horizon: int | None = None, **common: Any
    ) -> None:
        self._horizon = None if horizon is None else check_int("horizon", horizon)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        horizon = max(record.model.horizons_of(record.names, self._horizon))
        check_overlap(record, horizon)
        calibrations: dict[str, Calibration] = {"asymptotic": asymptotic}
        if horizon > 1:
            calibrations["resample"] = MovingAverageBootstrap(horizon)
        return Plan(
            "Cumby-Huizinga test",
            Null.NO_CORRELATION,
            partial(cumby_huizinga, horizon=horizon, nlags=nlags),
            _rules(horizon, nlags),
            df=lambda lags: (lags - lags[0] + 1)[:, None],
            needs=Needs(
                rows=nobs_needed(horizon, horizon + nlags - 1),
                memory=32.0 * p * nlags * (n + nlags),
            ),
            lags=Lags(
                max(1, min(USUAL_LAGS, n // (5 * horizon))),
                tested=tuple(range(horizon, horizon + min(nlags, n))),
            ),
            calibrations=calibrations,
            self_normalized=True,
        )
