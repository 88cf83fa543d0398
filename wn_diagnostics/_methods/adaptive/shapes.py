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
from .scores import TINY32, Past, Scores, Stack, dot

# Each pattern's share of a lag's weight.
SHARES = {"own": 0.35, "factor": 0.15, "sparse": 0.25, "dense": 0.25}
# The series are whitened with a ridge of RIDGE * p / n on the correlation matrix, whose sampling
# error would otherwise cost power.
RIDGE = 3
# Up to this squared t ratio z^2, the sum of exp(z^2 / 4) over a block fits in single precision.
SAFE_SQUARE = 200
# The correction for a t ratio's light tails is the first term of an expansion, which is accurate up
# to about this value.
MOST_TAIL_CORRECTION = 6
# The number of grid points on which the tail approximation is inverted.
GRID_POINTS = 1000


class Measures(NamedTuple):
    """The statistics of the patterns, each of shape (..., lags)."""

    own: Array
    """The t ratio of the pooled products of each series with its own lag."""
    factor: Array
    """The same for their first principal component."""
    largest: Array
    """The largest absolute t ratio of any pair."""
    by_ranks: Array
    """The largest absolute rank t ratio that the ordinary t ratio confirms, or 0."""
    middle: Array
    """The log of the sum of exp(z^2 / 4) over the t ratios z of all pairs."""
    chi_square: Array
    """The sum over the pairs of the squared, whitened correlations."""
    df: Array


def measure(scores: Scores, lags: tuple[int, ...], loading: Array, scan: "PairScan") -> Measures:
    if scores.p == 1:
        return _of_one_series(scores, lags)
    white = ridge_whitener(scores.series.values)
    loading = loading.astype(scores.series.values.dtype)[:, None]
    whitened = scores.series.times(white)
    factor = scores.series.times(loading)
    by_lag = []
    for lag in lags:
        past = scores.past(lag)
        whitened_past = Past(whitened, lag, False)
        factor_past = Past(factor, lag, False)
        if past.partialled:
            whitened_past = Past(past.columns.times(white), lag, True)
            factor_past = Past(past.columns.times(loading), lag, True)
        bias = scores.bias(lag)
        energy = _Energy(white)
        largest, by_ranks, middle = scan(past, energy)
        df = whitened.rank * whitened_past.columns.rank
        by_lag.append(
            Measures(
                own=scores.own_score(whitened, whitened_past, bias) / _overfit(scores),
                factor=scores.own_score(factor, factor_past, bias),
                largest=largest,
                by_ranks=by_ranks,
                middle=middle,
                chi_square=df * energy.total / mean_energy(scores, whitened, whitened_past),
                df=df,
            )
        )
    return Measures(*np.moveaxis(np.array(by_lag, float), 0, -1))


def _of_one_series(scores: Scores, lags: tuple[int, ...]) -> Measures:
    """The statistics of a single series, for which the four patterns coincide."""
    z = np.empty((*scores.series.total.shape, len(lags)))
    plain = [at for at, lag in enumerate(lags) if scores.is_plain(lag)]
    if plain:
        z[..., plain] = scores.single_scores(scores.series, [lags[at] for at in plain])
    for at, lag in enumerate(lags):
        if at not in plain:
            z[..., at] = scores.own_score(scores.series, scores.past(lag), scores.bias(lag))
    return Measures(z, z, np.abs(z), np.zeros_like(z), z * z / 4, z * z, np.ones_like(z))


def ridge_whitener(x: Array) -> Array | None:
    """The matrix that makes the series nearly uncorrelated; None if there are too many."""
    n, p = x.shape[-2:]
    if p > n or p * p > BLOCK_CELLS:
        return None
    return whitener(transpose(x) @ x + RIDGE * p * np.eye(p, dtype=x.dtype))


