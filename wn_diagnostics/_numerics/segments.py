"""Split a regression at structural breaks, and date them as in Bai and Perron (2003)."""

from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from .linalg import Array, coordinates, row_squares, side_by_side, transpose
from .recursive_residuals import rank_rises, recursive_residuals

# With k regressors, the search for break dates takes (candidate dates)^2 k^3 operations. These
# limits on the dates and on the operations keep it to a few seconds.
MOST_DATES = 4000
MOST_STEPS = 2e10
# The grid of candidate dates has at least this many points in the shortest segment.
LEAST_DATES_IN_SEGMENT = 5
# A Cholesky pivot below this means that a regressor is zero or collinear within the segment.
MIN_PIVOT = 1e-12
# A residual sum of squares below this share of the total is numerically zero.
EXACT_FIT = 1e-13
# The number of candidate dates that one Cholesky factorization handles. Its time grows as the cube
# of this.
DATES_PER_FACTORIZATION = 28


class Segments(NamedTuple):
    stops: list[int]
    """The number of observations before each break."""
    bic: Array
    """Schwarz's criterion for 0, 1, 2, ... breaks."""
    step: int
    """The spacing of the candidate dates; 1 if every date was searched."""


def split_squares(values: Array, basis: Array, forward: Array, backward: Array) -> Array:
    """(..., n - 1, p) residual sums of squares with a break after each date but the last.

    `forward` and `backward` are the `rank_rises` of the basis in forward and reversed order.
    """
    first = recursive_residuals(values, basis, forward)
    second = recursive_residuals(values[..., ::-1, :], basis[..., ::-1, :], backward)
    before = np.cumsum(first**2, -2)[..., :-1, :]
    after = np.cumsum(second**2, -2)[..., -2::-1, :]
    return before + after


def _leading_squares(values: Array, basis: Array, shortest: int) -> Array:
    """The (..., dates, p) residual sums of squares of the first m observations.

    m runs from `shortest` to n - `shortest`. Adding a dummy for an observation removes it from the
    regression, and lowers the sum of squares by the square of the dummy's orthogonalized
    coefficient. One Cholesky factor with many dummies therefore gives the sums for a block of
    dates.
    """
    *stack, n, k = basis.shape
    p = values.shape[-1]
    both = side_by_side(basis, values)
    gram = transpose(both[..., :shortest, :]) @ both[..., :shortest, :]
    squares = [np.einsum("...ii->...i", gram)[..., k:, None] - row_squares(coordinates(gram, p))]
    for start in range(shortest, n - shortest, DATES_PER_FACTORIZATION):
        rows = both[..., start : min(start + DATES_PER_FACTORIZATION, n - shortest), :]
        gram += transpose(rows) @ rows
        last_first = rows[..., ::-1, :]
        size = rows.shape[-2]
        # Only the lower triangle is read.
        augmented = np.zeros((*stack, k + size + p, k + size + p))
        augmented[..., :k, :k] = gram[..., :k, :k]
        augmented[..., k:-p, :k] = last_first[..., :k]
        augmented[..., k:-p, k:-p] = np.eye(size)
        augmented[..., -p:, :k] = gram[..., k:, :k]
        augmented[..., -p:, k:-p] = transpose(last_first[..., k:])
        augmented[..., -p:, -p:] = gram[..., k:, k:]
        increases = coordinates(augmented, p)[..., k:][..., ::-1] ** 2
        squares.append(squares[-1][..., -1:] + np.cumsum(increases, -1))
    return transpose(np.concatenate(squares, -1))


def trimmed_split_squares(values: Array, basis: Array, shortest: int) -> Array:
    """`split_squares` for the breaks that leave `shortest` observations on each side.

    It is several times quicker for a stack of bases, but works from cross-products. The
    observations at either end must therefore determine all the coefficients well.
    """
    before = _leading_squares(values, basis, shortest)
    after = _leading_squares(values[..., ::-1, :], basis[..., ::-1, :], shortest)
    return before + after[..., ::-1, :]


