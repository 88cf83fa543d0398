"""Converts a long table of forecasts to errors, with a column per series, horizon and model."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._numerics.linalg import Array
from .._utility.checks import counted
from .._utility.exceptions import DataError, InsufficientDataError
from .._utility.memory import check_memory
from .columns import Columns, Names
from .folds import READ_AS_CUTOFFS, cutoffs_are_folds
from .forecasts import quoted
from .hidden_season import hidden_season_warnings
from .labels import label_text
from .runs import Runs, read_runs
from .stray_ids import stray_id_hint

SCREEN = "wn.screen(table) tests each series on its own dates"


class ErrorTable(NamedTuple):
    values: Array
    index: pd.Index
    horizons: dict[str, int]
    """For each column, the smallest lag at which optimal forecasts have uncorrelated errors."""
    notes: list[str]
    warnings: tuple[Warning, ...]


def errors_of(columns: Columns, target: Hashable, models: Sequence[Hashable], runs: Runs) -> Array:
    """Return actual minus forecast values, with a row for each model, in the order of `runs`."""
    actual = columns.numbers(target)[runs.order]
    errors = np.empty((len(models), len(actual)))
    with np.errstate(invalid="ignore", over="ignore"):
        for row, model in zip(errors, models, strict=True):
            np.subtract(actual, columns.numbers(model)[runs.order], out=row)
    # The difference of two infinities is NaN, which would be mistaken for a missing value.
    errors[:, np.isinf(actual)] = np.inf
    return errors


def _check_times(runs: Runs, run_of_row: Array) -> None:
    if runs.undated.any():
        series = runs.ids[runs.series[run_of_row[runs.undated.argmax()]]]
        raise DataError(
            f"Series {str(series)!r} has a row with a missing or unreadable date. Correct or "
            f"remove it; {SCREEN}, and lists those that it cannot test."
        )
    if runs.repeated.any():
        row = int(runs.repeated.argmax())
        series = runs.ids[runs.series[run_of_row[row]]]
        remedy = "date; several forecasts of a date need a column 'cutoff'"
        if runs.cutoffs is not None:
            remedy = "date and cutoff; several models need a column each"
        raise DataError(
            f"Series {str(series)!r} has the duplicate date "
            f"{label_text(runs.calendar.labels[runs.times[row]])}. Keep one row for each "
            f"{remedy}, and several series a column 'unique_id'."
        )


def _places(runs: Runs, run_of_row: Array) -> Array:
    """Return, for each row of the long table, its row in the wide table of errors.

    A forecast is placed at its cutoff plus its overlap, so that the errors in one row share their
    most recent shock, whatever their horizons.
    """
    if runs.cutoffs is None:
        return np.unique(runs.times, return_inverse=True)[1]
    places = np.unique(runs.cutoffs, return_inverse=True)[1] + runs.overlaps[run_of_row]
    return np.unique(places, return_inverse=True)[1]


def _column_names(runs: Runs, models: Sequence[Hashable]) -> list[str]:
    names = []
    for model in models:
        for series, horizon in zip(runs.ids[runs.series], runs.horizons, strict=True):
            parts = [str(series)] if len(runs.ids) > 1 else []
            if len(models) > 1 or not parts:
                parts.append(str(model))
            if runs.cutoffs is not None:
                parts.append(f"h={horizon}")
            names.append(" ".join(parts))
    if len(set(names)) < len(names):
        raise DataError(
            "Two series ids or model names are the same when written as text. Give each its own "
            "name."
        )
    return names


def _notes(runs: Runs, models: Sequence[Hashable]) -> list[str]:
    notes = [f"The table was read as forecasts: the errors are 'y' minus {quoted(models)}."]
    notes += runs.notes
    if runs.cutoffs is not None:
        notes.append(
            "Each forecast horizon is tested as a separate series, with one error for each cutoff."
        )
    if runs.overlaps.max():
        notes.append(
            f"The forecasts overlap, so up to {counted(int(runs.overlaps.max()), 'lag')} may be "
            "correlated. Only diagnose, the default test and cumby_huizinga allow for that."
        )
    if len(runs.ids) > 1:
        notes.append(f"The {len(runs.ids)} series are tested together; {SCREEN}.")
    return notes


def forecast_errors(columns: Columns, models: Sequence[Hashable], min_nobs: int) -> ErrorTable:
    """Return the forecast errors of these models in columns, with NaN for missing dates."""
    names = Names()
    runs = read_runs(columns, names, jointly=True)
    run_of_row = np.repeat(np.arange(len(runs.starts)), runs.lengths)
    _check_times(runs, run_of_row)
    places = _places(runs, run_of_row)
    rows = int(places.max()) + 1
    shared = int(np.sum(np.bincount(places) == len(runs.starts)))
    if shared < min_nobs and len(runs.ids) > 1 and runs.lengths.max() >= min_nobs:
        # With cutoffs, a date can appear once for each of them, so a time is identified by the date
        # together with its row in the wide table.
        times = runs.times * rows + (0 if runs.cutoffs is None else places)
        hint = stray_id_hint(list(runs.ids), runs.series[run_of_row], times)
        raise InsufficientDataError(
            f"Too few observations. The series share {counted(shared, 'date')}, and a joint test "
            f"needs {min_nobs}. Instead, {SCREEN}.{hint}"
        )
    if shared < min_nobs and runs.cutoffs is not None:
        folds = f" {READ_AS_CUTOFFS}" if cutoffs_are_folds(columns) else ""
        raise InsufficientDataError(
            "Too few observations. Each horizon has one error for each cutoff, and the horizons "
            f"share {counted(shared, 'observation')}. Use more cutoffs (n_windows), or test the "
            f"fitted values.{folds}"
        )
    shape = (rows, len(models), len(runs.starts))
    if np.prod(shape, dtype=float) > 2 * len(columns) * len(models):
        # Series on different dates make a table that is far larger than the data.
        what = "Aligning these series by date"
        check_memory(8 * float(np.prod(shape, dtype=float)), what, "Use wn.screen(table)")
    values = np.full(shape, np.nan)
    errors = errors_of(columns, names.target, models, runs)
    values[places, :, run_of_row] = errors.T
    earliest = np.full(rows, len(runs.calendar.labels))
    np.minimum.at(earliest, places, runs.times)
    horizons = np.tile(runs.overlaps + 1, len(models)).tolist()
    return ErrorTable(
        values.reshape(rows, -1),
        runs.calendar.labels[earliest].rename(names.time),
        dict(zip(_column_names(runs, models), horizons, strict=True)),
        _notes(runs, models),
        hidden_season_warnings(runs, errors),
    )
