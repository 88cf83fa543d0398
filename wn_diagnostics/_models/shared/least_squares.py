"""Runs the recursive-design bootstrap of models that are fitted by least squares.

Each replication simulates the series from the fitted model and re-estimates the model (Gonçalves
and Kilian, 2004). The replications are computed together, as one array.
"""

from functools import cached_property, partial

import numpy as np

from ..._core.refit import Refit, Shuffle, Wants
from ..._numerics.linalg import (
    COARSE_TOLERANCE,
    Array,
    Rebuilt,
    Sample,
    canonical_basis,
    column_basis,
    orthonormalize,
    partial_out,
    side_by_side,
    transform,
    transpose,
    whitener,
)
from ..._numerics.recursion import Recursion, damped, spectral_radius
from .error_scales import error_scales

# An explosive root is reduced until the series grows by at most this factor over the sample.
MAX_GROWTH = 1e3
# Lags of persistent series overfit more than fixed regressors do, up to twice as much at unit
# roots. `_without_noise` therefore multiplies the expected estimation error by a factor between 1
# and 2. This constant sets how fast that factor rises with the R-squared, and was calibrated by
# simulation.
PERSISTENT_OVERFIT = 3
# Single precision is accurate enough under three conditions. The largest autoregressive root is
# below SINGLE_ROOT, the smallest singular value of the normalized lags is above
# SINGLE_SINGULAR_VALUE, and the series stays within SINGLE_LEVEL residual standard deviations of
# zero.
SINGLE_ROOT = 0.97
SINGLE_SINGULAR_VALUE = 0.03
SINGLE_LEVEL = 300


def stacked_lags(y: Array, order: int) -> Array:
    """Return [y_(t-1), ..., y_(t-order)] for every observation after the first `order`."""
    n = y.shape[-2] - order
    return side_by_side(
        y[..., :n, :0], *(y[..., order - j : order - j + n, :] for j in range(1, order + 1))
    )


