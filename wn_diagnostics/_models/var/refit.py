"""Runs the bootstrap of a VECM. That of a VAR is `LeastSquares`."""

import numpy as np

from ..._numerics.linalg import (
    Array,
    orthonormalize,
    partial_out,
    side_by_side,
    transform,
    transpose,
)
from ..shared.least_squares import LeastSquares, stacked_lags


class ReducedRank(LeastSquares):
    """The bootstrap of a VECM, which re-estimates the cointegrating vectors by Johansen's method.

    `beta` has a row for each series and then for each column of `restricted`, the
    deterministic terms inside the cointegrating relations.
    """

    def __init__(
        self, y: Array, resid: Array, fixed: Array, coefs: Array, beta: Array, restricted: Array
    ) -> None:
        size, p = coefs.shape
        differences = np.eye(size, size - p) - np.eye(size, size - p, -p)
        lag_map = np.hstack([np.eye(size, p) @ beta[:p], differences])
        offset = np.hstack([restricted @ beta[p:], np.zeros((len(resid), size - p))])
        super().__init__(y, resid, fixed, coefs, lag_map, offset)
        self._rank = beta.shape[1]
        self._restricted = restricted
        self.single_precision = False

    def _estimate(self, y: Array, fixed: Array) -> tuple[Array, Array]:
        changes = np.diff(y, axis=-2)
        short_run = partial_out(stacked_lags(changes, self._order - 1), fixed)
        basis = side_by_side(fixed, orthonormalize(short_run))
        target = partial_out(changes[..., self._order - 1 :, :], basis)
        levels = side_by_side(y[..., self._order - 1 : -1, :], self._restricted)
        levels = orthonormalize(partial_out(levels, basis))
        correlations = transpose(levels) @ orthonormalize(target)
        directions = np.linalg.svd(correlations, full_matrices=False)[0]
        relations = transform(levels, directions[..., : self._rank])
        return partial_out(target, relations), side_by_side(basis, relations)
