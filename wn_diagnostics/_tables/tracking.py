"""Detects from their values alone that two columns may be actual values and forecasts."""

from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from .._numerics.linalg import Array
from .columns import FIRST_CELLS, Columns, Names
from .layout import unstacked, with_row_labels

# A column whose name does not suggest forecasts must have a mean squared error of at most this
# share of the variance of the actual values.
PLAIN_TRACKING = 0.5
# Two columns that are close to each other could also be the residuals of two models. A column is
# taken for actual values only if its autocorrelation at lag 1, computed without subtracting the
# mean, exceeds this value.
MIN_AUTOCORRELATION_OF_ACTUALS = 0.5
# Only this many leading columns and rows are compared, which bounds the work.
COMPARED_COLUMNS = 12
COMPARED_ROWS = 10_000


def tracks(forecasts: Array, actual: Array, limit: float) -> bool:
    """Whether the mean squared error is at most `limit` times the variance of the actual values."""
    known = np.isfinite(forecasts) & np.isfinite(actual)
    if not known.any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        squared_error = np.mean((actual[known] - forecasts[known]) ** 2)
        return bool(squared_error <= limit * actual[known].var())


def _tracking_pair(columns: Columns, values: Sequence[Hashable]) -> Sequence[Hashable]:
    """Return the first two columns of which one could be a good forecast of the other, if any."""
    numbers = {name: columns.numbers(name)[:COMPARED_ROWS] for name in values[:COMPARED_COLUMNS]}
    for first, second in combinations(numbers, 2):
        if tracks(numbers[second], numbers[first], PLAIN_TRACKING):
            return first, second
    return ()


def _pair_warning(pair: Sequence[Hashable], in_order: Array) -> str | None:
    """Return the warning about the pair, or None if its first column could be residuals.

    `in_order` holds that column in time order.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        products = in_order[1:] * in_order[:-1]
        squares = in_order[1:][np.isfinite(products)] ** 2
        if (
            not products[np.isfinite(products)].sum()
            > MIN_AUTOCORRELATION_OF_ACTUALS * squares.sum()
        ):
            return None
    return (
        f"Columns {pair[0]!r} and {pair[1]!r} track each other, so they may be actual values and "
        "forecasts, but were tested as they stand. If they are, name the dates 'ds' and the "
        "actual values 'y' (screen also takes time_col and target_col). If they are data or "
        "residuals, pass a wide table with the dates in its index."
    )


def pair_among_residuals(
    columns: Columns, values: Sequence[Hashable], order: Array | slice
) -> str | None:
    """Return a warning if two columns look like actual values and forecasts; `order` sorts them."""
    pair = _tracking_pair(columns, values)
    return _pair_warning(pair, columns.numbers(pair[0])[order]) if pair else None


def pair_among_data(columns: Columns, names: Names) -> str | None:
    """Return a warning if two columns of a long table of data look like actuals and forecasts."""
    if len(set(columns.names)) < len(columns.names):
        return None
    shown = columns.names[:COMPARED_COLUMNS]
    labels = [name for name in shown if not columns.has_fractions(name, FIRST_CELLS)]
    if len(labels) < 2 and names.time not in columns:
        return None
    values = [x for x in shown if x not in (names.series, names.time) and columns.is_numeric(x)]
    pair = _tracking_pair(columns, values)
    if not pair:
        return None
    first_rows = {name: columns.cells(name, COMPARED_ROWS).tolist() for name in shown}
    frame = with_row_labels(pd.DataFrame(first_rows))
    is_long = frame.index.nlevels > 1
    if not (set(pair) <= set(frame.columns) and (is_long or names.time in columns)):
        return None
    first = frame[[pair[0]]]
    in_order = unstacked(first) if is_long else first
    return _pair_warning(pair, in_order.to_numpy(float, na_value=np.nan))
