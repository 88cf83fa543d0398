"""Sorts a long table into runs. A run is one series at one forecast horizon, in time order.

The functions are vectorized over the series, since a table may hold a hundred thousand.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._numerics.linalg import Array
from .._utility.exceptions import DataError
from .columns import CUTOFF, Columns, Names
from .dates import periods_of
from .folds import cutoffs_are_folds, read_folds
from .groups import after_gap, by_row, group_starts, group_steps, repeated, sorting
from .times import Calendar, coded_times, spacing_classes, working_time
from .windows import UNEVEN, Windows, after_missing_row, read_windows, with_shared_horizons

# Hourly data have two seasonal periods, the day and the week.
MOST_PERIODS = 2


@dataclass(frozen=True)
class Runs:
    """A table's rows, sorted into runs."""

    ids: pd.Index
    calendar: Calendar
    order: Array | slice
    """The positions of the table's rows in sorted order. The next four fields are in this order."""
    times: Array
    """Each row's time, as a position in `calendar.labels`."""
    cutoffs: Array | None
    after_gap: Array
    """Whether a row is missing before this one."""
    repeated: Array
    """Whether the row before has the same time."""
    starts: Array
    """The first row of each run. The next four fields have one entry for each run."""
    series: Array
    """Each run's series, as a position in `ids`."""
    horizons: Array
    overlaps: Array
    """The number of lags at which the errors are correlated because the forecasts overlap."""
    periods: Array
    """The seasonal periods, with shape (runs, MOST_PERIODS) and padded with zeros."""
    notes: tuple[str, ...] = ()

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts, append=len(self.times))

    @property
    def are_even(self) -> bool:
        return UNEVEN not in self.notes

    @property
    def undated(self) -> Array:
        return self.times == len(self.calendar.labels)


def _overlaps(times: Array, cutoffs: Array, starts: Array) -> Array:
    """Return the number of lags at which each run's forecasts overlap.

    For each forecast, count the earlier dates of its run that lie after its cutoff, and so were not
    yet observed when it was made. The run's overlap is the largest such count.
    """
    offsets = by_row(np.arange(len(starts)), starts, len(times))
    offsets *= int(max(times.max(), cutoffs.max())) + 1
    known = np.searchsorted(offsets + times, offsets + cutoffs, "right")
    return np.maximum(np.maximum.reduceat(np.arange(len(times)) - known, starts), 0)


def _periods(calendar: Calendar, times: Array, starts: Array) -> Array:
    """Return each run's seasonal periods, inferred from the longest run of the same frequency."""
    periods = np.zeros((len(starts), MOST_PERIODS), int)
    if not calendar.has_dates:
        return periods
    lengths = np.diff(starts, append=len(times))
    shortest = np.fmin.reduceat(group_steps(calendar.ticks()[times], starts), starts)
    for members in spacing_classes(shortest):
        longest = members[lengths[members].argmax()]
        codes = np.unique(times[starts[longest] : starts[longest] + lengths[longest]])
        found = periods_of(calendar.labels[codes[codes < len(calendar.labels)]])[:MOST_PERIODS]
        periods[members, : len(found)] = found
    return periods


def runs_by_series(ids: pd.Index, series: Array, calendar: Calendar, times: Array) -> Runs:
    """Return one run for each series, treating its errors as one step ahead."""
    order = sorting(series, times)
    series = series[order]
    times = times[order]
    starts = group_starts(series)
    clock = working_time(calendar, times, starts)
    return Runs(
        ids,
        calendar,
        order,
        times,
        None,
        after_gap(clock, starts),
        repeated(times, starts),
        starts,
        series[starts],
        np.ones(len(starts), int),
        np.zeros(len(starts), int),
        _periods(calendar, times, starts),
    )


def _runs_by_horizon(ids: pd.Index, calendar: Calendar, windows: Windows) -> Runs:
    # A row without a cutoff is treated as a row without a date.
    times = np.where(windows.cutoffs == len(calendar.labels), windows.cutoffs, windows.times)
    by_horizon = sorting(windows.series, windows.horizons, times)
    horizons = windows.horizons[by_horizon]
    series = windows.series[by_horizon]
    times = times[by_horizon]
    cutoffs = windows.cutoffs[by_horizon]
    starts = group_starts(series, horizons)
    return Runs(
        ids,
        calendar,
        windows.order[by_horizon],
        times,
        cutoffs,
        after_missing_row(windows, by_horizon, starts),
        repeated(times, starts),
        starts,
        series[starts],
        horizons[starts],
        _overlaps(times, cutoffs, starts),
        _periods(calendar, times, starts),
        windows.notes,
    )


def _runs_of_last_fits(
    ids: pd.Index, series: Array, calendar: Calendar, times: Array, cutoffs: Array
) -> Runs:
    """Keep each series' last cutoff, since cross-validation repeats the fitted values for each."""
    last = np.zeros(len(ids), int)
    np.maximum.at(last, series, cutoffs)
    kept = np.flatnonzero(cutoffs == last[series])
    runs = runs_by_series(ids, series[kept], calendar, times[kept])
    note = (
        "No date lies after its cutoff, so these are fitted values. Those of the last cutoff "
        "were used."
    )
    return replace(runs, order=kept[runs.order], notes=(note,))


def _are_fitted_values(calendar: Calendar, times: Array, cutoffs: Array, names: Names) -> bool:
    is_dated = np.maximum(times, cutoffs) < len(calendar.labels)
    in_sample = is_dated & (times <= cutoffs)
    if in_sample.any() and not np.array_equal(in_sample, is_dated):
        raise DataError(
            f"In {in_sample.sum()} of {len(times)} rows {names.time!r} is not after {CUTOFF!r}, so "
            "the table mixes fitted values with forecasts. Keep one kind; the cutoff is the last "
            "time that a forecast could use."
        )
    return bool(in_sample.any())


def read_runs(columns: Columns, names: Names, *, jointly: bool = False) -> Runs:
    """Return the runs of a long table.

    Runs that are tested `jointly` need the same cutoffs, so only the horizons that every window
    reaches are kept.
    """
    if not len(columns):
        raise DataError("The table has no rows, and empty data cannot be tested.")
    series, ids = columns.series(names)
    if CUTOFF not in columns:
        calendar, (times,) = coded_times({names.time: columns.coded(names.time)})
        return runs_by_series(ids, series, calendar, times)
    if cutoffs_are_folds(columns):
        calendar, windows = read_folds(columns, names, series)
    else:
        coded = {name: columns.coded(name) for name in (names.time, CUTOFF)}
        calendar, (times, cutoffs) = coded_times(coded)
        if _are_fitted_values(calendar, times, cutoffs, names):
            return _runs_of_last_fits(ids, series, calendar, times, cutoffs)
        windows = read_windows(calendar, series, times, cutoffs)
    if jointly:
        windows = with_shared_horizons(windows, calendar)
    return _runs_by_horizon(ids, calendar, windows)
