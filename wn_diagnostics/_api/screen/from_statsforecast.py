"""Collects the in-sample errors that a StatsForecast object holds.

Each call of that object's methods replaces its data, but keeps the fits and fitted values of
earlier calls. Both are therefore checked against the current data before they are used.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.linalg import Array
from ..._tables.runs import runs_by_series
from ..._tables.times import coded_times
from ..._utility.exceptions import DataError, OptionError
from .collection import PROBLEMS, Collection, Messages, collected, plain_labels
from .from_fits import IN_SAMPLE

# This tolerance, relative to the largest value, allows for statsforecast's single precision.
TOLERANCE = 1e-5
OTHER_DATA = (
    "This StatsForecast has been given other data since it was fitted. Fit it again, or pass "
    "the table that its cross_validation() returns."
)


def is_statsforecast(data: Any) -> bool:
    classes = [(each.__module__.partition(".")[0], each.__name__) for each in type(data).__mro__]
    return ("statsforecast", "StatsForecast") in classes


def _differ(stored: Array, actual: Array) -> bool:
    if stored.shape != actual.shape:
        return True
    return bool(np.any(np.abs(stored - actual) > TOLERANCE * np.fmax.reduce(np.abs(actual))))


def _stored_values(forecaster: Any, actual: Array) -> Array | None:
    """Return the fitted values that forecast(fitted=True) stored, if they match these data."""
    stored = getattr(forecaster, "fcst_fitted_values_", None)
    if stored is None or _differ(stored["values"][:, 0], actual):
        return None
    # The other columns hold the actual values and the intervals.
    columns = [stored["cols"].index(repr(model)) for model in forecaster.models]
    return stored["values"][:, columns].T


def _training_data(fit: Any, fitted: Array) -> Array | None:
    """Recover the data to which a model was fitted, or return None if it does not keep them.

    Models of intermittent demand, for example, do not.
    """
    state = getattr(fit, "model_", None)
    if isinstance(state, pd.DataFrame):
        # MSTL keeps its decomposition.
        return state["data"].to_numpy()
    if not isinstance(state, Mapping):
        return None
    # In a multiplicative model, "residuals" are shares of the fitted values.
    residuals = state.get("actual_residuals", state.get("residuals"))
    return fitted + residuals if np.shape(residuals) == fitted.shape else None


def _values_of_fits(forecaster: Any, actual: Array) -> tuple[Array, list[tuple[int, int]]]:
    """Return the fitted values by model, and the (model, series) pairs that have none."""
    bounds = forecaster.ga.indptr
    if len(getattr(forecaster, "fitted_", ())) != len(bounds) - 1:
        raise DataError(OTHER_DATA)
    values = np.full((len(forecaster.models), len(actual)), np.nan)
    absent = []
    for (series, model), fit in np.ndenumerate(forecaster.fitted_):
        rows = slice(bounds[series], bounds[series + 1])
        try:
            fitted = np.asarray(fit.predict_in_sample()["fitted"])
        except NotImplementedError:
            absent.append((model, series))
            continue
        trained_on = _training_data(fit, fitted)
        if len(fitted) != len(actual[rows]):
            raise DataError(OTHER_DATA)
        if trained_on is not None and _differ(trained_on, actual[rows]):
            raise DataError(OTHER_DATA)
        values[model, rows] = fitted
    return values, absent


def from_statsforecast(forecaster: Any, horizon: int | None, messages: Messages) -> Collection:
    """Collect the in-sample errors of every series and model of a StatsForecast."""
    if not hasattr(forecaster, "fitted_") and not hasattr(forecaster, "fcst_fitted_values_"):
        raise DataError(
            "This StatsForecast is not fitted. Call its fit(), or forecast() with fitted=True, "
            "or pass the table that its cross_validation() returns."
        )
    if horizon not in (None, 1):
        raise OptionError(
            f"A StatsForecast holds one-step errors only; got horizon={horizon}. Leave horizon "
            f"out, or pass the table that its cross_validation(h={horizon}, ...) returns."
        )
    ids = pd.Index(forecaster.uids.to_list())
    series = np.repeat(np.arange(len(ids)), np.diff(forecaster.ga.indptr))
    actual = np.reshape(forecaster.ga.data, (len(series), -1))[:, 0].astype(float)
    absent: list[tuple[int, int]] = []
    fitted = _stored_values(forecaster, actual)
    if fitted is None:
        fitted, absent = _values_of_fits(forecaster, actual)
    codes, dates = pd.factorize(forecaster.og_dates)
    calendar, (times,) = coded_times({forecaster.time_col: (codes, pd.Index(dates))})
    runs = runs_by_series(ids, series, calendar, times)
    collection = collected(
        runs,
        (actual - fitted)[:, runs.order],
        plain_labels(ids.tolist()),
        plain_labels([repr(model) for model in forecaster.models])[:, None],
        np.fmax.reduceat(np.abs(actual[runs.order]), runs.starts),
    )
    for model, at in absent:
        row = model * len(ids) + at
        collection.problems[row] = PROBLEMS.index("unreadable")
        collection.details[row] = "statsforecast has no fitted values for this model."
    messages.notes.append(IN_SAMPLE)
    return collection
