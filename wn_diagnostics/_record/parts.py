"""Quantities that several tests derive from `Residuals`, each computed once and cached."""

from typing import Any

import numpy as np

from .._numerics.linalg import Array
from .._tables.dates import periods_of
from .contents import Contents
from .memo import remembered
from .model_info import Estimator
from .refit import PerDraw, Refit


@remembered
def _part(estimator: Estimator, name: str, *arguments: Any) -> Any:
    return getattr(estimator, name)(*arguments)


def shares_regressors(record: Contents) -> bool:
    """Whether all equations have the same, known regressors."""
    return record.regressors is not None and record.regressors.ndim == 2


def exog_per_equation(record: Contents) -> int:
    """How many coefficients an equation has besides a constant and its AR and MA terms."""
    regressors = record.regressors
    if regressors is None or regressors.ndim == 3:
        return record.model.n_exog
    lags = round(record.model_df / len(record.names))
    return max(regressors.shape[1] - 1 - lags, 0)


def regressors_of(record: Contents) -> Array | None:
    given = record.regressors
    return _part(record.model.estimator, "regressors") if given is None else given


def part_of(record: Contents, name: str) -> Array | None:
    return _part(record.model.estimator, name)


def gradient_of(record: Contents) -> Array | None:
    return part_of(record, "variance_gradient")


def refit_of(record: Contents, variance: bool) -> Refit | None:
    if record.refit is not None:
        return PerDraw(record.values, record.refit)
    return _part(record.model.estimator, "refit", variance)


@remembered
def observed_cells(record: Contents) -> Array | None:
    """Return the mask of the values that are not missing, or None if none is missing."""
    return ~np.isnan(record.values) if np.isnan(record.values.sum()) else None


@remembered
def filled(record: Contents) -> Array:
    """Return the residuals with zeros in place of missing values."""
    return record.values if observed_cells(record) is None else np.nan_to_num(record.values)


@remembered
def seasons(record: Contents) -> tuple[int, ...]:
    """The seasonal periods: the model's, then those of the dates."""
    if record.model.named_periods is not None:
        return record.model.named_periods
    known = (record.model.period, *record.model.other_periods, *periods_of(record.index))
    return tuple(dict.fromkeys(int(period) for period in known if period and period > 1))


@remembered
def extremes(record: Contents) -> tuple[Array, Array]:
    """Return the minimum and the maximum of each series."""
    return np.fmin.reduce(record.values), np.fmax.reduce(record.values)