def _residual_squares(grams: Array) -> Array:
    """The m residual sums of squares from (k + 1, k + 1, m) cross-products that have y last."""
    factor = np.empty_like(grams)
    for j in range(len(grams)):
        left = grams[j, j:] - np.einsum("kim,km->im", factor[:j, j:], factor[:j, j])
        factor[j, j:] = left / np.sqrt(np.where(left[0] > MIN_PIVOT, left[0], np.inf))
    return left[0]


def _grid_step(n: int, k: int, shortest: int) -> int:
    """The spacing of the candidate dates that keeps the search within its time limit."""
    dates = min(MOST_DATES, np.sqrt(MOST_STEPS / (k + 1) ** 3))
    return int(max(min(np.ceil(n / dates), shortest // LEAST_DATES_IN_SEGMENT), 1))


def search_bytes(n: int, k: int, shortest: int) -> float:
    """The memory that `best_segments` needs for its sums of products and its tables."""
    dates = n / _grid_step(n, k, shortest)
    return 8.0 * dates * (5 * (k + 1) ** 2 + 4 * n / shortest)


def _refined(y: Array, basis: Array, stops: list[int], shortest: int) -> list[int]:
    """Move each break to the best date between the neighbouring breaks."""
    edges = [0, *stops, len(y)]
    for j in range(1, len(edges) - 1):
        rows = slice(edges[j - 1], edges[j + 1])
        left, singular, _ = np.linalg.svd(basis[rows], full_matrices=False)
        local = left[:, singular**2 > MIN_PIVOT]
        squares = split_squares(y[rows, None], local, rank_rises(local), rank_rises(local[::-1]))
        allowed = squares[shortest - 1 : len(local) - shortest, 0]
        edges[j] = edges[j - 1] + shortest + int(allowed.argmin())
    return edges[1:-1]


def best_segments(y: Array, basis: Array, shortest: int) -> Segments:
    """The breaks with the least BIC, for (n,) values on an orthonormal (n, k) basis.

    A long sample is searched on a grid of dates, and the breaks are then refined to the exact date.
    """
    n, k = basis.shape
    step = _grid_step(n, k, shortest)
    edges = np.r_[np.arange(0, n, step), n]
    scale = np.linalg.norm(y)
    both = np.column_stack([basis, y / scale])
    cells = [both[a:b].T @ both[a:b] for a, b in pairwise(edges)]
    running = np.cumsum(np.stack([np.zeros((k + 1, k + 1)), *cells], -1), -1)

    most_breaks = max(ceil(n / shortest) - 2, 1)
    # least[b, j] is the least sum of squares of the observations before edges[j], with b breaks.
    least = np.full((most_breaks + 1, len(edges)), np.inf)
    previous = np.zeros(least.shape, int)
    inner = np.flatnonzero((edges >= shortest) & (edges <= n - shortest))
    for j in [*inner, len(edges) - 1]:
        starts = np.r_[0, inner[edges[inner] <= edges[j] - shortest]]
        squares = _residual_squares(running[..., j, None] - running.take(starts, -1))
        least[0, j] = squares[0]
        totals = least[:-1, starts] + squares
        least[1:, j] = totals.min(1)
        previous[1:, j] = starts[totals.argmin(1)]

    variance = np.maximum(least[:, -1], EXACT_FIT) * scale**2 / n
    parameters = (k + 1) * np.arange(1, most_breaks + 2)
    bic = n * (np.log(2 * np.pi * variance) + 1) + np.log(n) * parameters
    stops: list[int] = []
    at = len(edges) - 1
    for breaks in range(int(bic.argmin()), 0, -1):
        at = previous[breaks, at]
        stops.insert(0, int(edges[at]))
    if step > 1:
        stops = _refined(y, basis, stops, shortest)
    return Segments(stops, bic[np.isfinite(bic)], step)
