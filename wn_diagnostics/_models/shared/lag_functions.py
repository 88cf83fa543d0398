"""Detects regressors that are weighted sums of lags of y, or monotone functions of one lag."""

import numpy as np

from ..._numerics.linalg import Array

# The longest lag searched. It covers three months of trading days, or five years of monthly data.
MAX_FILTER_LAG = 66
# Only the last observations are used. A few for each lag suffice to recognize an exact fit.
MAX_FILTER_NOBS = 6 * MAX_FILTER_LAG
# A regressor built from lags of y may have been rounded, for example when it was saved to a file.
# It still counts as a match if the discrepancy is below this share of the standard deviation that
# the innovations of y contribute to it.
STORED_ROUNDING = 0.01
# A weight below this share of the largest is rounding error or the tail of an exponential average.
MIN_LAG_WEIGHT = 1e-4
# The regression needs this many more observations than weights, or an exact fit could be chance.
MIN_FILTER_DF = 10
# Any two increasing series have the same ranks, so a regressor is examined only if it rises and
# falls at least this many times each.
FEWEST_TURNS = 4
# A regressor with fewer distinct values, such as a dummy, can match the ranks by chance.
MIN_DISTINCT_VALUES = 4


def _longest_lag(y: Array) -> int:
    return min((len(y) - MIN_FILTER_DF) // 3, MAX_FILTER_LAG)


def filter_weights(y: Array, columns: Array) -> list[Array | None]:
    """Return the weights of each column that is a weighted sum of lags of y, and None for others.

    Examples are Almon polynomial distributed lags, exponential moving averages of past values, and
    the means of earlier weeks.
    """
    y = y[-MAX_FILTER_NOBS:]
    order = _longest_lag(y)
    if order < 1:
        return [None] * columns.shape[1]
    rows = np.arange(order, len(y))
    lags = y[rows[:, None] - np.arange(1, order + 1)]
    lags = lags - lags.mean(0)
    # y itself is regressed too, to measure the part of it that its lags do not predict.
    targets = np.column_stack([y[rows], columns[-len(rows) :]])
    targets = targets - targets.mean(0)
    weights = np.linalg.lstsq(lags, targets, rcond=None)[0]
    misses = targets - lags @ weights
    noise = misses[:, 0].std() * np.linalg.norm(weights, axis=0)
    tolerance = STORED_ROUNDING * np.minimum(noise, np.diff(targets, axis=0).std(0))
    is_exact = np.abs(misses).max(0) < tolerance
    weights[np.abs(weights) < MIN_LAG_WEIGHT * np.abs(weights).max(0)] = 0
    return [
        np.trim_zeros(weights[:, j], "b") if is_exact[j] else None for j in range(1, len(is_exact))
    ]


def _lag_in_same_order(y: Array, column: Array, rows: Array) -> int | None:
    """Return the lag of y whose rank correlation with the column is 1 or -1 in `rows`, or None."""
    changes = np.diff(column[rows])
    if min(np.sum(changes > 0), np.sum(changes < 0)) < FEWEST_TURNS:
        return None
    rows = rows[np.argsort(column[rows])]
    rises = np.sign(np.diff(column[rows]))[:, None]
    if rises.sum() + 1 < MIN_DISTINCT_VALUES:
        return None
    lagged_rises = np.sign(np.diff(y[rows[:, None] - np.arange(_longest_lag(y) + 1)], axis=0))
    agrees = (lagged_rises == rises).all(0) | (lagged_rises == -rises).all(0)
    # A match at lag 0 means that the regressor determines y, so it is not treated as a lag.
    return int(agrees.argmax()) or None


def monotone_lag(y: Array, column: Array) -> tuple[int, float] | None:
    """Return the lag of y of which the column is a monotone function, and the average slope.

    The function, such as a logarithm, may be multiplied by a dummy, as in a threshold model.
    """
    y = y[-MAX_FILTER_NOBS:]
    column = column[-MAX_FILTER_NOBS:]
    if _longest_lag(y) < 1:
        return None
    every_row = np.arange(_longest_lag(y), len(y))
    switched_on = every_row[column[every_row] != 0]
    for rows in (every_row, switched_on) if len(switched_on) < len(every_row) else (every_row,):
        lag = _lag_in_same_order(y, column, rows)
        if lag is not None:
            lagged = y[rows - lag] - y[rows - lag].mean()
            slope = lagged @ column[rows] / (lagged @ lagged)
            return lag, float(slope * np.mean(column != 0) if rows is switched_on else slope)
    return None
