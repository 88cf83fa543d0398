"""Heteroskedasticity-robust t ratios: sums of lagged products divided by their standard errors."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics.lagged import as_right_factor, cross, row_blocks
from ..._numerics.linalg import (
    Array,
    Sample,
    column_basis,
    column_squares,
    partial_out,
    row_squares,
    standardize,
    sum_squares,
    transform,
    transpose,
)

# An estimated variance is at least this share of its value under independence. Otherwise two series
# of rare events that never coincide would get a huge t ratio.
VARIANCE_FLOOR = 0.4
# If the errors are uncorrelated but not a martingale difference sequence, their lagged products can
# be autocorrelated. At lags 1 to PRODUCT_LAGS, the variance includes PRODUCT_LAGS autocovariances
# of the products.
PRODUCT_LAGS = 3
# Autocorrelation of the series themselves also makes their lagged products autocorrelated, so
# adding the products' autocovariances to the variance costs power. It may therefore reduce a t
# ratio by at most this much.
MOST_REDUCTION = 0.5
# Regressors that are collinear to this tolerance count once.
COLLINEAR = 1e-5
# Leverage is capped at this value, so that an observation with its own dummy gets a finite weight.
MOST_LEVERAGE = 0.9
# A lower bound for divisors that does not underflow in single precision.
TINY32 = 1e-20
# `Stack.overlap` finds a sum of squared off-diagonal entries as the whole sum less the diagonal. A
# result below this share of the whole sum is rounding error, and is raised to this share.
LEAST_OFF_DIAGONAL = 1e-6


def dot(lead: Array, lagged: Array, lag: int = 0) -> Array:
    """The sum over t of lead[t + lag] * lagged[t]."""
    length = lagged.shape[-1] - lag
    return (lead[..., None, lag:] @ lagged[..., :length, None])[..., 0, 0]


def floored(variance: Array, expected: Array | float) -> Array:
    return np.maximum(variance, VARIANCE_FLOOR * expected + TINY32)


def product_t_ratio(
    products: Array, mean: Array | float, variance: Array, lag: int, n: int
) -> Array:
    """The t ratio of the sum of one lag's products, given its null mean and its variance."""
    total = products.sum(-1)
    t_ratio = (total - mean) / np.sqrt(variance)
    if lag > PRODUCT_LAGS:
        return t_ratio
    by_chance = total**2 / n + 2 * variance / np.sqrt(n)
    covariance = sum(
        np.maximum(dot(products, products, apart) - by_chance, 0)
        for apart in range(1, PRODUCT_LAGS + 1)
    )
    cautious = (total - mean) / np.sqrt(variance + 2 * covariance)
    return t_ratio - np.clip(t_ratio - cautious, -MOST_REDUCTION, MOST_REDUCTION)


class Stack:
    """A stack of samples, shape (..., n, p), which caches the sums that every lag needs."""

    def __init__(self, values: Array) -> None:
        self.values = values

    @cached_property
    def squares(self) -> Array:
        return self.values * self.values

    @cached_property
    def right_factors(self) -> tuple[Array, Array]:
        """The values and their squares, in the memory layout that is fastest for `cross`."""
        values = as_right_factor(self.values)
        return values, self.squares if values is self.values else values * values

    @cached_property
    def totals(self) -> Array:
        """Each column's sum of squares."""
        return column_squares(self.values)

    @cached_property
    def total(self) -> Array:
        return self.totals.sum((-2, -1))

    @cached_property
    def squared_norms(self) -> Array:
        """Each observation's sum of squares over the series."""
        return row_squares(self.values)[..., 0]

    @cached_property
    def overlap(self) -> Array:
        """The mean squared inner product of two different observations.

        For p standardized series it is about p, or more if they are correlated.
        """
        x = self.values
        n, p = x.shape[-2:]
        whole = sum_squares(transpose(x) @ x if p <= n else x @ transpose(x))
        off_diagonal = whole - dot(self.squared_norms, self.squared_norms)
        return np.maximum(off_diagonal, LEAST_OFF_DIAGONAL * whole) / (n * (n - 1))

    @cached_property
    def rank(self) -> Array:
        """The effective number of independent columns."""
        return np.maximum(self.squared_norms.mean(-1) ** 2 / self.overlap, 1)

    def times(self, matrix: Array | None) -> "Stack":
        return self if matrix is None else Stack(transform(self.values, matrix))


class Past(NamedTuple):
    """The series lagged by `lag` periods."""

    columns: Stack
    lag: int
    partialled: bool
    """Whether the regressors were partialled out. If so, the columns are already shifted."""

    @property
    def shift(self) -> int:
        """Row t of the columns goes with row t + shift of the series."""
        return 0 if self.partialled else self.lag


