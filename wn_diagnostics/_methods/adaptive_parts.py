"""The statistics that the adaptive test combines: four shapes of correlation at each lag."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from .._numerics.lagged import BLOCK_CELLS, cross, row_blocks
from .._numerics.linalg import (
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
    whitener,
)

SHAPES = {"own": 0.35, "factor": 0.15, "sparse": 0.25, "dense": 0.25}
# The columns of the statistic, each over the lags so far.
COLUMNS = ("combined", *SHAPES, "middle")
# The correlation matrix is whitened with a ridge of this times p / n, as its noise costs power.
RIDGE = 3
# Products that are uncorrelated with the past but not unpredictable may be correlated with each
# other. Their variance allows for that over this many rows, at the first lags.
MEMORY = 3


def _spread(observed: Array, expected: Array | float) -> Array:
    """The variance of a sum of products: their sum of squares, with a floor.

    Without the floor, rare events that happen never to coincide would get a huge score.
    """
    return np.maximum(observed, 0.4 * expected + 1e-20)


class _Series:
    """Columns of a stack of samples, with the sums of them that every lag needs."""

    def __init__(self, values: Array) -> None:
        self.values = values

    @cached_property
    def squares(self) -> Array:
        return self.values * self.values

    @cached_property
    def totals(self) -> Array:
        return column_squares(self.values)

    @cached_property
    def sizes(self) -> Array:
        return row_squares(self.values)[..., 0]

    @cached_property
    def overlap(self) -> Array:
        """The mean squared inner product of two different rows."""
        x, n = self.values, self.values.shape[-2]
        gram = transpose(x) @ x if x.shape[-1] <= n else x @ transpose(x)
        whole = sum_squares(gram)
        return np.maximum(whole - np.sum(self.sizes**2, -1), 1e-6 * whole) / (n * (n - 1))

    @cached_property
    def rank(self) -> Array:
        """The effective number of independent columns."""
        return np.maximum(self.sizes.mean(-1) ** 2 / self.overlap, 1)


def _dot(a: Array, b: Array, lag: int) -> Array:
    """The sum over t of a[t + lag] * b[t]."""
    return (a[..., None, lag:] @ b[..., : b.shape[-1] - lag, None])[..., 0, 0]


class Scores:
    """Self-normalized sums of products of the series with their lags.

    Residuals cannot correlate with the part of a lag that the regressors span. At the lags in
    `partialled` that part is taken out, as it would only add to the denominator.
    """

    def __init__(
        self, sample: Sample, partialled: frozenset[int], dynamic: bool, scale: Array | None = None
    ) -> None:
        self._dynamic, self._complete = dynamic, sample.observed is None
        x = standardize(sample.values, sample.observed)
        (self.n, self.p), basis = x.shape[-2:], sample.basis
        if sample.derivatives is not None:
            basis = column_basis(sample.derivatives[..., 0, :], 1e-5)
        if scale is not None:
            # The residuals of weighted least squares.
            span = column_basis(scale if basis is None else scale * basis, 1e-5).astype(x.dtype)
            x, basis = scale.astype(x.dtype) * x, None if basis is None else span
            x = partial_out(x, span)
            x *= np.sqrt(self.n / column_squares(x))
        self._basis = None if basis is None else basis.astype(x.dtype, copy=False)
        self._partialled, self.series = partialled, _Series(x)
        self._free = self.n - (1 if basis is None else basis.shape[-1])
        self._at: tuple[int, _Series | None] = 0, None

    @cached_property
    def _inflation(self) -> Array:
        """A product of two residuals is too small by the leverage of its row."""
        assert self._basis is not None
        return 1 / np.maximum(1 - row_squares(self._basis)[..., 0], 0.1)

    def _lagged(self, lag: int) -> _Series | None:
        """The partialled lag, row by row beside the series; None where it is not partialled."""
        if self._basis is None or lag not in self._partialled:
            return None
        if self._at[0] != lag:
            x = self.series.values
            free = transform(self._basis, -cross(self._basis, x, lag))
            free[..., lag:, :] += x[..., :-lag, :]
            self._at = lag, _Series(free)
        return self._at[1]

    def sums(self, lag: int, rows: slice | Array) -> tuple[Array, Array]:
        """The sums of products of some series with all lagged ones, and their variances."""
        lead, free, n = self.series, self._lagged(lag), self.n
        lagged, shift = (lead, lag) if free is None else (free, 0)
        squares, totals = lagged.squares, lagged.totals
        if free is not None:
            squares, totals = squares * self._inflation[..., None], totals * (n / self._free)
        expected = (
            n - shift
            if free is None and self._complete
            else transpose(lead.totals[..., rows]) * totals * ((n - shift) / n**2)
        )
        spread = _spread(cross(lead.squares[..., rows], squares, shift), expected)
        return cross(lead.values[..., rows], lagged.values, shift), spread

    def __call__(self, lag: int, rows: slice | Array) -> Array:
        total, spread = self.sums(lag, rows)
        return total / np.sqrt(spread)

    def correlations(self, lag: int, rows: slice | Array) -> Array:
        """The correlations that the scores test, which are partial where the lag is."""
        lead, free = self.series, self._lagged(lag)
        lagged, shift = (lead, lag) if free is None else (free, 0)
        scale = np.sqrt(transpose(lead.totals[..., rows]) * lagged.totals) + 1e-20
        return cross(lead.values[..., rows], lagged.values, shift) / scale

    def _bias(self, lag: int) -> Array | float:
        """The mean of a residual autocorrelation. Lagged regressors add little to it."""
        if self._basis is None or self._dynamic:
            return (lag - self.n) / (self.n * self._free) * (lag not in self._partialled)
        q = self._basis
        return -np.einsum("...ij,...ij->...", q[..., lag:, :], q[..., :-lag, :]) / self._free

    def _own(self, lead: _Series, free: _Series | None, lag: int, bias: Array | float) -> Array:
        """The score of the sum of the columns' own products."""
        lagged, shift = (lead, lag) if free is None else (free, 0)
        now, before = lead.values[..., shift:, :], lagged.values[..., : self.n - shift, :]
        products = np.einsum("...ij,...ij->...i", now, before)
        expected = (self.n - shift) * np.sqrt(lead.overlap * lagged.overlap)
        if free is None:
            spread = _spread(_dot(products, products, 0), expected)
        else:
            spread = _dot(products, products * self._inflation, 0)
            spread = _spread(spread, expected * (self.n / self._free))
        total = products.sum(-1)
        centred = total - bias * lead.totals.sum((-2, -1))
        if lag <= MEMORY:
            chance = total**2 / self.n + 2 * spread / np.sqrt(self.n)
            excess = [
                np.maximum(_dot(products, products, j + 1) - chance, 0) for j in range(MEMORY)
            ]
            score = centred / np.sqrt(spread)
            # Real correlation also correlates the products, and must not lose more than this.
            return score - np.clip(score - centred / np.sqrt(spread + 2 * sum(excess)), -0.5, 0.5)
        return centred / np.sqrt(spread)

    def shapes(self, lags: tuple[int, ...], loading: Array) -> Iterator[tuple[Array, ...]]:
        """For each lag: the own and factor scores, the largest score, the dense chi-square,
        its degrees of freedom, and the log of the sum of exp(z^2 / 4)."""
        x, n, p = self.series.values, self.n, self.p
        if p == 1:
            for lag in lags:
                z = self._own(self.series, self._lagged(lag), lag, self._bias(lag))
                yield z, z, np.abs(z), z * z, np.ones_like(z), z * z / 4
            return
        white = None
        if p <= n and p * p <= BLOCK_CELLS:
            white = whitener(transpose(x) @ x + RIDGE * p * np.eye(p, dtype=x.dtype))
        loading = loading.astype(x.dtype)[:, None]

        def views(series: _Series) -> tuple[_Series, _Series]:
            whitened = series if white is None else _Series(transform(series.values, white))
            return whitened, _Series(transform(series.values, loading))

        whitened, factor = views(self.series)
        # A large system biases the trace by about this many standard errors, which would
        # otherwise drown the other shapes.
        overfit = max(1, 0.75 * (n - self._free) ** 2 * p**0.5 / n**1.5)
        for lag in lags:
            free, bias = self._lagged(lag), self._bias(lag)
            free_whitened, free_factor = (None, None) if free is None else views(free)
            tops, middles, energy = [], [], np.zeros(())
            for rows in row_blocks(p):
                total, spread = self.sums(lag, rows)
                energy = energy + sum_squares(
                    total if white is None else transpose(white) @ total @ white
                )
                total *= total
                total /= spread
                tops.append(total.max((-2, -1)))
                # Only huge scores need shifting before the exponential.
                shift = np.maximum(tops[-1] - 200, 0)
                if shift.any():
                    total -= shift[..., None, None]
                total *= 0.25
                middles.append(shift / 4 + np.log(np.exp(total, out=total).sum((-2, -1))))
            lagged, shift = (whitened, lag) if free_whitened is None else (free_whitened, 0)
            # The diagonal of the double sum over rows is its mean, however the variance moves.
            sizes = lagged.sizes * (n / (n - 1) if shift else self._inflation)
            mean = _dot(whitened.sizes, sizes, shift)
            df = whitened.rank * lagged.rank
            yield (
                self._own(whitened, free_whitened, lag, bias) / overfit,
                self._own(factor, free_factor, lag, bias),
                np.sqrt(np.max(tops, 0)),
                df * energy / (mean + 1e-30),
                df,
                np.logaddexp.reduce(middles, 0),
            )


