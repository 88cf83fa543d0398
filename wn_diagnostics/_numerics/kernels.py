"""HAC kernels, Andrews' (1991) bandwidth, and the random weights of the multiplier bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .lagged import row_blocks
from .linalg import TINY, Array

# Lower bounds that prevent a division by zero.
SMALLEST_ANGLE = 1e-10
SMALLEST_VARIANCE = 1e-12
SMALLEST_BANDWIDTH = 1e-3
# Autocorrelations are capped at this value, because Andrews' bandwidth is infinite at 1.
LARGEST_AUTOCORRELATION = 0.999
# Multipliers are generated in blocks, and one complex series gives a pair of replications. A block
# has about NUMBERS_PER_BLOCK complex numbers, and at most MOST_PAIRS_PER_BLOCK pairs. Each block
# has its own seed, so changing either constant changes every seeded result.
NUMBERS_PER_BLOCK = 2**16
MOST_PAIRS_PER_BLOCK = 32


def _quadratic_spectral(x: Array) -> Array:
    z = np.maximum(6 * np.pi * x / 5, SMALLEST_ANGLE)
    return 3 * special.spherical_jn(1, z) / z


def _parzen(x: Array) -> Array:
    inner = 1 - 6 * x**2 + 6 * x**3
    outer = 2 * np.maximum(1 - x, 0) ** 3
    return np.where(2 * x <= 1, inner, outer)


def _bartlett(x: Array) -> Array:
    return np.maximum(1 - x, 0)


@dataclass(frozen=True)
class Kernel:
    weight: Callable[[Array], Array]
    constant: float
    """The factor in Andrews' rule for the bandwidth."""
    order: int
    """The characteristic exponent q: near zero, 1 - weight(x) is proportional to x ** q."""
    reach: float
    """The weight is below 1e-5 beyond this many bandwidths."""


KERNELS = {
    "quadratic_spectral": Kernel(_quadratic_spectral, constant=1.3221, order=2, reach=150),
    "parzen": Kernel(_parzen, constant=2.6614, order=2, reach=1),
    "bartlett": Kernel(_bartlett, constant=1.1447, order=1, reach=1),
}


def andrews_bandwidth(x: Array, y: Array, nlags: int, kernel: Kernel) -> float:
    """Andrews' AR(1) bandwidth for all products of x and lagged y, both scaled to about 1."""
    m = len(x) - nlags
    squares = x * x
    neighbours = x[1:] * x[:-1]
    lagged_squares = (y * y)[:m]
    lagged_neighbours = y[1:m] * y[: m - 1]
    weighted_sum = 0.0
    total_weight = 0.0
    for k in range(1, nlags + 1):
        for rows in row_blocks(x.shape[1]):
            # The moments of each product series, without forming it.
            mean = x[k : k + m, rows].T @ y[:m] / m
            variance = squares[k : k + m, rows].T @ lagged_squares / m - mean**2
            ends = np.outer(x[k, rows], y[0]) + np.outer(x[k + m - 1, rows], y[m - 1])
            adjacent = neighbours[k : k + m - 1, rows].T @ lagged_neighbours
            autocovariance = (adjacent + mean * ends - (m + 1) * mean**2) / m
            rho = autocovariance / np.maximum(variance, SMALLEST_VARIANCE)
            rho = np.clip(rho, -LARGEST_AUTOCORRELATION, LARGEST_AUTOCORRELATION)

            weight = (variance * (1 + rho) / (1 - rho)) ** 2
            divisor = (1 - rho) ** 2 if kernel.order == 2 else 1 - rho**2
            weighted_sum += np.sum(weight * (2 * rho / divisor) ** 2)
            total_weight += np.sum(weight)
    m_alpha = m * weighted_sum / max(total_weight, TINY)
    bandwidth = kernel.constant * m_alpha ** (1 / (2 * kernel.order + 1))
    return float(np.clip(bandwidth, SMALLEST_BANDWIDTH, m))


class Multipliers:
    """Gaussian series with covariance kernel((s - t) / bandwidth), by circulant embedding.

    Replications come in blocks with their own seeds, so any range of them can be generated
    separately.
    """

    def __init__(self, n: int, kernel: Kernel, bandwidth: float, seed: int) -> None:
        # The embedding is long enough for the kernel to vanish before it wraps around.
        reach = int(np.ceil(kernel.reach * bandwidth))
        size = fft.next_fast_len(max(n + reach, 2 * reach))
        distance = np.minimum(np.arange(size), size - np.arange(size))
        spectrum = fft.fft(kernel.weight(distance / bandwidth)).real
        self._root = np.sqrt(np.maximum(spectrum, 0) / size).astype(np.float32)
        self._seed = seed
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.n = n
        self.block = 2 * int(np.clip(NUMBERS_PER_BLOCK // size, 1, MOST_PAIRS_PER_BLOCK))

    def covariance_times(self, f: Array) -> Array:
        """Each row of f times the multipliers' covariance matrix."""
        size = len(self._root)
        eigenvalues = size * self._root[: size // 2 + 1].astype(float) ** 2
        return fft.irfft(fft.rfft(f, size) * eigenvalues, size)[..., : self.n]

    def draw(self, start: int, stop: int) -> Array:
        """The multipliers of replications `start` to `stop` - 1, one replication in each row."""
        out = np.empty((stop - start, self.n), np.float32)
        for first in range(start - start % self.block, stop, self.block):
            rng = np.random.default_rng([self._seed, first])
            noise = rng.standard_normal((self.block // 2, 2 * len(self._root)), dtype=np.float32)
            series = fft.fft(noise.view(np.complex64) * self._root, overwrite_x=True)[:, : self.n]
            # The real and imaginary parts are independent draws.
            block = np.concatenate([series.real, series.imag])
            low = max(first, start)
            high = min(first + self.block, stop)
            out[low - start : high - start] = block[low - first : high - first]
        return out
