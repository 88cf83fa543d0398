"""Recovers the observations and names that an arch fit was estimated with.

`fit.model` keeps the series in whatever container it was given, and can be changed after the fit.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..._utility.checks import listing
from ..._utility.exceptions import DataError
from ..shared.script import Source, literal


def as_estimated(results: Any) -> Any:
    """Return the fit with a model that holds only the estimation sample, without appended data."""
    names = results.model._all_parameter_names()
    if list(names) != list(results.params.index):
        raise DataError(
            f"fit.model was changed after the fit: its parameters are {listing(names, len(names))}"
            ", which are not those of the fit. Pass the result of fit.model.fit() instead."
        )
    nobs = len(results._dep_var)
    if len(results.model._y) == nobs:
        return results
    model = copy.deepcopy(results.model)
    model._y = model._y[:nobs]
    model._y_series = results._dep_var
    model._y_original = series_of(results).value
    if regressor_values(model) is not None:
        model._x_original = regressors_of(results).value
    # This call rebuilds the matrix of regressors.
    model._scale_changed()
    inside = np.flatnonzero(~np.isnan(results._resid))
    model._adjust_sample(int(inside[0]) - model._hold_back, int(inside[-1]) + 1)
    model._backcast = model.volatility.backcast(model.resids(model.starting_values()))
    own = copy.copy(results)
    # The property `model` is cached.
    vars(own).update(_model=model, model=model)
    return own


def regressor_values(model: Any) -> Any:
    """Return the regressors as an array, or None if the model has none."""
    x = getattr(model, "x", None)
    return None if x is None or not np.size(x) else np.asarray(x, dtype=float)


def _in_sample(results: Any, source: Source) -> Source:
    nobs = len(results._dep_var)
    if len(source.value) == nobs:
        return source
    if isinstance(source.value, np.ndarray):
        return Source(f"{source.path}[:{nobs}]", source.value[:nobs])
    return Source(f"{source.path}.iloc[:{nobs}]", source.value.iloc[:nobs])


def series_of(results: Any) -> Source:
    """Return the dependent variable before any rescaling, as a pandas object or a flat array."""
    y = results.model.y
    if isinstance(y, pd.Series | pd.DataFrame) or (type(y) is np.ndarray and y.ndim == 1):
        return _in_sample(results, Source("fit.model.y", y))
    flat = np.asarray(y, dtype=float).ravel()
    return _in_sample(results, Source("np.asarray(fit.model.y, dtype=float).ravel()", flat))


def regressors_of(results: Any) -> Source:
    """Return the regressors together with their names, which arch stores separately."""
    model = results.model
    if (values := regressor_values(model)) is None:
        return Source("None", None)
    path = "np.asarray(fit.model.x)"
    names = list(model._x_names)
    if isinstance(model.y, pd.Series | pd.DataFrame):
        path = f"pd.DataFrame({path}, fit.model.y.index, {literal(names)})"
        values = pd.DataFrame(values, model.y.index, names)
    elif names != [f"x{j}" for j in range(len(names))]:
        path = f"pd.DataFrame({path}, columns={literal(names)})"
        values = pd.DataFrame(values, columns=names)
    return _in_sample(results, Source(path, values))
