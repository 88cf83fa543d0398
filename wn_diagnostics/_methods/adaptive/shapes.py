"""The four shapes of correlation at each lag: how they are measured, and their rough p-values.

Evidence is minus the log of a p-value. It need only be roughly right, since it does no more
than put the shapes on one scale; the draws then give the combination its p-value.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._numerics.lagged import BLOCK_CELLS, row_blocks
from ..._numerics.linalg import Array, sum_squares, transpose, whitener
from .scores import TINY, Columns, Past, Scores, dot

# Each shape's share of a lag's weight.
SHARES = {"own": 0.35, "factor": 0.15, "sparse": 0.25, "dense": 0.25}
# The correlation matrix is whitened with a ridge of this times p / n, as its noise costs power.
RIDGE = 3
# The largest squared score whose exp(z^2 / 4), summed over a block, fits in single precision.
SAFE_SQUARE = 200
# The correction for a score's light tails is a first term of a series, good up to about this.
MOST_TAIL_CORRECTION = 6


class Measures(NamedTuple):
    """What the shapes are judged by. Each has the shape (..., lags)."""

    own: Array
    """The score of the series' summed products with their own past."""
    factor: Array
    """The same for their first principal component."""
    largest: Array
    """The largest absolute score of a pair."""
    middle: Array
    """The log of the sum over the pairs of exp(z^2 / 4)."""
    chi_square: Array
    """The sum over the pairs of the squared, whitened correlations."""
    df: Array


def measure(scores: Scores, lags: tuple[int, ...], loading: Array) -> Measures:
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
        largest, middle, energy = _over_pairs(scores, past, white)
        df = whitened.rank * whitened_past.columns.rank
        by_lag.append(
            Measures(
                own=scores.own_score(whitened, whitened_past, bias) / _overfit(scores),
                factor=scores.own_score(factor, factor_past, bias),
                largest=largest,
                middle=middle,
                chi_square=df * energy / mean_energy(scores, whitened, whitened_past),
                df=df,
            )
        )
    return Measures(*np.moveaxis(np.array(by_lag, float), 0, -1))


def _of_one_series(scores: Scores, lags: tuple[int, ...]) -> Measures:
    """All shapes are then the same."""
    each = [scores.own_score(scores.series, scores.past(lag), scores.bias(lag)) for lag in lags]
    z = np.stack(each, -1).astype(float)
    return Measures(z, z, np.abs(z), z * z / 4, z * z, np.ones_like(z))


def ridge_whitener(x: Array) -> Array | None:
    """The matrix that makes the series nearly uncorrelated; None if there are too many."""
    n, p = x.shape[-2:]
    if p > n or p * p > BLOCK_CELLS:
        return None
    return whitener(transpose(x) @ x + RIDGE * p * np.eye(p, dtype=x.dtype))


def _overfit(scores: Scores) -> float:
    """The standard errors by which a large system biases the own score, or 1 if that is more.

    Undivided, that score would drown the other shapes. The factor was set by simulation.
    """
    return max(1, 0.75 * scores.n_regressors**2 * scores.p**0.5 / scores.n**1.5)


def _over_pairs(scores: Scores, past: Past, white: Array | None) -> tuple[Array, Array, Array]:
    """The largest score, the middle statistic and the sum of the squared, whitened sums."""
    largest_squares = []
    middles = []
    energies = []
    for rows in row_blocks(scores.p):
        sums, variances = scores.pair_sums(past, rows)
        energies.append(sum_squares(sums if white is None else transpose(white) @ sums @ white))
        squares = np.square(sums, out=sums)
        squares /= variances
        largest_squares.append(squares.max((-2, -1)))
        middles.append(middle_statistic(squares, largest_squares[-1]))
    return np.sqrt(np.max(largest_squares, 0)), np.logaddexp.reduce(middles), np.sum(energies, 0)


def middle_statistic(squares: Array, largest: Array) -> Array:
    """The log of the sum of exp(z^2 / 4). It overwrites the squared scores."""
    shift = np.maximum(largest - SAFE_SQUARE, 0)
    if shift.any():
        squares -= shift[..., None, None]
    squares *= 0.25
    return shift / 4 + np.log(np.exp(squares, out=squares).sum((-2, -1)))


def mean_energy(scores: Scores, lead: Columns, past: Past) -> Array:
    """The energy is a double sum over rows, whose diagonal is its mean whatever the variance."""
    inflation = scores.inflation if past.partialled else scores.n / (scores.n - 1)
    return dot(lead.sizes, past.columns.sizes * inflation, past.shift) + TINY


def normal_evidence(z: Array) -> Array:
    return -np.log(2) - log_ndtr(-np.abs(z))


def score_evidence(z: Array, rows: float) -> Array:
    """A score that rests on few `rows`, in effect, has lighter tails than the normal."""
    return normal_evidence(z) + np.minimum(z**4 / (12 * rows), MOST_TAIL_CORRECTION)


def chi_square_evidence(chi_square: Array, df: Array) -> Array:
    """By Wilson and Hilferty's cube root."""
    return -log_ndtr((1 - 2 / (9 * df) - np.cbrt(chi_square / df)) * np.sqrt(4.5 * df))


def shape_evidence(measures: Measures, p: int, rows: float) -> Array:
    """The evidence for each shape in SHARES, shape (shapes, ..., lags)."""
    own = normal_evidence(measures.own)
    if p == 1:
        return np.stack([own] * len(SHARES))
    factor = normal_evidence(measures.factor)
    sparse = score_evidence(measures.largest, rows) - np.log(p * p)
    dense = chi_square_evidence(measures.chi_square, measures.df)
    return np.stack([own, factor, sparse, dense])
