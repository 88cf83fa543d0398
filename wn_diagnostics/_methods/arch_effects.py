"""Tests for ARCH effects that need no fitted volatility model: Engle, Ling-Li and McLeod-Li."""

from dataclasses import replace
from functools import partial
from math import log, sqrt
from typing import Any

import numpy as np

from .._core import Residuals
from .._engine.plan import Lags, Needs, Null, Plan, Trait, rules
from .._numerics.lagged import autocorrelations, ljung_box, window_moments
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    coordinates,
    orthonormalize,
    row_squares,
    standardize,
    transpose,
    varying,
)
from .._numerics.ties import ranks
from .._utility.checks import check_between, check_bool
from .._utility.citations import cites
from .base import WhitenessTest, titled
from .portmanteau import cells, hosking
from .ties import NEAR_TIES, with_ties_restored

# In the size study (benchmarks/levels_grid.py), the McLeod-Li chi-square approximation fails once p
# * sqrt(lags) exceeds this share of the observations.
MCLEOD_LI_LIMIT = 0.3
# The multivariate LM test hardly ever rejects once its number of regressors exceeds this share of
# the observations.
MULTIVARIATE_LIMIT = 1 / 3


def _quadratic_forms(sample: Sample) -> Array:
    """Each observation's squared Mahalanobis distance from the mean, divided by n."""
    return row_squares(orthonormalize(centre(sample.values)))


def ling_li(sample: Sample, nlags: int, trim: float) -> Array:
    forms = _quadratic_forms(sample)
    if trim:
        kept = int((forms.shape[-2] - 1) * (1 - trim) + 1e-9) + 1
        rows = np.sort(np.argsort(forms, -2, kind="stable")[..., :kept, :], -2)
        forms = np.take_along_axis(forms, rows, -2)
    return ljung_box(autocorrelations(varying(forms), nlags), forms.shape[-2])[..., 0]


def ling_li_rank(sample: Sample, nlags: int) -> Array:
    n = float(sample.values.shape[-2])
    k = np.arange(1, nlags + 1)
    r = autocorrelations(ranks(varying(_quadratic_forms(sample)), axis=-2), nlags)[..., 0]
    mean = -(n - k) / (n * (n - 1))
    top = 5 * n**4 - (5 * k + 9) * n**3 + 9 * (k - 2) * n**2 + 2 * k * (5 * k + 8) * n + 16 * k**2
    return np.cumsum((r - mean) ** 2 * 5 * (n - 1) ** 2 * n**2 * (n + 1) / top, -1)


def mcleod_li(sample: Sample, nlags: int) -> Array:
    squares = varying(standardize(sample.values, sample.observed) ** 2)
    return hosking(replace(sample, values=squares), nlags)


def _explained(products: Array, nlags: int) -> Array:
    """The LM statistics of regressions of `products` on their first k lags, for k = 1 to nlags.

    Each is n - k times the sum of the R-squared of the whitened equations.
    """
    n, v = products.shape[-2:]
    # Whitening changes no R-squared, and keeps the cross-products well conditioned.
    products = orthonormalize(centre(products))
    mean, gram = window_moments(products, nlags)
    cumulative = []
    for k in range(nlags, 0, -1):
        fit = coordinates(gram, v)
        shares = np.linalg.solve(gram[..., -v:, -v:], fit @ transpose(fit))
        cumulative.append((n - k) * np.einsum("...ii->...", shares))
        # With one lag fewer the regression gains an observation, which Welford's update adds to the
        # centred cross-products.
        mean = mean[..., v:]
        new = products[..., :k, :].reshape(mean.shape) - mean
        mean = mean + new / (n - k + 1)
        gram = gram[..., v:, v:]
        gram += transpose(new) * (new * (n - k) / (n - k + 1))
    return np.stack(cumulative[::-1], -1)


def arch_lm(sample: Sample, nlags: int, per_series: bool) -> Array:
    if per_series:
        return transpose(
            _explained(transpose(varying(standardize(sample.values) ** 2))[..., None], nlags)
        )
    z = orthonormalize(centre(sample.values))
    i, j = np.triu_indices(z.shape[-1])
    return _explained(varying(z[..., i] * z[..., j]), nlags)


def _plan(title: str, statistic: Any, nobs: int, *more: rules.Rule) -> Plan:
    needs = Needs(nobs, inverse=True)
    return Plan(title, Null.NO_ARCH, statistic, (rules.LEVERAGE, *more), lambda k: k, needs=needs)


@cites("Ling and Li (1997)", trimmed="Tsay (2014)")
class LingLiTest(WhitenessTest):
    r"""Ling-Li test of the null hypothesis of no ARCH effects.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.
    trim : float, default 0
        Drop this share of the observations, those with the largest :math:`q_t`. The value 0.05
        gives the robust test of Tsay (2014).

    See Also
    --------
    LingLiRankTest : The same on ranks, for heavy tails.

    Notes
    -----
    The statistic is the Ljung-Box statistic of :math:`q_t = u_t' C_0^{-1} u_t`, where :math:`u_t`
    is the vector of demeaned residuals and :math:`C_0` is its covariance matrix. Under the null it
    is asymptotically chi-square with `nlags` degrees of freedom.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.LingLiTest(fit, nlags=5).run().statistic, 3)
    18.874
    """

    method = "ling_li"
    requires = "more observations than series"

    def __init__(
        self, data: Any, nlags: int | None = None, *, trim: float = 0.0, **common: Any
    ) -> None:
        self._trim = check_between("trim", trim, 0, 0.5) if trim else 0.0
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        nobs = int(np.ceil((max(nlags, len(record.names)) + 2) / (1 - self._trim)))
        title = "Ling-Li ARCH test"
        if self._trim:
            title += f" ({self._trim:.0%} trimmed)"
        return _plan(title, partial(ling_li, nlags=nlags, trim=self._trim), nobs)


