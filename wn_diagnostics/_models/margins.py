"""Standardizes each series of a multivariate volatility model by its own standard deviation.

Whitening by a conditional covariance matrix mixes the series. A test of one series' variance
equation needs that series' errors divided by its own conditional standard deviation.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from .._core import Estimator, ModelInfo, Residuals, cached, part_of
from .._core.contents import Contents
from .._core.derived import Derived
from .._numerics.linalg import Array
from .prepare import get_residuals


def _garch_gradient(errors: Array, variances: Array) -> Array:
    """Return the (n, 3) gradient of the log variance of a GARCH(1,1) fitted to these variances."""
    terms = np.column_stack([np.ones(len(errors)), errors**2, variances])
    terms /= terms.mean(0)
    # With the squared negative errors as a regressor, the fit is also exact for a GJR model.
    design = np.column_stack([terms, terms[:, 1] * (errors < 0)])[:-1]
    memory = np.clip(np.linalg.lstsq(design, terms[1:, 2], rcond=None)[0][2], 0, 1)
    lagged = np.vstack([np.ones(3), terms[:-1]])
    return lfilter([1], [1, -memory], lagged, axis=0) / terms[:, 2:]


@dataclass(frozen=True)
class _GivenVariances(Estimator):
    """Errors with conditional variances from a model that cannot be fitted again here."""

    errors: Array
    variances: Array

    def location_and_scale(self) -> Array:
        return np.stack([np.zeros_like(self.errors), np.sqrt(self.variances)])

    def variance_gradient(self) -> Array:
        return np.stack(list(map(_garch_gradient, self.errors.T, self.variances.T)))


def _errors_and_variances(residuals: Contents) -> tuple[Array, Array] | None:
    """Return the errors before whitening and their conditional variances, or None if unknown."""
    derived = residuals.model.estimator
    if not isinstance(derived, Derived):
        return None
    if derived.matrices is None:
        found = _errors_and_variances(derived.source)
        return found and (found[0][derived.rows], found[1][derived.rows])
    if derived.matrices.ndim == 2:
        return None
    known = derived.matrices.any((1, 2))
    variances = np.full(derived.source.values.shape, np.nan)
    variances[known] = np.sum(np.linalg.inv(derived.matrices[known]) ** 2, -1)
    return derived.source.values, variances


@cached
def margins_of(residuals: Residuals) -> Residuals | None:
    """Divide each series by its conditional standard deviation, or return None if it is unknown.

    An adapter whose model is built from arch fits lists them in ``spec["margins"]``, so that the
    bootstrap can estimate them again.
    """
    model = residuals.model
    if all(
        part_of(residuals, part) is not None for part in ("location_and_scale", "variance_gradient")
    ):
        return residuals
    found = _errors_and_variances(residuals)
    if found is None or np.isnan(found).any():
        return None
    if fits := model.spec.get("margins"):
        panel = get_residuals(dict(zip(residuals.names, fits, strict=True)))
        if len(panel.values) == len(residuals.values):
            return _labelled_like(panel, residuals)
    errors, variances = found
    given = ModelInfo(model.label, fitted=model.fitted, estimator=_GivenVariances(*found))
    return _labelled_like(Residuals(errors / np.sqrt(variances), model=given), residuals)


def _labelled_like(margins: Residuals, residuals: Residuals) -> Residuals:
    model = replace(margins.model, label=residuals.model.label, warnings=residuals.model.warnings)
    note = "Each series is divided by its own conditional standard deviation."
    return replace(margins, names=residuals.names, index=residuals.index, notes=note, model=model)
