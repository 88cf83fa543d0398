"""Runs the multiplier bootstrap of the largest correlation (Chang, Yao and Zhou, 2017).

The p^2 K series of lagged products, for p series and K lags, are processed in blocks called tiles,
or by the fast Fourier transform, so they are never all in memory.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.fourier import Spectra, block_size
from ..._numerics.kernels import SMALLEST_VARIANCE, Multipliers
from ..._numerics.linalg import Array, row_squares
from ..._utility.memory import check_memory, how_many_fit
from ..._utility.parallel import Runner

# The default number of replications, as in Chang, Yao and Zhou (2017).
MULTIPLIER_REPLICATIONS = 2000
# A tile holds 512 product series. In a long sample it holds fewer, to keep within TILE_NUMBERS.
MOST_PER_TILE = 512
FEWEST_PER_TILE = 64
TILE_NUMBERS = 2**22
MAX_REPLICATIONS_AT_ONCE = 4096
# The floating-point operations in one task for a thread.
TASK_OPERATIONS = 4e9
FEWEST_CONVOLUTION_TASKS = 4
# Threads cost more than they save on a job of a few milliseconds.
THREADS_FROM_OPERATIONS = 1e9
# For each value in the data, the Fourier transforms take up to 28 bytes (rounded up here), and each
# thread takes 12 more.
SPECTRA_BYTES = 32
THREAD_BYTES = 12


@dataclass(frozen=True)
class Tiles:
    """Computes the largest multiplier-weighted sum over a range of the product series."""

    series: Array
    """The standardized series, of shape (p, n), in single precision."""
    lagged: Array
    observed: Array | None
    multipliers: Array
    """The multipliers, of shape (replications, n - nlags).

    They are centred, which gives the same sums as centring the products would.
    """
    studentize: bool
    tile: int

    def __call__(self, task: tuple[int, int, int]) -> Array:
        lag, first, stop = task
        replications, m = self.multipliers.shape
        products = np.empty((self.tile, m), np.float32)
        sums = np.empty((self.tile, replications), np.float32)
        largest = np.zeros(replications, np.float32)
        for start in range(first, stop, self.tile):
            size = min(self.tile, stop - start)
            tile = self._fill(products[:size], self.series, self.lagged, lag, start)
            if self.studentize:
                tile -= tile.mean(1, keepdims=True)
                tile *= 1 / np.sqrt(np.maximum(row_squares(tile) / m, SMALLEST_VARIANCE))
            elif self.observed is not None:
                pairs = self._fill(np.empty_like(tile), self.observed, self.observed, lag, start)
                observed_share = np.maximum(pairs.mean(1, keepdims=True), 1 / m)
                tile /= np.sqrt(observed_share)
            out = np.matmul(tile, self.multipliers.T, out=sums[:size])
            np.maximum(largest, np.abs(out, out=out).max(0), out=largest)
        return largest

    @staticmethod
    def _fill(tile: Array, x: Array, y: Array, lag: int, start: int) -> Array:
        """Row r becomes x[i, t + lag] * y[j, t], where start + r = i * len(y) + j."""
        size, m = tile.shape
        p = len(y)
        row = 0
        while row < size:
            i, j = divmod(start + row, p)
            count = min(p - j, size - row)
            np.multiply(x[i, lag : lag + m], y[j : j + count, :m], out=tile[row : row + count])
            row += count
        return tile


@dataclass(frozen=True)
class MultiplierBootstrap:
    """Bootstraps the sums of lagged products, with a Gaussian multiplier for each observation."""

    x: Array
    """The standardized series, of shape (n, p), with zeros for missing values."""
    lagged: Array
    """The series whose lags enter the products: `x`, or a transformation of it."""
    observed: Array | None
    multipliers: Multipliers
    studentize: bool

    @property
    def nlags(self) -> int:
        return len(self.x) - self.multipliers.n

    def draw(self, runner: Runner, n_replications: int, start: int, stop: int) -> Array:
        """Return the largest absolute sum at each lag, in replications `start` to `stop`."""
        m = self.multipliers.n
        check_memory(64 * m, "The multiplier bootstrap", "Use a portmanteau test")
        at_once = how_many_fit(4 * m, min(stop - start, MAX_REPLICATIONS_AT_ONCE), share=0.25)
        spectra = self._spectra()
        parts = []
        for first in range(start, stop, at_once):
            weights = self.multipliers.draw(first, min(first + at_once, stop))
            weights -= weights.mean(1, keepdims=True)
            share = len(weights) / n_replications
            if spectra is None:
                parts.append(self._by_tiles(weights, runner, share))
            else:
                parts.append(self._by_spectra(spectra, weights, runner, share))
        return np.concatenate(parts, dtype=float) / np.sqrt(m)

    def _spectra(self) -> Spectra | None:
        """Return the Fourier transforms if convolution applies, fits in memory and is faster."""
        if self.studentize or self.observed is not None:
            return None
        fits_twice = how_many_fit(SPECTRA_BYTES * self.x.size, 2) == 2
        size = block_size(self.multipliers.n, self.x.shape[1], self.nlags)
        if size is None or not fits_twice:
            return None
        return Spectra(self.x, self.lagged, self.nlags, size)

    def _by_tiles(self, weights: Array, runner: Runner, share: float) -> Array:
        replications, m = weights.shape
        series = np.ascontiguousarray(self.x.T, np.float32)
        lagged = np.ascontiguousarray(self.lagged.T, np.float32)
        observed = None if self.observed is None else self.observed.T.astype(np.float32)

        pairs = len(series) * len(lagged)
        pair_bytes = 4 * (2 * m + replications)
        wanted = min(MOST_PER_TILE, pairs, max(FEWEST_PER_TILE, TILE_NUMBERS // m))
        tile = how_many_fit(pair_bytes, wanted, share=0.125)
        tiles_per_task = max(1, int(TASK_OPERATIONS // (2 * replications * m * tile)))
        pairs_per_task = tile * tiles_per_task
        tasks = [
            (lag, first, min(first + pairs_per_task, pairs))
            for lag in range(1, self.nlags + 1)
            for first in range(0, pairs, pairs_per_task)
        ]

        job = Tiles(series, lagged, observed, weights, self.studentize, tile)
        threads = self._threads(weights, pair_bytes * tile, len(tasks))
        results = runner.map(job, tasks, share, threads)
        largest = np.zeros((replications, self.nlags))
        for result, (lag, _, _) in zip(results, tasks, strict=True):
            np.maximum(largest[:, lag - 1], result, out=largest[:, lag - 1])
        return largest

    def _by_spectra(self, spectra: Spectra, weights: Array, runner: Runner, share: float) -> Array:
        full_tasks = int(self._operations(weights) // TASK_OPERATIONS)
        tasks = min(len(weights), max(FEWEST_CONVOLUTION_TASKS, full_tasks))
        threads = self._threads(weights, THREAD_BYTES * self.x.size, tasks)
        parts = runner.map(spectra.largest, np.array_split(weights, tasks), share, threads)
        return np.concatenate(list(parts))

    def _operations(self, weights: Array) -> float:
        return 2.0 * weights.size * self.x.shape[1] * self.lagged.shape[1] * self.nlags

    def _threads(self, weights: Array, bytes_each: float, tasks: int) -> int:
        if self._operations(weights) < THREADS_FROM_OPERATIONS:
            return 1
        return how_many_fit(bytes_each, tasks, share=0.5)
