"""Reads the columns of a long table of any library, and recognizes their usual names.

A long table has one row for each series and date, as in Nixtla's forecasting packages.
"""

import copy
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from .._numerics.linalg import Array
from .._utility.exceptions import DataError
from .cells import bad_cell_error

CUTOFF = "cutoff"
PROPHET = "yhat"
# mlforecast numbers its fitted values by the steps ahead, and by the window of cross-validation.
STEPS_AHEAD = ("h", "horizon")
FOLD = "fold"
# skforecast has these names for the forecasts and the ids, and the dates in the index.
SKFORECAST = "pred"
SKFORECAST_IDS = "level"
# This many cells suffice to tell numbers from labels, so a long column need not be read whole.
FIRST_CELLS = 200


class Names(NamedTuple):
    """The names of a long table's columns."""

    series: Hashable = "unique_id"
    time: Hashable = "ds"
    target: Hashable = "y"


def _trimmed(header: Hashable) -> Hashable:
    """Return the header without surrounding spaces or a leading byte-order mark."""
    return header.lstrip("\ufeff").strip() if isinstance(header, str) else header


def spelling(header: Hashable) -> Hashable:
    """Return the header in lower case and with underscores for spaces, for loose matching."""
    name = _trimmed(header)
    return name.casefold().replace(" ", "_") if isinstance(name, str) else name


class Columns:
    """The columns of a data frame of any library, converted one at a time.

    The named levels of a pandas index count as columns. A column is asked for by its name,
    which is its header in the frame until it is renamed.
    """

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self._is_pandas = isinstance(frame, pd.DataFrame)
        self._levels = []
        if self._is_pandas:
            self._levels = [x for x in frame.index.names if x is not None and x not in frame]
        self.names: list[Hashable] = [*self._levels, *frame.columns]
        self._counts = Counter(self.names)
        self._headers: dict[Hashable, Hashable] = {}
        self._kept_codes: dict[Hashable, tuple[Array, pd.Index]] = {}

    def renamed(self, new_names: Mapping[Hashable, Hashable]) -> "Columns":
        columns = copy.copy(self)
        columns.names = [new_names.get(name, name) for name in self.names]
        columns._counts = Counter(columns.names)
        columns._headers = self._headers | {new: self.header(x) for x, new in new_names.items()}
        return columns

    def with_dates_as(self, name: Hashable) -> "Columns":
        """Return the columns with the date index, or else the only date column, called `name`."""
        dates = (pd.DatetimeIndex, pd.PeriodIndex)
        if self._is_pandas and isinstance(self._frame.index, dates):
            return Columns(self._frame.rename_axis(name))
        labels = [x for x in self.names if spelling(x) != CUTOFF and not self.is_numeric(x)]
        dated = [x for x in labels if isinstance(self.coded(x)[1], dates)]
        return self.renamed({dated[0]: name}) if len(dated) == 1 else self

    def header(self, name: Hashable) -> Hashable:
        return self._headers.get(name, name)

    def named(self, wanted: Hashable) -> Hashable:
        """Return the only column that matches `wanted` apart from case and spaces, or `wanted`."""
        if wanted in self:
            return wanted
        found = [name for name in self.names if spelling(name) == spelling(wanted)]
        return found[0] if len(found) == 1 else wanted

    def __contains__(self, name: Hashable) -> bool:
        return name in self._counts

    def __len__(self) -> int:
        return len(self._frame)

    def _column(self, name: Hashable) -> Any:
        if self._counts[name] > 1:
            raise DataError(
                f"The column name {name!r} is a duplicate. Give each column its own name."
            )
        header = self.header(name)
        if header in self._levels:
            return self._frame.index.get_level_values(header)
        return self._frame[header]

    def is_numeric(self, name: Hashable) -> bool:
        if self.header(name) in self._levels:
            return False
        column = self._column(name)
        if not self._is_pandas:
            return bool(column.dtype.is_numeric())
        if types.is_object_dtype(column.dtype):
            kinds = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
            return types.infer_dtype(column) in kinds
        return types.is_integer_dtype(column.dtype) or types.is_float_dtype(column.dtype)

    def cells(self, name: Hashable, count: int | None = None) -> pd.Series:
        """Return the unconverted cells of the column, or only the first `count` of them."""
        column = self._column(name)
        if isinstance(column, pd.Series):
            return column.iloc[:count]
        first = column if count is None else column[:count]
        return pd.Series(first.to_list(), dtype=object)

    def has_fractions(self, name: Hashable, count: int | None = None) -> bool:
        """Whether the first `count` cells include a non-integer, which no id or horizon is."""
        if not self.is_numeric(name):
            return False
        return bool((np.abs(np.modf(self.numbers(name)[:count])[0]) > 0).any())

    def has_stray_text(self, name: Hashable) -> bool:
        """Whether the column holds decimal numbers and a few cells of text.

        Integers mixed with text do not count, because they may be labels.
        """
        first = self.cells(name, FIRST_CELLS).astype(str)
        if not first.str.fullmatch(r"\s*-?\d*\.\d+(e.\d+)?\s*").mean() > 0.5:
            return False
        return bad_cell_error(name, self.cells(name)) is not None

    def numbers(self, name: Hashable) -> Array:
        """Return the column as floats, with NaN where missing. It may share the user's memory."""
        column = self._column(name)
        if not self.is_numeric(name):
            raise bad_cell_error(self.header(name), self.cells(name)) or DataError(
                f"Column {name!r} has dtype {column.dtype}, not real numbers. Convert it, for "
                "example with pandas.to_numeric."
            )
        if self._is_pandas:
            if column.dtype == np.float64:
                return column.to_numpy()
            return column.to_numpy(dtype=float, na_value=np.nan)
        import narwhals as nw

        return column.cast(nw.Float64).to_numpy()

    def coded(self, name: Hashable) -> tuple[Array, pd.Index]:
        """Return an integer code for each row, and the distinct values that the codes index.

        A missing value counts as one of the distinct values.
        """
        if self.header(name) in self._kept_codes:
            return self._kept_codes[self.header(name)]
        column = self._column(name)
        if not self._is_pandas:
            return _coded_foreign(column)
        codes, labels = pd.factorize(column)
        if isinstance(labels, pd.CategoricalIndex):
            labels = labels.astype(labels.categories.dtype)
        if (codes < 0).any():
            codes = np.where(codes < 0, len(labels), codes)
            labels = labels.insert(len(labels), None)
        return codes, labels

    def keep_coded(self, *names: Hashable) -> None:
        """Cache the codes of these columns. The cache is optional because it takes much memory."""
        self._kept_codes |= {self.header(name): self.coded(name) for name in names if name in self}

    def series(self, names: Names) -> tuple[Array, pd.Index]:
        """Return the codes and values of the series ids. A table without ids holds one series."""
        if names.series in self:
            return self.coded(names.series)
        return np.zeros(len(self), int), pd.Index([names.target])