class TRatios:
    """The t ratios of a stack of samples, at any lag.

    Residuals are orthogonal to the regressors, so the part of a lagged residual that the regressors
    explain only inflates the standard error. It is removed at the lags in `partialled`. `dynamic`
    says whether the regressors include lags of the series. `scale` holds a weight for each
    observation.
    """

    def __init__(
        self,
        sample: Sample,
        partialled: frozenset[int] = frozenset(),
        dynamic: bool = False,
        scale: Array | None = None,
    ) -> None:
        x = standardize(sample.values, sample.observed)
        self.n, self.p = x.shape[-2:]
        self.observed = sample.observed
        basis = sample.basis
        if sample.derivatives is not None:
            basis = column_basis(sample.derivatives[..., 0, :], COLLINEAR)
        if scale is not None:
            # Replace x by the residuals of a weighted least squares regression.
            regressors = scale if basis is None else scale * basis
            weighted_basis = column_basis(regressors, COLLINEAR).astype(x.dtype)
            x = partial_out(scale.astype(x.dtype) * x, weighted_basis)
            x *= np.sqrt(self.n / column_squares(x))
            if basis is not None:
                basis = weighted_basis
        self.series = Stack(x)
        self.n_regressors = 1 if basis is None else basis.shape[-1]
        self._df_resid = self.n - self.n_regressors
        self._basis = None if basis is None else basis.astype(x.dtype, copy=False)
        self._partialled = partialled
        self._dynamic = dynamic

    @cached_property
    def hc2_factor(self) -> Array:
        """The HC2 factor 1 / (1 - leverage), which corrects the residuals' downward bias."""
        assert self._basis is not None
        leverage = row_squares(self._basis)[..., 0]
        return 1 / (1 - np.minimum(leverage, MOST_LEVERAGE))

    def past(self, lag: int) -> Past:
        if self._basis is None or lag not in self._partialled:
            return Past(self.series, lag, False)
        x = self.series.values
        unexplained = transform(self._basis, -cross(self._basis, x, lag))
        unexplained[..., lag:, :] += x[..., :-lag, :]
        return Past(Stack(unexplained), lag, True)

    def pair_sums(self, past: Past, rows: slice | Array) -> tuple[Array, Array]:
        """The sums of lagged products of each pair of series, and the variances of those sums.

        A pair is one of the series in `rows` and any lagged series, so both arrays have the shape
        (..., rows, p). A sum divided by the square root of its variance is a t ratio.
        """
        lead = self.series
        n = self.n
        values, squares = past.columns.right_factors
        expected: Array | float = n - past.shift
        if past.partialled or self.observed is not None:
            expected = transpose(lead.totals[..., rows]) * past.columns.totals * (expected / n**2)
        if past.partialled:
            squares = squares * self.hc2_factor[..., None]
            expected = expected * (n / self._df_resid)
        variances = floored(cross(lead.squares[..., rows], squares, past.shift), expected)
        return cross(lead.values[..., rows], values, past.shift), variances

    def pair_t_ratios(self, lag: int, rows: slice | Array) -> Array:
        sums, variances = self.pair_sums(self.past(lag), rows)
        return sums / np.sqrt(variances)

    def correlations(self, lag: int, rows: slice | Array) -> Array:
        """The correlations that the t ratios test; partial correlations at partialled lags."""
        lead = self.series
        past = self.past(lag)
        norms = np.sqrt(transpose(lead.totals[..., rows]) * past.columns.totals) + TINY32
        return cross(lead.values[..., rows], past.columns.values, past.shift) / norms

    def bias(self, lag: int) -> Array | float:
        """The null mean of a residual autocorrelation. Lagged regressors add little to it."""
        if self._basis is not None and not self._dynamic:
            now = self._basis[..., lag:, :]
            before = self._basis[..., :-lag, :]
            return -np.einsum("...ij,...ij->...", now, before) / self._df_resid
        if lag in self._partialled:
            return 0.0
        return (lag - self.n) / (self.n * self._df_resid)

    def single_t_ratios(self, column: Stack, lags: Sequence[int]) -> Array:
        """The t ratios of one series' autocorrelations, computed faster than by `own_t_ratio`.

        `is_plain` must be true for all the `lags`.
        """
        x = column.values[..., 0]
        squares = column.squares[..., 0]
        sums = np.stack([dot(x, x, lag) - self.bias(lag) * column.total for lag in lags], -1)
        variances = np.stack([dot(squares, squares, lag) for lag in lags], -1)
        expected = (self.n - np.array(lags)) * column.overlap[..., None]
        return sums / np.sqrt(floored(variances, expected))

    def is_plain(self, lag: int) -> bool:
        """Whether this lag needs neither partialling out nor the products' autocovariances."""
        return lag > PRODUCT_LAGS and (self._basis is None or lag not in self._partialled)

    def own_t_ratio(self, lead: Stack, past: Past, bias: Array | float) -> Array:
        """The t ratio of the pooled products of each column with its own lag."""
        length = self.n - past.shift
        now = lead.values[..., past.shift :, :]
        before = past.columns.values[..., :length, :]
        products = np.einsum("...ij,...ij->...i", now, before)
        expected = length * np.sqrt(lead.overlap * past.columns.overlap)
        if past.partialled:
            variance = dot(products, products * self.hc2_factor)
            expected = expected * (self.n / self._df_resid)
        else:
            variance = dot(products, products)
        variance = floored(variance, expected)
        return product_t_ratio(products, bias * lead.total, variance, past.lag, self.n)


def effective_sample_size(x: Array) -> float:
    """The effective sample size of a t ratio, averaged over the pairs of series.

    It is (sum of w^2)^2 / sum of w^4, where w are a pair's products at lag 1.
    """
    p = x.shape[1]
    squares = x * x
    fourths = squares * squares
    total = 0.0
    for rows in row_blocks(p):
        second_moments = cross(squares[:, rows], squares, 1)
        fourth_moments = cross(fourths[:, rows], fourths, 1)
        total += float(np.sum(second_moments**2 / (fourth_moments + TINY32)))
    return max(total / p**2, 1.0)
