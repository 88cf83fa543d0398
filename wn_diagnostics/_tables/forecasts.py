"""Decides whether a table holds forecasts or data, and finds its columns of forecasts."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utility.checks import listing
from .._utility.exceptions import DataError
from .columns import CUTOFF, FOLD, PROPHET, STEPS_AHEAD, Columns, Names, spelling, with_usual_names
from .folds import with_folds_as_cutoffs
from .foreign import as_pandas, is_foreign
from .groups import group_starts, sorting
from .tracking import pair_among_data, tracks

# The names of the interval bounds and quantiles that accompany a point forecast.
_INTERVAL = re.compile(r"(.+)(-(lo|hi)-[\d.]+|-q-?[\d.]+|_ql[\d.]+|_lower|_upper)", re.I)
# skforecast's bounds, quantiles and simulated paths.
_SKFORECAST_INTERVAL = re.compile(r"(lower|upper)_bound|q_0\.\d+|pred_boot_\d+", re.I)
# The names of the columns of row numbers that saving a table or resetting its index creates.
_ROW_NUMBER = re.compile(
    r"index|level_0|Unnamed: [\d.]+|__index_level_\d+__|_duplicated_\d+|", re.I
)
_ACTUAL = re.compile(r"y|y_?(true|test|obs)|actuals?|observed|target|truth", re.I)
_FORECAST = re.compile(r"(y_?)?(hat|pred|predicted|predictions?|forecasts?|fcst|fitted)(\W|_|\d|$)")
# The default names of the models of statsforecast, mlforecast and neuralforecast.
_MODEL = re.compile(
    r"(Auto|Dynamic|Optimized|Seasonal)*"
    r"(S?ARIMAX?|ETS|CES|(S|Seas|Seasonal)ES(Opt)?|Theta|Naive|Holt(Winters)?|MSTL|TBATS|MFLES"
    r"|Regressive|Croston(Classic|Optimized|SBA)?|ADIDA|IMAPA|TSB|RWD|G?ARCH|SeasWA"
    r"|CSP-(Adaptive|Fixed)|(Historic|Window)Average|(Zero|Constant|NaN)Model"
    r"|([a-z]+Regress|\w+(?-i:Regress))(or|ion)|Lasso|Ridge"
    r"|NBEATSx?|NHITS|LSTM|PatchTST|DeepAR|TimeGPT|Prophet)(\W|_|\d|$)",
    re.I,
)
# A column counts as forecasts if its mean squared error is at most this multiple of the variance of
# the actual values. Forecasts are seldom much worse than the sample mean.
TRACKING = 1.2
# In a table with cutoffs, a column is more likely a poor forecast than data, so the limit is
# higher. The naive forecast of white noise has a ratio of 2.
TRACKING_WITH_CUTOFF = 5.0


class AmbiguousTableWarning(UserWarning):
    """A table could hold either data or forecasts. The message says how it was read."""


def _columns_as_written(data: Any, names: Names) -> Columns | None:
    if isinstance(data, pd.DataFrame):
        return Columns(data)
    if isinstance(data, Mapping):
        if not {spelling(names.time), spelling(names.target)} <= set(map(spelling, data)):
            return None
        shapes = {np.shape(column) for column in data.values()}
        is_long = len(shapes) == 1 and len(shapes.pop()) == 1
        return Columns(pd.DataFrame(dict(data))) if is_long else None
    if not hasattr(type(data), "columns") or not is_foreign(data):
        return None
    import narwhals as nw

    frame: Any = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    return Columns(frame if isinstance(frame, nw.DataFrame) else as_pandas(data))


def columns_of(data: Any, names: Names) -> Columns | None:
    """Return the columns of a data frame or of a dict that forms a long table, or else None."""
    columns = _columns_as_written(data, names)
    if columns is None:
        return None
    return with_folds_as_cutoffs(with_usual_names(columns, names), names)


def value_columns(columns: Columns, names: Names) -> list[Hashable]:
    """Return the columns that may hold a model's point forecasts or its errors."""
    if PROPHET in columns:
        # Prophet's other columns are the components of its forecast, such as the trend.
        others = [name for name in columns.names if name != PROPHET and _names_a_model(name)]
        found = [PROPHET, *others]
    else:
        found = [name for name in columns.names if name not in (*names, CUTOFF)]
    found = [
        name
        for name in found
        if not any(
            pattern.fullmatch(str(name))
            for pattern in (_INTERVAL, _SKFORECAST_INTERVAL, _ROW_NUMBER)
        )
        and (_names_a_model(name) or columns.is_numeric(name) or columns.has_stray_text(name))
    ]
    if names.target not in columns:
        return found
    return [name for name in found if name not in (*STEPS_AHEAD, FOLD)] or found


def _repeats_dates(columns: Columns, names: Names) -> bool:
    keys = [columns.coded(name)[0] for name in (names.series, names.time) if name in columns]
    order = sorting(*keys)
    return len(group_starts(*(key[order] for key in keys))) < len(columns)


