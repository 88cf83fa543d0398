"""Tests of autocorrelation for many series: maximum rank correlation, Frobenius norm and L2."""

from functools import partial
from typing import Any

import numpy as np

from .._core import Residuals, cached, filled
from .._engine.calibration.resampling import Resampling
from .._engine.plan import Lags, Needs, Null, Plan, rules
from .._engine.plan.catalog import way_out
from .._engine.plan.evidence import CLEAR_CLUSTERING
from .._numerics.lagged import cross, row_blocks
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    column_basis,
    row_squares,
    standardize,
    sum_squares,
    transpose,
)
from .._numerics.reference import ExtremeValue, Normal
from .._numerics.ties import ranks
from .._utility.checks import check_bool
from .._utility.citations import cites
from .._utility.memory import check_memory
from .base import WhitenessTest
from .ties import NEAR_TIES, with_ties_restored

# From this many series on, `rank_max` warns if they have common volatility clustering.
SHARING_SERIES = 10
SHARED_VOLATILITY = rules.Rule(
    lambda e: e.p >= SHARING_SERIES and e.shared_clustering > CLEAR_CLUSTERING,
    rules.CLUSTERING.cause,
)
# A principal component smaller than this share of the largest is rounding error, and is dropped.
RANK_TOLERANCE = 1e-9
# A multiplication costs this many times more in an elementwise sum than in a matrix product.
ELEMENTWISE_COST = 16
# Beyond this many observations, `l2_of_signs` is slower than computing each replication directly.
LONGEST_FORM = 5000


@cached
def _count_components(residuals: Residuals) -> int:
    return column_basis(centre(filled(residuals)), RANK_TOLERANCE).shape[1]


def rank_max(sample: Sample, nlags: int, components: int) -> Array:
    n = sample.values.shape[-2]
    centred = centre(sample.values)
    # The components are computed from the loadings, so that equal observations stay tied. In the
    # left singular vectors, rounding error would break those ties.
    loadings = np.linalg.svd(centred, full_matrices=False)[2][..., :components, :]
    principal = ranks(centred @ transpose(loadings), axis=-2) - (n + 1) / 2
    # Ties lower the variance of the ranks.
    principal /= np.linalg.norm(principal, axis=-2, keepdims=True)
    largest = []
    for k in range(1, nlags + 1):
        correlations = cross(principal, principal, k)
        # Correct for the negative mean of a sample autocorrelation under the null.
        correlations += np.eye(components) * (n - k) / (n * (n - 1))
        precision = 5 * n * n / (5 * (n - k) - 4)
        largest.append(np.sqrt(precision) * np.abs(correlations).max((-2, -1)))
    return np.maximum.accumulate(np.stack(largest, -1), -1)


def _circular_squared_norms(x: Array, nlags: int) -> Array:
    """The squared Frobenius norms of the circular cross-product matrices at lags 0 to nlags.

    They are computed from p by p or from n by n products, whichever is cheaper.
    """
    n, p = x.shape[-2:]
    cost_by_rows = n * (p + ELEMENTWISE_COST * nlags)
    cost_by_series = 2 * p * p * (nlags + 1)
    norms = []
    if cost_by_rows > cost_by_series:
        for k in range(nlags + 1):
            products = transpose(np.roll(x, k, -2)) @ x
            norms.append(sum_squares(products))
    else:
        wrapped = np.concatenate([x[..., n - nlags :, :], x], -2)
        gram = wrapped @ transpose(wrapped)
        current = gram[..., nlags:, nlags:]
        for k in range(nlags + 1):
            rows = slice(nlags - k, nlags - k + n)
            norms.append(np.einsum("...ij,...ij->...", current, gram[..., rows, rows]))
    return np.stack(norms, -1)


def l2(sample: Sample, nlags: int, scaled: bool) -> Array:
    x = standardize(sample.values) if scaled else centre(sample.values)
    # The statistic is scale invariant, and rescaling prevents overflow in the fourth powers.
    x /= np.abs(x).max((-2, -1), keepdims=True)
    return _l2_ratio(_circular_squared_norms(x, nlags), row_squares(x)[..., 0])


def _circular_products(x: Array, nlags: int) -> Array:
    """The sums of x_t x_(t-k) along the last axis, for k = 0 to nlags."""
    lagged = (np.roll(x, k, -1) for k in range(nlags + 1))
    return np.stack([np.einsum("...t,...t->...", x, each) for each in lagged], -1)


def _l2_ratio(norms: Array, squared_lengths: Array) -> Array:
    """The L2 statistic for each number of lags.

    `norms` are the squared Frobenius norms of the cross-product matrices from lag 0 on, and
    `squared_lengths` are the squared Euclidean norms of the observations.
    """
    terms = norms - _circular_products(squared_lengths, norms.shape[-1] - 1)
    return (
        (squared_lengths.shape[-1] - 1)
        * np.cumsum(terms[..., 1:], -1)
        / (np.sqrt(2) * terms[..., :1])
    )


