"""Tests a block of series at once for bias, autocorrelation and seasonality."""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.linalg import Array
from .pvalues import mean_pvalues, sign_flip_pvalue

FAULTS = ("bias", "correlation", "season")
# The weights of the three tests in Simes' rule. They are rescaled if there is no seasonal period.
SHARES = np.array([0.25, 0.55, 0.2])
# The weight of each tested lag, starting from the first lag that does not overlap.
LAG_WEIGHTS = np.maximum(np.arange(1, 13) ** -2.0, 0.02)
# Lagged errors are winsorized at this many standard deviations, so that outliers do not dominate.
# Under normal errors the loss of efficiency is 4%.
WINSORIZE_AT = 1.5
# Below this z statistic the normal p-value is accurate, so the saddlepoint is not computed.
LARGE_Z = 2.0
# The sample skewness is multiplied by this factor. A sample that happens to contain none of the
# rare large errors understates the skewness, by about this much for lognormal errors.
SKEWNESS_INFLATION = 2.0
# If the test of seasonality has a p-value below this, the finding is reported as seasonality, and
# not as the autocorrelation that seasonality also causes.
CLEAR_SEASON = 0.005
# The mean autocorrelation below the seasonal lag, divided by that at the seasonal lag, is about 0
# for seasonality and 1 for a level shift. This threshold is halfway.
LEVEL_SHIFT_RATIO = 0.5


class SeriesBlock(NamedTuple):
    """Series of similar length, with the same overlap and periods."""

    errors: Array
    """Shape (series, observations). Shorter series are padded with zeros."""
    lengths: Array
    overlap: int
    periods: tuple[int, ...]


class Findings(NamedTuple):
    """The test results. Each array has one entry for each series."""

    pvalues: Array
    by_fault: Array
    """The p-values of the three tests, shape (series, 3); NaN without a seasonal period."""
    faults: Array
    """The index in FAULTS of the finding to report."""
    lags: Array
    """The most significant lag of that finding, or 0 for a bias."""
    means: Array
    correlations: Array
    """The autocorrelation at the first lag that does not overlap."""


class _Component(NamedTuple):
    """One component test of every series. Its weight is zero for a series that is too short."""

    fault: str
    lag: int
    weights: Array
    pvalues: Array


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


