"""Finds the windows of a backtest and the horizon of each forecast.

A window is the forecasts of one series from one cutoff. Prophet sets its cutoffs and its horizon in
calendar time, so a cutoff may fall on a day without an observation, two cutoffs may follow the same
observation, and windows may differ in length.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.linalg import Array
from .._utility.checks import counted
from .groups import GAP_RATIO, after_gap, by_row, group_starts, group_steps, sorting
from .times import Calendar, working_hours

UNEVEN = (
    "The cutoffs are unevenly spaced. One lag is the interval from one cutoff to the next, "
    "whatever its length, so seasonality may be missed. To detect it, put the same number of "
    "observations between all cutoffs."
)


@dataclass(frozen=True)
class Windows:
    """A table's rows, sorted by series, cutoff and time. Each array has an entry for each row."""

    order: Array
    series: Array
    cutoffs: Array
    times: Array
    horizons: Array
    notes: tuple[str, ...] = ()

    @cached_property
    def starts(self) -> Array:
        return group_starts(self.series, self.cutoffs)

    @property
    def last_rows(self) -> Array:
        return np.append(self.starts[1:], len(self.order)) - 1

    def noted(self, note: str) -> "Windows":
        return replace(self, notes=(*self.notes, note))

    def keeping(self, rows: Array) -> "Windows":
        arrays = (self.order, self.series, self.cutoffs, self.times, self.horizons)
        order, series, cutoffs, times, horizons = (each[rows] for each in arrays)
        return Windows(order, series, cutoffs, times, horizons, self.notes)


def _dates_so_far(keys: Array, is_date: Array) -> Array:
    """Count the distinct dates up to each key. Among equal keys, the dates must come first."""
    # The keys come in long sorted blocks, which a stable sort only has to merge.
    order = np.argsort(keys, kind="stable")
    is_new = is_date[order] & (np.diff(keys[order], prepend=-1) > 0)
    counts = np.empty(len(keys))
    counts[order] = np.cumsum(is_new)
    return counts


def _clocks(
    calendar: Calendar, series: Array, times: Array, cutoffs: Array, starts: Array
) -> tuple[Array, Array]:
    """Return the time of each row and the time of each window's cutoff.

    For a series that pauses at weekends or at night, time is the count of its observations, so that
    a cutoff on a Sunday or a holiday is treated as the last observation before it.
    """
    ticks = calendar.ticks()
    clock = ticks[times]
    origins = ticks[cutoffs[starts]]
    series_starts = group_starts(series)
    earliest = np.zeros(series[-1] + 1, int)
    earliest[series[series_starts]] = np.minimum.reduceat(times, series_starts)
    for hours in working_hours(calendar, times, series_starts):
        windows = hours.rows[starts] & ~np.isnan(origins)
        first_rows = starts[windows]
        row_keys = series[hours.rows] * len(ticks) + times[hours.rows]
        cutoff_keys = series[first_rows] * len(ticks) + cutoffs[first_rows]
        # The table has no rows for the dates before a series' first forecast. A cutoff in that
        # period therefore counts as a date of the series, if it lies within the opening hours.
        is_date = cutoffs[first_rows] < earliest[series[first_rows]]
        is_date &= hours.include(calendar)[cutoffs[first_rows]]
        keys = np.append(row_keys, cutoff_keys)
        counts = _dates_so_far(keys, np.append(np.ones(len(row_keys), bool), is_date))
        clock[hours.rows] = counts[: len(row_keys)]
        origins[windows] = counts[len(row_keys) :]
    return clock, origins


def _horizons(clock: Array, origins: Array, series_starts: Array, starts: Array) -> Array:
    """Return each row's forecast horizon: the number of periods from its cutoff to its date."""
    rows = len(clock)
    steps = group_steps(clock, series_starts)
    shortest = np.fmin.reduceat(steps, series_starts)
    is_single = steps < by_row(GAP_RATIO * shortest, series_starts, rows)
    with np.errstate(invalid="ignore"):
        totals = np.add.reduceat(np.where(is_single, steps, 0), series_starts)
        unit = totals / np.add.reduceat(is_single, series_starts, dtype=int)
    # Rounding each interval separately keeps the unequal lengths of months from accumulating.
    advances = np.diff(clock, prepend=0)
    advances[starts] = clock[starts] - origins
    counts = np.fmax(np.round(advances / by_row(unit, series_starts, rows)), 1).astype(np.int64)
    counts[advances == 0] = 0
    running = np.cumsum(counts)
    return running - by_row(running[starts] - counts[starts], starts, rows)


