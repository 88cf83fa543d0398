"""Codes the times of a long table as integers, and allows for nights and weekends without data."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._numerics.linalg import Array
from .._utility.exceptions import DataError
from .dates import DAY
from .groups import by_row, group_steps
from .labels import as_dates, calendar_of

# Daylight saving time changes a day's length by an hour, so any interval in this range is a day.
SHORT_DAY = 0.9 * DAY
LONG_DAY = 1.2 * DAY
WEEK_IN_SECONDS = 7 * DAY


class Calendar(NamedTuple):
    """The distinct times of a table in order. The code ``len(labels)`` is a missing time."""

    labels: pd.Index

    @property
    def has_dates(self) -> bool:
        return isinstance(self.labels, pd.DatetimeIndex)

    def ticks(self) -> Array:
        """Return the time of each code, in seconds if they are dates. A missing time is NaN."""
        if not self.has_dates:
            return np.append(self.labels.to_numpy(float), np.nan)
        microseconds = self.labels.to_numpy("datetime64[us]").astype(np.int64)
        return np.append((microseconds - microseconds[:1]) / 1e6, np.nan)


def _as_times(labels: pd.Index, name: object) -> pd.Index:
    """Return the labels as dates or numbers, with a missing value where a label is neither."""
    if isinstance(labels, pd.TimedeltaIndex):
        return pd.Index(labels.total_seconds())
    if pd.api.types.is_object_dtype(labels.dtype):
        labels = labels.infer_objects()
    # The labels are named "date" so that `as_dates` accepts plain numbers as times.
    times = as_dates(labels.rename("date"))
    if times is None:
        raise DataError(
            f"Column {name!r} holds values such as {labels[0]!r}, which are neither dates nor "
            "numbers. Convert it, for example with pandas.to_datetime."
        )
    return calendar_of(times) if isinstance(times, pd.PeriodIndex) else times


def coded_times(coded: dict[object, tuple[Array, pd.Index]]) -> tuple[Calendar, list[Array]]:
    """Return one calendar for all these columns, and each column's codes in that calendar."""
    times = [_as_times(labels, name) for name, (_, labels) in coded.items()]
    kinds = {(isinstance(x, pd.DatetimeIndex), getattr(x, "tz", None) is None) for x in times}
    if len(kinds) > 1:
        raise DataError(
            f"Columns {' and '.join(map(repr, coded))} hold different kinds of time. Make both "
            "numbers, or both dates with the same time zone."
        )
    if getattr(times[0], "tz", None) is not None:
        times = [each.tz_convert(times[0].tz) for each in times]
    places, labels = pd.factorize(times[0].append(times[1:]), sort=True)
    places = np.where(places < 0, len(labels), places).astype(np.int32)
    parts = np.split(places, np.cumsum([len(each) for each in times[:-1]], dtype=int))
    codes = [part[rows] for part, (rows, _) in zip(parts, coded.values(), strict=True)]
    return Calendar(labels.rename(None)), codes


def spacing_classes(shortest: Array) -> list[Array]:
    """Group the series by sampling frequency, and return the positions of each group's series.

    `shortest` holds each series' shortest interval between two observations.
    """
    classes = np.round(2 * np.log2(shortest))
    return [np.flatnonzero(classes == each) for each in np.unique(classes[np.isfinite(classes)])]


def _cycle(ticks: Array) -> float:
    """Return the cycle of the opening hours: a week, or a day if the times span at most a week."""
    return WEEK_IN_SECONDS if ticks[-1] - ticks[0] > WEEK_IN_SECONDS else DAY


def _closes(ticks: Array, step: float) -> bool:
    """Whether some part of every week or day has no rows, as at weekends or at night."""
    cycle = _cycle(ticks)
    if ticks[-1] - ticks[0] <= cycle:
        return False
    slots = round(cycle / step)
    return len(np.unique(np.round(ticks / cycle * slots) % slots)) < slots


class WorkingHours(NamedTuple):
    """The rows of the series of one frequency that have no data at night or at weekends.

    `is_open` says, for each time in the calendar, whether any of these series is observed then.
    """

    rows: Array
    is_open: Array

    def include(self, calendar: Calendar) -> Array:
        """Return, for each time in the calendar, whether it lies within the opening hours."""
        ticks = calendar.ticks()
        phases = ticks % _cycle(ticks[self.is_open])
        return np.isin(phases, phases[self.is_open])


def working_hours(calendar: Calendar, times: Array, starts: Array) -> list[WorkingHours]:
    """Return the opening hours for each frequency whose series pause at night or at weekends."""
    if not calendar.has_dates:
        return []
    ticks = calendar.ticks()
    shortest = np.fmin.reduceat(group_steps(ticks[times], starts), starts)
    found = []
    for members in spacing_classes(shortest):
        step = float(np.median(shortest[members]))
        if step > LONG_DAY:
            continue
        rows = by_row(np.isin(np.arange(len(starts)), members), starts, len(times))
        rows &= times < len(calendar.labels)
        is_open = np.zeros(len(ticks), bool)
        is_open[times[rows]] = True
        if _closes(ticks[is_open], DAY if step > SHORT_DAY else step):
            found.append(WorkingHours(rows, is_open))
    return found


def working_time(calendar: Calendar, times: Array, starts: Array) -> Array:
    """Return each row's time, counting only business hours for series that pause regularly.

    For such series, a date on which none is observed is a holiday and not a gap.
    """
    clock = calendar.ticks()[times]
    for rows, is_open in working_hours(calendar, times, starts):
        clock[rows] = np.cumsum(is_open)[times[rows]]
    return clock