def _without_noise(coefs: Array, lags: Array, white: Array, dof: int) -> Array:
    """Shrink VAR coefficients to remove the part of their dispersion that is estimation error.

    Estimation error makes a large VAR look more persistent than it is. The coefficients are shrunk
    towards a target, which at each lag is a multiple of the identity matrix. The squared singular
    values of their departure from the target are soft-thresholded, so that their sum falls by the
    expected sum of squared estimation errors. `lags` are weighted and have the fixed regressors
    partialled out; `white` whitens the errors.
    """
    size, p = coefs.shape
    root = np.asarray(np.linalg.qr(lags, mode="r"))
    whole = root @ coefs @ white
    scalars = np.stack([(root[:, j : j + p] @ white).ravel() for j in range(0, size, p)], 1)
    target = (scalars @ np.linalg.lstsq(scalars, whole.ravel(), rcond=None)[0]).reshape(size, p)
    left, singular, right = np.linalg.svd(whole - target, full_matrices=False)
    noise = (size * p - size // p) * dof / max(dof - p - 1, 1)
    explained = np.linalg.svd(whole, compute_uv=False) ** 2
    r2 = max(np.mean(explained / (explained + dof)) - size / (size + dof), 0)
    noise *= 1 + min(PERSISTENT_OVERFIT * p * r2 / ((1 - r2) * dof + 1), 1)
    signal = max(np.sum(singular**2) - noise, 0)
    level = np.max((np.cumsum(singular**2) - signal) / np.arange(1, p + 1))
    kept = target + (left * np.sqrt(np.maximum(singular**2 - level, 0))) @ right
    return np.linalg.solve(white.T, np.linalg.solve(root, kept).T).T


class LeastSquares(Refit):
    """The bootstrap of a regression of y on fixed regressors and linear functions of its lags.

    Residuals understate the errors, most of all at high-variance observations of a large model,
    because they lack the projection of the errors on the regressors. Each replication therefore
    starts from weighted least squares residuals and adds a random version of that projection.

    Parameters
    ----------
    y : (order + n, p), with the presample observations.
    resid : (n, p).
    fixed : (n, d) regressors that are not functions of y.
    coefs : (order * p, p) fitted coefficients of the stacked lags.
    lag_map : (order * p, m), when the regressors are the stacked lags times this matrix.
    lag_offset : (n, m), added to those regressors.
    """

    description = "the series was simulated and the model re-estimated in each replication"

    def __init__(
        self,
        y: Array,
        resid: Array,
        fixed: Array,
        coefs: Array,
        lag_map: Array | None = None,
        lag_offset: Array | float = 0.0,
    ) -> None:
        super().__init__(resid)
        self._order = len(y) - self.n
        self._observed = y
        self._fixed_columns = fixed
        self._fixed = column_basis(fixed)
        self._lag_offset = lag_offset
        lags = stacked_lags(y, self._order)
        dynamic = lags if lag_map is None else lags @ lag_map + lag_offset
        basis = column_basis(side_by_side(self._fixed, dynamic))
        dof = self.n - basis.shape[1]

        full_rank = dof >= 2 * self.p and column_basis(resid, COARSE_TOLERANCE).shape[1] == self.p
        scale = error_scales(resid, basis, full_rank)
        q = orthonormalize(basis / scale)
        weighted = partial_out(resid / scale, q)
        self.errors = weighted * scale
        # The bootstrap multiplies the next two matrices by random signs. They use
        # `canonical_basis`, so that rounding error cannot flip or rotate their columns and change a
        # seeded result.
        self._absorbed = canonical_basis(q) * scale
        directions = canonical_basis(column_basis(weighted, COARSE_TOLERANCE))
        self._cov_root = directions.T @ weighted / np.sqrt(dof)
        self.spare = q.shape[1] * len(self._cov_root)
        self.width = 2 * self.p + 2 * basis.shape[1]

        fixed_q = orthonormalize(self._fixed / scale)
        dynamic = partial_out(dynamic / scale, fixed_q)
        norms = np.linalg.norm(dynamic, axis=0)
        step, _, _, singular = np.linalg.lstsq(dynamic / norms, resid / scale, rcond=None)
        step /= norms[:, None]
        coefs = coefs + (step if lag_map is None else lag_map @ step)
        self._offset = y[self._order :] - lags @ coefs - self.errors
        if lag_map is None and self.p > 1 and self._order and full_rank:
            shrunk = _without_noise(coefs, dynamic, whitener(weighted.T @ weighted / dof), dof)
            moved = lags @ (coefs - shrunk) / scale
            self._offset += scale * (fixed_q @ (fixed_q.T @ moved))
            coefs = shrunk

        # Scaling each series by its residual standard deviation keeps the roots and the recursion
        # accurate.
        self._unit = np.sqrt(np.mean(resid**2, 0))
        lag_unit = np.tile(self._unit, self._order)[:, None]
        coefs = coefs * lag_unit / self._unit
        self._lag_map = None if lag_map is None else lag_map * lag_unit
        self._start = y[: self._order] / self._unit
        self._offset = self._offset / self._unit
        self._cov_root = self._cov_root / self._unit
        self.errors = self.errors / self._unit
        radius = spectral_radius(coefs)
        limit = MAX_GROWTH ** (1 / self.n)
        if radius > limit:
            coefs = damped(coefs, limit / radius)
            self._start = np.zeros_like(self._start)
            self._offset = np.zeros_like(self._offset)
            self.description += f", with its explosive root {radius:.3f} reduced to {limit:.3f}"
        self._recursion = Recursion(coefs) if self._order else None
        self.single_precision = bool(
            radius < SINGLE_ROOT
            and singular.min(initial=1) > SINGLE_SINGULAR_VALUE
            and np.abs(y / self._unit).max() < SINGLE_LEVEL
        )

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        dtype = shuffle.dtype
        noise = shuffle.noise(self._absorbed.shape[1], len(self._cov_root))
        errors = transform(self._absorbed.astype(dtype), noise @ self._cov_root.astype(dtype))
        errors += self.errors.astype(dtype)
        if shuffle.scheme == "permutation":
            errors -= errors.mean(-2, keepdims=True)
        y = shuffle(errors)
        y += self._offset.astype(dtype)
        if self._recursion is not None:
            y = transpose(np.ascontiguousarray(transpose(self._recursion(self._start, y))))
        resid, basis = self._estimate(y, self._fixed.astype(dtype))
        resid *= self._unit.astype(dtype)
        resid[..., self._fitted_exactly, :] = 0
        regressors = partial(self._regressors, y) if self._order else None
        return Sample(resid, basis=basis, rebuilt=Rebuilt(partial(self._change, y), regressors))

    @cached_property
    def _fitted_exactly(self) -> Array:
        """The observations with a dummy of their own, whose residuals are only rounding error."""
        return np.flatnonzero(np.sum(self._fixed**2, 1) > 1 - COARSE_TOLERANCE**2)

    def _change(self, y: Array) -> Array:
        return y * self._unit - self._observed

    def _regressors(self, y: Array) -> Array:
        """Return the regressors of each replication, each column up to a scale factor."""
        dynamic = stacked_lags(y, self._order)
        if self._lag_map is not None:
            dynamic = transform(dynamic, self._lag_map) + self._lag_offset
        return side_by_side(self._fixed_columns, dynamic)

    def _estimate(self, y: Array, fixed: Array) -> tuple[Array, Array]:
        dynamic = stacked_lags(y, self._order)
        if self._lag_map is not None:
            dynamic = transform(dynamic, self._lag_map.astype(y.dtype))
        basis = side_by_side(fixed, orthonormalize(partial_out(dynamic, fixed)))
        return partial_out(y[..., self._order :, :], basis), basis
