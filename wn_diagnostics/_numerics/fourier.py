"""Lagged cross-products at all lags at once, by fast convolution.

For one pair of series, the sums at lags 1 to K are a cross-correlation. Short
blocks of rows are Fourier transformed, multiplied and added up by frequency, and transformed
back once. That takes about four multiplications a row in place of K, and gives the same sums.
"""

from typing import Any

import numpy as np

from .linalg import Array, transpose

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


def _blocks(x: Array, step: int, out: Array) -> Array:
    """Entry (s, b) becomes row b * step + s of x, or zero past its end."""
    for offset, block in enumerate(out):
        rows = x[offset::step][: len(block)]
        block[: len(rows)], block[len(rows) :] = rows, 0
    return out


def _waves(size: int, nlags: int, dtype: Any) -> tuple[Array, Array]:
    """The transform, a cosine and a sine row for each frequency, and its inverse at the lags."""
    # Half-integer frequencies are all complex, so none needs a case of its own.
    angles = 2 * np.pi / size * np.outer(np.arange(size // 2) + 0.5, np.arange(size))
    waves = np.stack([np.cos(angles), np.sin(angles)], 1).reshape(size, size).astype(dtype)
    return waves, waves[:, :nlags].T * waves.dtype.type(2 / size)


def _spectrum(waves: Array, x: Array, step: int, blocks: Array, out: Array) -> Array:
    """Transform x in blocks that start `step` rows apart: (frequencies, 2 * blocks, p)."""
    np.matmul(waves[:, : len(blocks)], _blocks(x, step, blocks).reshape(len(blocks), -1), out)
    return out.reshape(len(waves) // 2, -1, x.shape[1])


def cross_products(x: Array, nlags: int) -> Array:
    """The cross-products of (n, p) x at lags 1 to nlags, each flattened."""
    (n, p), size = x.shape, 2 * (3 * nlags // 2)
    step = size - nlags + 1
    count, (waves, inverse) = -(-n // step), _waves(size, nlags, x.dtype)
    # One allocation, because touching fresh pages would cost as much as the arithmetic.
    work = np.empty((size * (3 * count + p), p), x.dtype)
    products = work[: size * p].reshape(-1, 2, p, p)
    spare, lead, lagged = work[size * p :].reshape(3, size, count * p)
    lead = transpose(_spectrum(waves, x[1:], step, spare.reshape(size, count, p), lead))
    lagged = _spectrum(waves, x, step, spare.reshape(size, count, p)[:step], lagged)
    turned = spare.reshape(lagged.shape)
    turned[:, :count], turned[:, count:] = -lagged[:, count:], lagged[:, :count]
    np.matmul(lead, lagged, products[:, 0])
    np.matmul(lead, turned, products[:, 1])
    return inverse @ products.reshape(size, -1)


class Spectra:
    """Series that are transformed once, from which any draw's largest sums follow."""

    def __init__(self, x: Array, lagged: Array, nlags: int, size: int) -> None:
        (n, p), step = x.shape, size - nlags + 1
        count, x = -(-(n - nlags) // step), x.astype(np.float32)
        self.waves, self.inverse = _waves(size, nlags, x.dtype)
        self.lagged, self.leading = (
            _blocks(lagged[:-nlags], step, np.empty((step, count, lagged.shape[1]), "f")),
            [],
        )
        for series in np.array_split(x[1:], -(-p // LEADING), axis=1):
            blocks, out = np.empty((2, size, count, series.shape[1]), "f")
            spectrum = _spectrum(self.waves, series, step, blocks, out.reshape(size, -1))
            cos, sin = spectrum[:, :count], spectrum[:, count:]
            self.leading.append(transpose(np.block([[cos, sin], [sin, -cos]])))

    def largest(self, multipliers: Array) -> Array:
        """The largest absolute sum for each row of multipliers and each lag."""
        (nlags, size), (step, count, p) = self.inverse.shape, self.lagged.shape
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
        etas = _blocks(multipliers.T, step, np.empty((step, count, len(multipliers)), "f"))
        for draw, eta in enumerate(etas.transpose(2, 0, 1)):
            np.multiply(self.lagged, eta[..., None], weighted)
            np.matmul(self.waves[:, :step], weighted.reshape(step, -1), spectrum.reshape(size, -1))
            for (lead, lagged, stacked, flat, out), (high, low) in zip(
                tiles, extremes, strict=True
            ):
                np.matmul(lead, lagged, stacked)
                np.matmul(self.inverse, flat, out)
                np.maximum.reduce(out, 1, out=high)
                np.minimum.reduce(out, 1, out=low)
            largest[draw] = np.abs(extremes).max((0, 1))
        return largest
