"""The labels of the rows: whether they are dates, whether they are in order, and their period."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._exceptions import DataError, SplicedDataWarning

TIME_NAME = re.compile(r"date|time|year|month|quarter|day|period|index|unnamed: \d+", re.I)
_WITHIN_YEAR = re.compile(r"quarter|qtr|q|month|week|day|hour|period", re.I)
_DAYS = ["%Y-%m-%d", "%m-%d-%Y", "%d-%m-%Y", "%m-%d-%y", "%d-%m-%y", "%d-%b-%Y", "%d-%b-%y"]
_DAYS += ["%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y"]
_FORMATS = [day + clock for day in _DAYS for clock in ("", "-%H:%M", "-%H:%M:%S")]
_FORMATS += ["%Y-%m", "%YM%m", "%m-%Y", "%b-%Y", "%B-%Y", "%b-%y", "%Y-%b"]
DAY = 86400.0
PERIOD_ROWS = 5000


def label_text(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00")


def _fits(text: str, form: str) -> bool:
    with suppress(ValueError):
        return bool(datetime.datetime.strptime(text, form))
    return False


def _irregularity(dates: pd.Index) -> tuple[int, float]:
    steps = np.abs(np.diff(dates.dropna().to_numpy()).astype(float))
    return int(dates.isna().sum()), float(steps.std()) if len(steps) else 0.0


def _parsed(labels: pd.Index) -> pd.Index | None:
    """Text as dates or as years, missing where it is neither; None if it is mostly neither."""
    text = labels.astype(str).str.strip()
    probe = str(text[len(text) // 2])
    if re.match(r"\d{4}-\d\d(-|$)", probe):
        return pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").tz_localize(None)
    if re.fullmatch(r"\d+(\.0)?", probe):
        return pd.Index(pd.to_numeric(text, errors="coerce"))
    if re.fullmatch(r"\d{4}\W?[Qq][1-4]", probe):
        text = text.str.replace(r"\W?[Qq]([1-4])$", lambda m: f"-{3 * int(m[1]) - 2}", regex=True)
        return pd.to_datetime(text, format="%Y-%m", errors="coerce")
    text = text.str.replace(r"[/.,\s]+", "-", regex=True)
    forms = [form for form in _FORMATS if _fits(str(text[len(text) // 2]), form)]
    readings = [pd.to_datetime(text, format=form, errors="coerce") for form in forms]
    # Of day first and month first, the reading with evener steps is the one that was meant.
    return min(readings, key=_irregularity, default=None)


def as_dates(labels: pd.Index) -> pd.Index | None:
    """The labels as dates or years that can be ordered, if that is what they are."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if isinstance(labels, pd.MultiIndex) or not len(labels):
        return None
    named = str(labels.name).strip().lower() in ("date", "year")
    if types.is_numeric_dtype(labels.dtype):
        form = {6: "%Y%m", 8: "%Y%m%d"}.get(len(str(labels[0]))) if named else None
        dates = (
            labels
            if form is None
            else pd.to_datetime(labels.astype(str), format=form, errors="coerce")
        )
        return (labels if dates.hasnans else dates) if named else None
    dates = _parsed(labels)
    if dates is None or dates[pd.notna(labels)].isna().mean() > 0.5:
        return None
    return dates if named or dates.hasnans or not types.is_numeric_dtype(dates) else None


def time_level(index: pd.MultiIndex) -> int | None:
    """The level that holds the times of a long table; None if the levels spell one calendar."""
    levels = [index.get_level_values(j) for j in range(index.nlevels)]
    if all(_WITHIN_YEAR.fullmatch(str(level.name)) for level in levels[1:]):
        return None
    for is_time in (
        lambda level: as_dates(level) is not None,
        lambda level: TIME_NAME.fullmatch(str(level.name)) or level.name == "t",
        types.is_numeric_dtype,
    ):
        if len(found := [j for j, level in enumerate(levels) if is_time(level)]) == 1:
            return found[0]
    raise DataError(
        "The index has several levels, and which of them is time is unclear. Give each series a "
        "column with unstack or pivot, or name the time level 'date'."
    )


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


def check_order(index: pd.Index) -> tuple[Warning, ...]:
    """Refuse dates that are not one series in order; of row numbers, only warn."""
    if isinstance(index, pd.MultiIndex) and (level := time_level(index)) is not None:
        index = index.get_level_values(level)
        if not index.is_unique:
            raise DataError(
                "The rows are a pooled panel, so a lag would run from one unit into another. "
                "Give each unit a column with unstack or pivot, as in results.resid.unstack()."
            )
    dates = as_dates(index)
    if dates is None:
        if not types.is_numeric_dtype(index.dtype) or index.is_monotonic_increasing:
            return ()
        row = int(np.argmax(~(np.diff(index.to_numpy(float)) >= 0)))
        message = (
            f"The index is out of order ({index[row + 1]} follows {index[row]}), so lags may not "
            "be earlier times. Use sort_index(), or reset_index(drop=True) if the order is right."
        )
        return (SplicedDataWarning(message),)
    check_labelled(index, dates)
    if not dates.is_unique:
        raise DataError(
            f"The index has the duplicate date {label_text(index[dates.duplicated()][0])}. Keep "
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


def periods_of(index: pd.Index) -> tuple[int, ...]:
    """Rows in a year, or in a day and a week, at the usual spacing of the dates."""
    dates = np.zeros(0) if isinstance(index, pd.RangeIndex) else axis_of(index[:PERIOD_ROWS])
    if dates.dtype.kind != "M" or len(dates) < 3:
        return ()
    seconds = dates.astype(float) / 1000
    steps = np.diff(seconds)
    step = float(np.median(steps))
    if step < 60 or np.mean(np.abs(steps - step) <= 0.15 * step) < 0.6:
        return ()
    if step > 1.2 * DAY:
        rows = 365.25 * DAY / step
        return tuple(k for k in (2, 3, 4, 6, 12, 26, 52) if abs(rows / k - 1) < 0.04)
    # Counting rows allows for nights and weekends on which markets are shut.
    days, counts = np.unique(seconds // DAY, return_counts=True)
    weekdays = np.bincount(days.astype(int) % 7)
    week = int(np.sum(weekdays > weekdays.max() / 4)) if len(days) > 13 else 7
    day = int(np.median(counts[1:-1])) if len(days) > 2 else round(DAY / step)
    return tuple(dict.fromkeys(k for k in (day, day * week) if k > 1))


def axis_of(index: pd.Index) -> np.ndarray:
    """The rows as dates or numbers for a plot, in a type that pickles the same everywhere."""
    dates = as_dates(index)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.asfreq("D" if dates.freqstr == "B" else dates.freq).to_timestamp()
    if isinstance(dates, pd.DatetimeIndex):
        return dates.tz_localize(None).to_numpy().astype("datetime64[ms]")
    index = index if dates is None else dates
    ordered = types.is_numeric_dtype(index.dtype) and index.is_monotonic_increasing
    return index.to_numpy(float) if ordered else np.arange(len(index))
