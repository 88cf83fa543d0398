"""Reading arrays and data frames, with a message for each way in which a file gets misread."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._exceptions import DataError
from .._numerics.linalg import Array
from .dates import TIME_NAME, as_dates, check_labelled, label_text, time_level


def _foreign(data: Any) -> Any:
    """An eager narwhals frame, for a frame or series of another library than pandas."""
    if isinstance(data, np.ndarray | pd.DataFrame | pd.Series | Mapping | list | tuple):
        return None
    import narwhals as nw

    frame: Any = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.Series):
        return frame.alias(frame.name or "y").to_frame()
    if isinstance(frame, nw.LazyFrame):
        return frame.collect()
    return frame if isinstance(frame, nw.DataFrame) else None


def is_table(data: Any) -> bool:
    plain = isinstance(data, Mapping | list | tuple) or hasattr(data, "__array__")
    return plain or _foreign(data) is not None


def _to_pandas(frame: Any) -> pd.DataFrame:
    import narwhals as nw

    columns = {}
    for name, dtype in frame.schema.items():
        numeric = dtype.is_numeric() or dtype == nw.Boolean
        # Column by column, because converting a whole frame needs pyarrow.
        columns[name] = (
            frame[name].cast(nw.Float64).to_numpy() if numeric else frame[name].to_list()
        )
    return pd.DataFrame(columns)


def _check_header(frame: pd.DataFrame) -> None:
    names = [str(name) for name in frame.columns]
    whole = names[0] if len(names) == 1 else "" if names else str(frame.index.name or "")
    misread = not names or not isinstance(frame.index, pd.RangeIndex | pd.DatetimeIndex)
    if (found := re.search(r"[;\t|]", whole)) and (misread or not _is_real(frame.dtypes.iloc[0])):
        raise DataError(
            f"The table is one column called {whole!r}, so the file has another separator. Read "
            f"it with sep={found[0]!r}, and with decimal=',' if its numbers have commas."
        )
    numbers = [name for name in names if re.fullmatch(r"-?\d*\.?\d+(e-?\d+)?(\.\d)?", name)]
    if numbers and len(numbers) >= len(names) - 1:
        rest = [name for name in [*names, str(frame.index.name)] if name not in numbers]
        dated = any(isinstance(as_dates(pd.Index([name])), pd.DatetimeIndex) for name in rest)
        if dated or all(re.search(r"\.\d{3}", name) for name in numbers):
            raise DataError(
                f"The column names ({', '.join(names[:3])}) look like a row of data. Read the "
                "file with header=None, or rename the columns."
            )


def _is_real(dtype: Any) -> bool:
    return types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)


def _is_counter(column: pd.Series) -> bool:
    """Whether a numeric column holds distinct years, dates or row numbers."""
    named = re.fullmatch(r"date|year|unnamed: 0", str(column.name).strip(), re.I)
    return bool(named and (column.dropna() % 1 == 0).all() and column.dropna().is_unique)


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its one date column as the index, and the unit of a long table beside it."""
    if as_dates(frame.index) is not None or frame.shape[1] < 2 or not frame.columns.is_unique:
        return frame
    other = [name for name, dtype in frame.dtypes.items() if not _is_real(dtype)]
    found = {name: as_dates(pd.Index(frame[name])) for name in other}
    dates = [
        name
        for name, labels in found.items()
        if labels is not None and (not _is_real(labels.dtype) or TIME_NAME.fullmatch(str(name)))
    ]
    counters = [name for name in frame if name not in other and _is_counter(frame[name])]
    if len(dates := dates or counters[-1:]) != 1:
        return frame
    frame = frame.drop(columns=[name for name in counters if name not in dates])
    filled = np.flatnonzero(frame.notna().any(axis=1))
    # A row with neither a date nor a value is a blank line.
    frame = frame.iloc[filled] if len(filled) else frame
    units = [name for name in other if name not in dates]
    long = len(units) == 1 and bool(frame[dates[0]].duplicated().mean() > 0.3)
    return frame.set_index(dates + units * long)


