"""Search each series' autocorrelations beyond the tested lags, and its periodogram."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._numerics.linalg import Array, transpose
from .patterns import normal_neg_log_p
from .t_ratios import TINY32, Stack

# For a very large statistic, the probability that any of many tests exceeds it equals the expected
# number of tests that do. `_largest_of` uses this equality when the log of that expected number is
# below LOG_RARE, because the probability itself could underflow.
LOG_RARE = -30

# The weights in the combined statistic of the search of the long lags ("far") and of the search of
# the periodogram ("cycle"). Larger weights would cost power at short lags.
DISTANT_SHARES = {"far": 0.05, "cycle": 0.05}
# A cycle must repeat this often in the sample. A slower one is in effect a trend or a level shift,
# which the short lags detect.
FEWEST_CYCLES = 2
# A seasonal pattern gives about the same autocorrelation at lags 12, 24, 36 and so on, so any of
# them may be the largest. A divisor of the most significant lag is therefore reported instead, if
# its autocorrelation is at least this share of the autocorrelation at that lag.
NEARLY_AS_STRONG = 0.75
# A peak is compared with the periodogram between 2 and 12 Fourier frequencies away.
NEIGHBOURS = (2, 12)
# A cycle counts as a harmonic of a season if some multiple of its period, up to MOST_HARMONICS, is
# within WHOLE_PERIOD_TOLERANCE of an integer lag, and that lag's t ratio exceeds CLEAR_T_RATIO
# after the cycle is removed.
MOST_HARMONICS = 26
WHOLE_PERIOD_TOLERANCE = 0.2
CLEAR_T_RATIO = 3.5
# The seasonal pattern that remains after the cycle is removed must also explain this share of the
# variance. A smaller share could be a remnant of the cycle, whose period is only estimated.
LEAST_SEASON_SHARE = 0.02
# The Fourier transforms need several copies of the data, so they run on blocks of this many
# numbers.
BLOCK_NUMBERS = 2**18


class Peak(NamedTuple):
    series: int
    period: float
    prominence: float
    """Minus the log p-value of the peak's height relative to the neighbouring frequencies."""


def lagged_sums(x: Array, length: int, lags: range) -> tuple[Array, Array]:
    """The squared modulus of the FFT of this length, and the sums of lagged products.

    Time runs along the last axis of x.
    """
    transformed = fft.rfft(x, length)
    power = np.square(transformed.real)
    power += np.square(transformed.imag)
    return power, fft.irfft(power, length)[..., lags.start : lags.stop]


def _largest_of(neg_log_p: Array, count: float) -> Array:
    """Minus the log p-value of the most significant of `count` independent tests."""
    log_expected = np.log(count) - neg_log_p
    chance_of_any = -np.expm1(-np.exp(np.maximum(log_expected, LOG_RARE)))
    return np.where(log_expected < LOG_RARE, -log_expected, -np.log(chance_of_any))


