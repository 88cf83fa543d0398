"""Builds the index of the forecast period, and reads the user's future regressors."""

from calendar import SATURDAY
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core import changes
from ..._numerics.linalg import Array
from ..._tables.dates import calendar_of
from ..._tables.foreign import as_pandas, is_foreign
from ..._tables.labels import are_years
from ..._utility.checks import counted, listing
from ..._utility.exceptions import DataError
from .data import is_flat


class Future(NamedTuple):
    """The index and the regressors of the forecast period."""

    labels: pd.Index
    tables: Mapping[str, Any]
    """The future values of each table of regressors, by its name in the script."""


def dated(index: pd.Index) -> pd.Index:
    """Return the index as dates if it holds dates as text or objects, or else unchanged."""
    is_usable = isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)
    if is_usable or pd.api.types.is_numeric_dtype(index.dtype):
        return index
    dates = calendar_of(index)
    return index if dates is None else dates


def future_index(index: pd.Index, steps: int) -> pd.Index:
    """Return the index of the next `steps` periods, or positions if it cannot be continued."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        frequency = index.freq or index.inferred_freq or _usual_step(index)
        return pd.date_range(index[-1], periods=steps + 1, freq=frequency, name=index.name)[1:]
    if pd.api.types.is_integer_dtype(index.dtype) and index[-1] > index[-2]:
        usual = max(int(np.median(np.diff(index))), 1)
        return pd.Index(index[-1] + usual * np.arange(1, steps + 1))
    return pd.RangeIndex(len(index), len(index) + steps)


def _usual_step(dates: pd.DatetimeIndex) -> Any:
    step = (dates[1:] - dates[:-1]).median()
    if step == pd.Timedelta(days=1) and dates.day_of_week.max() < SATURDAY:
        return "B"
    if pd.Timedelta(days=28) <= step <= pd.Timedelta(days=366):
        months = round(step.days * 12 / changes.YEAR)
        return (
            pd.offsets.MonthEnd(months)
            if dates.is_month_end.all()
            else pd.DateOffset(months=months)
        )
    return step


def rows_of(series: Any) -> pd.Index:
    has_labels = isinstance(series, pd.Series | pd.DataFrame)
    return dated(series.index) if has_labels else pd.RangeIndex(len(series))


def extended(past: Any, future: Array, labels: pd.Index) -> Any:
    """Append the `future` rows to a table, and keep its type."""
    values = np.asarray(past, dtype=float).reshape(len(past), -1)
    values = np.vstack([values, np.broadcast_to(future, (len(labels), values.shape[1]))])
    if isinstance(past, pd.DataFrame):
        return pd.DataFrame(values, dated(past.index).append(labels), past.columns)
    if isinstance(past, pd.Series):
        return pd.Series(values[:, 0], dated(past.index).append(labels), name=past.name)
    return values if np.ndim(past) == 2 else values[:, 0]


def continued(past: Any, steps: int) -> Array:
    """Return the future rows of a table: its constant columns, and NaN in the others."""
    values = np.asarray(past, dtype=float).reshape(len(past), -1)
    known = [column[-1] if is_flat(column) else np.nan for column in values.T]
    return np.tile(known, (steps, 1))


def future_rows(exog: Any, past: pd.Index, steps: int) -> pd.DataFrame:
    """Return the user's table with one row for each step, in order and indexed as the forecasts."""
    labels = future_index(past, steps)
    if exog is None:
        return pd.DataFrame(index=labels)
    given = _as_frame(exog)
    own = _comparable(dated(given.index), past)
    if own is not None and own.is_unique:
        if labels.isin(own).all():
            return given.iloc[own.get_indexer(labels)].set_axis(labels)
        if len(own) == steps and _could_follow(past, own):
            return given.set_axis(own)
    if own is not None and _tells_time(past) and _tells_time(own):
        raise DataError(
            f"exog is for the rows {listing(map(str, given.index))}, but the forecasts are for "
            f"{listing(map(str, labels))}. Give it those labels, or none."
        )
    if len(given) != steps:
        raise DataError(
            f"exog has {len(given)} rows. Give it one for each of the {steps} forecast steps."
        )
    return given.set_axis(labels)


def _as_frame(exog: Any) -> pd.DataFrame:
    try:
        frame = as_pandas(exog) if is_foreign(exog) else pd.DataFrame(exog)
    except (TypeError, ValueError) as error:
        raise DataError(f"exog must be a table with a row for each step ({error}).") from error
    if not frame.columns.is_unique:
        raise DataError("exog has two columns of one name. Give each regressor once.")
    return frame


