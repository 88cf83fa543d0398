"""Re-estimates a state-space model with its outliers treated as missing values."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import Residuals
from ..._numerics.linalg import Array, whitener
from ..arima.kalman import Refilter

# The variance of the shocks at the outliers is multiplied by this, which makes the state after them
# approximately diffuse.
UNKNOWN_SHOCK = 1e6
# An observation whose forecast variance is this many times the median serves only to re-initialize
# the state, and gets no weight.
DIFFUSE_VARIANCE_RATIO = 100
# These limits on the Gauss-Newton iterations and on the step halvings in each bound the work.
MAX_GAUSS_NEWTON_STEPS = 30
MOST_HALVINGS = 8
# The iterations stop when a step raises the log likelihood by less than this.
LOGLIKE_TOLERANCE = 0.01


class FilterWithGaps(Refilter):
    """A Kalman filter that skips these observations, allowing their shocks to be permanent."""

    def __init__(self, source: Refilter, rows: Array) -> None:
        vars(self).update(vars(source))
        self._y = self._y.copy()
        self._y[rows] = np.nan
        self._shock_factors = np.ones(len(self._y))
        # In statsmodels' timing, the shock at t - 1 moves the state at t.
        self._shock_factors[np.maximum(rows - 1, 0)] = UNKNOWN_SHOCK

    def _system(self, params: Array) -> Any:
        system = super()._system(params)
        system.state_cov = system.state_cov * self._shock_factors
        return system


def has_filter(residuals: Residuals) -> bool:
    return isinstance(getattr(residuals.model.estimator, "refilter", None), Refilter)


def _moved(estimator: Any, params: Array) -> Any:
    """Return the estimator evaluated at these parameters, or None if the filter fails there."""
    n = len(estimator.values)
    try:
        with np.errstate(all="ignore"):
            filtered = estimator.refilter(params)
    except (np.linalg.LinAlgError, ValueError):
        return None
    errors = filtered.errors[-n:]
    variances = np.where(np.isnan(errors), np.nan, filtered.variances[-n:])
    if not (np.isnan(errors) | (variances > 0)).all():
        return None
    ratios = variances / np.nanmedian(variances, 0)
    weights = np.where(ratios < DIFFUSE_VARIANCE_RATIO, ratios**-0.5, 0)
    return replace(
        estimator, params=params, values=np.nan_to_num(errors * weights), weights=weights
    )


def _improved(estimator: Any) -> Any:
    """Return the estimator after a Gauss-Newton step, or None if the likelihood barely rises."""
    if estimator.regressors().shape[-1] < len(estimator.free):
        # A parameter may no longer be identified, such as that of a dummy for a skipped date.
        free = [j for j in estimator.free if replace(estimator, free=[j]).regressors().size]
        estimator = replace(estimator, free=np.array(free, int))
    if not len(estimator.free):
        return None
    values = estimator.values
    white = whitener(values.T @ values / len(values))
    slopes = np.einsum("tid,ij->tjd", estimator.regressors(), white).reshape(values.size, -1)
    norms = np.linalg.norm(slopes, axis=0)
    step = np.linalg.lstsq(slopes / norms, -(values @ white).ravel(), rcond=None)[0] / norms
    for halvings in range(MOST_HALVINGS):
        params = estimator.params.copy()
        params[estimator.free] += step / 2**halvings
        moved = _moved(estimator, params)
        if (
            moved is not None
            and (values.size - np.sum((moved.values @ white) ** 2)) / 2 > LOGLIKE_TOLERANCE
        ):
            return moved
    return None


def with_gaps(residuals: Residuals, rows: Array) -> Residuals | None:
    """Re-estimate the model with these observations missing, and set their residuals to zero."""
    fitted: Any = residuals.model.estimator
    earlier_rows = len(fitted.refilter(fitted.params).errors) - len(residuals.values)
    refilter = FilterWithGaps(fitted.refilter, earlier_rows + rows)
    estimator = _moved(replace(fitted, refilter=refilter), fitted.params)
    if estimator is None:
        return None
    for _ in range(MAX_GAUSS_NEWTON_STEPS if residuals.model.fitted else 0):
        better = _improved(estimator)
        if better is None:
            break
        estimator = better
    values = np.where(np.isnan(residuals.values), np.nan, estimator.values)
    model = replace(residuals.model, estimator=replace(estimator, values=values))
    return replace(residuals, values=values, model=model, _origin=None)
