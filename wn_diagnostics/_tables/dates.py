"""Checks that the dates of a table are in order, and infers their seasonal periods."""

import numpy as np
import pandas as pd
from pandas.api import types

from .._utility.exceptions import DataError, SplicedDataWarning
from .labels import as_dates, calendar_of, label_text, time_level

# A weekday with less than this share of the observations of the most frequent weekday, such as a
# rare Saturday of trading, does not count towards the weekly period.
RARE_WEEKDAY_SHARE = 0.25

# These lengths of time are in seconds.
MINUTE = 60.0
DAY = 86400.0
YEAR_IN_SECONDS = 365.25 * DAY
# The periods are inferred from this many leading dates, which is five weeks of minute data.
MAX_DATES_EXAMINED = 50_400
# An interval between dates is regular if it is within this share of the median interval. The share
# allows for dates such as the last Friday of each month, which are four or five weeks apart.
STEP_TOLERANCE = 0.26
# The dates have a seasonal period only if at least this share of their intervals are regular.
REGULAR_SHARE = 0.6
# The usual numbers of observations a year, from half-yearly to weekly data.
PERIODS_IN_A_YEAR = (2, 3, 4, 6, 12, 13, 24, 26, 52)
# The observed number of observations a year must be within this share of one of PERIODS_IN_A_YEAR.
# The share is half the relative distance between the closest two, 12 and 13.
YEAR_TOLERANCE = 0.04
# The months and hours in which daylight saving time can end, in either hemisphere.
AUTUMN_MONTHS = (2, 3, 4, 9, 10, 11)
NIGHT_HOURS = (23, 0, 1, 2, 3)


def check_labelled(labels: pd.Index, dates: pd.Index) -> None:
    if dates.hasnans:
        row = int(dates.isna().argmax())
        if pd.isna(labels[row]):
            problem = "has a missing date (NaT)"
        else:
            problem = f"is labelled {labels[row]!r}, which is not a date like the others"
        raise DataError(
            f"Row {row + 1} of {len(labels)} {problem}. Remove it if it is a total, a footer "
            "or a heading; otherwise correct its date."
        )


def daylight_saving_hint(dates: pd.Index | None, repeated: np.ndarray) -> str | None:
    """Return advice if the only repeated dates are the hours when daylight saving time ends."""
    if not isinstance(dates, pd.DatetimeIndex) or dates.tz is not None:
        return None
    twice = dates[repeated]
    within_days = (dates.hour != dates[0].hour).any()
    at_night = twice.month.isin(AUTUMN_MONTHS) & twice.hour.isin(NIGHT_HOURS)
    if not (within_days and at_night.all() and twice.floor("60min").unique().year.is_unique):
        return None
    return (
        f"The local time {twice[0]} occurs twice, as it does when daylight saving time ends. "
        'Give the dates their time zone, with tz_localize(zone, ambiguous="infer").'
    )


def _row_number_warnings(index: pd.Index) -> tuple[Warning, ...]:
    if not types.is_numeric_dtype(index.dtype) or index.is_monotonic_increasing:
        return ()
    row = int(np.argmax(~(np.diff(index.to_numpy(float)) >= 0)))
    message = (
        f"The index is out of order ({index[row + 1]} follows {index[row]}), so lags may not "
        "be earlier times. Use sort_index(), or reset_index(drop=True) if the order is right."
    )
    return (SplicedDataWarning(message),)


def check_order(index: pd.Index) -> tuple[Warning, ...]:
    """Raise an error if the dates repeat or are out of order. For a numeric index, only warn."""
    if isinstance(index, pd.MultiIndex) and (level := time_level(index)) is not None:
        index = index.get_level_values(level)
        if not index.is_unique:
            raise DataError(
                "The data are a pooled panel, so a lag would run from one unit into another. "
                "Give each unit a column with unstack or pivot, as in results.resid.unstack()."
            )
    dates = as_dates(index)
    if dates is None:
        return _row_number_warnings(index)
    check_labelled(index, dates)
    if not dates.is_unique:
        repeated = dates.duplicated()
        raise DataError(
            daylight_saving_hint(dates, repeated)
            or f"The index has the duplicate date {label_text(index[repeated][0])}. Keep "
            "one row per date; for a panel, give each unit a column with unstack or pivot."
        )
    if not dates.is_monotonic_increasing:
        row = int(np.argmax(dates[1:] < dates[:-1]))
        problem = "run backwards" if dates.is_monotonic_decreasing else "are out of order"
        raise DataError(
            f"The dates in the index {problem} ({label_text(index[row + 1])} follows "
            f"{label_text(index[row])}), so lags would not be earlier times. Sort the data by "
            "date, with sort_index(), before fitting or testing."
        )
    return ()


def _usual_step(seconds: np.ndarray) -> float | None:
    """Return the usual interval in seconds, or None if it is irregular or under a minute."""
    steps = np.diff(seconds)
    median = float(np.median(steps))
    usual = np.abs(steps - median) <= STEP_TOLERANCE * median
    return (
        float(steps[usual].mean()) if median >= MINUTE and usual.mean() >= REGULAR_SHARE else None
    )


def _day_and_week(seconds: np.ndarray, step: float) -> tuple[int, int]:
    """Return the numbers of observations in a day and in a week.

    They are counted, not derived from `step`, because markets close at night and at weekends.
    """
    days, counts = np.unique(seconds // DAY, return_counts=True)
    # The first and the last day may be incomplete.
    rows_in_day = int(np.median(counts[1:-1])) if len(days) > 2 else round(DAY / step)
    open_days = 7
    if days[-1] - days[0] >= 6:
        weekdays = np.bincount(days.astype(int) % 7)
        open_days = int(np.sum(weekdays > RARE_WEEKDAY_SHARE * weekdays.max()))
    return rows_in_day, rows_in_day * open_days


def periods_of(index: pd.Index) -> tuple[int, ...]:
    """Return the seasonal periods: the observations in a year, or those in a day and a week."""
    dates = None if isinstance(index, pd.RangeIndex) else calendar_of(index[:MAX_DATES_EXAMINED])
    if dates is None or dates.notna().sum() < 3:
        return ()
    seconds = dates.dropna().to_numpy().astype("datetime64[s]").astype(float)
    step = _usual_step(seconds)
    if step is None:
        return ()
    if step > (1 + STEP_TOLERANCE) * DAY:
        return tuple(
            k for k in PERIODS_IN_A_YEAR if abs(YEAR_IN_SECONDS / step / k - 1) < YEAR_TOLERANCE
        )[:1]
    return tuple(dict.fromkeys(k for k in _day_and_week(seconds, step) if k > 1))


def axis_of(index: pd.Index) -> np.ndarray:
    """Return the index as dates or numbers for a plot, in a dtype that any pandas can unpickle."""
    labels = as_dates(index)
    if labels is None:
        labels = index
    if types.is_numeric_dtype(labels.dtype):
        return labels.to_numpy(float) if labels.is_monotonic_increasing else np.arange(len(index))
    dates = calendar_of(index)
    return np.arange(len(index)) if dates is None else dates.to_numpy().astype("datetime64[ms]")