class _Series:
    """A block's series, centred and scaled."""

    def __init__(self, block: SeriesBlock) -> None:
        self.n = block.lengths
        self.overlap = block.overlap
        self.inside = np.arange(block.errors.shape[1]) < self.n[:, None]
        # Squares of the errors themselves could overflow.
        size = np.abs(block.errors).max(1)
        scaled = block.errors / size[:, None]
        mean = scaled.sum(1) / self.n
        centred = (scaled - mean[:, None]) * self.inside
        sd = np.sqrt(_dot(centred, centred) / self.n)
        self.x = centred / sd[:, None]
        self.means = mean * size
        self.effects = mean / sd
        self.winsorized = self._centred(np.clip(self.x, -WINSORIZE_AT, WINSORIZE_AT))
        allowed = [self.correlations(lag) for lag in range(1, self.overlap + 1)]
        self.allowed = np.reshape(allowed, (self.overlap, len(self.n)))
        self.bartlett_factor = 1 + 2 * np.sum(self.allowed**2, 0)
        self.long_run_variance = np.maximum(1 + 2 * self.allowed.sum(0), 0)

    def _centred(self, values: Array) -> Array:
        return (values - (values.sum(1) / self.n)[:, None]) * self.inside

    def correlations(self, lag: int) -> Array:
        return _dot(self.x[:, lag:], self.x[:, :-lag]) / self.n

    def bias_pvalues(self) -> Array:
        effects = np.abs(self.effects)
        # Skewed errors give a spurious nonzero mean when the sample lacks values from the long
        # tail. The sample mean then lies towards the short tail. Flip the signs so that the mean is
        # positive, and estimate where the short tail ends (`to_bound` in `mean_pvalues`).
        outward = self.x * np.where(self.effects < 0, -1, 1)[:, None]
        skew = -_dot(outward * outward, outward) / self.n
        to_bound = 2 / np.maximum(SKEWNESS_INFLATION * skew, 2 / outward.max(1))
        # Autocorrelation reduces the effective sample size. It is estimated about the null mean
        # of zero, because centring biases it downwards in a short sample.
        uncentred = (self.allowed + effects**2) / (1 + effects**2)
        factor = np.minimum(1 + 2 * np.abs(uncentred).sum(0), self.overlap + 1)
        # Allow for significant autocorrelation beyond the overlap, or it would be reported as bias.
        r = self.correlations(self.overlap + 1)
        is_clear = r > LARGE_Z * np.sqrt(self.bartlett_factor / self.n)
        factor = factor * np.where(is_clear, (1 + r) / (1 - r), 1)
        return mean_pvalues(effects, to_bound, np.maximum(self.n / factor, 2))

    def _pvalues(self, past: Array, lag: int, correction: Array | float = 0) -> tuple[Array, Array]:
        """Return two-sided p-values and z statistics for correlation with a lagged predictor."""
        products = self.x[:, lag:] * past
        squares = np.maximum(_dot(products, products), np.finfo(float).tiny)
        total = products.sum(1) + correction
        z = total / np.sqrt(squares * self.bartlett_factor)
        tails = special.ndtr(-np.abs(z))
        if not self.overlap:
            large = np.flatnonzero(np.abs(z) > LARGE_Z)
            weights = products[large] / np.sqrt(squares[large, None])
            tails[large] = np.fmin(
                sign_flip_pvalue(weights, np.abs(z[large])), special.ndtr(-LARGE_Z)
            )
        # If no two of the rare large errors happen to be adjacent, most lagged products are small
        # and of the same sign, and the self-normalized test rejects falsely. To prevent this, the
        # p-value is raised to at least that of the ordinary correlation.
        permuted = _dot(past * self.inside[:, lag:], past) * self.bartlett_factor
        explained = total**2 / np.maximum(self.n * permuted, np.finfo(float).tiny)
        floor = special.betainc((self.n - 1) / 2, 0.5, 1 - np.minimum(explained, 1)) / 2
        return 2 * np.maximum(tails, floor), z

    def lag_pvalues(self, lag: int) -> Array:
        share_of_sample = np.maximum(1 - lag / self.n, 0)
        lost_to_centring = _dot(self.x, self.winsorized) / self.n * self.long_run_variance
        return self._pvalues(self.winsorized[:, :-lag], lag, lost_to_centring * share_of_sample)[0]

    def pattern_pvalues(self, period: int) -> Array:
        """Test whether the sum of the earlier errors of the same season predicts an error."""
        count, rows = self.x.shape
        cycles = ceil(rows / period)
        padded = np.zeros((count, cycles * period))
        padded[:, :rows] = self.winsorized
        sums = np.cumsum(padded.reshape(count, cycles, period), 1)
        sums /= np.sqrt(np.arange(1, cycles + 1))[:, None]
        pvalues, z = self._pvalues(sums.reshape(count, -1)[:, : rows - period], period)
        return np.where(z > 0, pvalues / 2, 1 - pvalues / 2)


