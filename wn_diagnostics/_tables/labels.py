"""Reads row labels as dates, whether they are text, integers, periods or timestamps."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._utility.exceptions import DataError

TIME_NAME = re.compile(r"date|time|year|month|quarter|day|period|index|ds|unnamed: \d+", re.I)
WITHIN_YEAR = re.compile(r"quarter|qtr|q|month|week|day|hour|period", re.I)
_MONTHS_IN = {"quarter": 3, "qtr": 3, "q": 3, "month": 1}
_DAYS = ["%Y-%m-%d", "%m-%d-%Y", "%d-%m-%Y", "%m-%d-%y", "%d-%m-%y", "%d-%b-%Y", "%d-%b-%y"]
_DAYS += ["%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%d%b%Y"]
_CLOCKS = ["", "-%H:%M", "-%H:%M:%S", "-%I:%M-%p", "-%I:%M:%S-%p"]
_FORMATS = [day + clock for day in _DAYS for clock in _CLOCKS]
_FORMATS += ["%Y-%m", "%YM%m", "%Y-M%m", "%Y:%m", "%m-%Y"]
_FORMATS += ["%b-%Y", "%B-%Y", "%b-%y", "%Y-%b", "%Y-%B"]
# These patterns match 1990Q1, 1990:Q1 and Q1 1990.
_QUARTERS = [
    r"(?P<year>\d{4})\W?[Qq](?P<quarter>[1-4])",
    r"[Qq](?P<quarter>[1-4])\W?(?P<year>\d{4})",
]
# 1990:1 is a quarter only if no label of the series goes beyond 4.
_NUMBERED_QUARTER = r"(?P<year>\d{4}):0?(?P<quarter>[1-4])"
_UTC_OFFSET = r"(:\d\d(?:\.\d+)?)\s*(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$"
# Whole numbers are read as years, yyyymm or yyyymmdd only within these years.
FIRST_YEAR = 1000
LAST_YEAR = 2999
# The tolerance, in months, for a fractional year such as 1949.08 that was rounded to two decimals.
MONTH_ROUNDING = 0.07


def label_text(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00")


def _fits(text: str, form: str) -> bool:
    with suppress(ValueError):
        return bool(datetime.datetime.strptime(text, form))
    return False


def _irregularity(dates: pd.Index) -> tuple[int, float]:
    steps = np.abs(np.diff(dates.dropna().to_numpy()).astype(float))
    return int(dates.isna().sum()), float(steps.std()) if len(steps) else 0.0


def _month_starts(years: Any, months: Any) -> pd.DatetimeIndex:
    # The unit is seconds, because the nanosecond timestamps of pandas 2 reach back only to 1677.
    count = (np.asarray(years, dtype=np.int64) - 1970) * 12 + np.asarray(months, dtype=np.int64) - 1
    return pd.DatetimeIndex(count.astype("datetime64[M]").astype("datetime64[s]"))


def _iso_dates(text: pd.Index) -> pd.DatetimeIndex:
    """Parse ISO 8601 dates. Those with an offset are converted to UTC for sorting."""
    dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").tz_localize(None)
    if dates.hasnans and text.str.fullmatch(r"\d{4}-\d\d(-\d\d( 00:00:00)?)?").all():
        # The dates may be valid but outside the range of years that pandas 2 parses.
        with suppress(ValueError):
            return pd.DatetimeIndex(text.to_numpy(str).astype("datetime64[s]"))
    return dates


def _quarter_starts(text: pd.Index, pattern: str) -> pd.DatetimeIndex:
    def as_month(found: re.Match[str]) -> str:
        return f"{found['year']}-{3 * int(found['quarter']) - 2:02}"

    return _iso_dates(text.str.replace(f"^{pattern}$", as_month, regex=True))


def _parsed(labels: pd.Index) -> pd.Index | None:
    """Parse text as dates or numbers, with missing values for failures; None if no format fits."""
    text = labels.astype(str).str.strip()
    middle = len(text) // 2
    probe = str(text[middle])
    if re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", probe):
        # pandas writes a week as its first and last day.
        return _iso_dates(text.str.replace(r"/.*", "", regex=True))
    if re.fullmatch(r"\d{4}-?W\d\d", probe):
        mondays = text.str.replace("-", "") + "-1"
        return pd.to_datetime(mondays, format="%GW%V-%u", errors="coerce")
    if re.match(r"\d{4}-\d\d(-|$)", probe):
        return _iso_dates(text)
    if re.fullmatch(r"\d+(\.0)?", probe):
        return pd.Index(pd.to_numeric(text, errors="coerce"))
    for pattern in _QUARTERS:
        if re.fullmatch(pattern, probe):
            return _quarter_starts(text, pattern)
    if re.fullmatch(_NUMBERED_QUARTER, probe) and not text.str.contains(r":(?:0?[5-9]|1\d)$").any():
        return _quarter_starts(text, _NUMBERED_QUARTER)
    text = text.str.replace(r"[/.,\s]+", "-", regex=True)
    forms = [form for form in _FORMATS if _fits(str(text[middle]), form)]
    readings = [pd.to_datetime(text, format=form, errors="coerce") for form in forms]
    # If both day-first and month-first formats fit, choose the one with more regular intervals.
    return min(readings, key=_irregularity, default=None)


def compact_dates(numbers: pd.Index) -> pd.DatetimeIndex | None:
    """Return the numbers as dates if all are valid yyyymm or all valid yyyymmdd, or else None."""
    if isinstance(numbers, pd.RangeIndex) or numbers.hasnans or not len(numbers):
        return None
    values = numbers.to_numpy(float)
    if values[0] < FIRST_YEAR * 100 or not np.isfinite(values).all() or (values % 1).any():
        return None
    has_days = values[0] >= FIRST_YEAR * 10_000
    year_month, days = np.divmod(values, 100) if has_days else (values, np.ones_like(values))
    years, months = np.divmod(year_month, 100)
    if not ((years >= FIRST_YEAR) & (years <= LAST_YEAR) & (months >= 1) & (months <= 12)).all():
        return None
    offsets = (days - 1).astype(np.int64).astype("timedelta64[D]")
    dates = pd.DatetimeIndex(_month_starts(years, months).to_numpy() + offsets)
    return dates if (dates.month == months).all() else None


def fractional_years(numbers: pd.Index) -> pd.DatetimeIndex | None:
    """Read evenly spaced months or quarters written as in R (1949.083) or as 1949.02, or None."""
    if not types.is_float_dtype(numbers.dtype) or numbers.hasnans or len(numbers) < 3:
        return None
    values = numbers.to_numpy(float)
    if not ((values >= FIRST_YEAR) & (values <= LAST_YEAR)).all() or not (values % 1).any():
        return None
    years, fractions = np.divmod(values, 1)
    for months in (12 * values, 12 * years + 100 * fractions - 1):
        whole = np.round(months)
        steps = np.unique(np.diff(whole))
        if np.abs(months - whole).max() < MONTH_ROUNDING and len(steps) == 1 and steps[0] > 0:
            return _month_starts(whole // 12, whole % 12 + 1)
    return None


def as_dates(labels: pd.Index) -> pd.Index | None:
    """Return the labels as sortable dates or years, or None if they are neither."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if isinstance(labels, pd.MultiIndex) or not len(labels):
        return None
    read = labels
    if not types.is_numeric_dtype(labels.dtype):
        read = _parsed(labels)
        if read is None or read[pd.notna(labels)].isna().mean() > 0.5:
            return None
        # A label that cannot be parsed is returned as missing, so that the caller can report it.
        if read.hasnans or not types.is_numeric_dtype(read.dtype):
            return read
    dates = compact_dates(read)
    if dates is not None:
        return dates
    return read if str(labels.name).strip().lower() in ("date", "year") else None


