"""Collecting the residuals of fitted models, each on its own rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._exceptions import DataError, UnsupportedInputError
from .._numerics.linalg import Array
from .._prepare import read_unchecked
from .._residuals import Residuals, seasons
from .._tables.runs import MOST_PERIODS, Runs, coded_times, runs_by_series
from .collection import PROBLEMS, Collection, Remarks, collected, joined, plain_labels, with_horizon
from .from_tables import RESIDUALS, run_of_index

IN_SAMPLE = (
    "These residuals are in-sample. Estimation hides part of a fault, so the screen flags "
    "fewer series than it would from forecast errors."
)


def _unreadable(name: Any, error: Exception) -> Collection:
    runs = run_of_index(pd.RangeIndex(1))
    empty = collected(runs, np.full((1, 1), np.nan), plain_labels([name]), plain_labels(["none"]))
    problems = np.array([PROBLEMS.index("unreadable")])
    return replace(empty, problems=problems, details=plain_labels([str(error)]))


def _columns(name: Any, record: Residuals, runs: Runs, horizon: int | None) -> list[Collection]:
    """A collection for each series of a record. Without a name, they go by their own."""
    model = record.model
    periods = np.zeros((1, MOST_PERIODS), int)
    found = seasons(record)[:MOST_PERIODS]
    periods[0, : len(found)] = found
    runs = replace(runs, periods=periods)
    label = plain_labels([RESIDUALS if model.is_data else model.label])
    parts = []
    for at, column in enumerate(record.names):
        if name is None:
            series = column
        elif len(record.names) == 1:
            series = name
        else:
            series = f"{name} {column}"
        steps = horizon or model.spec.get("horizons", {}).get(column, model.horizon)
        errors = record.values[runs.order, at][None]
        parts.append(collected(with_horizon(runs, steps), errors, plain_labels([series]), label))
    return parts


def from_fits(fits: Mapping[Any, Any], horizon: int | None, remarks: Remarks) -> Collection:
    """The residuals of fits, or of series, by name."""
    parts = []
    failures = []
    warned: dict[tuple[type, str], list[Any]] = {}
    is_in_sample = False
    index = pd.RangeIndex(1)
    runs = run_of_index(index)
    for name, fit in fits.items():
        try:
            record = read_unchecked(fit)
            # Most fits have the dates of the one before.
            if not record.index.equals(index):
                runs = run_of_index(record.index)
                index = record.index
        except (DataError, UnsupportedInputError) as error:
            failures.append(error)
            parts.append(_unreadable(name, error))
            continue
        parts += _columns(name, record, runs, horizon)
        is_in_sample |= record.model.fitted
        for problem in record.model.warnings:
            warned.setdefault((type(problem), str(problem)), []).append(name)
    if len(failures) == len(fits):
        raise failures[0]
    for (category, text), names in warned.items():
        owners = "" if names == [None] else f"{listing(names)}: "
        remarks.warnings.append(category(owners + text))
    if is_in_sample:
        remarks.notes.append(IN_SAMPLE)
    return joined(parts)


def is_statsforecast(data: Any) -> bool:
    classes = [(each.__module__.partition(".")[0], each.__name__) for each in type(data).__mro__]
    return ("statsforecast", "StatsForecast") in classes


def _fitted_values(forecaster: Any) -> tuple[Array, dict[tuple[int, int], str]]:
    """The (models, rows) fitted values, and by model and series why some are missing."""
    bounds = forecaster.ga.indptr
    if not hasattr(forecaster, "fitted_"):
        # The other columns hold the actual values and the intervals.
        stored = forecaster.fcst_fitted_values_
        columns = [stored["cols"].index(repr(model)) for model in forecaster.models]
        return stored["values"][:, columns].T, {}
    values = np.full((len(forecaster.models), bounds[-1]), np.nan)
    failures = {}
    for (series, model), fit in np.ndenumerate(forecaster.fitted_):
        try:
            fitted = fit.predict_in_sample()["fitted"]
        except NotImplementedError:
            failures[model, series] = "statsforecast has no fitted values for this model."
            continue
        if len(forecaster.fitted_) != len(bounds) - 1 or len(fitted) != np.diff(
            bounds[series:][:2]
        ):
            raise DataError(
                "This StatsForecast has been given other data since it was fitted. Fit it again, "
                "or pass its forecast_fitted_values()."
            )
        values[model, bounds[series] : bounds[series + 1]] = fitted
    return values, failures


def from_statsforecast(forecaster: Any, horizon: int | None, remarks: Remarks) -> Collection:
    """The in-sample errors of every series and model of a StatsForecast."""
    if not hasattr(forecaster, "fitted_") and not hasattr(forecaster, "fcst_fitted_values_"):
        raise DataError(
            "This StatsForecast is not fitted. Call its fit(), or forecast() with fitted=True, "
            "or pass the table that its cross_validation() returns."
        )
    fitted, failures = _fitted_values(forecaster)
    ids = pd.Index(forecaster.uids.to_list())
    series = np.repeat(np.arange(len(ids)), np.diff(forecaster.ga.indptr))
    codes, dates = pd.factorize(forecaster.og_dates)
    calendar, (times,) = coded_times({forecaster.time_col: (codes, pd.Index(dates))})
    runs = with_horizon(runs_by_series(ids, series, calendar, times), horizon or 1)
    actual = np.reshape(forecaster.ga.data, (len(series), -1))[runs.order, 0].astype(float)
    collection = collected(
        runs,
        actual - fitted[:, runs.order],
        plain_labels(ids.tolist()),
        plain_labels([repr(model) for model in forecaster.models])[:, None],
        np.fmax.reduceat(np.abs(actual), runs.starts),
    )
    for (model, at), text in failures.items():
        collection.problems[model * len(ids) + at] = PROBLEMS.index("unreadable")
        collection.details[model * len(ids) + at] = text
    remarks.notes.append(IN_SAMPLE)
    return collection
