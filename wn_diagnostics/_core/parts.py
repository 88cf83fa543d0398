"""Quantities that several tests derive from `Residuals`, each computed once and cached."""

from typing import Any

import numpy as np

from .._numerics.linalg import Array
from .._tables.dates import periods_of
from .contents import Contents
from .memo import cached
from .model_info import Estimator
from .refit import OutsideRefit, Refit


@cached
def _part(estimator: Estimator, name: str, *arguments: Any) -> Any:
    return getattr(estimator, name)(*arguments)


def shares_regressors(residuals: Contents) -> bool:
    """Whether all equations have the same, known regressors."""
    return residuals.regressors is not None and residuals.regressors.ndim == 2


def exog_per_equation(residuals: Contents) -> int:
    """How many coefficients an equation has besides a constant and its AR and MA terms."""
    regressors = residuals.regressors
    if regressors is None or regressors.ndim == 3:
        return residuals.model.n_exog
    lags = round(residuals.model_df / len(residuals.names))
    return max(regressors.shape[1] - 1 - lags, 0)


def regressors_of(residuals: Contents) -> Array | None:
    given = residuals.regressors
    return _part(residuals.model.estimator, "regressors") if given is None else given


def part_of(residuals: Contents, name: str) -> Array | None:
    return _part(residuals.model.estimator, name)


def gradient_of(residuals: Contents) -> Array | None:
    return part_of(residuals, "variance_gradient")


def refit_of(residuals: Contents, variance: bool) -> Refit | None:
    if residuals.refit is not None:
        return OutsideRefit(residuals.values, residuals.refit)
    return _part(residuals.model.estimator, "refit", variance)


@cached
def observed_cells(residuals: Contents) -> Array | None:
    """Return the mask of the values that are not missing, or None if none is missing."""
    return ~np.isnan(residuals.values) if np.isnan(residuals.values.sum()) else None


@cached
def filled(residuals: Contents) -> Array:
    """Return the residuals with zeros in place of missing values."""
    return (
        residuals.values if observed_cells(residuals) is None else np.nan_to_num(residuals.values)
    )


@cached
def seasons(residuals: Contents) -> tuple[int, ...]:
    """The seasonal periods: the model's, then those of the dates."""
    if residuals.model.named_periods is not None:
        return residuals.model.named_periods
    known = (residuals.model.period, *residuals.model.other_periods, *periods_of(residuals.index))
    return tuple(dict.fromkeys(int(period) for period in known if period and period > 1))


@cached
def extremes(residuals: Contents) -> tuple[Array, Array]:
    """Return the minimum and the maximum of each series."""
    return np.fmin.reduce(residuals.values), np.fmax.reduce(residuals.values)