def _overfit(scores: Scores) -> float:
    """The bias of the pooled t ratio in a system with many regressors, or 1 if that is more.

    The t ratio is divided by it, so that the bias does not dominate the other patterns. The
    constant was set by simulation.
    """
    return max(1, 0.75 * scores.n_regressors**2 * scores.p**0.5 / scores.n**1.5)


class PairScan:
    """Computes the t ratios of all pairs, one lag at a time and in blocks of series.

    A block has at least `block_rows` series. With `keep`, the scan also collects the strongest
    pairs of a single sample.
    """

    def __init__(
        self, scores: Scores, ranks: RankSearch | None, keep: bool = False, block_rows: int = 1
    ) -> None:
        self._scores = scores
        self._ranks = ranks
        self._block_rows = block_rows
        self.search = PairSearch(scores.p) if keep else None
        self.confirmed: dict[int, Pairs] = {}

    def __call__(
        self, past: Past, inspect: Callable[[Array], None] | None = None
    ) -> tuple[Array, Array, Array]:
        """The largest t ratio, the largest rank t ratio, and the middle statistic at one lag.

        `inspect` is called with each block of the sums of products.
        """
        largest_squares = []
        middles = []
        for rows in row_blocks(self._scores.p, self._block_rows):
            sums, variances = self._scores.pair_sums(past, rows)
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


class _Energy:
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


def mean_energy(scores: Scores, lead: Stack, past: Past) -> Array:
    """The null mean of the sum of squared cross-products, even under heteroskedasticity.

    That sum is a double sum over the observations, and only its diagonal terms have a nonzero mean.
    """
    inflation = scores.inflation if past.partialled else scores.n / (scores.n - 1)
    return dot(lead.sizes, past.columns.sizes * inflation, past.shift) + TINY32


def normal_evidence(z: Array) -> Array:
    """Minus the log of the two-sided normal p-value."""
    return -np.log(2) - log_ndtr(-np.abs(z))


class ScoreTail(NamedTuple):
    """An approximation to the tail probability of one pair's t ratio."""

    rows: float = np.inf
    """The effective sample size. The smaller it is, the lighter the tail."""
    excess: float = 0.0
    """The log of the factor by which the pilot bootstrap found the tail to be heavier."""

    @classmethod
    def of_ranks(cls, n: int) -> "ScoreTail":
        return cls(n / PRODUCT_KURTOSIS)

    def evidence(self, z: Array) -> Array:
        lightness = np.minimum(z**4 / (12 * self.rows), MOST_TAIL_CORRECTION)
        return normal_evidence(z) + lightness - self.excess

    def score(self, evidence: Array) -> Array:
        """The inverse of `evidence`."""
        grid = np.linspace(0, np.sqrt(2 * (np.max(evidence, initial=1) + self.excess)), GRID_POINTS)
        return np.interp(evidence, self.evidence(grid), grid)

    def matching(self, rank_score: Array, n: int) -> Array:
        """The ordinary t ratio with the same p-value as this rank t ratio from n observations."""
        return self.score(ScoreTail.of_ranks(n).evidence(rank_score))


def chi_square_evidence(chi_square: Array, df: Array) -> Array:
    """Minus the log of the chi-square p-value, by the Wilson-Hilferty approximation."""
    return -log_ndtr((1 - 2 / (9 * df) - np.cbrt(chi_square / df)) * np.sqrt(4.5 * df))


def shape_evidence(measures: Measures, n: int, p: int, tail: ScoreTail) -> Array:
    """Minus the log p-value of each pattern in SHARES, shape (patterns, ..., lags)."""
    own = normal_evidence(measures.own)
    if p == 1:
        return np.broadcast_to(own, (len(SHARES), *own.shape))
    factor = normal_evidence(measures.factor)
    strongest = tail.evidence(measures.largest)
    if measures.by_ranks.any():
        strongest = np.maximum(strongest, ScoreTail.of_ranks(n).evidence(measures.by_ranks))
    sparse = strongest - np.log(p * p)
    dense = chi_square_evidence(measures.chi_square, measures.df)
    return np.stack([own, factor, sparse, dense])