def _unstacked(frame: pd.DataFrame) -> pd.DataFrame:
    level = time_level(frame.index)
    if level is None:
        return frame
    labels = frame.index.get_level_values(level)
    if labels.is_unique:
        return frame.set_axis(labels)
    if not frame.index.is_unique:
        twice = ", ".join(map(label_text, frame.index[frame.index.duplicated()][0]))
        raise DataError(f"The long table has the duplicate row ({twice}). Keep one of each.")
    dates = as_dates(labels)
    if dates is not None:
        check_labelled(labels, dates)
    units = frame.index.droplevel(level).to_flat_index()
    codes, names = pd.factorize(units)
    rows = pd.MultiIndex.from_arrays([labels if dates is None else dates, codes])
    wide = frame.set_axis(rows).unstack().sort_index()
    prefix = frame.shape[1] > 1
    return wide.set_axis([f"{x} " * prefix + str(names[j]) for x, j in wide.columns], axis=1)


def _not_numeric(column: pd.Series) -> DataError:
    name, cells = column.name, column.dropna()
    if types.is_object_dtype(column.dtype) or types.is_string_dtype(column.dtype):
        text = cells.astype(str).str.strip()
        bad = pd.to_numeric(text, errors="coerce").isna().to_numpy()
        marked = text.str.fullmatch(r"[^\w]*\d[\d,.'\s]*[^\w]*").to_numpy(bool)
        if bad.any() and marked.mean() > 0.5:
            at = int(bad.argmax())
            if marked[at]:
                fix = "Read the file with decimal=',' or thousands=, or remove the symbols"
            elif at < 3 and "Unnamed" in str(name):
                fix = "If the file has a title above its header, read it with skiprows="
            else:
                fix = "Correct it, or read it as missing with na_values="
            row = label_text(cells.index[at])
            return DataError(
                f"Column {name!r} has {cells.iloc[at]!r} in row {row}, not a number. {fix}."
            )
    return DataError(
        f"Column {name!r} has dtype {column.dtype}, not real numbers. Move a date or label column "
        "to the index (set_index) or drop it; convert numbers held as text with pandas.to_numeric. "
        "If the file has a title above its header, read it with skiprows=."
    )


def _frame_values(frame: pd.DataFrame, allow_dates: bool) -> Array:
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if not _is_real(dtype):
            raise _not_numeric(frame.iloc[:, position])
        if not allow_dates and TIME_NAME.fullmatch(str(name).strip()) and len(frame) > 2:
            column = frame.iloc[:, position].dropna()
            if len(column) and (column.is_monotonic_increasing or column.is_monotonic_decreasing):
                raise DataError(
                    f"Column {name!r} looks like a date or row number, not a series. Move it "
                    "to the index (set_index) or drop it; rename it if it is a series."
                )
    if all(isinstance(dtype, np.dtype) for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float)
    return frame.to_numpy(dtype=float, na_value=np.nan)


def _framed(data: Any) -> pd.DataFrame | Array:
    if (foreign := _foreign(data)) is not None:
        return _to_pandas(foreign)
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else str(data.name))
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(float), np.nan)
    return data if isinstance(data, pd.DataFrame) else np.asarray(data)


def read_table(data: Any, allow_dates: bool = False) -> tuple[Array, tuple[str, ...], pd.Index]:
    """Float values of shape (n, p), uncopied where possible, with column and row labels.

    With `allow_dates`, a column of years or row numbers is data, as in a trend.
    """
    try:
        data = _framed(data)
    except ValueError as error:
        raise DataError(f"The data do not form a table with time in rows: {error}") from error
    if isinstance(data, pd.DataFrame):
        _check_header(data)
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
        data = data.infer_objects()
    if not allow_dates or not all(map(_is_real, data.dtypes)):
        data = _dated(data)
    if isinstance(data.index, pd.MultiIndex):
        data = _unstacked(data)
    elif not all(map(_is_real, data.dtypes)) and (dates := as_dates(data.index)) is not None:
        check_labelled(data.index, dates)
    return _frame_values(data, allow_dates), tuple(map(str, data.columns)), data.index