def effective_rows(x: Array) -> float:
    """The mean over pairs of (sum of w^2)^2 / sum of w^4, for the products w at lag 1."""
    squares = x * x
    fourths = squares * squares
    total = sum(
        np.sum(
            cross(squares[:, rows], squares, 1) ** 2 / (cross(fourths[:, rows], fourths, 1) + 1e-30)
        )
        for rows in row_blocks(x.shape[1])
    )
    return max(float(total) / x.shape[1] ** 2, 1.0)


@dataclass(frozen=True)
class Adaptive:
    """The statistic: each of COLUMNS for each cumulative lag, shape (..., lags, columns)."""

    lags: tuple[int, ...]
    weights: Array
    """Of the lags."""
    partialled: frozenset[int]
    dynamic: bool
    """Whether the regressors include lags of the series."""
    loading: Array
    """The first principal component, which shuffling the rows does not move."""
    rows: float = np.inf
    """The number of rows that a typical score rests on, in effect."""
    scale: Array | None = None
    """A factor for each row."""
    shares: tuple[float, ...] = tuple(SHAPES.values())
    _last: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def terms(self, sample: Sample) -> tuple[Array, Array]:
        """The log of weight / p for each shape, (shapes, ..., lags), and what `shapes` gave."""
        scores = Scores(sample, self.partialled, self.dynamic, self.scale)
        raw = np.moveaxis(np.array(list(scores.shapes(self.lags, self.loading)), float), 0, -1)
        chi2, df = raw[3:5]
        tails = np.log(2) + log_ndtr(-np.abs(raw[:3]))
        if scores.p == 1:
            dense = tails[0]
        else:
            # Self-normalized sums of few terms have lighter tails than the normal, by this much.
            tails[2] += 2 * np.log(scores.p) - np.minimum(raw[2] ** 4 / (12 * self.rows), 6)
            # Wilson and Hilferty's cube root.
            dense = log_ndtr((1 - 2 / (9 * df) - np.cbrt(chi2 / df)) * np.sqrt(4.5 * df))
        shares = np.log(self.shares).reshape(-1, *[1] * df.ndim)
        return shares + np.log(self.weights) - np.concatenate([tails, dense[None]]), raw

    def observed(self, sample: Sample) -> tuple[Array, Array]:
        """`terms` of the one observed sample, which a result asks for several times."""
        if self._last.get("values") is not sample.values:
            self._last.update(values=sample.values, terms=self.terms(sample))
        return self._last["terms"]

    def __call__(self, sample: Sample) -> Array:
        terms, (_, _, top, chi2, _, middle) = (
            self.terms(sample) if sample.values.ndim > 2 else self.observed(sample)
        )
        with np.errstate(invalid="ignore"):
            so_far = np.logaddexp.accumulate(terms, -1) - np.log(np.cumsum(self.weights))
            columns = [np.logaddexp.reduce(so_far, 0), *so_far[:2], np.maximum.accumulate(top, -1)]
            return np.stack(
                [*columns, np.cumsum(chi2, -1), np.logaddexp.accumulate(middle, -1)], -1
            )
