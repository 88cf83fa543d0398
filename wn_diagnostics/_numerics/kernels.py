"""Kernels, Andrews' bandwidth for the product series, and multipliers with that covariance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .lagged import row_blocks
from .linalg import Array


def _quadratic_spectral(x: Array) -> Array:
    z = np.maximum(6 * np.pi * x / 5, 1e-10)
    return 3 * special.spherical_jn(1, z) / z


def _parzen(x: Array) -> Array:
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * np.maximum(1 - x, 0) ** 3)


def _bartlett(x: Array) -> Array:
    return np.maximum(1 - x, 0)


@dataclass(frozen=True)
class Kernel:
    weight: Callable[[Array], Array]
    constant: float
    order: int
    reach: float
    """Bandwidths beyond which the weight is below 1e-5."""


KERNELS = {
    "quadratic_spectral": Kernel(_quadratic_spectral, 1.3221, 2, 150),
    "parzen": Kernel(_parzen, 2.6614, 2, 1),
    "bartlett": Kernel(_bartlett, 1.1447, 1, 1),
}


def andrews_bandwidth(x: Array, y: Array, nlags: int, kernel: Kernel) -> float:
    """Andrews' AR(1) rule over all products of x and lagged y, both of size about 1."""
    m = len(x) - nlags
    squares, neighbours = x * x, x[1:] * x[:-1]
    lagged_squares, lagged_neighbours = (y * y)[:m], y[1:m] * y[: m - 1]
    top = bottom = 0.0
    for k in range(1, nlags + 1):
        for rows in row_blocks(x.shape[1]):
            mean = x[k : k + m, rows].T @ y[:m] / m
            variance = squares[k : k + m, rows].T @ lagged_squares / m - mean**2
            ends = np.outer(x[k, rows], y[0]) + np.outer(x[k + m - 1, rows], y[m - 1])
            adjacent = neighbours[k : k + m - 1, rows].T @ lagged_neighbours
            covariance = (adjacent + mean * ends - (m + 1) * mean**2) / m
            rho = np.clip(covariance / np.maximum(variance, 1e-12), -0.999, 0.999)
            weight = (variance * (1 + rho) / (1 - rho)) ** 2
            spread = (1 - rho) ** 2 if kernel.order == 2 else 1 - rho**2
            top += np.sum(weight * (2 * rho / spread) ** 2)
            bottom += np.sum(weight)
    rule = kernel.constant * (m * top / max(bottom, 1e-300)) ** (1 / (2 * kernel.order + 1))
    return float(np.clip(rule, 1e-3, m))


class Multipliers:
    """Gaussian series with covariance kernel((s - t) / bandwidth), by circulant embedding.

    Draws come in blocks with their own seeds, so any range of them can be made alone.
    """

    def __init__(self, n: int, kernel: Kernel, bandwidth: float, seed: int) -> None:
        # The circle is long enough that the kernel dies out before it wraps round.
        reach = int(np.ceil(kernel.reach * bandwidth))
        size = fft.next_fast_len(max(n + reach, 2 * reach))
        distance = np.minimum(np.arange(size), size - np.arange(size))
        spectrum = fft.fft(kernel.weight(distance / bandwidth)).real
        self._root = np.sqrt(np.maximum(spectrum, 0) / size).astype(np.float32)
        self._seed = seed
        self.n = n
        self.block = 2 * int(np.clip(2**16 // size, 1, 32))

    def covariance_times(self, f: Array) -> Array:
        """Each row of f times the multipliers' covariance matrix."""
        size = len(self._root)
        spectrum = fft.rfft(f, size) * (size * self._root[: size // 2 + 1].astype(float) ** 2)
        return fft.irfft(spectrum, size)[..., : self.n]

    def draw(self, start: int, stop: int) -> Array:
        out = np.empty((stop - start, self.n), np.float32)
        for first in range(start - start % self.block, stop, self.block):
            rng = np.random.default_rng([self._seed, first])
            noise = rng.standard_normal((self.block // 2, 2 * len(self._root)), dtype=np.float32)
            series = fft.fft(noise.view(np.complex64) * self._root, overwrite_x=True)[:, : self.n]
            # The real and imaginary parts are independent draws.
            block = np.concatenate([series.real, series.imag])
            low, high = max(first, start), min(first + self.block, stop)
            out[low - start : high - start] = block[low - first : high - first]
        return out
