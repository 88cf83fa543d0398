"""Matches the observations of several fits by date."""

import numpy as np
import pandas as pd

from ..._core import Residuals
from ..._numerics.linalg import Array
from ..._tables.dates import calendar_of
from ..._tables.labels import TIME_NAME, are_years, as_dates, has_utc_offsets
from ..._utility.checks import listing
from ..._utility.exceptions import DataError, SplicedDataWarning

# Row numbers start at 0, or at 1 after diff().dropna() or if the user counts from one.
LATEST_FIRST_NUMBER = 1
BY_ROW_NUMBER = (
    "The fits have no dates and end at different row numbers. Observations with the same number "
    "were assumed to be simultaneous, which is wrong if each series was numbered separately. Fit "
    "them to Series with dates."
)


def _has_row_numbers(index: pd.Index) -> bool:
    if not pd.api.types.is_integer_dtype(index.dtype) or TIME_NAME.fullmatch(str(index.name)):
        return False
    return as_dates(index) is None


def _numbered_length(residuals: Residuals) -> int | None:
    """Return the length of a fit's data if its index is just row numbers, or else None."""
    index = residuals.index
    if not _has_row_numbers(index):
        return None
    model = residuals.model
    nobs = len(index) if model.endog is None else len(model.endog)
    # The index counts rows only if its last number fits the length of the data. It may be larger by
    # the order, because some models store their data without the presample observations.
    counts_rows = index[-1] < nobs + model.order + LATEST_FIRST_NUMBER
    return max(nobs, int(index[-1]) + 1) if counts_rows else None


def check_dated(names: list[str], residual_sets: list[Residuals]) -> None:
    lengths = {
        _numbered_length(residuals): name
        for name, residuals in zip(names, residual_sets, strict=True)
    }
    found = [f"{name!r} has {length}" for length, name in lengths.items() if length is not None]
    if len(found) > 1:
        raise DataError(
            f"The fits have no dates and differ in length (from row 0, {listing(found)} "
            "observations), so it is unknown which observations are simultaneous. Fit them to "
            "Series with dates, or cut the data to the same sample. For statsforecast's models, "
            "pass the fitted StatsForecast."
        )


def row_number_warnings(residual_sets: list[Residuals]) -> list[Warning]:
    """Warn if undated fits end at different row numbers, which may not refer to one table."""
    indexes = [residuals.index for residuals in residual_sets]
    ends = {index[-1] for index in indexes if _has_row_numbers(index) and not are_years(index)}
    return [SplicedDataWarning(BY_ROW_NUMBER)] if len(ends) > 1 else []


def _instants(index: pd.Index) -> pd.Index | None:
    """Return the labels in UTC if they have a time zone, or else None."""
    if getattr(index, "tz", None) is not None:
        return index.tz_convert(None)
    return as_dates(index) if has_utc_offsets(index) else None


def _months(dates: pd.DatetimeIndex | pd.PeriodIndex) -> Array:
    return np.asarray(12 * dates.year + dates.month - 1)


def _months_in_period(calendars: list[pd.DatetimeIndex]) -> int | None:
    """Return the months per period (1, 3, 6 or 12) if all the fits agree on it, or else None."""
    steps = {int(np.diff(np.sort(_months(dates))).min(initial=12)) for dates in calendars}
    return steps.pop() if len(steps) == 1 and steps <= {1, 3, 6, 12} else None


def _as_periods(index: pd.Index) -> pd.Index:
    """Convert the last days of quarters or years to those periods, and keep any other index."""
    dates = None if isinstance(index, pd.PeriodIndex) else calendar_of(index)
    # The last trading day is within a week of the end of the month.
    if dates is None or not (dates.days_in_month - dates.day < 7).all():
        return index
    step = _months_in_period([dates])
    if step not in (3, 12) or np.ptp(_months(dates) % step):
        return index
    month = dates[0].month % step or 12
    if step == 3:
        return dates.to_period(pd.offsets.QuarterEnd(startingMonth=month))
    return dates.to_period(pd.offsets.YearEnd(month=month))


def _start_month(periods: pd.PeriodIndex) -> int:
    """Return the earliest calendar month in which any of these periods starts; January is 0."""
    return int(periods[:1].asfreq("M", "start").asi8[0]) % _length_in_months(periods)