def _repeats(windows: Windows, calendar: Calendar) -> Array:
    """Return, for each window, whether the next one starts at the same date and horizon."""
    first = windows.starts
    keys = (windows.series[first], windows.times[first], windows.horizons[first])
    is_dated = np.maximum(windows.times[first], windows.cutoffs[first]) < len(calendar.labels)
    is_same = np.all([key[1:] == key[:-1] for key in keys], 0)
    return np.append(is_same & is_dated[1:], False)


def read_windows(calendar: Calendar, series: Array, times: Array, cutoffs: Array) -> Windows:
    """Return the windows of a table, without those that the next window repeats."""
    order = sorting(series, cutoffs, times)
    series = series[order]
    times = times[order]
    cutoffs = cutoffs[order]
    starts = group_starts(series, cutoffs)
    clock, origins = _clocks(calendar, series, times, cutoffs, starts)
    horizons = _horizons(clock, origins, group_starts(series), starts)
    windows = Windows(np.arange(len(series))[order], series, cutoffs, times, horizons)
    if after_gap(clock[starts], group_starts(series[starts])).any():
        windows = windows.noted(UNEVEN)
    repeats = _repeats(windows, calendar)
    if not repeats.any():
        return windows
    return windows.keeping(~by_row(repeats, starts, len(series))).noted(
        f"Left out {counted(int(repeats.sum()), 'window')} that the next one repeats, as no "
        "observation lies between their cutoffs."
    )


def with_shared_horizons(windows: Windows, calendar: Calendar) -> Windows:
    """Keep, for each series, the horizons that all its windows reach.

    A window that stops only because the sample ends does not limit the others.
    """
    last = windows.last_rows
    series_starts = group_starts(windows.series[last])
    ends = windows.times[last]
    last_dates = by_row(np.maximum.reduceat(ends, series_starts), series_starts, len(ends))
    reaches = np.where(ends == last_dates, windows.horizons.max(), windows.horizons[last])
    shortest = np.minimum.reduceat(reaches, series_starts)
    limits = by_row(shortest, windows.starts[series_starts], len(windows.order))
    is_beyond = windows.horizons > limits
    # A row without a date is kept so that it can be reported as an error.
    is_beyond &= np.maximum(windows.times, windows.cutoffs) < len(calendar.labels)
    if not is_beyond.any():
        return windows
    return windows.keeping(~is_beyond).noted(
        f"Some windows end after {counted(int(shortest.min()), 'step')}, so later horizons were "
        "left out; wn.screen(table) tests those too."
    )


def after_missing_row(windows: Windows, by_horizon: Array | slice, run_starts: Array) -> Array:
    """Return, for each row in order of horizon, whether it follows a missing forecast.

    A forecast is missing if a window between this row and the previous one skips the horizon. A
    window that ends before the horizon does not count.
    """
    advances = np.diff(windows.horizons, prepend=0)
    advances[windows.starts] = windows.horizons[windows.starts]
    if advances.max() == 1:
        return np.zeros(len(advances), bool)
    numbers = by_row(np.arange(len(windows.starts)), windows.starts, len(windows.order))[by_horizon]
    skips = np.diff(numbers, prepend=0) > 1
    skips[run_starts] = False
    rows = np.flatnonzero(skips)
    skipped = np.column_stack([numbers[rows - 1] + 1, numbers[rows]]).ravel()
    furthest = np.maximum.reduceat(windows.horizons[windows.last_rows], skipped)[::2]
    skips[rows] = furthest > windows.horizons[by_horizon][rows]
    return skips
