"""Tests with limits for many series: the largest rank correlation, and sums of squares."""

from functools import partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._calibration.resampling import Resampling
from .._checks import check_bool
from .._memory import check_memory
from .._numerics.lagged import cross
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
from .._plan import rules
from .._plan.plan import Lags, Needs, Null, Plan
from .._plan.reference import ExtremeValue, Normal
from .._residuals import Residuals, filled, remembered
from .base import WhitenessTest

SHARED_VOLATILITY = rules.Rule(
    lambda e: e.p >= 10 and e.shared_clustering > 3, rules.CLUSTERING.cause
)


@remembered
def _components(record: Residuals) -> int:
    return int(column_basis(centre(filled(record)), 1e-9).shape[1])


def rank_max(sample: Sample, nlags: int, components: int) -> Array:
    n = sample.values.shape[-2]
    scores = np.linalg.svd(centre(sample.values), full_matrices=False)[0][..., :components]
    ranks = rankdata(scores, axis=-2) - (n + 1) / 2
    largest = []
    for k in range(1, nlags + 1):
        r = cross(ranks, ranks, k) / (n * (n * n - 1) / 12)
        r += np.eye(components) * (n - k) / (n * (n - 1))
        largest.append(np.sqrt(5 * n * n / (5 * (n - k) - 4)) * np.abs(r).max((-2, -1)))
    return np.maximum.accumulate(np.stack(largest, -1), -1)


def _circular_energy(x: Array, nlags: int) -> Array:
    """The squared norms of the circular cross-products at lags 0 to nlags, the cheaper way."""
    (n, p), lags = x.shape[-2:], range(nlags + 1)
    if n * (p + 16 * nlags) > 2 * p * p * (nlags + 1):
        return np.stack([sum_squares(transpose(np.roll(x, k, -2)) @ x) for k in lags], -1)
    wrapped = np.concatenate([x[..., n - nlags :, :], x], -2)
    gram = wrapped @ transpose(wrapped)
    shifted = (gram[..., nlags - k : nlags - k + n, nlags - k : nlags - k + n] for k in lags)
    now = gram[..., nlags:, nlags:]
    return np.stack([np.einsum("...ij,...ij->...", now, each) for each in shifted], -1)


def l2(sample: Sample, nlags: int, scaled: bool) -> Array:
    x = standardize(sample.values) if scaled else centre(sample.values)
    n, largest = x.shape[-2], np.abs(x).max((-2, -1), keepdims=True)
    x /= largest
    sizes = row_squares(x)[..., 0]
    diagonals = np.stack([np.sum(sizes * np.roll(sizes, k, -1), -1) for k in range(nlags + 1)], -1)
    terms = _circular_energy(x, nlags) - diagonals
    return (n - 1) * np.cumsum(terms[..., 1:], -1) / (np.sqrt(2) * terms[..., :1])


def frobenius(sample: Sample, nlags: int) -> Array:
    x = centre(sample.values)
    n, p = x.shape[-2:]
    x /= np.sqrt(sum_squares(x) / (n * p))[..., None, None]
    lags = np.arange(nlags + 1)
    # The scaling above makes s1 = 1. Centring leaves n - 1 independent rows, not n.
    terms = _circular_energy(x, nlags) / n**2
    s2, c = terms[..., :1] / p, p / (n - 1)
    excess = np.cumsum(terms[..., 1:], -1) - lags[1:] * p * c
    return excess / (np.sqrt(2 * lags[1:]) * c * (s2 - c))


class RankMaxTest(WhitenessTest):
    r"""Tsay's rank test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    Notes
    -----
    With :math:`R_k` the lag-:math:`k` Spearman correlations of the principal components of
    the covariance matrix, corrected for their mean,

    .. math:: T = \max_k \sqrt{5 n^2 / \{5 (n - k) - 4\}} \max_{i,j} |R_{k,ij}|,

    compared with the extreme value limit for :math:`p^2 K` normals. The components depend
    on the series' units, and there are at most :math:`n - 1` of them.

    References
    ----------
    Tsay (2020), Journal of Econometrics 216, 106-117.

    Examples
    --------
    >>> wn.RankMaxTest(macro, nlags=5).run().conclusion
    'reject'
    """

    method = "rank_max"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        nbytes = 64.0 * min(record.values.shape) ** 2
        check_memory(nbytes, "'rank_max'", Needs().otherwise)
        return Plan(
            "Maximum rank correlation test",
            Null.NO_CORRELATION,
            partial(rank_max, nlags=nlags, components=_components(record)),
            (SHARED_VOLATILITY,),
            needs=Needs(memory=nbytes),
            reference=lambda lags: ExtremeValue(_components(record) ** 2 * lags),
        )


class FrobeniusTest(WhitenessTest):
    r"""Frobenius norm test of the null hypothesis of no serial correlation.

    It is for many series, of similar units, with many weak correlations.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    Notes
    -----
    With :math:`G` the sum of squared entries of the circular autocovariances at lags 1 to
    :math:`K`, :math:`s_1 = \mathrm{tr}(C_0) / p` and :math:`s_2 = \mathrm{tr}(C_0^2) / p`,

    .. math:: Z = \frac{G - K p c s_1^2}{\sqrt{2K}\, c\, (s_2 - c s_1^2)} \sim N(0, 1).

    The paper has :math:`c = p / n` for data of known mean. The data are centred here, so
    :math:`c = p / (n - 1)`; otherwise :math:`Z` would have a mean of about
    :math:`c \sqrt{K / 2}`.

    References
    ----------
    Li, Lam, Yao and Yao (2019), Annals of Statistics 47, 3382-3412.

    Examples
    --------
    >>> wn.FrobeniusTest(noise, nlags=3).run().conclusion
    'fail to reject'
    """

    method = "frobenius"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        return Plan(
            "Frobenius norm test",
            Null.NO_CORRELATION,
            partial(frobenius, nlags=nlags),
            (rules.UNCOUNTED, *rules.ERRORS),
            reference=lambda _: Normal(),
            # Circular lags k and n - k are the same lag.
            needs=Needs(2 * nlags + 2, 32.0 * min(record.values.shape) ** 2),
        )


class L2Test(WhitenessTest):
    r"""L2 test of the null hypothesis of no serial correlation.

    It works for any number of series, and suits many weak correlations.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` defaults to 2, or two more than the model's order.
    standardize : bool, default False
        Divide each series by its standard deviation. Without it the result depends on units.

    Notes
    -----
    With :math:`g_{ts} = x_t' x_s` for centred rows :math:`t \ne s`, and circular lags,

    .. math:: H = \frac{n - 1}{\sqrt{2} \sum g_{ts}^2} \sum_{k=1}^K \sum_{t \ne s}
              g_{ts}\, g_{t-k,s-k}.

    It is calibrated by flipping the signs of the rows, with the model refitted in each draw.

    References
    ----------
    The ``L_2`` method of ``WN_test`` in Chang, He, Lin and Yao's R package HDTSA, version 1.0.6.

    Examples
    --------
    >>> round(wn.L2Test(var_fit.resid, nlags=5).run(rng=0).statistic, 3)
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
        return Plan(
            "L2 white noise test",
            Null.NO_CORRELATION,
            partial(l2, nlags=nlags, scaled=self._scaled),
            rules.SELF_NORMALIZED,
            needs=Needs(2 * nlags + 2, 8.0 * min(n * n, p * p * (2 * nlags + 2)), float32=True),
            lags=Lags(2, beyond=2),
            calibrations={"wild": Resampling(about=np.nanmean)},
        )
