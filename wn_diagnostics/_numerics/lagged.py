"""Lagged cross-products, autocorrelations and the terms of portmanteau statistics."""

from collections.abc import Iterator, Sequence

import numpy as np

from .fourier import cross_products
from .linalg import (
    Array,
    centre,
    orthonormalize,
    row_squares,
    standardize,
    sum_squares,
    transpose,
    whitener,
)

# A p by p matrix is processed in blocks of this many entries, which fit in the processor's cache.
BLOCK_CELLS = 2**18
# From this many columns on, BLAS multiplies faster if the right factor is stored row by row.
ROW_MAJOR_FROM = 28
# From this many lags and series on, FFT convolution is faster than direct cross-products.
FOURIER_LAGS = 12
FOURIER_SERIES = 32


def cross(lead: Array, lagged: Array, lag: int) -> Array:
    """Entry (i, j) is the sum over t of lead[t + lag, i] * lagged[t, j]."""
    return transpose(lead[..., lag:, :]) @ lagged[..., : max(lagged.shape[-2] - lag, 0), :]


def window_moments(x: Array, nlags: int) -> tuple[Array, Array]:
    """The mean and centred cross-products of [x_(t-nlags), ..., x_t], without building that matrix.

    Observations more than `nlags` from either end appear at every lag, so their cross-products are
    block Toeplitz. The end observations are added afterwards. Subtracting them instead would lose
    precision if one of them were huge.
    """
    n, p = x.shape[-2:]
    shift = x[..., nlags : n - nlags, :].mean(-2, keepdims=True)
    inner = x[..., nlags : n - nlags, :] - shift
    later = [cross(inner, inner, lag) for lag in range(nlags + 1)]
    diagonals = np.concatenate([*later[::-1], *map(transpose, later[1:])], -1)
    starts = range(nlags * p, -1, -p)
    gram = np.concatenate([diagonals[..., at : at + (nlags + 1) * p] for at in starts], -2)

    # Only the first and the last `nlags` windows contain end observations.
    first_rows = np.union1d(np.arange(nlags), np.arange(n - 2 * nlags, n - nlags))
    rows = first_rows[:, None] + np.arange(nlags + 1)
    whole = (x[..., rows, :] - shift[..., None, :]).reshape(*x.shape[:-2], len(rows), -1)
    counted = whole * np.repeat((nlags <= rows) & (rows < n - nlags), p, -1)
    mean = (whole - counted).sum(-2, keepdims=True) / (n - nlags)
    gram += transpose(whole) @ whole
    gram -= transpose(counted) @ counted
    gram -= transpose(mean) * ((n - nlags) * mean)
    return mean + np.tile(shift, nlags + 1), gram


def as_right_factor(x: Array) -> Array:
    """x in the memory layout that is fastest as the `lagged` argument of `cross`."""
    return np.ascontiguousarray(x) if x.shape[-1] >= ROW_MAJOR_FROM else x


def own_products(x: Array, lags: Sequence[int]) -> Array:
    """Each series times its own lags, shape (..., p, lags, n), zero before the start."""
    series = transpose(x)
    products = np.zeros((*series.shape[:-1], len(lags), series.shape[-1]))
    for at, lag in enumerate(lags):
        np.multiply(series[..., lag:], series[..., :-lag], products[..., at, lag:])
    return products


def row_blocks(p: int, least_rows: int = 1) -> Iterator[slice]:
    """Slices that split the rows of a p by p matrix into blocks of limited size."""
    step = max(least_rows, BLOCK_CELLS // p)
    return (slice(start, min(start + step, p)) for start in range(0, p, step))


def pair_counts(observed: Array, lag: int, rows: slice | Array = slice(None)) -> Array:
    """The number of dates at which both series of each pair are observed, `lag` periods apart."""
    mask = observed.astype(float)
    return cross(mask[:, rows], mask, lag)


def gap_weights(observed: Array, lag: int, rows: slice | Array = slice(None)) -> Array:
    """Scale factors for sums of lagged products that skip missing values.

    They give each sum the variance that it would have in a complete sample.
    """
    return np.sqrt((len(observed) - lag) / np.maximum(pair_counts(observed, lag, rows), 1))


def squared_norms_by_lag(z: Array, lags: Sequence[int]) -> Array:
    """The squared Frobenius norm of the cross-products at each lag, shape (..., lags)."""
    n, p = z.shape[-2:]
    # Choose between the n by n and the p by p products by their cost per observation. An
    # elementwise multiplication takes about as long as 16 multiplications within a matrix product.
    cost_by_rows = n * (p + 16 * len(lags))
    cost_by_columns = 2 * p * p * len(lags)
    consecutive = lags[-1] == len(lags)
    suits_fourier = len(lags) >= FOURIER_LAGS and p >= FOURIER_SERIES and n >= p * len(lags)
    if cost_by_rows < cost_by_columns:
        gram = z @ transpose(z)
        terms = [
            np.einsum("...ij,...ij->...", gram[..., k:, k:], gram[..., :-k, :-k]) for k in lags
        ]
    elif z.ndim == 2 and consecutive and suits_fourier:
        return row_squares(cross_products(z, len(lags)))[:, 0]
    else:
        terms = [sum_squares(cross(z, z, k)) for k in lags]
    return np.stack(terms, -1).astype(float)


def portmanteau_terms(x: Array, nlags: int, observed: Array | None = None) -> Array:
    """The terms tr(C_k' C_0^-1 C_k C_0^-1) for k = 1 to nlags; C_k is the lag-k autocovariance."""
    lags = range(1, nlags + 1)
    x = centre(x, observed)
    if observed is None:
        return squared_norms_by_lag(orthonormalize(x), lags)
    # Whitening the series would mix missing and observed values, so the cross-product matrices are
    # whitened instead.
    share = np.sqrt(observed.mean(0))
    w = whitener(transpose(x) @ x) * share[:, None]
    terms = [
        sum_squares(transpose(w) @ (cross(x, x, k) * gap_weights(observed, k)) @ w) for k in lags
    ]
    return np.stack(terms, -1)


def autocorrelations(x: Array, nlags: int, observed: Array | None = None) -> Array:
    """Each series' own autocorrelations, shape (..., nlags, p).

    With missing values, each is scaled to the variance it would have in a complete sample.
    """
    n = x.shape[-2]
    x = standardize(x, observed)
    if x.shape == (n, 1) and observed is None and nlags < n:
        return np.correlate(np.append(x[1:], np.zeros(nlags)), x[:, 0])[:, None] / n
    terms = []
    for k in range(1, nlags + 1):
        term = np.einsum("...ij,...ij->...j", x[..., k:, :], x[..., :-k, :]) / n
        if observed is not None:
            term = term * np.sqrt((n - k) / np.maximum((observed[k:] & observed[:-k]).sum(0), 1))
        terms.append(term)
    return np.stack(terms, -2).astype(float)


def ljung_box(r: Array, n: int, weighted: bool = False) -> Array:
    """The Ljung-Box statistic over lags 1 to k, from (..., nlags, p) correlations."""
    lags = np.arange(1, r.shape[-2] + 1)[:, None]
    total = np.cumsum(n * (n + 2.0) / (n - lags) * r**2, -2)
    # Summing the running sums gives lag l the weight k - l + 1.
    return np.cumsum(total, -2) / lags if weighted else total
