"""The `Estimator` of residuals that are a subsample or a linear transformation of others."""

from dataclasses import dataclass

import numpy as np

from .._numerics.linalg import Array
from .._utility.memory import check_memory
from .contents import Contents
from .model_info import Estimator
from .parts import gradient_of, part_of, refit_of, regressors_of
from .refit import Joined, Mapped, Refit


@dataclass(frozen=True)
class Derived(Estimator):
    """Passes on the regressors, derivatives and bootstrap of the `source` residuals.

    The new residuals are either the observations `rows` of the source, or the source multiplied
    by `matrices`: one (k, p) matrix for all observations, or a (p, p) matrix for each.
    """

    source: Contents
    rows: slice | Array | None = None
    matrices: Array | None = None
    shift: Array | float = 0.0
    """A constant added after the multiplication. Only pickles of earlier versions have one."""

    def _selected(self, part: Array | None, row_axis: int | None, series_axis: int) -> Array | None:
        """Restrict an array of the source to the observations and series that are kept."""
        if part is None:
            return None
        if self.rows is not None and row_axis is not None:
            part = part[(slice(None),) * row_axis + (self.rows,)]
        if self.matrices is None:
            return part
        if self.matrices.ndim == 3:
            return None
        return part.take(np.abs(self.matrices).argmax(1), series_axis)

    def regressors(self) -> Array | None:
        full = regressors_of(self.source)
        matrices = self.matrices
        if matrices is None:
            return None if full is None else full[self.rows]
        if full is not None and full.ndim == 3:
            return matrices @ full
        if matrices.ndim == 2:
            return full
        n, p = self.source.values.shape
        shared = np.ones((n, 1)) if full is None else full
        check_memory(24.0 * n * p * p * shared.shape[1], "The LM test", 'Use method="adaptive"')
        return np.einsum("tij,td->tijd", matrices, shared).reshape(n, p, -1)

    def variance_gradient(self) -> Array | None:
        return self._selected(gradient_of(self.source), 1, 0)

    def scores(self) -> Array | None:
        return self._selected(part_of(self.source, "scores"), 1, 0)

    def normal_scores(self) -> Array | None:
        return self._selected(part_of(self.source, "normal_scores"), 0, 1)

    def quantiles(self, levels: Array) -> Array | None:
        return self._selected(self.source.model.estimator.quantiles(levels), None, 1)

    def location_and_scale(self) -> Array | None:
        return self._selected(part_of(self.source, "location_and_scale"), 1, 2)

    def refit(self, variance: bool) -> Refit | None:
        full = refit_of(self.source, variance)
        if full is None:
            return None
        if self.matrices is None:
            return Joined([full], [np.arange(full.n)[self.rows]])
        return Mapped(full, self.matrices, self.shift)