def stated_horizon(columns: Columns, names: Names, models: Sequence[Hashable]) -> int | None:
    """Return the horizon stated in a column of a table without cutoffs, or None.

    Such a table can hold only one horizon and one fit of each series.
    """
    if CUTOFF in columns:
        return None
    if FOLD in columns and len(columns.coded(FOLD)[1]) > 1 and _repeats_dates(columns, names):
        raise DataError(
            f"The table repeats its dates for each {FOLD!r}, as the fitted values of a "
            "cross-validation do. Keep the rows of one fold, such as the last. If they are "
            "forecasts, make more folds."
        )
    for name in STEPS_AHEAD:
        if name not in columns or name in models or not columns.is_numeric(name):
            continue
        steps = np.unique(columns.numbers(name))
        if len(steps) != 1 or not (steps[0] >= 1 and steps[0].is_integer()):
            raise DataError(
                f"Column {name!r} is read as the forecast horizon, and holds "
                f"{listing(f'{x:g}' for x in steps)}. Keep the rows of one horizon, or add a "
                f"column {CUTOFF!r} to test them all. If it is something else, drop it."
            )
        return int(steps[0])
    return None


def _names_a_model(name: Hashable) -> bool:
    text = str(name).strip()
    return bool(_MODEL.match(text) or _FORECAST.match(text.lower()))


def ambiguous_columns(columns: Columns, names: Names, models: Sequence[Hashable]) -> list[Hashable]:
    """Return the columns that are not clearly forecasts by the layout, name or values."""
    if CUTOFF in columns and len(models) == 1:
        return []
    intervals = [_INTERVAL.fullmatch(str(name)) for name in columns.names]
    with_intervals = {spelling(found[1]) for found in intervals if found}
    unmarked = [x for x in models if not (_names_a_model(x) or spelling(str(x)) in with_intervals)]
    if names.series not in columns and CUTOFF not in columns:
        # Two series of data often move together, so the values are used as evidence only in a long
        # table.
        return unmarked
    limit = TRACKING_WITH_CUTOFF if CUTOFF in columns else TRACKING
    return [
        x for x in unmarked if not tracks(columns.numbers(x), columns.numbers(names.target), limit)
    ]


def quoted(names: Sequence[Hashable]) -> str:
    return listing(map(repr, names))


def read_as_forecasts(ambiguous: Sequence[Hashable], target: Hashable, remedy: str) -> Warning:
    return AmbiguousTableWarning(
        f"Column {quoted(ambiguous)} could hold forecasts of {target!r} or other data, and was "
        f"read as forecasts. If it is data, drop it. If it is forecasts, {remedy}."
    )


class Reading(NamedTuple):
    """The columns of forecasts in a table, if any, and warnings if they might be data."""

    models: Sequence[Hashable] = ()
    warnings: tuple[Warning, ...] = ()


def reading_of(columns: Columns) -> Reading:
    """Decide whether a table that was passed to a test holds forecasts or data."""
    names = Names()
    if names.time not in columns or names.target not in columns:
        return Reading(warnings=unread_forecasts(columns, names))
    models = value_columns(columns, names)
    ambiguous = ambiguous_columns(columns, names, models)
    if not ambiguous:
        return Reading(models)
    if len(models) == 1 and names.series not in columns:
        has_repeats = len(columns.coded(names.time)[1]) < len(columns)
        if has_repeats:
            # The only other column then identifies the series, so it holds no forecasts.
            return Reading()
    if len(ambiguous) < len(models) or CUTOFF in columns:
        remedy = "begin its name with 'forecast_'"
        return Reading(models, (read_as_forecasts(ambiguous, names.target, remedy),))
    message = (
        f"Column {quoted(ambiguous)} could hold forecasts of 'y' or other data, and was read as "
        "data, so no errors were formed. If it is forecasts, begin its name with 'forecast_', or "
        "pass the errors, 'y' minus the forecasts. If it is data, rename 'y'."
    )
    return Reading(warnings=(AmbiguousTableWarning(message),))


def _never_negative(columns: Columns, name: Hashable) -> bool:
    if not columns.is_numeric(name):
        return False
    values = columns.numbers(name)
    return bool((values > 0).any() and not (values < 0).any())


def unread_forecasts(columns: Columns, names: Names) -> tuple[Warning, ...]:
    """Return a warning if a table that is tested as data appears to hold forecasts."""
    texts = [name for name in columns.names if isinstance(name, str)]
    actual = [name for name in texts if _ACTUAL.fullmatch(name.strip())]
    forecasts = [name for name in texts if _names_a_model(name)]
    if not actual and CUTOFF not in columns:
        # A column named after a model may well hold its residuals, but those change sign.
        forecasts = [x for x in forecasts if spelling(x) == PROPHET or _never_negative(columns, x)]
    if not forecasts:
        warning = pair_among_data(columns, names)
        return (AmbiguousTableWarning(warning),) if warning else ()
    message = (
        f"Column {quoted(forecasts)} looks like forecasts, but the table lacks a column 'ds' or "
        "'y', so its columns were tested as they stand. If it is forecasts, name the dates 'ds' "
        "and the actual values 'y' (screen also takes time_col and target_col), or pass the "
        "errors, actual minus forecast. If it is data or residuals, rename it."
    )
    return (AmbiguousTableWarning(message),)
