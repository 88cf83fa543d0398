"""The three statistics that the adaptive test combines."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._numerics.lagged import cross, lagged_energy, row_blocks
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    column_squares,
    orthonormalize,
    row_squares,
    standardize,
    sum_squares,
    transform,
)

PARTS = ("sparse", "middle", "dense")
# The lagged series is clipped at this many mean absolute deviations.
CLIP = 1.5
# Cutting its long side by exp(-DESKEW * skewness) leaves chi-square and lognormal noise unskewed.
DESKEW = 1.5


def _clipped(x: Array, observed: Array | None) -> Array:
    """Centred x without its outliers and its skewness, which sign flips cannot reproduce."""
    rows = x.shape[-2] if observed is None else observed.sum(0).astype(x.dtype)
    limit = CLIP * np.abs(x).sum(-2, keepdims=True) / rows
    g = centre(np.clip(x, -limit, limit), observed)
    cubes = np.einsum("...ij,...ij,...ij->...j", g, g, g)[..., None, :]
    skewness = cubes / rows / (column_squares(g) / rows) ** 1.5
    cut = np.exp(-DESKEW * np.clip(skewness, -3, 3))
    np.minimum(g, g.max(-2, keepdims=True) * cut, out=g)
    np.maximum(g, g.min(-2, keepdims=True) / cut, out=g)
    return centre(g, observed)


class SelfNormalized:
    """Self-normalized sums of each series times each clipped, lagged series.

    Residuals cannot correlate with the part of a lag that the regressors span. Up to lag
    `reach` that part is taken out, as it would only add to the denominator.
    """

    def __init__(self, x: Array, observed: Array | None, basis: Array | None, reach: int) -> None:
        self._lead, self._lagged = x, _clipped(x, observed)
        self._lead2, self._lagged2 = x * x, self._lagged * self._lagged
        self._basis, self._reach = basis, reach

    def _sums(self, lag: int, blocks: Iterable[slice | Array]) -> Iterator[tuple[Array, Array]]:
        lagged, squares, inflation = self._lagged, self._lagged2, 1.0
        if self._basis is not None and lag <= self._reach:
            n, d = self._basis.shape[-2:]
            free = transform(self._basis, -cross(self._basis, lagged, lag))
            free[..., lag:, :] += lagged[..., :-lag, :]
            # Both factors are now residuals, and each is too small by the degrees of freedom.
            lagged, squares, inflation, lag = free, free * free, n / (n - d), 0
        for rows in blocks:
            spread = cross(self._lead2[..., rows], squares, lag)
            if inflation != 1:
                spread *= inflation
            spread += 1e-20
            yield cross(self._lead[..., rows], lagged, lag), spread

    def __call__(self, lag: int, rows: slice | Array) -> Array:
        total, spread = next(self._sums(lag, [rows]))
        return total / np.sqrt(spread)

    def reduced(self, lag: int) -> tuple[Array, Array]:
        """The largest absolute score z, and the log of the sum of exp(z^2 / 4)."""
        tops, sums = [], []
        for total, spread in self._sums(lag, row_blocks(self._lead.shape[-1])):
            total *= total
            total /= spread
            top = total.max((-2, -1))
            total -= top[..., None, None]
            total *= 0.25
            tops.append(top)
            sums.append(top / 4 + np.log(np.exp(total, out=total).sum((-2, -1))))
        return np.sqrt(np.max(tops, 0)), np.logaddexp.reduce(sums, 0)


def _dense(
    x: Array, observed: Array | None, basis: Array | None, lags: Sequence[int], whiten: bool
) -> Array:
    """Hosking's terms for the spatial signs of standardized x."""
    n, p = x.shape[-2:]
    z = orthonormalize(x) if whiten else x
    size = row_squares(z)
    # The floor keeps the magnitude of small rows, which matters with one or two series.
    floor = np.median(size, axis=-2, keepdims=True) / p + 1e-3 * size.mean(-2, keepdims=True) / p
    z = centre(z / np.sqrt(size + floor), observed)
    z = orthonormalize(z) if whiten else z / np.sqrt(column_squares(z))
    terms = lagged_energy(z, lags)
    if basis is not None:
        # Adding back what the part of the lags that the regressors span would contribute
        # frees the sum from the coefficients.
        spanned = np.stack([sum_squares(cross(basis, z, lag)) for lag in lags], -1)
        terms += spanned * p / (n - basis.shape[-1])
    return terms * n * n / (n - np.asarray(lags))


def adaptive_parts(sample: Sample, lags: Sequence[int], whiten: bool, reach: int) -> Array:
    """Each of PARTS for each cumulative lag, shape (..., lags, 3).

    A `reach` of 0 ignores the regressors.
    """
    x, observed, basis = standardize(sample.values, sample.observed), sample.observed, None
    if reach and sample.basis is not None:
        basis = sample.basis.astype(x.dtype, copy=False)
    scores = SelfNormalized(x, observed, basis, reach)
    tops, sums = np.stack([scores.reduced(lag) for lag in lags], -1)
    dense = np.cumsum(_dense(x, observed, basis, lags, whiten), -1)
    return np.stack([np.maximum.accumulate(tops, -1), np.logaddexp.accumulate(sums, -1), dense], -1)
