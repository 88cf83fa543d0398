"""The multiplier bootstrap's sums at all lags at once, by fast convolution.

For one draw and one pair of series, the sums at lags 1 to K are a cross-correlation. Short
blocks of rows are Fourier transformed, multiplied and added up by frequency, and transformed
back once. That takes about four multiplications a row in place of K, and gives the same sums.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics.linalg import Array, tr

# Series on each side of a tile, whose spectra then stay in the processor's cache.
LEADING, LAGGED = 40, 160


def _cost(size: int, m: int, p: int, nlags: int) -> float:
    """Time for one draw and one pair, in multiplications at the rate of a large product."""
    blocks = -(-m // (size - nlags + 1))
    products = size * (2 * blocks + 5) * (1 + 8 / min(p, LEADING))
    return products + 1.5 * size * nlags + (2 * size * m + 4e5 / p) / p


def block_size(m: int, p: int, nlags: int) -> int | None:
    """The best length of the transform, or None where plain products are as quick."""
    sizes = range(2 * nlags, 8 * nlags + 1, 2)
    size = min(sizes, key=lambda each: _cost(each, m, p, nlags))
    return size if _cost(size, m, p, nlags) < 0.85 * m * nlags else None


def _blocks(x: Array, length: int, step: int, count: int) -> Array:
    """Entry (s, b) is row b * step + s of x, or zero past its end."""
    padded = np.zeros((count * step + length, *x.shape[1:]), np.float32)
    padded[: len(x)] = x
    return padded[np.arange(length)[:, None] + step * np.arange(count)]


@dataclass(frozen=True)
class Spectra:
    """The transformed series, from which any draw's largest sums follow."""

    waves: Array
    """(size, size): a cosine row and a sine row for each frequency."""
    lagged: Array
    """(step, blocks, p)."""
    leading: list[Array]
    """For each tile of series, (frequencies, 2 * series, 2 * blocks)."""

    @classmethod
    def of(cls, x: Array, nlags: int, size: int) -> "Spectra":
        (n, p), step = x.shape, size - nlags + 1
        count = -(-(n - nlags) // step)
        # Half-integer frequencies are all complex, so none needs a case of its own.
        angles = 2 * np.pi / size * np.outer(np.arange(size // 2) + 0.5, np.arange(size))
        waves = np.stack([np.cos(angles), np.sin(angles)], 1).reshape(size, size).astype(np.float32)
        leading = []
        for series in np.array_split(x[1:], -(-p // LEADING), axis=1):
            spectrum = np.tensordot(waves, _blocks(series, size, step, count), 1)
            cos, sin = tr(spectrum[::2]), tr(spectrum[1::2])
            leading.append(np.block([[cos, sin], [sin, -cos]]))
        return cls(waves, _blocks(x[: n - nlags], step, step, count), leading)

    def largest(self, multipliers: Array) -> Array:
        """The largest absolute sum for each row of multipliers and each lag."""
        size, (step, count, p) = len(self.waves), self.lagged.shape
        nlags = size - step + 1
        inverse = self.waves[:, :nlags].T * np.float32(2 / size)
        weighted = np.empty_like(self.lagged)
        spectrum = np.empty((size // 2, 2 * count, p), np.float32)
        products = np.empty(size * LEADING * LAGGED, np.float32)
        sums = np.empty(nlags * LEADING * LAGGED, np.float32)
        # Views are made once, as the loop below holds the interpreter's lock between calls.
        tiles = []
        for lagged in np.array_split(spectrum, -(-p // LAGGED), axis=2):
            for lead in self.leading:
                cells = lead.shape[1] // 2 * lagged.shape[2]
                flat = products[: size * cells].reshape(size, cells)
                stacked = flat.reshape(size // 2, -1, lagged.shape[2])
                tiles.append(
                    (lead, lagged, stacked, flat, sums[: nlags * cells].reshape(nlags, -1))
                )
        extremes = np.empty((len(tiles), 2, nlags), np.float32)
        largest = np.empty((len(multipliers), nlags), np.float32)
        for draw, eta in enumerate(_blocks(multipliers.T, step, step, count).transpose(2, 0, 1)):
            np.multiply(self.lagged, eta[..., None], weighted)
            np.matmul(self.waves[:, :step], weighted.reshape(step, -1), spectrum.reshape(size, -1))
            for (lead, lagged, stacked, flat, out), (high, low) in zip(
                tiles, extremes, strict=True
            ):
                np.matmul(lead, lagged, stacked)
                np.matmul(inverse, flat, out)
                np.maximum.reduce(out, 1, out=high)
                np.minimum.reduce(out, 1, out=low)
            largest[draw] = np.abs(extremes).max((0, 1))
        return largest
