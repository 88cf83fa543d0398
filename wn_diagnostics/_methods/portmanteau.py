"""The classical portmanteau tests."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from .._calibration.outcome import Outcome
from .._numerics.lagged import cross, ljung_box, pair_counts, portmanteau_terms
from .._numerics.linalg import Array, Sample, centre, orthonormalize, tr
from .base import Statistic, WhitenessTest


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


def _ljung_box(sample: Sample, nlags: int) -> Array:
    return ljung_box(sample.values, nlags, sample.observed)


def mahdi_mcleod(sample: Sample, nlags: int) -> Array:
    z = orthonormalize(centre(sample.values))
    n, p = z.shape[-2:]
    blocks = [cross(z, z, k) for k in range(nlags + 1)]
    span = range(nlags + 1)
    toeplitz = np.block(
        [[blocks[a - b] if a >= b else tr(blocks[b - a]) for b in span] for a in span]
    )
    # One Cholesky factor holds the determinants of all the leading blocks.
    pivots = np.einsum("...ii->...i", np.linalg.cholesky(toeplitz))
    log_det = 2 * np.cumsum(np.log(pivots), -1)[..., 2 * p - 1 :: p]
    return -3 * n / (2 * np.arange(1, nlags + 1) + 1) * log_det


class Portmanteau(WhitenessTest):
    """A sum over all p^2 correlations at each lag."""

    _allows_gaps = True
    _single_precision = True
    _function: ClassVar[Callable[[Sample, int], Array]]

    def _statistic(self) -> Statistic:
        return partial(type(self)._function, nlags=self._nlags)  # type: ignore[call-arg]

    def _cells(self, lags: Array) -> Array:
        """The number of correlations over lags 1 to k; gaps can leave some with no pair."""
        cells = self._p**2 * lags
        if self._observed is not None:
            empty = [np.sum(pair_counts(self._observed, min(k, self._n)) == 0) for k in lags]
            cells = cells - np.cumsum(empty)
        return cells

    def _df(self, lags: Array) -> Array:
        return self._cells(lags) - self._record.model_df


class BoxPierceTest(Portmanteau):
    r"""Box-Pierce portmanteau test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    Notes
    -----
    .. math:: Q = n \sum_{k=1}^K \mathrm{tr}(C_k' C_0^{-1} C_k C_0^{-1}),

    compared with a chi-square on :math:`p^2 K` - `model_df` degrees of freedom.

    References
    ----------
    Box and Pierce (1970), Journal of the American Statistical Association 65, 1509-1526.

    Examples
    --------
    >>> round(wn.BoxPierceTest(var_fit, nlags=12).run().pvalue, 4)
    0.0927
    """

    method = "box_pierce"
    _title = "Box-Pierce portmanteau test"
    _function = box_pierce


class HoskingTest(Portmanteau):
    r"""Hosking's portmanteau test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    Notes
    -----
    .. math:: Q = n^2 \sum_{k=1}^K \mathrm{tr}(C_k' C_0^{-1} C_k C_0^{-1}) / (n - k),

    compared with a chi-square on :math:`p^2 K` - `model_df` degrees of freedom.

    References
    ----------
    Hosking (1980), Journal of the American Statistical Association 75, 602-608.

    Examples
    --------
    >>> round(wn.HoskingTest(var_fit, nlags=12).run().pvalue, 4)
    0.0579
    """

    method = "hosking"
    _title = "Hosking portmanteau test"
    _function = hosking


class LiMcLeodTest(Portmanteau):
    r"""Li-McLeod portmanteau test of the null hypothesis of no serial correlation.

    For the test of ARCH effects by the same authors, see `McLeodLiTest`.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    Notes
    -----
    The Box-Pierce statistic plus :math:`p^2 K (K + 1) / (2n)`, with the same chi-square.

    References
    ----------
    Li and McLeod (1981), Journal of the Royal Statistical Society B 43, 231-239.

    Examples
    --------
    >>> round(wn.LiMcLeodTest(var_fit, nlags=12).run().pvalue, 4)
    0.0602
    """

    method = "li_mcleod"
    _title = "Li-McLeod portmanteau test"
    _function = li_mcleod


class LjungBoxTest(WhitenessTest):
    r"""Ljung-Box test of the null hypothesis that no series is correlated with its own past.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    Notes
    -----
    .. math:: Q = n (n + 2) \sum_{k=1}^K r_k^2 / (n - k),

    compared with a chi-square on :math:`K` - `model_df` degrees of freedom. Several series
    are tested one by one (see `TestResult.by_series`) and combined by Holm's method. Each
    member of a panel subtracts its own coefficients. An equation of a system subtracts
    `model_df` / :math:`p^2`, which is approximate.

    References
    ----------
    Ljung and Box (1978), Biometrika 65, 297-303.

    Examples
    --------
    >>> wn.LjungBoxTest(var_fit, nlags=10).run().by_series["df"].tolist()
    [8.0, 8.0, 8.0]
    """

    method = "ljung_box"
    _title = "Ljung-Box test"
    _allows_gaps = True
    _needs_inverse = False

    def _statistic(self) -> Statistic:
        return partial(_ljung_box, nlags=self._nlags)

    def _df(self, lags: Array) -> Array:
        own, seen = self._record._facts.series_df, self._observed
        df = lags[:, None] - np.asarray(self._record.model_df / self._p**2 if own is None else own)
        if seen is not None:
            df = df - np.cumsum([~(seen[k:] & seen[:-k]).any(0) for k in lags], 0)
        return df

    def _finish(self, outcome: Outcome) -> None:
        system = self._p > 1 and self._record._facts.series_df is None
        if system and self._record.model_df and outcome.degrees:
            outcome.notes.append("For one equation of a system the df is approximate.")


class MahdiMcLeodTest(Portmanteau):
    r"""Generalized variance test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.

    Notes
    -----
    .. math:: D = -\frac{3n}{2K + 1} \log\det R,

    where :math:`R` is the block Toeplitz matrix of whitened autocorrelations at lags 0 to
    :math:`K`, compared with a chi-square on :math:`1.5 p^2 K (K + 1) / (2K + 1)` -
    `model_df` degrees of freedom.

    References
    ----------
    Mahdi and McLeod (2012), Journal of Time Series Analysis 33, 211-222.

    Examples
    --------
    >>> round(wn.MahdiMcLeodTest(var_fit, nlags=6).run().pvalue, 4)
    0.0833
    """

    method = "mahdi_mcleod"
    _title = "Mahdi-McLeod generalized variance test"
    _allows_gaps = False
    _single_precision = False
    _function = mahdi_mcleod

    def _cells(self, lags: Array) -> Array:
        return 1.5 * self._p**2 * lags * (lags + 1) / (2 * lags + 1)

    def _rows_needed(self, nlags: int) -> int:
        return max(nlags, self._p * (nlags + 1) - nlags) + 2

    def _workspace(self) -> float:
        return 32.0 * (self._p * (self._nlags + 1)) ** 2