def _flipped_squared_norms(x: Array, signs: Array, nlags: int) -> Array:
    """`_circular_squared_norms` of x after multiplying its observations by each vector of signs.

    The norm at lag k is a quadratic form in the products of signs k periods apart.
    """
    n = len(x)
    wrapped = np.concatenate([x[n - nlags :], x])
    norms = np.zeros((len(signs), nlags + 1), x.dtype)
    for rows in row_blocks(n, nlags):
        gram = wrapped[rows.start : rows.stop + nlags] @ wrapped.T
        current = gram[nlags:, nlags:]
        norms[:, 0] += sum_squares(current)
        for k in range(1, nlags + 1):
            form = current * gram[nlags - k : -k, nlags - k : -k]
            products = signs * np.roll(signs, k, -1)
            norms[:, k] += np.einsum("bt,bt->b", products[:, rows], products @ form.T)
    return norms


def l2_of_signs(values: Array, sample: Sample, nlags: int) -> Array:
    """The L2 statistics of wild bootstrap samples, computed without building those samples.

    `values` are the residuals, and `sample` holds only the random signs of each replication.
    """
    signs = sample.values[..., 0]
    x = (values / np.abs(values).max()).astype(signs.dtype)
    n = len(x)
    # Subtracting a sample's mean m lowers its circular cross-products by n m m' at every lag.
    means = signs @ x / n
    mean_squares = row_squares(means)
    along_mean = signs * (means @ x.T)
    norms = _flipped_squared_norms(x, signs, nlags)
    norms += (n * mean_squares) ** 2 - 2 * n * _circular_products(along_mean, nlags)
    return _l2_ratio(norms, row_squares(x).T - 2 * along_mean + mean_squares)


def frobenius(sample: Sample, nlags: int) -> Array:
    """The statistic Z, in the notation of `FrobeniusTest`."""
    x = centre(sample.values)
    n, p = x.shape[-2:]
    # Rescale so that the average variance of the series, s1 in `FrobeniusTest`, is 1.
    x /= np.sqrt(sum_squares(x) / (n * p))[..., None, None]
    terms = _circular_squared_norms(x, nlags) / n**2
    s2 = terms[..., :1] / p
    # Subtracting the mean uses up one degree of freedom.
    c = p / (n - 1)
    lags = np.arange(1, nlags + 1)
    excess = np.cumsum(terms[..., 1:], -1) - lags * p * c
    return excess / (np.sqrt(2 * lags) * c * (s2 - c))


def _nobs_for_circular_lags(nlags: int) -> int:
    """Circular lags k and n - k are the same lag, so the lags must stay below n / 2."""
    return 2 * nlags + 2


@cites("Tsay (2020)")
class RankMaxTest(WhitenessTest):
    r"""Tsay's rank test of the null hypothesis of no serial correlation.

    It works for any number of series, and suits heavy tails.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    Raises
    ------
    InsufficientDataError
        If there are too few observations for `nlags`.
    MissingDataError
        If the data have missing values.
    ResourceLimitError
        If the work does not fit in the memory budget.

    See Also
    --------
    MaxCorrelationTest : The largest ordinary correlation, which names the pair of series.
    NormRankTest : A rank test that also detects ARCH.

    Notes
    -----
    Let :math:`R_{k,ij}` be the Spearman correlation between principal component :math:`i` and lag
    :math:`k` of component :math:`j`, less its mean under the null. For :math:`n` observations and
    lags up to :math:`K` = `nlags`,

    .. math:: T = \max_k \sqrt{5 n^2 / \{5 (n - k) - 4\}} \max_{i,j} |R_{k,ij}|.

    The p-value is from the Gumbel limit of the largest of :math:`p^2 K` absolute standard normal
    variables, where :math:`p` is the number of components (at most :math:`n - 1`). The components
    are those of the covariance matrix, so they depend on the units of the series.

    Examples
    --------
    US growth rates are serially correlated.

    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> growth = 100 * np.log(levels).diff().iloc[1:]
    >>> wn.RankMaxTest(growth, nlags=5).run().conclusion
    'reject'
    """

    method = "rank_max"

    def __init__(self, data: Any, nlags: int | None = None, **common: Any) -> None:
        super().__init__(data, nlags, **common)
        self._record = with_ties_restored(self._record)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        nbytes = 64.0 * min(record.values.shape) ** 2
        check_memory(nbytes, "'rank_max'", way_out(Needs()))
        components = _count_components(record)
        return Plan(
            "Tsay maximum rank correlation test",
            Null.NO_CORRELATION,
            partial(rank_max, nlags=nlags, components=components),
            (SHARED_VOLATILITY, *NEAR_TIES),
            needs=Needs(memory=nbytes),
            reference=lambda lags: ExtremeValue(components**2 * lags),
        )