def _first_month(indexes: list[pd.Index], calendars: list[pd.DatetimeIndex], step: int) -> int:
    """Return a month in which a period starts, with January as 0. It depends on the fiscal year."""
    periods = [x for x in indexes if isinstance(x, pd.PeriodIndex) and _length_in_months(x) == step]
    if periods:
        # The choice among several calendars must not depend on the order of the fits.
        return min(map(_start_month, periods))
    # A date in the first half of its month marks the start of a period, and a later one its end.
    starts = {
        int(_months(dates)[0] + (2 * dates[0].day > dates[0].days_in_month)) % step
        for dates in calendars
    }
    return starts.pop() if len(starts) == 1 else 0


def _length_in_months(periods: pd.PeriodIndex) -> int:
    return (
        int(periods[:1].asfreq("M", "end").asi8[0] - periods[:1].asfreq("M", "start").asi8[0]) + 1
    )


def _period_numbers(
    indexes: list[pd.Index], calendars: list[pd.DatetimeIndex]
) -> list[pd.Index] | None:
    """Number each observation's week, month, quarter or year; None if the frequencies differ.

    Periods are matched instead of dates, because one source dates a month by its first day and
    another by its last trading day.
    """
    for index in indexes:
        if isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("W-"):
            weeks = [dates.to_period(index.freq) for dates in calendars]
            return weeks if all(each.is_unique for each in weeks) else None
    if (step := _months_in_period(calendars)) is None:
        return None
    indexes = [_as_periods(index) for index in indexes]
    first = _first_month(indexes, calendars, step)
    # If a fit uses a different fiscal year, each of its periods is matched with the common period
    # that contains its middle month.
    months = [
        _months(x.asfreq("M", "start")) + _length_in_months(x) // 2
        if isinstance(x, pd.PeriodIndex)
        else _months(dates)
        for x, dates in zip(indexes, calendars, strict=True)
    ]
    return [pd.Index((each - first) // step) for each in months]


def fiscal_warnings(residual_sets: list[Residuals]) -> list[Warning]:
    """Warn if the fits' periods start in different months, so that one series may seem to lead."""
    indexes = [each.index for each in residual_sets]
    if all(index.equals(indexes[0]) for index in indexes[1:]):
        return []
    periods = [index for index in map(_as_periods, indexes) if isinstance(index, pd.PeriodIndex)]
    starts = {
        (length, _start_month(index))
        for index in {index.freqstr: index for index in periods}.values()
        if (length := _length_in_months(index)) > 2
    }
    if len(starts) < 2:
        return []
    message = (
        f"The fits have different calendars ({listing(sorted({x.freqstr for x in periods}))}). "
        "Each period overlaps two of another fit's, so one series can seem to lead another. Put "
        "the series on one calendar, or test each fit alone."
    )
    return [SplicedDataWarning(message)]


def comparable_labels(indexes: list[pd.Index]) -> list[pd.Index]:
    """Return each fit's index in a form in which the same time has the same label."""
    if all(index.equals(indexes[0]) for index in indexes[1:]):
        return indexes
    calendars = [dates for dates in map(calendar_of, indexes) if dates is not None]
    if len(calendars) < len(indexes):
        return indexes
    if (periods := _period_numbers(indexes, calendars)) is not None:
        return periods
    # Daily data are matched by their local dates, and intraday data in UTC.
    are_days = all((dates == dates.normalize()).all() for dates in calendars)
    instants = [times for times in map(_instants, indexes) if times is not None]
    if len(instants) == len(indexes) and not are_days:
        return instants
    return calendars if all(dates.is_unique for dates in calendars) else indexes


def shared_observations(residual_sets: list[Residuals]) -> list[Array]:
    """Return, for each fit, the positions of the observations that all the fits have."""
    indexes = comparable_labels([residuals.index for residuals in residual_sets])
    shared = indexes[0]
    for index in indexes[1:]:
        if not index.equals(shared):
            shared = shared[shared.isin(index)]
    if not len(shared):
        raise DataError(
            "The fits have no observations in common. Fit them to pandas Series with the same "
            "kind of index and overlapping dates."
        )
    rows = [index.get_indexer(shared) for index in indexes]
    if any((np.diff(kept) < 0).any() for kept in rows):
        raise DataError(
            "The fits order their observations differently. Sort them with sort_index()."
        )
    return rows
