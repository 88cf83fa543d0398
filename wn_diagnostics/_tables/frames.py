"""Reads arrays and data frames, and explains the common mistakes in importing a file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._numerics.linalg import Array
from .._utility.exceptions import DataError
from .cells import bad_cell_error
from .dates import check_labelled
from .foreign import as_pandas, is_foreign
from .labels import TIME_NAME, WITHIN_YEAR, as_dates
from .layout import is_real, unstacked, with_row_labels

# A column that rises by one over this many rows is a counter. Count data rarely do so by chance.
FEWEST_NUMBERED_ROWS = 10


def is_table(data: Any) -> bool:
    plain = isinstance(data, Mapping | list | tuple) or hasattr(data, "__array__")
    return plain or is_foreign(data)


def _check_separator(frame: pd.DataFrame) -> None:
    if frame.shape[1] > 1:
        return
    if frame.shape[1] == 0:
        header = str(frame.index.name or "")
    elif is_real(frame.dtypes.iloc[0]) and isinstance(
        frame.index, pd.RangeIndex | pd.DatetimeIndex
    ):
        return
    else:
        header = str(frame.columns[0])
    if found := re.search(r"[;\t|]", header):
        raise DataError(
            f"The table is one column called {header!r}, so the file has another separator. Read "
            f"it with sep={found[0]!r}, and with decimal=',' if its numbers have commas."
        )


def _check_header(frame: pd.DataFrame) -> None:
    names = [str(name) for name in frame.columns]
    if names and names[0].lower().startswith("sep="):
        raise DataError(
            f"The first column is called {names[0]!r}, which is Excel's line about the separator. "
            "Read the file with skiprows=1."
        )
    numbers = [name for name in names if re.fullmatch(r"-?\d*\.?\d+(e-?\d+)?(\.\d)?", name)]
    if not numbers or len(numbers) < len(names) - 1:
        return
    rest = [name for name in [*names, str(frame.index.name)] if name not in numbers]
    dated = any(isinstance(as_dates(pd.Index([name])), pd.DatetimeIndex) for name in rest)
    if dated or all(re.search(r"\.\d{3}", name) for name in numbers):
        raise DataError(
            f"The column names ({', '.join(names[:3])}) look like a row of data. Read the "
            "file with header=None, or rename the columns."
        )


def _not_numeric(frame: pd.DataFrame) -> DataError:
    """Return the error for a frame with a non-numeric column.

    A stray text cell is reported first, because it also prevents a long table from being
    recognized, which leaves the label columns looking like the problem.
    """
    texts = [(name, column) for name, column in frame.items() if not is_real(column.dtype)]
    for name, column in texts:
        if error := bad_cell_error(name, column):
            return error
    name, column = texts[0]
    return DataError(
        f"Column {name!r} has dtype {column.dtype}, not real numbers. Move a date or label column "
        "to the index (set_index) or drop it; convert numbers held as text with pandas.to_numeric. "
        "If the file has a title above its header, read it with skiprows=."
    )


def _check_counters(values: Array, names: pd.Index) -> None:
    """Raise an error if a column numbers the rows, or the months or quarters of each year."""
    if len(values) < FEWEST_NUMBERED_ROWS or len(names) < 2:
        return
    with np.errstate(invalid="ignore"):
        rising = np.diff(values[:FEWEST_NUMBERED_ROWS], axis=0) == 1
    for j in np.flatnonzero(rising.mean(0) >= 0.5):
        column = values[:, j]
        counts_on = np.diff(column) == 1
        starts_again = np.isin(column[1:], (0, 1))
        is_season = WITHIN_YEAR.fullmatch(str(names[j]).strip()) is not None
        if counts_on.all() or (is_season and (counts_on | starts_again).all()):
            raise DataError(
                f"Column {names[j]!r} goes up by one in each row, so it looks like a date or row "
                "number, not a series. Move it to the index (set_index) or drop it."
            )


def _frame_values(frame: pd.DataFrame, allow_dates: bool) -> Array:
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if not is_real(dtype):
            raise _not_numeric(frame)
        if not allow_dates and TIME_NAME.fullmatch(str(name).strip()) and len(frame) > 2:
            column = frame.iloc[:, position].dropna()
            if len(column) and (column.is_monotonic_increasing or column.is_monotonic_decreasing):
                raise DataError(
                    f"Column {name!r} looks like a date or row number, not a series. Move it "
                    "to the index (set_index) or drop it; rename it if it is a series."
                )
    if all(isinstance(dtype, np.dtype) for dtype in frame.dtypes):
        values = frame.to_numpy(dtype=float)
    else:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    if not allow_dates:
        _check_counters(values, frame.columns)
    return values


def _framed(data: Any) -> pd.DataFrame | Array:
    if is_foreign(data):
        return as_pandas(data)
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else str(data.name))
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(float), np.nan)
    return data if isinstance(data, pd.DataFrame) else np.asarray(data)


def _with_plain_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Convert columns of Python objects that are numbers, including decimals, to numeric dtypes."""
    frame = frame.infer_objects()
    decimal = [name for name, column in frame.items() if types.infer_dtype(column) == "decimal"]
    return frame.astype(dict.fromkeys(decimal, float)) if decimal else frame


def read_table(data: Any, allow_dates: bool = False) -> tuple[Array, tuple[str, ...], pd.Index]:
    """Return the (n, p) float values, uncopied where possible, the column names and the index.

    With `allow_dates`, a column of years or row numbers is kept as data, such as a time trend.
    """
    try:
        data = _framed(data)
    except ValueError as error:
        raise DataError(f"The data do not form a table with time in rows: {error}") from error
    if isinstance(data, pd.DataFrame):
        _check_separator(data)
        _check_header(data)
    if data.ndim == 3 and data.size:
        raise DataError(
            f"The data have shape {data.shape}. Pass one or two dimensions, with time in rows. For "
            "repeated trials, pass a list of their fits to wn.table, which tests each fit, or to "
            "wn.screen, which tests each of their series."
        )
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
    if any(types.is_object_dtype(dtype) for dtype in data.dtypes):
        data = _with_plain_numbers(data)
    if not allow_dates or not all(map(is_real, data.dtypes)):
        data = with_row_labels(data)
    if isinstance(data.index, pd.MultiIndex):
        data = unstacked(data)
    elif not all(map(is_real, data.dtypes)) and (dates := as_dates(data.index)) is not None:
        check_labelled(data.index, dates)
    return _frame_values(data, allow_dates), tuple(map(str, data.columns)), data.index
