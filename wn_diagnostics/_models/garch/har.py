"""Adds lags to arch's heterogeneous autoregression (HAR), whose regressors are averages."""

from typing import Any

import numpy as np

from ..._core.changes import Change
from ..shared.constructor import lag_list, with_lag


def har_lags_with(lags: Any, change: Change) -> Any:
    """Extend HARX's argument `lags` so that each lag of the change has a free coefficient.

    The result is None if they all have one already.
    """
    if np.ndim(lags) == 2:
        return _windows_with(np.asarray(lags).T.tolist(), change)
    # An entry k of `lags` adds the average of lags 1 to k as a regressor. Lag k therefore has a
    # coefficient of its own only if both k and k - 1 are entries.
    horizons = {0, *lag_list(lags)}
    free = [k for k in horizons if k - 1 in horizons]
    wanted = {k - back for k in _new_lags(free, change) for back in (0, 1)}
    return None if wanted <= horizons else sorted(horizons | wanted)[1:]


def _new_lags(free: list[int], change: Change) -> list[int]:
    return [k for k in lag_list(with_lag(free, change)) if k not in free]


def _windows_with(windows: list[list[int]], change: Change) -> list[list[int]] | None:
    """Add a window (first lag, last lag) for each new lag, except those that would be collinear."""
    count = len(windows)
    for k in _new_lags([first for first, last in windows if first == last], change):
        first, last = np.transpose([*windows, [k, k]])
        lag = np.arange(1, last.max() + 1)[:, None]
        if np.linalg.matrix_rank(1.0 * ((first <= lag) & (lag <= last))) > len(windows):
            windows.append([k, k])
    return np.transpose(windows).tolist() if len(windows) > count else None