def _correlation_components(series: _Series) -> list[_Component]:
    first = series.overlap + 1
    last = np.maximum(series.n // 4, first)
    return [
        _Component("correlation", lag, weight * (lag <= last), series.lag_pvalues(lag))
        for lag, weight in enumerate(LAG_WEIGHTS[: last.max() - series.overlap], first)
    ]


def _season_components(series: _Series, periods: tuple[int, ...]) -> list[_Component]:
    components = []
    for period in periods:
        lag = period * (series.overlap // period + 1)
        weights = np.where(series.n >= 2 * lag, 1.0, 0.0)
        if not weights.any():
            continue
        components.append(_Component("season", lag, weights, series.lag_pvalues(lag)))
        if lag == period:
            components.append(_Component("season", lag, weights, series.pattern_pvalues(period)))
    return components


def _simes(pvalues: Array, weights: Array) -> Array:
    """Combine each row's p-values by the weighted Simes (1986) rule; NaN for a row without any."""
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = weights / weights.sum(1, keepdims=True)
        order = np.argsort(pvalues, 1)
        shares = np.cumsum(np.take_along_axis(weights, order, 1), 1)
        ratios = np.take_along_axis(np.where(weights > 0, pvalues, np.nan), order, 1) / shares
    return np.minimum(np.fmin.reduce(ratios, 1, initial=np.nan), 1)


def _peaks_at_season(series: _Series, lags: Array) -> Array:
    """Whether each series' seasonal autocorrelation exceeds what a slow decay would explain."""
    peaks = np.zeros(len(lags), bool)
    first = np.abs(series.correlations(series.overlap + 1))
    for lag in np.unique(lags[lags > 1]):
        floor = np.maximum(series.correlations(lag // 2), first / 2)
        peaks |= (lags == lag) & (series.correlations(lag) > floor)
    return peaks


def _persists(series: _Series, lags: Array) -> Array:
    """Whether the autocorrelations below the seasonal lag are comparable to the seasonal one.

    A level shift or a trend causes autocorrelation at all lags, including the seasonal one. A
    seasonal pattern sums to zero over a cycle, so its shorter lags are uncorrelated on average.
    """
    persists = np.zeros(len(lags), bool)
    first = series.overlap + 1
    for lag in np.unique(lags[lags >= 2 * first]):
        # The overlap spreads a seasonal correlation to the lags next to it.
        last = lag - first
        rows = np.flatnonzero(lags == lag)
        x = series.x[rows]
        totals = np.cumsum(np.pad(x, ((0, 0), (lag, 0))), 1)
        # For each observation, the sum of the errors at lags `first` to `last`.
        between = totals[:, last:-first] - totals[:, first - 1 : -last - 1]
        seasonal = _dot(x[:, lag:], x[:, :-lag])
        persists[rows] = _dot(x, between) / (last - first + 1) > LEVEL_SHIFT_RATIO * np.abs(
            seasonal
        )
    return persists


def screen_block(block: SeriesBlock) -> Findings:
    """Test each series of the block, and choose the finding to report for it."""
    series = _Series(block)
    count = len(block.lengths)
    components = [_Component("bias", 0, np.ones(count), series.bias_pvalues())]
    components += _correlation_components(series) + _season_components(series, block.periods)
    pvalues = np.column_stack([each.pvalues for each in components])
    weights = np.column_stack([each.weights for each in components])
    by_fault = np.empty((count, len(FAULTS)))
    lags = np.empty((count, len(FAULTS)), int)
    for at, fault in enumerate(FAULTS):
        own = weights * [each.fault == fault for each in components]
        by_fault[:, at] = _simes(pvalues, own)
        ratios = np.divide(pvalues, own, out=np.full(own.shape, np.inf), where=own > 0)
        lags[:, at] = np.array([each.lag for each in components])[ratios.argmin(1)]
    faults = np.nanargmin(by_fault / SHARES, 1)
    season = FAULTS.index("season")
    is_seasonal = (by_fault[:, season] < CLEAR_SEASON) & _peaks_at_season(series, lags[:, season])
    correlation = FAULTS.index("correlation")
    faults[is_seasonal & (faults == correlation)] = season
    faults[_persists(series, np.where(faults == season, lags[:, season], 0))] = correlation
    return Findings(
        _simes(by_fault, SHARES * ~np.isnan(by_fault)),
        by_fault,
        faults,
        lags[np.arange(count), faults],
        series.means,
        series.correlations(block.overlap + 1),
    )