def _coded_foreign(column: Any) -> tuple[Array, pd.Index]:
    import narwhals as nw

    if column.dtype in (nw.Categorical, nw.Enum):
        column = column.cast(nw.String)
    if column.dtype == nw.String:
        # Coding the text inside its own library avoids creating a Python string for every row.
        texts = column.drop_nulls().unique(maintain_order=True).to_list()
        places = column.replace_strict(texts, list(range(len(texts))), return_dtype=nw.Int64)
        missing = [None] if column.null_count() else []
        return places.fill_null(len(texts)).to_numpy(), pd.Index([*texts, *missing], dtype=object)
    codes, values = pd.factorize(column.to_numpy(), use_na_sentinel=False)
    labels = pd.Index(values)
    if zone := getattr(column.dtype, "time_zone", None):
        labels = labels.tz_localize("UTC").tz_convert(zone)
    return codes, labels


def _with_skforecast_labels(columns: Columns, names: Names) -> Columns:
    if columns.named(FOLD) not in columns or columns.named(SKFORECAST) not in columns:
        return columns
    if columns.named(names.time) not in columns:
        columns = columns.with_dates_as(names.time)
    if columns.named(names.series) in columns or columns.named(names.time) not in columns:
        return columns
    ids = columns.named(SKFORECAST_IDS)
    return columns.renamed({ids: names.series}) if ids in columns else columns


def with_usual_names(columns: Columns, names: Names) -> Columns:
    """Rename the columns of a long table to their usual names, ignoring case and spaces.

    An exact match takes precedence. A table without a time column keeps its headers.
    """
    columns = _with_skforecast_labels(columns, names)
    usual = (*names, CUTOFF, FOLD, PROPHET, *STEPS_AHEAD)
    absent = {spelling(name): name for name in reversed(usual) if name not in columns}
    new_names = {
        name: absent.get(spelling(name), _trimmed(name))
        for name in columns.names
        if name not in usual and (spelling(name) in absent or _trimmed(name) not in columns)
    }
    respelt = columns.renamed(new_names)
    # A column called "DS" that holds non-integers is a series and not the time column "ds".
    if names.time in columns or (names.time in respelt and not respelt.has_fractions(names.time)):
        return respelt
    return columns
