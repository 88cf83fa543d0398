"""Reading arrays and data frames, and the checks on their labels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from statsmodels.tsa.tsatools import freq_to_period

from ._exceptions import DataError
from ._numerics.linalg import Array

_DATE_NAME = re.compile(r"date|time|year|month|quarter|day|period|index|unnamed: \d+", re.I)


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars.") and hasattr(data, "to_numpy")


def is_table(data: Any) -> bool:
    return isinstance(data, Mapping | list | tuple) or hasattr(data, "__array__")


def _not_numeric(name: Any, dtype: Any) -> DataError:
    return DataError(
        f"Column {name!r} has dtype {dtype}, not real numbers. Move a date or label column to "
        "the index (set_index) or drop it; convert numbers held as text with pandas.to_numeric."
    )


def _from_polars(data: Any) -> pd.DataFrame:
    frame = data.to_frame() if hasattr(data, "to_frame") else data
    for name, dtype in frame.schema.items():
        if not (dtype.is_numeric() or str(dtype) == "Boolean"):
            raise _not_numeric(name, dtype)
    return pd.DataFrame({column.name or "y": column.cast(float).to_numpy() for column in frame})


def _frame_values(frame: pd.DataFrame, allow_dates: bool) -> Array:
    if any(types.is_object_dtype(dtype) for dtype in frame.dtypes):
        frame = frame.infer_objects()
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if not types.is_numeric_dtype(dtype) or types.is_complex_dtype(dtype):
            raise _not_numeric(name, dtype)
        if not allow_dates and _DATE_NAME.fullmatch(str(name)) and len(frame) > 2:
            column = frame.iloc[:, position]
            if column.is_monotonic_increasing or column.is_monotonic_decreasing:
                raise DataError(
                    f"Column {name!r} looks like a date or row number, not a series. Move it "
                    "to the index (set_index) or drop it; rename it if it is a series."
                )
    if all(isinstance(dtype, np.dtype) for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float)
    return frame.to_numpy(dtype=float, na_value=np.nan)


def read_table(data: Any, allow_dates: bool = False) -> tuple[Array, tuple[str, ...], pd.Index]:
    """Float values of shape (n, p), uncopied where possible, with column and row labels."""
    try:
        if _is_polars(data):
            data = _from_polars(data)
        elif isinstance(data, Mapping):
            data = pd.DataFrame(dict(data))
        elif isinstance(data, pd.Series):
            data = data.to_frame("y" if data.name is None else str(data.name))
        elif isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        elif not isinstance(data, pd.DataFrame):
            data = np.asarray(data)
    except DataError:
        raise
    except ValueError as error:
        raise DataError(f"The data do not form a table with time in rows: {error}") from error

    if data.ndim not in (1, 2) or data.size == 0:
        raise DataError(
            f"The data have shape {data.shape}. Pass one or two dimensions, with time in rows "
            "and at least one series; empty data cannot be tested."
        )
    if isinstance(data, np.ndarray):
        if data.dtype.names:
            return read_table(pd.DataFrame(data), allow_dates)
        data = data[:, None] if data.ndim == 1 else data
        names = [f"y{j + 1}" for j in range(data.shape[1])] if data.shape[1] > 1 else ["y"]
        if data.dtype.kind in "fiub":
            return data.astype(float, copy=False), tuple(names), pd.RangeIndex(len(data))
        data = pd.DataFrame(data, columns=names)
    return _frame_values(data, allow_dates), tuple(map(str, data.columns)), data.index


def label_text(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00")


def _as_dates(index: pd.Index) -> pd.Index | None:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if str(index.name).lower() in ("date", "year") and types.is_numeric_dtype(index):
        return index
    if len(index) and re.match(r"\d{4}-\d\d", str(index[0])):
        try:
            return pd.to_datetime(index, format="ISO8601", utc=True)
        except (ValueError, TypeError):
            return None
    return None


def check_order(index: pd.Index) -> None:
    dates = _as_dates(index)
    if dates is None:
        return
    if dates.hasnans:
        raise DataError("The index has missing dates (NaT). Remove those rows or fill the dates.")
    if not dates.is_monotonic_increasing:
        problem = "run backwards" if dates.is_monotonic_decreasing else "are out of order"
        raise DataError(
            f"The dates in the index {problem}, so lags would not be earlier times. "
            "Sort the data with sort_index() before fitting or testing."
        )
    if not dates.is_unique:
        date = label_text(index[dates.duplicated()][0])
        raise DataError(f"The index has the duplicate date {date}. Keep one row per date.")


def period_of(index: pd.Index) -> int | None:
    """Rows per year, week or day that the frequency of the dates implies."""
    dates = _as_dates(index)
    frequency = getattr(dates, "freq", None) or getattr(dates, "inferred_freq", None)
    if frequency is None:
        return None
    offset = pd.tseries.frequencies.to_offset(frequency)
    try:
        period, remainder = divmod(freq_to_period(offset), offset.n)
    except ValueError:
        return None
    return period if period > 1 and not remainder else None
