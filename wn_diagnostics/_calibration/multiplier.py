"""The multiplier bootstrap of the largest correlation, which never holds all the products."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._memory import check_memory, how_many_fit
from .._numerics.fourier import Spectra, block_size
from .._numerics.kernels import Multipliers
from .._numerics.linalg import Array, row_squares
from .._parallel import Runner

TILE = 512
TILE_NUMBERS = 2**22
TASK_OPERATIONS = 4e9


@dataclass(frozen=True)
class Tiles:
    """The largest multiplier-weighted sum among the product series in a range."""

    series: Array
    """(p, n) standardized, float32."""
    lagged: Array
    observed: Array | None
    multipliers: Array
    """(draws, n - nlags), centred, which is the same as centring the products."""
    studentize: bool
    tile: int

    def __call__(self, task: tuple[int, int, int]) -> Array:
        lag, first, stop = task
        draws, m = self.multipliers.shape
        products = np.empty((self.tile, m), np.float32)
        sums = np.empty((self.tile, draws), np.float32)
        largest = np.zeros(draws, np.float32)
        for start in range(first, stop, self.tile):
            size = min(self.tile, stop - start)
            tile = self._fill(products[:size], self.series, self.lagged, lag, start)
            if self.studentize:
                tile -= tile.mean(1, keepdims=True)
                tile *= 1 / np.sqrt(np.maximum(row_squares(tile) / m, 1e-12))
            elif self.observed is not None:
                pairs = self._fill(np.empty_like(tile), self.observed, self.observed, lag, start)
                tile /= np.sqrt(np.maximum(pairs.mean(1, keepdims=True), 1 / m))
            out = np.matmul(tile, self.multipliers.T, out=sums[:size])
            np.maximum(largest, np.abs(out, out=out).max(0), out=largest)
        return largest

    @staticmethod
    def _fill(tile: Array, x: Array, y: Array, lag: int, start: int) -> Array:
        """Row r becomes x[i, t + lag] * y[j, t], where start + r = i * len(y) + j."""
        (size, m), p, row = tile.shape, len(y), 0
        while row < size:
            i, j = divmod(start + row, p)
            count = min(p - j, size - row)
            np.multiply(x[i, lag : lag + m], y[j : j + count, :m], out=tile[row : row + count])
            row += count
        return tile


def _part_of(spectra: Spectra, multipliers: Array, parts: int, part: int) -> Array:
    draws = len(multipliers)
    return spectra.largest(multipliers[draws * part // parts : draws * (part + 1) // parts])


@dataclass(frozen=True)
class MultiplierBootstrap:
    x: Array
    """(n, p) standardized, zero in the gaps."""
    lagged: Array
    """x, or what stands for it at the lags."""
    observed: Array | None
    multipliers: Multipliers
    studentize: bool

    def draw(self, runner: Runner, n_draws: int, start: int, stop: int) -> Array:
        """The largest absolute entry of G at each lag, shape (draws, nlags)."""
        (n, p), m = self.x.shape, self.multipliers.n
        check_memory(64 * m, "The multiplier bootstrap", "Use a portmanteau test")
        block = how_many_fit(4 * m, min(stop - start, 4096), share=0.25)
        size = None if self.studentize or self.observed is not None else block_size(m, p, n - m)
        # The spectra take up to 28 bytes for each number of the data, and a thread 12 more.
        size = size if how_many_fit(32 * n * p, 2) == 2 else None
        spectra = Spectra(self.x, self.lagged, n - m, size) if size else None
        parts = []
        for first in range(start, stop, block):
            eta = self.multipliers.draw(first, min(first + block, stop))
            eta -= eta.mean(1, keepdims=True)
            part = len(eta) / n_draws
            if spectra is None:
                parts.append(self._by_tiles(eta, runner, part))
            else:
                parts.append(self._by_spectra(spectra, eta, runner, part))
        return np.concatenate(parts, dtype=float) / np.sqrt(m)

    def _by_tiles(self, eta: Array, runner: Runner, share: float) -> Array:
        (n, p), (draws, m) = self.x.shape, eta.shape
        series, lagged = (np.ascontiguousarray(x.T, np.float32) for x in (self.x, self.lagged))
        cells = p * len(lagged)
        observed = None if self.observed is None else self.observed.T.astype(np.float32)
        tile_bytes = 4 * (2 * m + draws)
        tile = how_many_fit(tile_bytes, min(TILE, cells, max(64, TILE_NUMBERS // m)), share=0.125)
        span = tile * max(1, int(TASK_OPERATIONS // (2 * draws * m * tile)))
        tasks = [
            (lag, first, min(first + span, cells))
            for lag in range(1, n - m + 1)
            for first in range(0, cells, span)
        ]
        job = Tiles(series, lagged, observed, eta, self.studentize, tile)
        results = runner.map(job, tasks, share, self._threads(eta, tile_bytes * tile, len(tasks)))
        largest = np.zeros((draws, n - m))
        for result, (lag, _, _) in zip(results, tasks, strict=True):
            np.maximum(largest[:, lag - 1], result, out=largest[:, lag - 1])
        return largest

    def _by_spectra(self, spectra: Spectra, eta: Array, runner: Runner, share: float) -> Array:
        count = min(len(eta), max(4, int(self._operations(eta) // TASK_OPERATIONS)))
        threads = self._threads(eta, 12 * self.x.size, count)
        job = partial(_part_of, spectra, eta, count)
        return np.concatenate(list(runner.map(job, range(count), share, threads)))

    def _operations(self, eta: Array) -> float:
        n, p = self.x.shape
        return 2.0 * eta.size * p * self.lagged.shape[1] * (n - eta.shape[1])

    def _threads(self, eta: Array, nbytes: float, tasks: int) -> int:
        # Threads cost more than they save on a job of a few milliseconds.
        small = self._operations(eta) < TASK_OPERATIONS / 4
        return 1 if small else how_many_fit(nbytes, tasks, share=0.5)
