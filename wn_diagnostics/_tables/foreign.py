"""Converts the data frames of other libraries, such as Polars and PyArrow, to pandas."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def _is_arrow(data: Any) -> bool:
    pyarrow = sys.modules.get("pyarrow")
    return pyarrow is not None and isinstance(data, pyarrow.Table | pyarrow.RecordBatch)


def is_foreign(data: Any) -> bool:
    if isinstance(data, np.ndarray | pd.DataFrame | pd.Series | Mapping | list | tuple):
        return False
    import narwhals as nw

    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    return _is_arrow(data) or isinstance(wrapped, nw.Series | nw.LazyFrame | nw.DataFrame)


def as_pandas(data: Any) -> pd.DataFrame:
    if _is_arrow(data):
        # This restores the index of a table that was made from pandas.
        return data.to_pandas()
    import narwhals as nw

    frame: Any = nw.from_native(data, allow_series=True)
    if isinstance(frame, nw.Series):
        frame = frame.alias(frame.name or "y").to_frame()
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    # The columns are converted one at a time, because converting a whole frame needs pyarrow.
    columns: dict[str, Any] = {}
    for name, dtype in frame.schema.items():
        column = frame[name]
        if column.null_count() == len(column):
            columns[name] = np.full(len(column), np.nan)
        elif dtype.is_integer() and not column.null_count():
            # Integers stay integers, because they may be labels, which should not print as 1.0.
            columns[name] = column.to_numpy()
        elif dtype.is_numeric() or dtype == nw.Boolean:
            columns[name] = column.cast(nw.Float64).to_numpy()
        else:
            columns[name] = column.to_list()
    return pd.DataFrame(columns)
