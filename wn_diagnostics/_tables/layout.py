"""Finds the date column of a frame, and reshapes a long table to one column for each unit."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._utility.exceptions import DataError
from .dates import check_labelled, daylight_saving_hint
from .labels import (
    FIRST_YEAR,
    TIME_NAME,
    WITHIN_YEAR,
    as_dates,
    compact_dates,
    fractional_years,
    has_utc_offsets,
    label_text,
    time_level,
)

# What pandas, Polars and PyArrow call a saved index that had no name.
_SAVED_INDEX = re.compile(r"|unnamed: 0(\.\d+)?|__index_level_\d+__|_duplicated_\d+", re.I)
_COUNTED_TIME = re.compile(r"date|year|ds", re.I)
_ID_NAME = re.compile(r"(.*[_ ])?id|permno|gvkey|firm|store|unit|entity|series", re.I)
# A table is long if more than this share of its dates repeat. Fewer repeats are data errors.
LONG_SHARE = 0.3


def is_real(dtype: Any) -> bool:
    return types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)


def _is_named(pattern: re.Pattern[str], name: Hashable) -> bool:
    return pattern.fullmatch(str(name).strip()) is not None


def _is_whole(column: pd.Series) -> bool:
    return is_real(column.dtype) and bool((column.dropna().astype(float) % 1 == 0).all())


def _maybe_dates(frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns that could hold dates, so that the others need not be parsed."""
    names = []
    for (name, dtype), first in zip(frame.dtypes.items(), frame.iloc[0].to_numpy(), strict=True):
        may_be_compact = is_real(dtype) and pd.notna(first) and first >= FIRST_YEAR * 100
        if may_be_compact or not is_real(dtype) or _is_named(TIME_NAME, name):
            names.append(name)
    return names


def _holds_dates(column: pd.Series) -> bool:
    """Whether a column holds dates: as dates, as text, or as yyyymm or yyyymmdd under any name."""
    if is_real(column.dtype):
        return _are_ordered_dates(column.dropna())
    labels = as_dates(pd.Index(column))
    return labels is not None and (not is_real(labels.dtype) or _is_named(TIME_NAME, column.name))


def _are_ordered_dates(numbers: pd.Series) -> bool:
    """Whether numbers are valid dates, and are either in order or in a column named like a time.

    The second condition excludes round amounts that happen to be valid dates.
    """
    labels = pd.Index(numbers.to_numpy(float))
    if compact_dates(labels) is None and fractional_years(labels) is None:
        return False
    in_order = numbers.is_unique and (
        numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    )
    return in_order or _is_named(TIME_NAME, numbers.name)


def _unit_column(frame: pd.DataFrame, time: Hashable) -> Hashable | None:
    """Return the column that identifies the unit, such as the firm, or None in a wide table."""
    if frame[time].duplicated().mean() <= LONG_SHARE:
        return None
    others = [name for name in frame if name != time]
    text = [name for name in others if not is_real(frame[name].dtype)]
    if text:
        return text[0] if len(text) == 1 else None
    whole = [name for name in others if _is_whole(frame[name])]
    units = [name for name in whole if _is_named(_ID_NAME, name)]
    if not units:
        # A unit's id occurs at most once on each date, and the number of distinct ids equals the
        # largest number of rows on one date.
        most = frame[time].value_counts().max()
        units = [
            name
            for name in whole
            if frame[name].nunique() == most and not frame.duplicated([time, name]).any()
        ]
    return units[0] if len(units) == 1 and len(others) > 1 else None


def _counts_time(frame: pd.DataFrame, name: Hashable) -> bool:
    """Whether a column numbers the years or steps, of one series or of each unit."""
    if not (_is_named(_COUNTED_TIME, name) and _is_whole(frame[name])):
        return False
    if frame[name].dropna().is_unique:
        return True
    unit = _unit_column(frame, name)
    return unit is not None and not _is_named(WITHIN_YEAR, unit)


def with_row_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Move the date column to the index, together with the unit column of a long table."""
    if as_dates(frame.index) is not None or frame.shape[1] < 2 or not frame.columns.is_unique:
        return frame
    saved = [name for name in frame if _is_named(_SAVED_INDEX, name) and _is_whole(frame[name])]
    dated = [name for name in _maybe_dates(frame) if _holds_dates(frame[name])]
    dates = [name for name in dated if not is_real(frame[name].dtype)]
    unsaved = frame.drop(columns=saved) if saved else frame
    counters = [name for name in unsaved if _counts_time(unsaved, name)]
    counters += [name for name in dated if name not in dates]
    times = dates or counters[-1:] or saved[-1:]
    if len(times) != 1:
        return frame
    time = times[0]
    frame = frame.drop(columns=list({*saved, *counters} - {time}))
    # A row with neither a date nor a value is a blank line.
    filled = np.flatnonzero(frame.notna().any(axis=1))
    if len(filled):
        frame = frame.iloc[filled]
    unit = None if time in saved else _unit_column(frame, time)
    return frame.set_index([time] if unit is None else [time, unit])


def unstacked(frame: pd.DataFrame) -> pd.DataFrame:
    """Reshape a frame with a MultiIndex to one row for each time and one column for each unit."""
    level = time_level(frame.index)
    if level is None:
        return frame
    labels = frame.index.get_level_values(level)
    if labels.is_unique:
        return frame.set_axis(labels)
    dates = as_dates(labels)
    if not frame.index.is_unique:
        repeated = frame.index.duplicated()
        twice = ", ".join(map(label_text, frame.index[repeated][0]))
        raise DataError(
            daylight_saving_hint(dates, repeated)
            or f"The long table has the duplicate row ({twice}). Keep one of each."
        )
    if dates is None:
        dates = labels
    else:
        check_labelled(labels, dates)
    codes, units = pd.factorize(frame.index.droplevel(level).to_flat_index())
    wide = frame.set_axis(pd.MultiIndex.from_arrays([dates, codes])).unstack().sort_index()
    if has_utc_offsets(labels):
        # The rows were sorted in UTC. Restore the local labels, which determine the seasons.
        first = ~dates.duplicated()
        wide = wide.set_axis(labels[first][dates[first].argsort()])
    if frame.shape[1] == 1:
        return wide.set_axis([str(units[code]) for _, code in wide.columns], axis=1)
    return wide.set_axis([f"{name} {units[code]}" for name, code in wide.columns], axis=1)
