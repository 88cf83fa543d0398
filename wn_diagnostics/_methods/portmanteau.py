"""The multivariate portmanteau tests of Box-Pierce, Hosking, Li-McLeod and Mahdi-McLeod."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._core import Residuals, observed_cells
from .._engine.plan import Needs, Null, Plan, Trait, rules
from .._numerics.lagged import cross, pair_counts, portmanteau_terms
from .._numerics.linalg import Array, Sample, centre, orthonormalize, transpose
from .._utility.citations import cites
from .base import WhitenessTest

# With fewer observations per series than this, the sampling error of the covariance matrix distorts
# the chi-square approximation.
NOBS_PER_SERIES = 4
# The Box-Pierce statistic is biased downwards, which costs power but causes no false rejections.
# Twice the usual bias (in standard deviations of the statistic) is therefore tolerated.
TOLERATED_SHORTFALL = 0.6


def box_pierce(sample: Sample, nlags: int) -> Array:
    n = sample.values.shape[-2]
    return n * np.cumsum(portmanteau_terms(sample.values, nlags, sample.observed), -1)


def hosking(sample: Sample, nlags: int) -> Array:
    n = sample.values.shape[-2]
    terms = portmanteau_terms(sample.values, nlags, sample.observed)
    return n * n * np.cumsum(terms / (n - np.arange(1, nlags + 1)), -1)


def li_mcleod(sample: Sample, nlags: int) -> Array:
    n, p = sample.values.shape[-2:]
    lags = np.arange(1, nlags + 1)
    return box_pierce(sample, nlags) + p * p * lags * (lags + 1) / (2 * n)


def mahdi_mcleod(sample: Sample, nlags: int) -> Array:
    z = orthonormalize(centre(sample.values))
    n, p = z.shape[-2:]
    blocks = [cross(z, z, k) for k in range(nlags + 1)]
    span = range(nlags + 1)
    toeplitz = np.block(
        [[blocks[a - b] if a >= b else transpose(blocks[b - a]) for b in span] for a in span]
    )
    # The determinant for each number of lags is a product of the leading pivots of one Cholesky
    # factor.
    pivots = np.einsum("...ii->...i", np.linalg.cholesky(toeplitz))
    log_det = 2 * np.cumsum(np.log(pivots), -1)[..., 2 * p - 1 :: p]
    return -3 * n / (2 * np.arange(1, nlags + 1) + 1) * log_det


def cells(residuals: Residuals, lags: Array) -> Array:
    """The number of correlations at lags 1 to k, not counting those with no observed pair."""
    n, p = residuals.values.shape
    observed = observed_cells(residuals)
    if observed is None:
        return p * p * lags
    return p * p * lags - np.cumsum([np.sum(pair_counts(observed, min(k, n)) == 0) for k in lags])


UNIT_ROOT = rules.Rule(
    lambda e: e.p > 1 and e.near_unit_root,
    "the model has a root at or near unity (the largest has modulus {e.root:.2f})",
    rules.USE_AUTO + ' or method="lm"',
)
_OF_THE_FIT = (rules.MANY_REGRESSORS, UNIT_ROOT, rules.FEW_LAGS, *rules.ERRORS)
BLOCK_MATRICES = (
    rules.few_observations(lambda e: e.p > 1 and e.p**2 * e.nlags**1.5 > 2 * e.n),
    *_OF_THE_FIT,
)
RULES = (
    rules.few_observations(
        lambda e: (
            (e.model_df**2 / e.p + e.p**2 * e.nlags) / e.n
            > rules.TOLERATED_BIAS * rules.portmanteau_sd(e)
        )
    ),
    rules.few_observations(lambda e: NOBS_PER_SERIES * e.p > e.n),
    *_OF_THE_FIT,
)
UNWEIGHTED = rules.few_observations(
    lambda e: (
        (e.p * (e.nlags + 0.5)) ** 2 / (2 * e.n) > TOLERATED_SHORTFALL * rules.portmanteau_sd(e)
    )
)


def _plan(name: str, statistic: Callable, residuals: Residuals, *more: rules.Rule) -> Plan:
    return Plan(
        f"{name} portmanteau test",
        Null.NO_CORRELATION,
        statistic,
        (*more, *RULES),
        df=lambda lags: cells(residuals, lags) - residuals.model_df,
        needs=Needs(inverse=True, gaps=True, float32=True),
    )


@cites("Box and Pierce (1970)")
class BoxPierceTest(WhitenessTest):
    r"""Box-Pierce portmanteau test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    See Also
    --------
    HoskingTest : Corrects this statistic for the sample size.

    Notes
    -----
    .. math:: Q = n \sum_{k=1}^K \mathrm{tr}(C_k' C_0^{-1} C_k C_0^{-1}),

    where :math:`n` is the number of observations, :math:`K` is `nlags`, and :math:`C_k` is the
    lag-:math:`k` autocovariance matrix of the :math:`p` residual series. Under the null, :math:`Q`
    is asymptotically chi-square with :math:`p^2 K` - `model_df` degrees of freedom.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.BoxPierceTest(fit, nlags=12).run().pvalue, 4)
    0.0927
    """

    method = "box_pierce"
    _traits = (Trait.GAPS,)
    requires = "more observations than series"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        return _plan("Box-Pierce", partial(box_pierce, nlags=nlags), record, UNWEIGHTED)


@cites("Hosking (1980)")
class HoskingTest(WhitenessTest):
    r"""Hosking's portmanteau test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    See Also
    --------
    LjungBoxTest : Tests the series one by one.
    AdaptiveTest : Allows for many series and for heteroskedasticity.

    Notes
    -----
    .. math:: Q = n^2 \sum_{k=1}^K \mathrm{tr}(C_k' C_0^{-1} C_k C_0^{-1}) / (n - k),

    where :math:`n` is the number of observations, :math:`K` is `nlags`, and :math:`C_k` is the
    lag-:math:`k` autocovariance matrix of the :math:`p` residual series. Under the null, :math:`Q`
    is asymptotically chi-square with :math:`p^2 K` - `model_df` degrees of freedom.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.HoskingTest(fit, nlags=12).run().pvalue, 4)
    0.0579
    """

    method = "hosking"
    _traits = (Trait.GAPS,)
    aliases = ("portmanteau", "multivariate_ljung_box")
    requires = "more observations than series"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        return _plan("Hosking", partial(hosking, nlags=nlags), record)


@cites("Li and McLeod (1981)")
class LiMcLeodTest(WhitenessTest):
    r"""Li-McLeod portmanteau test of the null hypothesis of no serial correlation.

    For the test of ARCH effects by the same authors, see `McLeodLiTest`.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    See Also
    --------
    HoskingTest : Another correction for the sample size.

    Notes
    -----
    The statistic is that of `BoxPierceTest` plus :math:`p^2 K (K + 1) / (2n)`, for :math:`p`
    series, :math:`n` observations and :math:`K` = `nlags`. Under the null it is asymptotically
    chi-square with :math:`p^2 K` - `model_df` degrees of freedom.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.LiMcLeodTest(fit, nlags=12).run().pvalue, 4)
    0.0602
    """

    method = "li_mcleod"
    _traits = (Trait.GAPS,)
    requires = "more observations than series"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        return _plan("Li-McLeod", partial(li_mcleod, nlags=nlags), record)


@cites("Mahdi and McLeod (2012)")
class MahdiMcLeodTest(WhitenessTest):
    r"""Generalized variance test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    See Also
    --------
    HoskingTest : Weights all lags alike.

    Notes
    -----
    .. math:: D = -\frac{3n}{2K + 1} \log\det R,

    where :math:`n` is the number of observations, :math:`K` is `nlags`, and :math:`R` is the block
    Toeplitz matrix of the autocorrelations at lags 0 to :math:`K` of the :math:`p` series, after
    they have been made contemporaneously uncorrelated. Under the null, :math:`D` is approximately
    chi-square with :math:`1.5 p^2 K (K + 1) / (2K + 1)` - `model_df` degrees of freedom.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.MahdiMcLeodTest(fit, nlags=6).run().pvalue, 4)
    0.0833
    """

    method = "mahdi_mcleod"
    aliases = ("generalized_variance",)
    requires = "many more observations than series"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        p = len(record.names)
        width = p * (nlags + 1)
        return Plan(
            "Mahdi-McLeod generalized variance test",
            Null.NO_CORRELATION,
            partial(mahdi_mcleod, nlags=nlags),
            BLOCK_MATRICES,
            df=lambda k: 1.5 * p**2 * k * (k + 1) / (2 * k + 1) - record.model_df,
            needs=Needs(width - nlags + 2, 32.0 * width**2, inverse=True),
        )