@cites("Ling and Li (1997)", "Dufour and Roy (1986)")
class LingLiRankTest(WhitenessTest):
    r"""Rank version of the Ling-Li test of the null hypothesis of no ARCH effects.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    See Also
    --------
    LingLiTest : The same without ranks.

    Notes
    -----
    .. math:: Q = \sum_{k=1}^K (r_k - m_k)^2 / v_k \sim \chi^2(K),

    where :math:`K` is `nlags` and :math:`r_k` is the lag-:math:`k` autocorrelation of the ranks of
    :math:`u_t' C_0^{-1} u_t`, for the demeaned residual vector :math:`u_t` and its covariance
    matrix :math:`C_0`. The exact mean :math:`m_k` and variance :math:`v_k` of :math:`r_k` under the
    null are from Dufour and Roy (1986). If many residuals of a fit differ only by estimation
    error, as for a rate that seldom changes, they are ranked as ties.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.LingLiRankTest(fit, nlags=5).run().statistic, 3)
    49.78
    """

    method = "ling_li_rank"
    requires = "more observations than series"

    def __init__(self, data: Any, nlags: int | None = None, **common: Any) -> None:
        super().__init__(data, nlags, **common)
        self._record = with_ties_restored(self._record)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        statistic = partial(ling_li_rank, nlags=nlags)
        return _plan("Ling-Li rank ARCH test", statistic, 0, rules.NOISY_VOLATILITY, *NEAR_TIES)


@cites("McLeod and Li (1983)")
class McLeodLiTest(WhitenessTest):
    r"""McLeod-Li test of the null hypothesis of no ARCH effects.

    For the test of serial correlation by the same authors, see `LiMcLeodTest`.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    See Also
    --------
    ArchLMTest : Engle's regression form.
    LiMakTest : The test for the residuals of a fitted GARCH.

    Notes
    -----
    The statistic is that of `HoskingTest`, applied to the squares of the demeaned residuals. Under
    the null it is asymptotically chi-square with :math:`p^2 K` degrees of freedom, for :math:`p`
    series and :math:`K` = `nlags`.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.McLeodLiTest(fit, nlags=5).run().statistic, 3)
    51.469
    """

    method = "mcleod_li"
    _traits = (Trait.GAPS,)
    requires = "more observations than series"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        return Plan(
            "McLeod-Li ARCH test",
            Null.NO_ARCH,
            partial(mcleod_li, nlags=nlags),
            (
                rules.few_observations(lambda e: e.p * sqrt(e.nlags) > MCLEOD_LI_LIMIT * e.n),
                rules.FAR_TAIL,
            ),
            df=partial(cells, record),
            needs=Needs(inverse=True, gaps=True),
        )


@cites("Engle (1982)", multivariate="Lütkepohl (2005)")
class ArchLMTest(WhitenessTest):
    r"""Lagrange multiplier test of the null hypothesis of no ARCH effects.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` defaults to 5.
    per_series : bool, default False
        Run Engle's test on each series and apply Holm's adjustment to the p-values.

    See Also
    --------
    LiMakTest : The test for the residuals of a fitted GARCH.
    LingLiRankTest : Suits many series and heavy tails.

    Notes
    -----
    Let :math:`u_t` be the vector of :math:`p` residuals at each of :math:`n` observations. The
    :math:`v = p (p + 1) / 2` distinct entries of :math:`u_t u_t'` are regressed on a constant and
    :math:`K` = `nlags` of their lags. With :math:`W_1` the residual covariance matrix of that
    regression, and :math:`W_0` that of a regression on the constant alone,

    .. math:: LM = (n - K) \{v - \mathrm{tr}(W_1 W_0^{-1})\} \sim \chi^2(K v^2).

    For one series this is :math:`(n - K) R^2`.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.ArchLMTest(fit, nlags=2).run().pvalue, 4)
    0.0072
    """

    method = "arch_lm"
    aliases = ("arch", "engle", "het_arch")
    requires = "many more observations than series, or per_series=True"

    def __init__(
        self, data: Any, nlags: int | None = None, *, per_series: bool = False, **common: Any
    ) -> None:
        self._per_series = check_bool("per_series", per_series)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        alone = self._per_series
        products = 1 if alone else p * (p + 1) // 2
        columns = products * (nlags + 1)
        many = rules.few_observations(lambda e: alone and e.nlags * log(e.p) ** 2 > e.n)
        crowded = rules.few_observations(
            lambda e: products > 1 and products * e.nlags > MULTIVARIATE_LIMIT * e.n,
            rules.CONSERVATIVE,
        )
        title = "Engle ARCH-LM test of each series" if alone else "Engle ARCH-LM test"
        return Plan(
            titled(title, multivariate=products > 1),
            Null.NO_ARCH,
            partial(arch_lm, nlags=nlags, per_series=alone),
            (many, crowded, rules.FAR_TAIL),
            df=lambda lags: lags[:, None] if alone else lags * products**2,
            needs=Needs(
                rows=columns + nlags + 2,
                memory=24.0 * columns * (n + columns) * (p if alone else 1),
                inverse=not alone,
                otherwise="Use fewer lags, per_series=True, or 'ling_li_rank' or 'norm_rank'",
            ),
            lags=Lags(5),
        )
