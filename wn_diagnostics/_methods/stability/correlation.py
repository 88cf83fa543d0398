"""Engle and Sheppard's test that the conditional correlations are constant."""

from functools import partial

import numpy as np

from ..._core import Residuals
from ..._engine.plan import Lags, Needs, Null, Plan, rules
from ..._numerics.linalg import Array, Sample, inverse_root, standardize, transform, transpose
from ..._utility.citations import cites
from ..._utility.exceptions import UnsupportedInputError
from ..base import WhitenessTest

# With fewer observations per series than this, the sampling error of the correlation matrix
# distorts the chi-square approximation.
NOBS_PER_SERIES = 10
# Conditional correlations change slowly, so the test has the most power with many lags. It gets one
# lag per NOBS_PER_LAG observations, up to MOST_LAGS.
MOST_LAGS = 20
NOBS_PER_LAG = 50


def lags_for_slow_moves(residuals: Residuals) -> int:
    return min(len(residuals.values) // NOBS_PER_LAG + 1, MOST_LAGS)


def engle_sheppard(sample: Sample, nlags: int, scaled: bool) -> Array:
    x = standardize(sample.values)
    n, p = x.shape[-2:]
    w = transform(sample.values if scaled else x, inverse_root(transpose(x) @ x / n))
    pairs = p * (p - 1) / 2

    def running(v: Array) -> Array:
        """The cumulative sums over time of the sum of v_i v_j for i < j."""
        return np.cumsum(np.insert((v.sum(-1) ** 2 - np.sum(v * v, -1)) / 2, 0, 0, -1), -1)

    sums = running(w)
    products = [running(w[..., d:, :] * w[..., : n - d, :]) for d in range(nlags + 1)]
    out = []
    for k in range(1, nlags + 1):
        # The columns of the regression are lags 0 to k of the stacked products, then the constant.
        gram = np.full((*w.shape[:-2], k + 2, k + 2), (n - k) * pairs)
        for j in range(k + 1):
            gram[..., j, -1] = gram[..., -1, j] = sums[..., n - j] - sums[..., k - j]
            for i in range(j + 1):
                both = products[j - i][..., n - j] - products[j - i][..., k - j]
                gram[..., i, j] = gram[..., j, i] = both
        right = gram[..., 1:, :1]
        explained = (transpose(right) @ np.linalg.solve(gram[..., 1:, 1:], right))[..., 0, 0]
        out.append(explained * ((n - k) * pairs - k - 1) / (gram[..., 0, 0] - explained))
    return np.stack(out, -1)


@cites("Engle and Sheppard (2001)")
class EngleSheppardTest(WhitenessTest):
    r"""Engle and Sheppard's test of the null hypothesis of constant conditional correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `data` is usually a list or dict of arch fits; other residuals are
        standardized. Those of a multivariate GARCH are whitened by its own correlations, so the
        test asks whether they vary more than that model allows. `nlags` defaults to 1.

    Raises
    ------
    UnsupportedInputError
        If there is only one series.

    See Also
    --------
    LiMakTest : Whether each series' own variance is modelled well.

    Notes
    -----
    Let :math:`z_t` be the standardized residuals, :math:`R` their correlation matrix, and
    :math:`w_t = R^{-1/2} z_t`. The products :math:`w_{ti} w_{tj}` of all pairs :math:`i < j` are
    stacked, and regressed on a constant and :math:`K` = `nlags` of their own lags. With :math:`X`
    the regressors, :math:`b` the coefficients and :math:`s^2` the residual variance, the statistic
    is :math:`b' X' X b / s^2 \sim \chi^2(K + 1)`.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data
    >>> growth = 100 * np.log(data[["realgdp", "realcons", "realinv"]]).diff().dropna()
    >>> fit = sm.tsa.VAR(growth.to_numpy()).fit(2)
    >>> round(wn.EngleSheppardTest(fit, nlags=5).run().statistic, 3)
    12.689
    """

    method = "engle_sheppard"
    aliases = ("dcc", "constant_correlation")
    requires = "two or more series"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        if len(record.names) < 2:
            raise UnsupportedInputError(
                "'engle_sheppard' tests correlations, so it needs two or more series. Pass a "
                "list or dict of arch fits."
            )
        spec = record.model.specification
        is_standardized = record.model.has_variance or bool(spec and spec.conditional_covariance)
        moving = rules.CLUSTERING._replace(
            fires=lambda e: not is_standardized and rules.CLUSTERING.fires(e),
            remedy="Fit a volatility model to each series, and pass the list of fits",
        )
        return Plan(
            "Engle-Sheppard constant correlation test",
            Null.CONSTANT_CORRELATION,
            partial(engle_sheppard, nlags=nlags, scaled=record.model.has_variance),
            (
                moving,
                moving._replace(resampled=True),
                rules.few_observations(lambda e: NOBS_PER_SERIES * e.p > e.n),
                rules.EXTREME_TAILS,
                rules.ESTIMATED_VOLATILITY,
            ),
            df=lambda lags: lags + 1,
            needs=Needs(2 * nlags + 4, inverse=True, otherwise="Test fewer series at a time"),
            lags=Lags(1),
        )
