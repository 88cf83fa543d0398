"""Wild bootstrap replications of sums over many series, at a cost that does not grow with p.

Let G be the n by n matrix of inner products of the observations, and w the products of the
bootstrap signs k periods apart. The sum of the series' own products at lag k is w times the k-th
diagonal of G. The sum of all squared cross-products is a quadratic form in w, whose matrix is the
elementwise product of G and G shifted by k periods.
"""

from collections.abc import Sequence

import numpy as np

from ..._numerics.linalg import Array, column_squares, row_squares
from ..._utility.memory import how_many_fit
from .patterns import Measures, ridge_whitener
from .statistic import Adaptive
from .t_ratios import TINY32, Stack, TRatios, dot, floored, product_t_ratio

# The number of rows of G that are in memory at once.
TILE = 256
# A lower bound for 1 - leverage in the correction for demeaning, which keeps it stable.
LEAST_DIVISOR = 0.5


class InnerProducts:
    """The inner products of one sample's observations, corrected for the bias from demeaning.

    The wild bootstrap would not reproduce that bias. `centred_on` is the regressor that was
    partialled out to demean the series: one column for all, or one for each if values are missing.
    """

    def __init__(self, columns: Stack, centred_on: Array) -> None:
        self._columns = columns
        x = columns.values
        self._n = len(x)
        unit = centred_on / np.sqrt(column_squares(centred_on))
        squared_norms = row_squares(x) if unit.shape[1] == 1 else columns.squares
        # Let u be `unit`, and d the squared norms of the observations before demeaning. Demeaning
        # subtracts u[t] u[s] (d[t] + d[s] - the mean of d) from the inner product of observations t
        # and s.
        weights = unit**2
        mean_squared_norm = np.sum(
            weights * squared_norms / np.maximum(1 - weights, LEAST_DIVISOR), 0
        )
        uncentred = (squared_norms - weights * mean_squared_norm) / np.maximum(
            1 - 2 * weights, LEAST_DIVISOR
        )
        taken = unit * (uncentred - mean_squared_norm / 2)
        self._left = np.hstack([x, unit, taken], dtype=x.dtype)
        self._right = np.hstack([x, taken, unit], dtype=x.dtype)

    def own_t_ratios(self, signs: Array, lags: Sequence[int]) -> Array:
        """The pooled t ratio of the series' own autocorrelations in each bootstrap replication.

        `signs` has the shape (replications, n), and the result (replications, lags).
        """
        ratios = []
        for lag in lags:
            products = dot(self._left[lag:], self._right[:-lag])
            expected = (self._n - lag) * self._columns.overlap
            variance = floored(products @ products, expected)
            flipped = signs[:, lag:] * signs[:, :-lag] * products
            ratios.append(product_t_ratio(flipped, 0, variance, lag, self._n))
        return np.stack(ratios, -1).astype(float)

    def relative_sums_of_squares(self, signs: Array, lags: Sequence[int]) -> Array:
        """The sum of the squared cross-products divided by its mean, shape (draws, lags)."""
        n = self._n
        squared_norms = self._columns.squared_norms
        # With regularly missing values, a lag may have no observed pair.
        means = np.array([dot(squared_norms, squared_norms, lag) for lag in lags], float) + TINY32
        excess = np.zeros((len(signs), len(lags)))
        height = how_many_fit(3 * self._left.itemsize * n, TILE, share=0.25)
        for start in range(0, n, height):
            # G is symmetric, so the entries to the right of its diagonal are enough.
            tile = np.triu(self._left[start : start + height + lags[-1]] @ self._right[start:].T, 1)
            for at, lag in enumerate(lags):
                rows = min(height, len(tile) - lag)
                if rows > 0:
                    form = tile[lag : lag + rows, lag:] * tile[:rows, :-lag]
                    w = signs[:, start + lag :] * signs[:, start:-lag]
                    excess[:, at] += 2 * dot(w[:, :rows] @ form, w)
        return np.maximum(1 + excess / means, 0)


class WildSums:
    """Computes the statistics that sum over the series, for any wild bootstrap signs.

    They test the series' own autocorrelations ("own"), the autocorrelation of the first principal
    component ("factor"), and all cross-correlations together ("dense").
    """

    def __init__(self, statistic: Adaptive, ratios: TRatios) -> None:
        self._lags = statistic.lags
        self.unflipped = np.ones((1, ratios.n), np.float32)
        series = ratios.series
        centred_on = np.ones((ratios.n, 1)) if statistic.scale is None else statistic.scale
        loading = statistic.loading[:, None].astype(np.float32)
        self._factor = InnerProducts(series.times(loading), centred_on)
        if ratios.observed is None:
            series = series.times(ridge_whitener(series.values))
        else:
            centred_on = ratios.observed.astype(np.float32)
        self._all = InnerProducts(series, centred_on)
        self._df = float(series.rank) ** 2

    def own(self, signs: Array) -> Array:
        return self._all.own_t_ratios(signs, self._lags)

    def relative_sums_of_squares(self, signs: Array) -> Array:
        return self._all.relative_sums_of_squares(signs, self._lags)

    def measures(self, signs: Array, largest: Array, by_ranks: Array, middle: Array) -> Measures:
        """All the statistics. The caller supplies the three that depend on single pairs."""
        chi_square = self._df * self.relative_sums_of_squares(signs)
        factor = self._factor.own_t_ratios(signs, self._lags)
        df = np.full(chi_square.shape, self._df)
        return Measures(self.own(signs), factor, largest, by_ranks, middle, chi_square, df)