@dataclass(frozen=True)
class Distant:
    """The tests of the autocorrelations at the long `lags` and of the periodogram's peak."""

    lags: range
    bias: Array
    """The mean of the residual autocorrelation under the null, at each lag in `lags`."""
    observed: Array | None = None
    """The mask of non-missing values, if the t ratios themselves must allow for missing ones.

    It is None where the bootstrap samples have the same missing values as the data.
    """

    def __call__(self, series: Stack) -> Array:
        """Minus the log p-value of each search in DISTANT_SHARES, shape (2, ...)."""
        sums, variances, spectrum = self._transformed(series)
        far = np.maximum(*_far_neg_log_p(*self._far_t_ratios(series, sums, variances)))
        p, frequencies = spectrum.shape[-2:]
        peak = spectrum.max((-2, -1)).astype(float)
        return np.stack([far, _largest_of(peak, p * frequencies)])

    def _transformed(self, series: Stack) -> list[Array]:
        """The sums of lagged products, their variances, and the periodograms.

        The first two have shape (..., p, lags). The periodograms have shape (..., p, frequencies)
        and a mean of one.
        """
        n, p = series.values.shape[-2:]
        width = max(BLOCK_NUMBERS // n, 1)
        if p <= width:
            return self._of_block(series, slice(None))
        slices = [slice(j, j + width) for j in range(0, p, width)]
        blocks = [self._of_block(Stack(series.values[..., which]), which) for which in slices]
        return [np.concatenate(parts, -2) for parts in zip(*blocks, strict=True)]

    def _of_block(self, series: Stack, which: slice) -> list[Array]:
        x = transpose(series.values)
        n = x.shape[-1]
        totals = transpose(series.totals)
        power, sums = lagged_sums(x, _padded_length(n), self.lags)
        # At the Nyquist frequency the periodogram is chi-square with one degree of freedom. Halving
        # it gives it about the same tail as at the other frequencies.
        power[..., -1] /= 2
        shortest = fft.next_fast_len(n + self.lags.stop, real=True)
        variances = lagged_sums(transpose(series.squares), shortest, self.lags)[1]
        rows: Array | int = n
        pairs_of_rows = n - np.arange(self.lags.start, self.lags.stop)
        bias = self.bias
        if self.observed is not None:
            present = self.observed[:, which].T.astype(float)
            counts = present.sum(1, keepdims=True)
            pairs_of_rows = lagged_sums(present, shortest, self.lags)[1]
            bias = -pairs_of_rows / (counts * (counts - 1))
            # At a lag with no observed pair the sum is rounding error. Avoid dividing it by zero.
            pairs_of_rows = np.maximum(pairs_of_rows, 1)
            rows = counts.astype(x.dtype)
        # The variance is at least its value under independence. The t ratio's tails are then no
        # heavier than the normal's, even for skewed series.
        return [
            sums - totals * bias.astype(x.dtype),
            np.maximum(variances, (totals / rows) ** 2 * pairs_of_rows.astype(x.dtype) + TINY32),
            power[..., _first_frequency(n) :] / totals,
        ]

    def peak(self, series: Stack) -> Peak:
        """The highest peak among one sample's periodograms."""
        return _highest_peak(self._transformed(series)[2], len(series.values))

    def strongest_lag(self, series: Stack) -> tuple[int, int]:
        """The series and the long lag with the most significant autocorrelation in one sample."""
        sums, variances, _ = self._transformed(series)
        each, pooled = self._far_t_ratios(series, sums, variances)
        in_one, in_all = _far_neg_log_p(each, pooled)
        if in_all > in_one:
            at = np.abs(pooled).argmax()
            which = (each[:, at] * pooled[at]).argmax()
            x = series.values
        else:
            which, at = np.unravel_index(np.abs(each).argmax(), each.shape)
            x = series.values[:, [which]]
        return int(which), _season(x, self.lags[at])

    def _far_t_ratios(self, series: Stack, sums: Array, variances: Array) -> tuple[Array, Array]:
        """The t ratios of each series at the long lags, and those of all series pooled.

        Skewness biases each t ratio slightly, and the biases would add up over many series. So the
        products are pooled, not the t ratios.
        """
        pooled_variance = variances.mean(-2) * series.overlap[..., None]
        if self.observed is not None:
            # Missing values reduce both the mean variance and `series.overlap`, so their product is
            # reduced twice. This division undoes one of the two reductions.
            pooled_variance /= np.mean(self.observed.mean(0) ** 2)
        return sums / np.sqrt(variances), sums.sum(-2) / np.sqrt(pooled_variance)


def _far_neg_log_p(each: Array, pooled: Array) -> tuple[Array, Array]:
    """Minus the log p-values of the largest single and the largest pooled t ratio.

    `each` holds the t ratios of the individual series, and `pooled` those of all series together.
    Both p-values are adjusted for the number of t ratios searched. With several series, each of the
    two searches gets half of the significance level.
    """
    p, count = each.shape[-2:]
    in_one = normal_neg_log_p(np.abs(each).max((-2, -1)).astype(float))
    if p == 1:
        return _largest_of(in_one, count), _largest_of(in_one, count)
    in_all = normal_neg_log_p(np.abs(pooled).max(-1).astype(float))
    return _largest_of(in_one, 2 * p * count), _largest_of(in_all, 2 * count)


def _padded_length(n: int) -> int:
    """The length to which the series are padded for the periodogram, about twice the sample size.

    Without padding, a cycle that lies between two Fourier frequencies would lose about half the
    height of its peak.
    """
    return 2 * fft.next_fast_len(n, real=True)


def _first_frequency(n: int) -> int:
    return FEWEST_CYCLES * _padded_length(n) // n


def _season(x: Array, lag: int) -> int:
    """The smallest divisor of `lag` whose autocorrelation is nearly as large as that at `lag`."""

    def total(k: int) -> float:
        return float(np.einsum("ij,ij->", x[k:], x[:-k]))

    candidates = np.arange(1, lag)
    strongest = total(lag)
    for divisor in candidates[lag % candidates == 0]:
        if total(divisor) * strongest >= NEARLY_AS_STRONG * strongest**2:
            return int(divisor)
    return lag


def season_of_harmonic(x: Array, period: float) -> int | None:
    """The seasonal period of which this cycle in one series is a harmonic, or None.

    A weekly pattern in daily data has peaks at periods 7, 3.5 and 2.33, and any may be the highest.
    After that sinusoid is removed, the rest of the pattern still repeats every 7 observations.
    """
    n = len(x)
    angles = 2 * np.pi * np.arange(n) / period
    wave = np.column_stack([np.cos(angles), np.sin(angles)])
    rest = x - wave @ np.linalg.lstsq(wave, x, rcond=None)[0]
    least = max(CLEAR_T_RATIO * (rest @ rest) / np.sqrt(n), LEAST_SEASON_SHARE * (x @ x))
    for multiple in range(1, MOST_HARMONICS + 1):
        lag = round(multiple * period)
        if lag > n // 4 or abs(lag - multiple * period) > WHOLE_PERIOD_TOLERANCE:
            continue
        before, at = (rest[k:] @ rest[:-k] for k in (lag - 1, lag))
        if at > max(before, least):
            return lag if multiple > 1 else None
    return None


def _highest_peak(spectrum: Array, n: int) -> Peak:
    which, at = np.unravel_index(spectrum.argmax(), spectrum.shape)
    length = _padded_length(n)
    nearest, furthest = (round(distance * length / n) for distance in NEIGHBOURS)
    below = spectrum[which, max(at - furthest, 0) : max(at - nearest + 1, 0)]
    above = spectrum[which, at + nearest : at + furthest + 1]
    # The periodogram is exponential, so its local mean is estimated by the median / log 2.
    background = max(float(np.median(np.concatenate([below, above]))) / np.log(2), 1)
    prominence = _largest_of(spectrum[which, at] / background, spectrum.size)

    # Parabolic interpolation locates the peak between the frequencies of the grid.
    offset = 0.0
    if 0 < at < spectrum.shape[1] - 1:
        left, top, right = np.sqrt(spectrum[which, at - 1 : at + 2])
        offset = (right - left) / (2 * (2 * top - left - right) + TINY32)
    period = length / (_first_frequency(n) + at + offset)
    return Peak(int(which), float(period), float(prominence))
