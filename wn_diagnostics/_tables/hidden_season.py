"""Warns of seasonality in forecast errors whose cutoffs are unevenly spaced.

With uneven cutoffs a season corresponds to no fixed lag, so tests of autocorrelation can miss it.
"""

import numpy as np
import pandas as pd
from scipy import special

from .._numerics.linalg import Array
from .._utility.exceptions import CalibrationWarning
from .dates import DAY
from .groups import by_row
from .runs import Runs
from .times import SHORT_DAY

# Dates further apart than this are at most monthly, since February has 28 days.
SHORT_MONTH = 27 * DAY
# The significance level of the warning. It is low because the user did not ask for this test.
SEASON_SIGNIF = 0.001


def _seasons(dates: pd.DatetimeIndex) -> tuple[str, Array]:
    """Return the kind of season that suits the spacing of the dates, and each date's season."""
    shortest = dates.unique().sort_values().to_series().diff().min().total_seconds()
    if shortest > SHORT_MONTH:
        return "month", dates.month.to_numpy()
    if shortest > SHORT_DAY:
        return "day of the week", dates.day_of_week.to_numpy()
    return "hour", dates.hour.to_numpy()


def _pvalues(errors: Array, run_of_row: Array, seasons: Array) -> Array:
    """Test whether the errors' mean rank differs by season, and return the p-values.

    There is one p-value for each run (one series at one forecast horizon) that is long enough. The
    test is the F form of the Kruskal-Wallis test (Conover and Iman, 1981).
    """
    ranks = pd.Series(errors).groupby(run_of_row).rank()
    centred = ranks - ranks.groupby(run_of_row).transform("mean")
    cells = centred.groupby([run_of_row, seasons]).agg(["sum", "count"])
    cells = cells[cells["count"] > 0]
    by_run = cells.groupby(level=0)
    between = (cells["sum"] ** 2 / cells["count"]).groupby(level=0).sum()
    explained = (between / (centred**2).groupby(run_of_row).sum()).dropna().clip(upper=1)
    df_between = by_run.size()[explained.index] - 1
    df_within = by_run["count"].sum()[explained.index] - df_between - 1
    # With few observations in each season, the ranks can separate perfectly by chance.
    can_test = (df_between > 0) & (df_within > np.maximum(df_between, 10))
    arguments = (df_within / 2, df_between / 2, 1 - explained)
    return special.betainc(*(each[can_test].to_numpy(float) for each in arguments))


def hidden_season_warnings(runs: Runs, errors: Array) -> tuple[Warning, ...]:
    """Return a warning if the cutoffs are unevenly spaced and the errors differ by season.

    `errors` has a row for each model, in the order of the runs.
    """
    if runs.are_even or not runs.calendar.has_dates:
        return ()
    run_of_row = by_row(np.arange(len(runs.starts)), runs.starts, len(runs.times))
    rows = (runs.overlaps[run_of_row] == 0) & ~runs.undated
    if not rows.any():
        return ()
    kind, seasons = _seasons(runs.calendar.labels[runs.times[rows]])
    pvalues = np.concatenate([_pvalues(each[rows], run_of_row[rows], seasons) for each in errors])
    if not (pvalues * len(pvalues) < SEASON_SIGNIF).any():
        return ()
    message = (
        f"The errors differ by {kind}, but the cutoffs are unevenly spaced, so this seasonality "
        "corresponds to no fixed lag and the tests may miss it. Add it to the model, or space "
        "the cutoffs evenly."
    )
    return (CalibrationWarning(message),)
