"""Cumby and Huizinga's test for correlation beyond a moving average."""

from functools import partial
from typing import Any

import numpy as np

from .._engine.calibration.asymptotic import asymptotic
from .._engine.plan import Calibration, Lags, Needs, Null, Plan, Trait, rules
from .._numerics.lagged import autocorrelations, own_products
from .._numerics.linalg import Array, Sample, standardize, transpose
from .._record import Residuals
from .._utility.checks import check_int
from .._utility.citations import cites
from .adaptive.multistep import MovingAverageDraws, check_stretches, few_stretches, rows_needed
from .base import WhitenessTest

# The covariance matrix is noisy, so by default it is small.
USUAL_LAGS = 4
# Rows for each lag tested and each step of the horizon, below which the chi-square limit fails:
# with an overlap it rejects too often, and without one too seldom.
ROWS_PER_TERM = 60
ROWS_PER_TERM_WITHOUT_OVERLAP = 10
# Excess kurtosis above which a few rows decide the truncated sum.
HEAVY_TAILS = 1.5
# An eigenvalue below this share of the largest is zero but for rounding.
LEAST_EIGENVALUE_SHARE = 1e-10


def _truncated_covariance(products: Array, horizon: int) -> Array:
    """The sum of the products' autocovariances at lags -(h - 1) to h - 1, times n."""
    covariance = products @ transpose(products)
    for lag in range(1, horizon):
        lagged = products[..., lag:] @ transpose(products[..., :-lag])
        covariance += lagged + transpose(lagged)
    return covariance


def _bartlett_covariance(x: Array, horizon: int, nlags: int) -> Array:
    """What that sum is for a moving average of independent shocks. It is never negative."""
    r = transpose(autocorrelations(x, horizon))[..., : horizon - 1]
    ones = np.ones((*r.shape[:-1], 1))
    both_sides = np.concatenate([r[..., ::-1], ones, r], -1)
    shifted = np.zeros((*r.shape[:-1], nlags, 2 * horizon + nlags - 2))
    for k in range(nlags):
        shifted[..., k, k : k + 2 * horizon - 1] = both_sides
    return x.shape[-2] * shifted @ transpose(shifted)


def cumby_huizinga(sample: Sample, horizon: int, nlags: int) -> Array:
    """Each series' statistic over the first 1 to nlags lags from the horizon."""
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
    per_term = ROWS_PER_TERM if horizon > 1 else ROWS_PER_TERM_WITHOUT_OVERLAP
    noisy = rules.Rule(
        # With several series the smallest p-value decides, and it lies further in the tail.
        lambda e: e.n < per_term * horizon * nlags * np.sqrt(e.p),
        f"{{e.n}} rows are few to estimate the covariance of the lags at horizon {horizon}",
    )
    heavy = rules.heavy_tails(lambda e: horizon > 1 and nlags > 1 and e.kurtosis > HEAVY_TAILS)
    return noisy, heavy, rules.UNCOUNTED, rules.PILED_UP, rules.UNFLIPPABLE, few_stretches(horizon)


@cites("Cumby and Huizinga (1992)")
class CumbyHuizingaTest(WhitenessTest):
    r"""Cumby and Huizinga's test of the null hypothesis of no correlation from lag h on.

    The errors of an optimal h-step forecast are a moving average of order h - 1, so their
    first h - 1 autocorrelations need not be zero. The test allows for that and for a changing
    variance. Each series is tested alone.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`.
    nlags : int, optional
        The number s of lags tested, which are h to h + s - 1. The default is 4.
    horizon : int, optional
        The horizon h, in rows. The default is 1. For a table with a ``cutoff`` column, the
        overlap of its longest horizon takes the place of this argument.

    Raises
    ------
    InsufficientDataError
        If there are fewer than 3 h rows, or too few for the lags.

    See Also
    --------
    AdaptiveTest : The default test. It also takes a horizon, and suits short samples.
    screen : Tests thousands of series of forecast errors.

    Notes
    -----
    With :math:`a_t` the vector of products :math:`u_t u_{t-k}` of the centred errors at the
    lags tested,

    .. math:: \ell = \Big(\sum_t a_t\Big)' \Big(\sum_{|t - \tau| < h} a_t a_\tau'\Big)^{-1}
              \Big(\sum_t a_t\Big)

    is chi-square with s degrees of freedom in the limit. The truncated sum need not be
    positive definite; where it is not, Bartlett's formula for a moving average takes its
    place. The paper's correction for estimated coefficients is left out, as forecast errors
    need none. ``calibration="resample"`` draws from a fitted moving average.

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
        check_stretches(record, horizon)
        calibrations: dict[str, Calibration] = {"asymptotic": asymptotic}
        if horizon > 1:
            calibrations["resample"] = MovingAverageDraws(horizon)
        return Plan(
            "Cumby-Huizinga test",
            Null.NO_CORRELATION,
            partial(cumby_huizinga, horizon=horizon, nlags=nlags),
            _rules(horizon, nlags),
            df=lambda lags: (lags - lags[0] + 1)[:, None],
            needs=Needs(
                rows=rows_needed(horizon, horizon + nlags - 1),
                memory=32.0 * p * nlags * (n + nlags),
            ),
            lags=Lags(
                max(1, min(USUAL_LAGS, n // (5 * horizon))),
                tested=tuple(range(horizon, horizon + min(nlags, n))),
            ),
            calibrations=calibrations,
            self_normalized=True,
        )
