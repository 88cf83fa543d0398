"""Lagged cross-products at all lags at once, by FFT convolution.

For one pair of series, the sums at lags 1 to K are a cross-correlation. Short blocks of
observations are Fourier transformed, multiplied and summed by frequency, and transformed back once
(the overlap-save method). This gives the same sums with about four multiplications per observation
instead of K.
"""

from math import ceil
from typing import Any

import numpy as np

from .linalg import Array, transpose

# The pairs are processed in tiles of this many leading and lagged series, whose transforms fit in
# the processor's cache.
TILE_LEADING = 40
TILE_LAGGED = 160
# Convolution is used if its expected time is below this share of that of the direct products.
WORTHWHILE_SHARE = 0.85


def _cost(size: int, m: int, p: int, nlags: int) -> float:
    """The time for one replication and one pair of series, in units of one multiplication.

    `size` is the length of the transform. There are m observations of p series.

    The estimate is rough. It only selects the algorithm, and does not affect the sums.
    """
    blocks = ceil(m / (size - nlags + 1))
    narrow_tile_penalty = 1 + 8 / min(p, TILE_LEADING)
    products = size * (2 * blocks + 5) * narrow_tile_penalty
    inverse_transform = 1.5 * size * nlags
    overhead_per_replication = 4e5
    forward_transform = (2 * size * m + overhead_per_replication / p) / p
    return products + inverse_transform + forward_transform


def block_size(m: int, p: int, nlags: int) -> int | None:
    """The fastest length of the transform, or None if the direct products are as fast."""
    even_sizes = range(2 * nlags, 8 * nlags + 1, 2)
    size = min(even_sizes, key=lambda each: _cost(each, m, p, nlags))
    return size if _cost(size, m, p, nlags) < WORTHWHILE_SHARE * m * nlags else None


def _cut_into_blocks(x: Array, step: int, out: Array) -> Array:
    """Entry (s, b) of `out` becomes row b * step + s of x, or zero past its end."""
    for offset, block in enumerate(out):
        rows = x[offset::step][: len(block)]
        block[: len(rows)] = rows
        block[len(rows) :] = 0
    return out


