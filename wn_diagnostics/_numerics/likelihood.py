"""Likelihood ratios of stacks of series, shape (..., n), against independent standard normals."""

import numpy as np
from scipy.linalg import hankel, toeplitz
from scipy.special import log_ndtr

from .linalg import Array, transpose

ITERATIONS = 8


def _log_determinant(a: Array) -> Array:
    """Of the inverse covariance of the first rows of the autoregression with polynomial a."""
    k = a.shape[-1] - 1
    padded = np.concatenate([a, 0 * a[..., :1]], -1)
    lower = padded[..., toeplitz(np.arange(k), np.full(k, -1))]
    upper = padded[..., hankel(np.arange(1, k + 1), np.full(k, -1))]
    values = np.linalg.eigvalsh(np.nan_to_num(transpose(lower) @ lower - upper @ upper))
    return np.log(np.maximum(values, 1e-300)).sum(-1)


def autoregression_ratio(x: Array, order: int) -> Array:
    """Twice the exact log likelihood ratio of a Gaussian autoregression with a mean."""
    n, size = x.shape[-1], order + 1
    # The exact sum of squares is a' D a for the polynomial a, where D is quadratic in the mean.
    squares, sums, counts = np.zeros((3, *x.shape[:-1], size, size))
    for i, j in np.ndindex(size, size):
        early, late = x[..., i : n - j], x[..., j : n - i]
        squares[..., i, j] = np.einsum("...t,...t->...", early, late)
        sums[..., i, j], counts[..., i, j] = early.sum(-1) + late.sum(-1), n - i - j
    a = np.zeros((*x.shape[:-1], size))
    a[..., 0] = 1
    best, nudges = np.full(x.shape[:-1], -np.inf), 1e-6 * np.eye(size)[1:]
    for _ in range(ITERATIONS):
        linear, weight = (np.einsum("...i,...ij,...j->...", a, m, a) for m in (sums, counts))
        mean = (linear / (2 * weight))[..., None, None]
        d = squares - mean * sums + mean**2 * counts
        variance = np.einsum("...i,...ij,...j->...", a, d, a) / n
        best = np.fmax(best, _log_determinant(a) - n * np.log(variance) - n)
        slope = (
            _log_determinant(a[..., None, :] + nudges) - _log_determinant(a[..., None, :] - nudges)
        ) / 2e-6
        pull = variance[..., None] * slope / 2 - d[..., 1:, 0]
        a[..., 1:] = np.linalg.solve(d[..., 1:, 1:], pull[..., None])[..., 0]
    return best + np.sum(x * x, -1)


def censored_ratio(x: Array, cut: float) -> Array:
    """Twice the log likelihood ratio of any normal, with the values above `cut` censored."""
    tail = np.where(x < cut, x, 0)
    m, first, second = np.sum(x < cut, -1), tail.sum(-1), np.sum(tail * tail, -1)
    rest = x.shape[-1] - m

    def likelihood(d: Array, t: Array) -> Array:
        squares = t * t * second - 2 * t * d * first + m * d * d
        return m * np.log(t) - squares / 2 + rest * log_ndtr(d - t * cut)

    # It is concave in d = mean / sd and t = 1 / sd (Olsen, 1978), so Newton's method is safe.
    d, t = np.zeros(m.shape), np.ones(m.shape)
    null = likelihood(d, t)
    for _ in range(40):
        u = d - t * cut
        hazard = np.exp(-u * u / 2 - log_ndtr(u)) / np.sqrt(2 * np.pi)
        bend = rest * hazard * (u + hazard)
        by_d, by_t = t * first - m * d + rest * hazard, m / t - t * second + d * first
        by_t = by_t - rest * hazard * cut
        dd, dt, tt = m + bend, -first - bend * cut, m / t**2 + second + bend * cut**2
        determinant = np.where(m > 0, dd * tt - dt * dt, np.inf)
        step_d, step_t = (
            (tt * by_d - dt * by_t) / determinant,
            (dd * by_t - dt * by_d) / determinant,
        )
        share = 1 / np.maximum(1, -2 * step_t / t)
        d, t = d + share * step_d, t + share * step_t
    # With nothing below the cut, the best normal puts no mass there.
    return 2 * (np.where(m > 0, likelihood(d, t), 0) - null)
