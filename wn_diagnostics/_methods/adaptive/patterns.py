"""The statistics and approximate p-values of the four patterns of correlation at each lag.

The patterns are the series' own autocorrelations, that of their first principal component, the
largest cross-correlation (sparse) and all of them together (dense). P-values are handled as -log p.
They need only be approximate: they put the patterns on one scale, and the bootstrap gives the
p-value of their combination.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._numerics.lagged import BLOCK_CELLS, row_blocks
from ..._numerics.linalg import Array, sum_squares, transpose, whitener
from ..pairs import PairSearch
from .ranks import PRODUCT_KURTOSIS, Pairs, RankSearch
from .t_ratios import TINY32, Past, Stack, TRatios, dot

# The weight of each lag is divided among the four patterns of correlation in these shares.
SHARES = {"own": 0.35, "factor": 0.15, "sparse": 0.25, "dense": 0.25}
# The series are whitened with a ridge of RIDGE * p / n on the correlation matrix, whose sampling
# error would otherwise cost power.
RIDGE = 3
# Up to this squared t ratio z^2, the sum of exp(z^2 / 4) over a block fits in single precision.
SAFE_SQUARE = 200
# A robust t ratio has lighter tails than the normal, so `TailApproximation` adds a correction to
# its -log p. The correction is the first term of an expansion, and is capped at this value, beyond
# which it is inaccurate.
MOST_TAIL_CORRECTION = 6
# The number of grid points on which the tail approximation is inverted.
GRID_POINTS = 1000


class Measures(NamedTuple):
    """The statistics of the patterns, each of shape (..., lags)."""

    own: Array
    """The t ratio of the pooled products of each series with its own lag."""
    factor: Array
    """The t ratio of the autocorrelation of the first principal component."""
    largest: Array
    """The largest absolute t ratio of any pair."""
    by_ranks: Array
    """The largest absolute t ratio of a rank correlation, or 0 if no pair qualifies.

    A pair qualifies only if its ordinary correlation is significant too; see `RankSearch`.
    """
    middle: Array
    """The log of the sum of exp(z^2 / 4) over the t ratios z of all pairs."""
    chi_square: Array
    """The sum over the pairs of the squared, whitened correlations."""
    df: Array


def measure(ratios: TRatios, lags: tuple[int, ...], loading: Array, scan: "PairScan") -> Measures:
    if ratios.p == 1:
        return _of_one_series(ratios, lags)
    white = ridge_whitener(ratios.series.values)
    loading = loading.astype(ratios.series.values.dtype)[:, None]
    whitened = ratios.series.times(white)
    factor = ratios.series.times(loading)
    by_lag = []
    for lag in lags:
        past = ratios.past(lag)
        whitened_past = Past(whitened, lag, False)
        factor_past = Past(factor, lag, False)
        if past.partialled:
            whitened_past = Past(past.columns.times(white), lag, True)
            factor_past = Past(past.columns.times(loading), lag, True)
        bias = ratios.bias(lag)
        squared_sums = _SumOfSquares(white)
        largest, by_ranks, middle = scan(past, squared_sums)
        df = whitened.rank * whitened_past.columns.rank
        by_lag.append(
            Measures(
                own=ratios.own_t_ratio(whitened, whitened_past, bias) / _overfitting_bias(ratios),
                factor=ratios.own_t_ratio(factor, factor_past, bias),
                largest=largest,
                by_ranks=by_ranks,
                middle=middle,
                chi_square=df
                * squared_sums.total
                / mean_sum_of_squares(ratios, whitened, whitened_past),
                df=df,
            )
        )
    return Measures(*np.moveaxis(np.array(by_lag, float), 0, -1))


def _of_one_series(ratios: TRatios, lags: tuple[int, ...]) -> Measures:
    """The statistics of a single series, for which the four patterns coincide."""
    z = np.empty((*ratios.series.total.shape, len(lags)))
    plain = [at for at, lag in enumerate(lags) if ratios.is_plain(lag)]
    if plain:
        z[..., plain] = ratios.single_t_ratios(ratios.series, [lags[at] for at in plain])
    for at, lag in enumerate(lags):
        if at not in plain:
            z[..., at] = ratios.own_t_ratio(ratios.series, ratios.past(lag), ratios.bias(lag))
    return Measures(z, z, np.abs(z), np.zeros_like(z), z * z / 4, z * z, np.ones_like(z))


def ridge_whitener(x: Array) -> Array | None:
    """The matrix that makes the series nearly uncorrelated; None if there are too many."""
    n, p = x.shape[-2:]
    if p > n or p * p > BLOCK_CELLS:
        return None
    return whitener(transpose(x) @ x + RIDGE * p * np.eye(p, dtype=x.dtype))


def _overfitting_bias(ratios: TRatios) -> float:
    """The bias of the pooled t ratio in a system with many regressors, or 1 if that is more.

    The t ratio is divided by it, so that the bias does not dominate the other patterns. The
    constant was set by simulation.
    """
    return max(1, 0.75 * ratios.n_regressors**2 * ratios.p**0.5 / ratios.n**1.5)


class PairScan:
    """Computes the t ratios of all pairs, one lag at a time and in blocks of series.

    A block has at least `series_per_block` series. With `keep`, the scan also collects the
    strongest pairs of a single sample.
    """

    def __init__(
        self,
        ratios: TRatios,
        ranks: RankSearch | None,
        keep: bool = False,
        series_per_block: int = 1,
    ) -> None:
        self._ratios = ratios
        self._ranks = ranks
        self._series_per_block = series_per_block
        self.search = PairSearch(ratios.p) if keep else None
        self.confirmed: dict[int, Pairs] = {}

    def __call__(
        self, past: Past, inspect: Callable[[Array], None] | None = None
    ) -> tuple[Array, Array, Array]:
        """The largest t ratio, the largest rank t ratio, and the middle statistic at one lag.

        `inspect` is called with each block of the sums of products.
        """
        largest_squares = []
        middles = []
        for rows in row_blocks(self._ratios.p, self._series_per_block):
            sums, variances = self._ratios.pair_sums(past, rows)
            if inspect is not None:
                inspect(sums)
            if self._ranks is not None:
                self._ranks.nominate(past.lag, rows, sums, variances)
            squares = np.square(sums, out=sums)
            squares /= variances
            if self.search is not None:
                self.search.add(past.lag, rows, squares)
            largest_squares.append(squares.max((-2, -1)))
            middles.append(middle_statistic(squares, largest_squares[-1]))
        largest = np.sqrt(reduce(np.maximum, largest_squares))
        by_ranks = np.zeros_like(largest)
        if self._ranks is not None:
            self.confirmed[past.lag] = self._ranks.confirmed(past.lag)
            by_ranks = self._ranks.largest(self.confirmed[past.lag]).reshape(largest.shape)
        return largest, by_ranks, reduce(np.logaddexp, middles)


class _SumOfSquares:
    """Adds up the squares of the whitened sums of products, block by block."""

    def __init__(self, white: Array | None) -> None:
        self._white = white
        self.total = np.zeros(())

    def __call__(self, sums: Array) -> None:
        if self._white is not None:
            sums = transpose(self._white) @ sums @ self._white
        self.total = self.total + sum_squares(sums)


def middle_statistic(squares: Array, largest: Array) -> Array:
    """The log of the sum of exp(z^2 / 4). It overwrites `squares`, which holds the z^2."""
    shift = np.maximum(largest - SAFE_SQUARE, 0)
    if shift.any():
        squares -= shift[..., None, None]
    squares *= 0.25
    return shift / 4 + np.log(np.exp(squares, out=squares).sum((-2, -1)))


def mean_sum_of_squares(ratios: TRatios, lead: Stack, past: Past) -> Array:
    """The null mean of the sum of squared cross-products, even under heteroskedasticity.

    That sum is a double sum over the observations, and only its diagonal terms have a nonzero mean.
    """
    hc2_factor = ratios.hc2_factor if past.partialled else ratios.n / (ratios.n - 1)
    return dot(lead.squared_norms, past.columns.squared_norms * hc2_factor, past.shift) + TINY32


def normal_neg_log_p(z: Array) -> Array:
    """Minus the log of the two-sided normal p-value."""
    return -np.log(2) - log_ndtr(-np.abs(z))


class TailApproximation(NamedTuple):
    """An approximation to the tail probability of one pair's t ratio."""

    rows: float = np.inf
    """The effective sample size. The smaller it is, the lighter the tail."""
    excess: float = 0.0
    """The log of the factor by which the pilot bootstrap found the tail to be heavier."""

    @classmethod
    def of_ranks(cls, n: int) -> "TailApproximation":
        return cls(n / PRODUCT_KURTOSIS)

    def neg_log_p(self, z: Array) -> Array:
        lightness = np.minimum(z**4 / (12 * self.rows), MOST_TAIL_CORRECTION)
        return normal_neg_log_p(z) + lightness - self.excess

    def t_ratio(self, neg_log_p: Array) -> Array:
        """The inverse of `neg_log_p`."""
        grid = np.linspace(
            0, np.sqrt(2 * (np.max(neg_log_p, initial=1) + self.excess)), GRID_POINTS
        )
        return np.interp(neg_log_p, self.neg_log_p(grid), grid)

    def matching(self, rank_t_ratio: Array, n: int) -> Array:
        """The ordinary t ratio with the same p-value as this rank t ratio from n observations."""
        return self.t_ratio(TailApproximation.of_ranks(n).neg_log_p(rank_t_ratio))


def chi_square_neg_log_p(chi_square: Array, df: Array) -> Array:
    """Minus the log of the chi-square p-value, by the Wilson-Hilferty approximation."""
    return -log_ndtr((1 - 2 / (9 * df) - np.cbrt(chi_square / df)) * np.sqrt(4.5 * df))


def pattern_neg_log_p(measures: Measures, n: int, p: int, tail: TailApproximation) -> Array:
    """Minus the log p-value of each pattern in SHARES, shape (patterns, ..., lags)."""
    own = normal_neg_log_p(measures.own)
    if p == 1:
        return np.broadcast_to(own, (len(SHARES), *own.shape))
    factor = normal_neg_log_p(measures.factor)
    strongest = tail.neg_log_p(measures.largest)
    if measures.by_ranks.any():
        strongest = np.maximum(
            strongest, TailApproximation.of_ranks(n).neg_log_p(measures.by_ranks)
        )
    sparse = strongest - np.log(p * p)
    dense = chi_square_neg_log_p(measures.chi_square, measures.df)
    return np.stack([own, factor, sparse, dense])