@cites("Li, Lam, Yao and Yao (2019)")
class FrobeniusTest(WhitenessTest):
    r"""Frobenius norm test of the null hypothesis of no serial correlation.

    The test is designed for many series in similar units, and has power against many weak
    correlations.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    Raises
    ------
    InsufficientDataError
        If there are fewer than 2 `nlags` + 2 observations.
    MissingDataError
        If the data have missing values.
    ResourceLimitError
        If the work does not fit in the memory budget.

    See Also
    --------
    L2Test : A similar sum of squares that allows for heteroskedasticity.
    HoskingTest : The classical test, for few series.

    Notes
    -----
    There are :math:`n` observations of :math:`p` series with covariance matrix :math:`C_0`. Let
    :math:`s_1 = \mathrm{tr}(C_0) / p` and :math:`s_2 = \mathrm{tr}(C_0^2) / p`. Let :math:`G` be
    the sum of the squared entries of the autocovariance matrices at lags 1 to :math:`K` = `nlags`.
    The lags are circular: the last observation precedes the first. Then

    .. math:: Z = \frac{G - K p c s_1^2}{\sqrt{2K}\, c\, (s_2 - c s_1^2)} \sim N(0, 1).

    The paper has :math:`c = p / n` for data of known mean. The data are centred here, so
    :math:`c = p / (n - 1)`; otherwise :math:`Z` would have a mean of about
    :math:`c \sqrt{K / 2}`.

    Examples
    --------
    The test works with more series than observations.

    >>> noise = np.random.default_rng(0).standard_normal((100, 150))
    >>> wn.FrobeniusTest(noise, nlags=3).run().conclusion
    'fail to reject'
    """

    method = "frobenius"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        return Plan(
            "Li-Lam-Yao-Yao Frobenius norm test",
            Null.NO_CORRELATION,
            partial(frobenius, nlags=nlags),
            (rules.UNCOUNTED, *rules.ERRORS),
            reference=lambda _: Normal(),
            needs=Needs(
                _nobs_for_circular_lags(nlags), memory=32.0 * min(record.values.shape) ** 2
            ),
        )


@cites("Chang, He, Lin and Yao (2024)")
class L2Test(WhitenessTest):
    r"""L2 test of the null hypothesis of no serial correlation.

    It works for any number of series, and suits many weak correlations.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` defaults to 2, or two more than the model's order.
    standardize : bool, default False
        Divide each series by its standard deviation. Without it the result depends on units.

    Raises
    ------
    InsufficientDataError
        If there are fewer than 2 `nlags` + 2 observations.
    MissingDataError
        If the data have missing values.
    ResourceLimitError
        If the work does not fit in the memory budget.

    See Also
    --------
    FrobeniusTest : A similar sum of squares with a normal limit.
    MaxCorrelationTest : Suits a few strong correlations.

    Notes
    -----
    Let :math:`x_t` be the demeaned vector of residuals at each of :math:`n` observations,
    :math:`g_{ts} = x_t' x_s` for :math:`t \ne s`, and :math:`K` = `nlags`. The lags are circular:
    the last observation precedes the first. Then

    .. math:: H = \frac{n - 1}{\sqrt{2} \sum g_{ts}^2} \sum_{k=1}^K \sum_{t \ne s}
              g_{ts}\, g_{t-k,s-k}.

    The p-value is from a wild bootstrap that re-estimates the model in each replication. The test
    is the ``L_2`` method of ``WN_test`` in version 1.0.6 of the R package HDTSA.

    Examples
    --------
    Test the residuals of a VAR(2) of US growth rates.

    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> growth = 100 * np.log(levels).diff().iloc[1:]
    >>> fit = sm.tsa.VAR(growth).fit(2)
    >>> round(wn.L2Test(fit.resid, nlags=5).run(rng=0).statistic, 3)
    2.923
    """

    method = "l2"
    aliases = ("l_2",)

    def __init__(
        self, data: Any, nlags: int | None = None, *, standardize: bool = False, **common: Any
    ) -> None:
        self._scaled = check_bool("standardize", standardize)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        nbytes = 8.0 * min(n * n, p * p * (2 * nlags + 2))
        # Each lag takes n^2 operations with `l2_of_signs` and n p^2 without. That shortcut cannot
        # standardize each bootstrap sample.
        by_signs = n < min(p * p, LONGEST_FORM) and not self._scaled
        of_signs = partial(l2_of_signs, nlags=nlags) if by_signs else None
        return Plan(
            "Test of the sum of squared autocovariances",
            Null.NO_CORRELATION,
            partial(l2, nlags=nlags, scaled=self._scaled),
            rules.SELF_NORMALIZED,
            needs=Needs(_nobs_for_circular_lags(nlags), memory=nbytes, float32=True),
            lags=Lags(2, beyond=2),
            calibrations={"wild": Resampling(about=np.nanmean, of_signs=of_signs)},
        )
