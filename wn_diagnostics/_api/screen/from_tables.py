"""Collects the errors of a long table of forecasts, or of a table of residuals."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._tables.columns import CUTOFF, PROPHET, Columns, Names
from ..._tables.errors import errors_of
from ..._tables.forecasts import (
    AmbiguousTableWarning,
    ambiguous_columns,
    quoted,
    read_as_forecasts,
    stated_horizon,
    value_columns,
)
from ..._tables.frames import read_table
from ..._tables.hidden_season import hidden_season_warnings
from ..._tables.labels import as_dates
from ..._tables.runs import Runs, read_runs, runs_by_series
from ..._tables.stray_ids import split_series_hint
from ..._tables.times import coded_times
from ..._tables.tracking import pair_among_residuals
from ..._utility.checks import listing
from ..._utility.exceptions import DataError, OptionError
from .collection import Collection, Messages, collected, plain_labels, with_horizon

RESIDUALS = "residuals"


def check_names(columns: Columns, names: Names) -> None:
    """Raise an error if a named column is absent, or if there are ids but no time column."""
    arguments = ("id_col", "time_col", "target_col")
    for argument, name, default in zip(arguments, names, Names(), strict=True):
        is_needed = name != default or (argument == "time_col" and names.series in columns)
        if is_needed and name not in columns:
            raise DataError(
                f"The table has no column {name!r}. Set {argument} to one of "
                f"{listing(map(repr, columns.names), 10)}."
            )


def _chosen(columns: Columns, names: Names, models: Sequence[Hashable] | None) -> list[Hashable]:
    if models is None:
        return value_columns(columns, names)
    models = [columns.named(name) for name in models]
    if unknown := [name for name in models if name not in columns]:
        raise OptionError(
            f"The table has no column {quoted(unknown)}. Choose the models from "
            f"{quoted(value_columns(columns, names))}."
        )
    return list(dict.fromkeys(models))


def _at_horizon(collection: Collection, horizon: int) -> Collection:
    kept = np.flatnonzero(collection.horizons == horizon)
    if not len(kept):
        raise OptionError(
            f"The table has no forecasts at horizon={horizon}. Its cutoffs give the horizons "
            f"{listing(np.unique(collection.horizons), 12)}; leave horizon out to test them all."
        )
    return collection.taken(kept)


def _forecast_errors(
    columns: Columns, target: Hashable, models: Sequence[Hashable], runs: Runs, messages: Messages
) -> Collection:
    errors = errors_of(columns, target, models, runs)
    messages.warnings += hidden_season_warnings(runs, errors)
    actual = columns.numbers(target)[runs.order]
    magnitudes = np.fmax(
        np.fmax.reduceat(actual, runs.starts), -np.fmin.reduceat(actual, runs.starts)
    )
    series = plain_labels(runs.ids.tolist())[runs.series]
    labels = plain_labels(list(map(str, models)))[:, None]
    return collected(runs, errors, series, labels, magnitudes)


def _residuals(
    columns: Columns, names: Names, values: Sequence[Hashable], runs: Runs
) -> Collection:
    errors = np.stack([columns.numbers(name)[runs.order] for name in values])
    if names.series not in columns:
        return collected(runs, errors, plain_labels(values)[:, None], plain_labels([RESIDUALS]))
    series = plain_labels(runs.ids.tolist())[runs.series]
    return collected(runs, errors, series, plain_labels(list(map(str, values)))[:, None])


def _check_not_forecasts(
    columns: Columns, names: Names, values: Sequence[Hashable], runs: Runs, messages: Messages
) -> None:
    """Raise or warn if the columns of a table without actual values look like forecasts."""
    if not values or PROPHET in values or CUTOFF in columns:
        raise DataError(
            f"The table has no column {names.target!r} of actual values, so there are no errors. "
            "Join them to the forecasts, or name their column with target_col."
        )
    doubtful = set(ambiguous_columns(columns, names._replace(series=None), values))
    if named := [name for name in values if name not in doubtful]:
        message = (
            f"Column {quoted(named)} is named like a forecast, but the table has no column "
            f"{names.target!r}, so it was tested as residuals. If it is forecasts, name the "
            "column of actual values with target_col. If it is residuals, list it in models."
        )
        messages.warnings.append(AmbiguousTableWarning(message))
    elif ambiguity := pair_among_residuals(columns, values, runs.order):
        messages.warnings.append(AmbiguousTableWarning(ambiguity))


def from_long_table(
    columns: Columns,
    names: Names,
    models: Sequence[Hashable] | None,
    horizon: int | None,
    messages: Messages,
) -> Collection:
    """Collect the errors of a table that has a column of times."""
    values = _chosen(columns, names, models)
    if names.target in columns and values:
        stated = stated_horizon(columns, names, values)
        horizon = horizon or stated
    runs = read_runs(columns, names)
    messages.notes += runs.notes
    if hint := split_series_hint(runs):
        messages.warnings.append(AmbiguousTableWarning(hint))
    used = {*names, CUTOFF, *values}
    if models is None and (unused := [name for name in columns.names if name not in used]):
        messages.notes.append(f"Columns left out: {quoted(unused)}.")
    if runs.cutoffs is None:
        runs = with_horizon(runs, horizon or 1)
    if names.target not in columns:
        if models is None:
            _check_not_forecasts(columns, names, values, runs, messages)
        messages.notes.append(
            f"With no column {names.target!r}, the values were read as residuals."
        )
        collection = _residuals(columns, names, values, runs)
    elif not values:
        message = (
            f"The table has no forecasts, so column {names.target!r} was tested as residuals. "
            "If it holds actual values, add a column of forecasts. If it is residuals, rename it."
        )
        messages.warnings.append(AmbiguousTableWarning(message))
        collection = _residuals(columns, names, [names.target], runs)
    else:
        if models is None and (doubtful := ambiguous_columns(columns, names, values)):
            messages.warnings.append(read_as_forecasts(doubtful, names.target, "list it in models"))
        messages.notes.append(f"The errors are {names.target!r} minus {quoted(values)}.")
        collection = _forecast_errors(columns, names.target, values, runs, messages)
    if runs.cutoffs is not None and horizon is not None:
        messages.notes.append(f"Only the forecasts at horizon {horizon} were tested.")
        return _at_horizon(collection, horizon)
    return collection


def run_of_index(index: pd.Index) -> Runs:
    """Describe an index as a single run. Labels that are not times keep their order."""
    if as_dates(index) is None and not pd.api.types.is_numeric_dtype(index.dtype):
        index = pd.RangeIndex(len(index))
    calendar, (times,) = coded_times({"index": (np.arange(len(index)), index)})
    return runs_by_series(pd.RangeIndex(1), np.zeros(len(index), int), calendar, times)


def from_wide_table(data: Any, horizon: int | None) -> Collection:
    """Collect each column of a table of residuals as one series."""
    values, names, index = read_table(data)
    if len(set(names)) < len(names):
        name = names[int(pd.Index(names).duplicated().argmax())]
        raise DataError(f"The column name {name!r} is a duplicate. Give each series its own name.")
    if isinstance(data, pd.DataFrame) and tuple(map(str, data.columns)) == names:
        names = tuple(data.columns)
    runs = with_horizon(run_of_index(index), horizon or 1)
    # Copy, because the result keeps the errors and the caller's table may change.
    errors = np.array(values[runs.order].T, order="C")
    return collected(runs, errors, plain_labels(names)[:, None], plain_labels([RESIDUALS]))