def _tells_time(labels: pd.Index) -> bool:
    """Whether the labels are dates or years. Row numbers are arbitrary, so they are not checked."""
    return isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex) or are_years(labels)


def _comparable(labels: pd.Index, past: pd.Index) -> pd.Index | None:
    """Convert the labels to the type of the sample's index, or return None if impossible."""
    if isinstance(past, pd.PeriodIndex) and isinstance(labels, pd.DatetimeIndex):
        return labels.tz_localize(None).to_period(past.freq)
    if isinstance(past, pd.DatetimeIndex) and isinstance(labels, pd.PeriodIndex):
        is_end = past[-1].to_period(labels.freq).end_time.date() == past[-1].date()
        labels = labels.to_timestamp(how="end" if is_end and past.is_normalized else "start")
        labels = labels.normalize() if past.is_normalized else labels
    if isinstance(past, pd.DatetimeIndex) and isinstance(labels, pd.DatetimeIndex):
        if past.tz is not None and labels.tz is not None:
            return labels.tz_convert(past.tz)
        return labels.tz_localize(None).tz_localize(past.tz, ambiguous="NaT", nonexistent="NaT")
    if isinstance(past, pd.PeriodIndex) and isinstance(labels, pd.PeriodIndex):
        return labels
    return labels if past.dtype.kind in "iu" and labels.dtype.kind in "iu" else None


def _could_follow(past: pd.Index, dates: pd.Index) -> bool:
    """Whether these dates are a plausible continuation of irregular ones, such as trading days."""
    if not isinstance(past, pd.DatetimeIndex) or past.freq or past.inferred_freq:
        return False
    reached = past[-1:].append(dates)
    gaps = reached[1:] - reached[:-1]
    longest = (past[1:] - past[:-1]).max()
    return bool(((gaps > pd.Timedelta(0)) & (gaps <= longest)).all())


def future_tables(pasts: Mapping[str, Any], given: pd.DataFrame) -> dict[str, Array]:
    """Return the future values of the user's regressors, from `given` unless they are constant."""
    tables = {name: continued(past, len(given)) for name, past in pasts.items()}
    columns = [
        (tables[name][:, j], label)
        for name, past in pasts.items()
        for j, label in enumerate(_names(past))
    ]
    needed = [(column, label) for column, label in columns if np.isnan(column[0])]
    if not needed:
        return tables
    # arch turns every column label into text.
    texts = {label for _, label in columns if isinstance(label, str)}.difference(given.columns)
    given = given.rename(columns={label: str(label) for label in given if str(label) in texts})
    # An empty table counts as named, so that the error message lists the missing regressors.
    is_named = given.empty or any(not isinstance(label, int) for label in given.columns)
    if not is_named and given.shape[1] == len(columns):
        # An array may hold the constant too.
        given = given.loc[:, [bool(np.isnan(column[0])) for column, _ in columns]]
    names = [label for _, label in needed]
    chosen = _chosen(given, names, [label for _, label in columns], is_named)
    for (column, _), label in zip(needed, chosen, strict=True):
        values = pd.to_numeric(given[label], errors="coerce").to_numpy(float, na_value=np.nan)
        if not np.isfinite(values).all():
            raise DataError(
                f"Column {label!r} of exog has missing or non-numeric values. Give it a number "
                "for each step."
            )
        column[:] = values
    return tables


def _names(table: Any) -> list[Hashable]:
    """Return the names of the table's columns, with None for those that have no name."""
    if isinstance(table, pd.DataFrame):
        return list(table.columns)
    return [getattr(table, "name", None)] * (np.shape(table)[1] if np.ndim(table) == 2 else 1)


def _chosen(
    given: pd.DataFrame, needed: list[Hashable], known: list[Hashable], is_named: bool
) -> list[Hashable]:
    """Return the column of `given` for each regressor, by name or, lacking that, by position."""
    if isinstance(given.columns, pd.RangeIndex) or not all(x in given for x in needed):
        needed = [x if is_named and not isinstance(x, int) else None for x in needed]
    named = [label for label in needed if label is not None]
    others = [label for label in given.columns if not (named and label in known)]
    unnamed = len(needed) - len(named)
    if all(label in given for label in named) and unnamed in (0, len(others)):
        return [others.pop(0) if label is None else label for label in needed]
    wanted = [repr(x) for x in named] + ([counted(unnamed, "column")] if unnamed else [])
    found = f"has the columns {listing(map(repr, given.columns))}" if given.size else "is missing"
    raise DataError(
        f"The forecast needs the future values of your own regressors, and exog {found}. Pass "
        f"{counted(len(given), 'row')} of {listing(wanted, len(wanted))}."
    )