def _transform_matrices(size: int, nlags: int, dtype: Any) -> tuple[Array, Array]:
    """The transform (a cosine and a sine row per frequency), and its inverse at the lags."""
    # Half-integer frequencies avoid the special cases of frequency zero and the Nyquist frequency.
    angles = 2 * np.pi / size * np.outer(np.arange(size // 2) + 0.5, np.arange(size))
    waves = np.stack([np.cos(angles), np.sin(angles)], 1)
    waves = waves.reshape(size, size).astype(dtype)
    inverse = waves[:, :nlags].T * waves.dtype.type(2 / size)
    return waves, inverse


def _spectrum(waves: Array, x: Array, step: int, blocks: Array, out: Array) -> Array:
    """Transform x in blocks that start `step` periods apart: (frequencies, 2 * blocks, p).

    `blocks` is working space, and its length is that of a block.
    """
    _cut_into_blocks(x, step, blocks)
    np.matmul(waves[:, : len(blocks)], blocks.reshape(len(blocks), -1), out)
    return out.reshape(len(waves) // 2, -1, x.shape[1])


def cross_products(x: Array, nlags: int) -> Array:
    """The cross-products of (n, p) x at lags 1 to nlags, each flattened."""
    n, p = x.shape
    size = 2 * (3 * nlags // 2)
    step = size - nlags + 1
    count = ceil(n / step)
    waves, inverse = _transform_matrices(size, nlags, x.dtype)

    # All work arrays share one allocation, because first use of memory is as slow as the
    # arithmetic.
    work = np.empty((size * (3 * count + p), p), x.dtype)
    products = work[: size * p].reshape(-1, 2, p, p)
    spare, lead, lagged = work[size * p :].reshape(3, size, count * p)
    blocks = spare.reshape(size, count, p)
    lead = transpose(_spectrum(waves, x[1:], step, blocks, lead))
    lagged = _spectrum(waves, x, step, blocks[:step], lagged)

    # A spectrum C + iS is stored as the real columns [C, S]. Multiplying by those gives the real
    # part of the cross-spectrum, and multiplying by [-S, C] gives its imaginary part.
    turned = spare.reshape(lagged.shape)
    turned[:, :count] = -lagged[:, count:]
    turned[:, count:] = lagged[:, :count]
    np.matmul(lead, lagged, products[:, 0])
    np.matmul(lead, turned, products[:, 1])
    return inverse @ products.reshape(size, -1)


class Spectra:
    """The Fourier transforms of the series, which all multiplier bootstrap replications reuse."""

    def __init__(self, x: Array, lagged: Array, nlags: int, size: int) -> None:
        n, p = x.shape
        x = x.astype(np.float32)
        step = size - nlags + 1
        count = ceil((n - nlags) / step)
        self.waves, self.inverse = _transform_matrices(size, nlags, x.dtype)
        self.lagged = np.empty((step, count, lagged.shape[1]), np.float32)
        _cut_into_blocks(lagged[:-nlags], step, self.lagged)
        self.leading = []
        for series in np.array_split(x[1:], ceil(p / TILE_LEADING), axis=1):
            blocks, out = np.empty((2, size, count, series.shape[1]), np.float32)
            spectrum = _spectrum(self.waves, series, step, blocks, out.reshape(size, -1))
            cos = spectrum[:, :count]
            sin = spectrum[:, count:]
            self.leading.append(transpose(np.block([[cos, sin], [sin, -cos]])))

    def _tiles(self, spectrum: Array) -> list[tuple[Array, ...]]:
        """For each tile: two transforms, two views of their product, and a buffer for the sums."""
        nlags, size = self.inverse.shape
        products = np.empty(size * TILE_LEADING * TILE_LAGGED, np.float32)
        all_sums = np.empty(nlags * TILE_LEADING * TILE_LAGGED, np.float32)
        tiles: list[tuple[Array, ...]] = []
        for lagged in np.array_split(spectrum, ceil(spectrum.shape[2] / TILE_LAGGED), axis=2):
            for lead in self.leading:
                pairs = lead.shape[1] // 2 * lagged.shape[2]
                by_pair = products[: size * pairs].reshape(size, pairs)
                by_frequency = by_pair.reshape(size // 2, -1, lagged.shape[2])
                sums = all_sums[: nlags * pairs].reshape(nlags, -1)
                tiles.append((lead, lagged, by_frequency, by_pair, sums))
        return tiles

    def largest(self, multipliers: Array) -> Array:
        """The largest absolute sum of weighted lagged products over all pairs of series.

        Each row of `multipliers` holds the weights of one bootstrap replication. The result has the
        shape (replications, lags).
        """
        nlags, size = self.inverse.shape
        step, count, p = self.lagged.shape
        weighted = np.empty_like(self.lagged)
        spectrum = np.empty((size // 2, 2 * count, p), np.float32)
        # The array views are created before the loop, because Python code inside it would hold the
        # global interpreter lock and block the other threads.
        tiles = self._tiles(spectrum)
        extremes = np.empty((len(tiles), 2, nlags), np.float32)
        largest = np.empty((len(multipliers), nlags), np.float32)
        blocks = np.empty((step, count, len(multipliers)), np.float32)
        _cut_into_blocks(multipliers.T, step, blocks)
        for draw, weights in enumerate(blocks.transpose(2, 0, 1)):
            np.multiply(self.lagged, weights[..., None], weighted)
            np.matmul(self.waves[:, :step], weighted.reshape(step, -1), spectrum.reshape(size, -1))
            for tile, (highest, lowest) in zip(tiles, extremes, strict=True):
                lead, lagged, by_frequency, by_pair, sums = tile
                np.matmul(lead, lagged, by_frequency)
                np.matmul(self.inverse, by_pair, sums)
                np.maximum.reduce(sums, 1, out=highest)
                np.minimum.reduce(sums, 1, out=lowest)
            largest[draw] = np.abs(extremes).max((0, 1))
        return largest
