"""Computes the multiplier bootstrap's weighted sums of lagged products, and their variances.

There are p^2 K sums for p series and K lags. Given the data, they are jointly Gaussian.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ..._numerics.kernels import SMALLEST_VARIANCE, Multipliers
from ..._numerics.lagged import row_blocks
from ..._numerics.linalg import Array

# An approximate variance truncates the kernel at this lag, and skips negligible weights.
KERNEL_LAGS = 4
NEGLIGIBLE_WEIGHT = 0.03
# A truncated kernel can give a negative variance estimate, so the estimate is raised to at least
# this share of the autocovariance at lag 0.
SMALLEST_VARIANCE_SHARE = 0.2
# The sums with the largest variances matter most, so this many variances are computed exactly.
EXACT_SUMS = 256
# Exact variances need the product series, of which this many numbers are held at a time.
NUMBERS_AT_ONCE = 2**19
HISTOGRAM_BINS = 1024
# No sum is this many standard deviations from zero, so the search for a threshold ends there.
UNREACHABLE_SDS = 50


@dataclass(frozen=True)
class Sums:
    """The weighted sums. Sum number (k p + i) p + j pairs series i with series j at lag k + 1."""

    x: Array
    """The standardized series, of shape (n, p), in single precision."""
    scales: Array | None
    """Factors of shape (lags, p, p) that studentize the sums or allow for missing values."""
    nlags: int

    @classmethod
    def of(cls, x: Array, observed: Array | None, studentize: bool, nlags: int) -> "Sums":
        """Build the sums for standardized `x`, with the same scaling as the statistic."""
        m = len(x) - nlags

        def mean_products(series: Array) -> Array:
            means = [series[k : k + m].T @ series[:m] / m for k in range(1, nlags + 1)]
            return np.array(means, np.float32)

        scales = None
        if studentize:
            variances = mean_products(x * x) - mean_products(x) ** 2
            scales = np.maximum(variances, SMALLEST_VARIANCE) ** -0.5
        elif observed is not None:
            observed_shares = mean_products(observed.astype(np.float32))
            scales = np.maximum(observed_shares, 1 / m) ** -0.5
        return cls(np.ascontiguousarray(x, np.float32), scales, nlags)

    def products(self, numbers: Array) -> Array:
        """Return the centred product series of the numbered sums, one in each row."""
        n, p = self.x.shape
        rows = np.arange(n - self.nlags)
        k, i, j = np.unravel_index(numbers, (self.nlags, p, p))
        leading = self.x[rows + k[:, None] + 1, i[:, None]]
        lagged = self.x[rows, j[:, None]].astype(float)
        products = leading * lagged
        products = (products - products.mean(1, keepdims=True)) / np.sqrt(n - self.nlags)
        if self.scales is None:
            return products
        return products * self.scales[k, i, j, None]

    def exceeding(self, task: tuple[Array, float]) -> Array:
        """Return the indices of the sums that exceed the threshold for one set of multipliers."""
        multipliers, threshold = task
        m = len(multipliers)
        p = self.x.shape[1]
        weights = (multipliers - multipliers.mean()) / np.sqrt(m)
        weighted = self.x[:m] * weights.astype(np.float32)[:, None]
        found = []
        for k in range(self.nlags):
            for rows in row_blocks(p):
                sums = self.x[k + 1 : k + 1 + m, rows].T @ weighted
                if self.scales is not None:
                    sums *= self.scales[k, rows]
                if np.abs(sums, out=sums).max() > threshold:
                    first_number = (k * p + rows.start) * p
                    found.append(first_number + np.flatnonzero(sums > threshold))
        return np.concatenate(found) if found else np.zeros(0, int)


@dataclass
class Marginals:
    """The marginal distributions of the sums, and the expected number that exceed a threshold."""

    sums: Sums
    multipliers: Multipliers

    def exact_moments(self, numbers: Array) -> tuple[Array, Array]:
        """The standard deviations of these sums, and their covariances with the multipliers."""
        products = self.sums.products(numbers)
        covariances = self.multipliers.covariance_times(products)
        variances = np.sum(products * covariances, 1)
        return np.sqrt(np.maximum(variances, SMALLEST_VARIANCE)), covariances

    def exact_sd(self, numbers: Array) -> Array:
        step = max(1, NUMBERS_AT_ONCE // self.multipliers.n)
        parts = np.split(numbers, range(step, len(numbers), step))
        return np.concatenate([self.exact_moments(part)[0] for part in parts])

    def _rough_variances(self) -> Array:
        """Approximate the variances from the first few autocovariances of each product series."""
        x = self.sums.x
        n, p = x.shape
        m = self.multipliers.n
        weights = self.multipliers.kernel.weight(
            np.arange(KERNEL_LAGS + 1) / self.multipliers.bandwidth
        )
        gaps = [h for h, weight in enumerate(weights) if abs(weight) > NEGLIGIBLE_WEIGHT and h < m]
        squares, *neighbours = (x[h:] * x[: n - h] for h in gaps)
        variances = np.empty((self.sums.nlags, p, p), np.float32)
        for k, variance in enumerate(variances, 1):
            squared_mean = (x[k : k + m].T @ x[:m] / m) ** 2
            at_lag_zero = squares[k : k + m].T @ squares[:m] / m - squared_mean
            variance[:] = at_lag_zero
            for h, pairs in zip(gaps[1:], neighbours, strict=True):
                autocovariance = pairs[k : k + m - h].T @ pairs[: m - h] / m - squared_mean
                variance += np.float32(2 * weights[h]) * autocovariance
            floor = SMALLEST_VARIANCE_SHARE * at_lag_zero + SMALLEST_VARIANCE
            np.maximum(variance, floor, out=variance)
        return variances

    @cached_property
    def rough_sd(self) -> Array:
        """The approximate standard deviation of every sum. The largest ones are exact."""
        variances = self._rough_variances()
        sd = np.sqrt(variances, out=variances)
        if self.sums.scales is not None:
            sd = sd * self.sums.scales
        sd = sd.ravel()
        count = min(EXACT_SUMS, len(sd))
        largest = np.argpartition(sd, -count)[-count:]
        sd[largest] = self.exact_sd(largest)
        return sd

    @cached_property
    def _histogram(self) -> tuple[Array, Array]:
        """A grid of standard deviations, and how many sums over lags 1 to k have each."""
        step = self.rough_sd.max() / HISTOGRAM_BINS
        bins = np.rint(self.rough_sd / step).astype(np.intp)
        bins_by_lag = bins.reshape(self.sums.nlags, -1)
        counts = [np.bincount(row, minlength=HISTOGRAM_BINS + 1) for row in bins_by_lag]
        grid = np.arange(HISTOGRAM_BINS + 1.0)
        # The first bin is represented by its upper edge, to avoid a division by zero.
        grid[0] = 0.5
        return grid * step, np.cumsum(counts, 0)

    def log_expected(self, threshold: Array | float, last: int = -1) -> Array:
        """The log of the expected number of sums beyond each threshold, up to lag `last` + 1."""
        sd, counts = self._histogram
        used = counts[last] > 0
        log_tails = special.log_ndtr(-np.asarray(threshold)[..., None] / sd[used])
        return special.logsumexp(log_tails + np.log(2 * counts[last, used]), -1)

    def threshold_exceeded_by(self, number: float) -> float:
        """Return the threshold that `number` sums are expected to exceed in absolute value."""
        highest = UNREACHABLE_SDS * self.rough_sd.max()
        return optimize.brentq(lambda t: self.log_expected(t) - np.log(number), 0, highest)