def time_level(index: pd.MultiIndex) -> int | None:
    """Return the level of the index that holds the times, or None if it is like (year, month)."""
    levels = [index.get_level_values(j) for j in range(index.nlevels)]
    if all(WITHIN_YEAR.fullmatch(str(level.name)) for level in levels[1:]):
        return None
    for is_time in (
        lambda level: as_dates(level) is not None,
        lambda level: TIME_NAME.fullmatch(str(level.name)) or level.name == "t",
        types.is_numeric_dtype,
    ):
        found = [j for j, level in enumerate(levels) if is_time(level)]
        if len(found) == 1:
            return found[0]
    raise DataError(
        "The index has several levels, and which of them is time is unclear. Give each series a "
        "column with unstack or pivot, or name the time level 'date'."
    )


def has_utc_offsets(labels: pd.Index) -> bool:
    """Whether the labels are text or objects that end in an offset such as +01:00."""
    is_text = types.is_object_dtype(labels.dtype) or types.is_string_dtype(labels.dtype)
    if not (is_text and len(labels)):
        return False
    return re.search(_UTC_OFFSET, str(labels[len(labels) // 2]).strip()) is not None


def are_years(labels: pd.Index) -> bool:
    if not types.is_numeric_dtype(labels.dtype) or labels.hasnans:
        return False
    years = labels.to_numpy(float)
    return bool(((years >= FIRST_YEAR) & (years <= LAST_YEAR) & (years % 1 == 0)).all())


def _calendar_of_levels(index: pd.MultiIndex) -> pd.DatetimeIndex | None:
    """Return the dates from a level of dates, or from levels of years and quarters or months."""
    with suppress(DataError):
        if (level := time_level(index)) is not None:
            return calendar_of(index.get_level_values(level))
    years = index.get_level_values(0)
    parts = index.get_level_values(-1)
    months = _MONTHS_IN.get(str(parts.name).lower())
    if index.nlevels != 2 or months is None or not are_years(years):
        return None
    if not parts.isin(range(1, 12 // months + 1)).all():
        return None
    return _month_starts(years, (parts.to_numpy(int) - 1) * months + 1)


def _period_starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    if periods.freqstr == "B":
        periods = periods.asfreq("D")
    # to_timestamp counts nanoseconds in pandas 2, so it fails before 1677.
    seconds = periods.asfreq(pd.offsets.Second(), how="start").asi8
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def calendar_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the dates in local clock time, or None if the labels are not dates.

    A period, a month or a year is dated by its start. The result has no time zone, so the hour
    that daylight saving repeats is in it twice.
    """
    if isinstance(index, pd.MultiIndex):
        return _calendar_of_levels(index)
    if (months := fractional_years(index)) is not None:
        return months
    if has_utc_offsets(index):
        index = index.astype(str).str.strip().str.replace(_UTC_OFFSET, r"\1", regex=True)
    dates = as_dates(index)
    if isinstance(dates, pd.PeriodIndex):
        return _period_starts(dates)
    if isinstance(dates, pd.DatetimeIndex):
        return dates.tz_localize(None)
    return _month_starts(dates, 1) if dates is not None and are_years(dates) else None
