"""Reads a backtest whose windows are numbered by a column "fold" instead of dated by cutoffs.

skforecast numbers the folds of its forecasts, and mlforecast those of its fitted values.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import Array
from .._utility.checks import counted
from .columns import CUTOFF, FOLD, SKFORECAST, STEPS_AHEAD, Columns, Names, spelling
from .groups import by_row, group_starts, repeated, sorting
from .times import Calendar, coded_times
from .windows import Windows, read_windows

READ_AS_CUTOFFS = (
    f"Each {FOLD!r} was read as forecasts from one cutoff, a step before its first date. If they "
    f"were made earlier, add a column {CUTOFF!r}. If all are one step ahead, drop {FOLD!r}. If "
    "they are fitted values, keep one fold."
)


class FoldedRows(NamedTuple):
    """The rows that have a fold, sorted by series, fold and time."""

    calendar: Calendar
    order: Array
    series: Array
    times: Array
    starts: Array
    """The position of the first row of each fold of each series."""


def _folded_rows(columns: Columns, names: Names, name: str, series: Array) -> FoldedRows:
    folds, labels = columns.coded(name)
    calendar, (times,) = coded_times({names.time: columns.coded(names.time)})
    rows = sorting(series, folds, times)
    order = np.arange(len(series))[rows]
    if labels.hasnans:
        rows = order = order[labels.notna()[folds[order]]]
    starts = group_starts(series[rows], folds[rows])
    return FoldedRows(calendar, order, series[rows], times[rows], starts)


def _states_other_steps(columns: Columns) -> bool:
    """Whether the table has a horizon column that does not count up from one."""
    stated = [columns.numbers(x) for x in STEPS_AHEAD if x in columns and columns.is_numeric(x)]
    return any(not (steps.min() == 1 < steps.max()) for steps in stated)


def _folds_are_windows(columns: Columns, names: Names) -> bool:
    """Whether the folds are backtest windows, which hold several dates and advance in time.

    Otherwise they hold fitted values, which have some dates in common to all folds. skforecast
    never writes folds of fitted values, so its folds need not advance.
    """
    is_skforecast = columns.named(SKFORECAST) in columns
    fewest = 1 if is_skforecast else 2
    if columns.coded(FOLD)[1].notna().sum() < fewest or _states_other_steps(columns):
        return False
    columns.keep_coded(names.series, names.time, FOLD)
    rows = _folded_rows(columns, names, FOLD, columns.series(names)[0])
    if any(name in columns for name in STEPS_AHEAD) and repeated(rows.times, rows.starts).any():
        # With a separate model for each horizon, the fitted values repeat each date.
        return False
    firsts = rows.times[rows.starts]
    lasts = np.maximum.reduceat(rows.times, rows.starts)
    series_starts = group_starts(rows.series[rows.starts])
    move_on = np.maximum.reduceat(firsts, series_starts) > np.minimum.reduceat(lasts, series_starts)
    return bool((is_skforecast or move_on.any()) and (lasts > firsts).any())


def with_folds_as_cutoffs(columns: Columns, names: Names) -> Columns:
    """Rename the column "fold" to "cutoff" if the folds are the windows of a backtest."""
    if CUTOFF in columns or FOLD not in columns or FOLD in names or names.time not in columns:
        return columns
    return columns.renamed({FOLD: CUTOFF}) if _folds_are_windows(columns, names) else columns


def cutoffs_are_folds(columns: Columns) -> bool:
    return spelling(columns.header(CUTOFF)) == FOLD


def read_folds(columns: Columns, names: Names, series: Array) -> tuple[Calendar, Windows]:
    """Return the calendar and the windows of a table that has folds instead of cutoffs."""
    rows = _folded_rows(columns, names, CUTOFF, series)
    firsts = by_row(rows.times[rows.starts], rows.starts, len(rows.order))
    # The date before a fold may not be in the table, so the horizons are counted from the fold's
    # first date and then raised by one.
    from_first = read_windows(rows.calendar, rows.series, rows.times, firsts)
    windows = replace(
        from_first,
        order=rows.order[from_first.order],
        cutoffs=from_first.cutoffs - 1,
        horizons=from_first.horizons + 1,
    ).noted(READ_AS_CUTOFFS)
    if unfolded := len(columns) - len(rows.order):
        windows = windows.noted(f"Left out {counted(unfolded, 'row')} without a {FOLD!r}.")
    return rows.calendar, windows
