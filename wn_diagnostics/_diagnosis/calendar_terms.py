"""Builds the trading-day and Easter regressors of a monthly or quarterly series."""

import numpy as np
import pandas as pd
from dateutil.easter import easter

from .._core import cached
from .._core.changes import YEAR, Change, Easter, WorkingDays
from .._numerics.linalg import Array, column_basis, partial_out
from .context import Context

FREQUENCIES = {1: "M", 3: "Q"}
# The Easter effect lasts for the Sunday alone, as for travel, or also for the week before it, as
# for retail sales.
EASTER_DAYS = (1, 8)
# The calendar regressors start this many periods before the first residual, because the model's
# differences and lags need presample values of them.
PRESAMPLE_NOBS = 36
# A model already has a term if its regressors leave less than this share of the term's sum of
# squares unexplained.
MAX_UNEXPLAINED_SHARE = 0.01
# Above this period Fourier terms are used, because seasonal dummies would be too many.
MOST_DUMMIES = 31


def days_between(dates: pd.DatetimeIndex) -> float:
    """Return the median number of days between consecutive observations."""
    return float(np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "D")))


@cached
def calendar_terms(context: Context) -> dict[Change, Array]:
    """Return the values of each calendar regressor, with `PRESAMPLE_NOBS` presample values."""
    dates = context.dates
    if dates is None:
        return {}
    step = round(days_between(dates) * 12 / YEAR)
    months = dates.to_numpy().astype("datetime64[M]").astype(int)
    if step not in FREQUENCIES or (np.diff(months) != step).any():
        return {}
    starts = months[0] // step * step + step * np.arange(-PRESAMPLE_NOBS, len(months) + 1)
    edges = starts.astype("datetime64[M]").astype("datetime64[D]")
    counts = [np.busday_count(edges[:-1], edges[1:], day) for day in np.eye(7, dtype=int).tolist()]
    contrasts = np.column_stack(counts[:6]) - counts[6][:, None]
    working = contrasts @ [[1], [1], [1], [1], [1], [-2.5]]
    found: dict[Change, Array] = {WorkingDays(FREQUENCIES[step]): working}
    # A quarter has almost exactly 13 of each weekday, so only monthly data get a separate contrast
    # for each weekday.
    if step == 1:
        found[WorkingDays("M", contrasts=6)] = contrasts

    years = range(1970 + starts[0] // 12, 1971 + starts[-1] // 12)
    sundays = np.array([easter(year) for year in years], "datetime64[D]")
    for days in EASTER_DAYS:
        holidays = (sundays[:, None] - np.arange(days)).ravel()
        shares = np.histogram(holidays.astype(int), edges.astype(int) - 0.5)[0] / days
        # Subtract the seasonal means, so that the regressor measures only the movement of Easter
        # between months.
        season = starts[:-1] % 12
        usual = np.bincount(season, shares) / np.maximum(np.bincount(season), 1)
        found[Easter(FREQUENCIES[step], days)] = (shares - usual[season])[:, None]
    return found


def are_spanned(values: Array, columns: Array) -> bool:
    """Whether the columns and monthly dummies together span the (n, k) values."""
    season = np.eye(12)[np.arange(len(values)) % 12]
    varying = partial_out(values, column_basis(season))
    left = partial_out(values, column_basis(np.hstack([season, columns])))
    return bool(np.sum(left**2) < MAX_UNEXPLAINED_SHARE * np.sum(varying**2))


def is_calendar_term(context: Context, values: Array) -> bool:
    """Whether a regressor counts days of the week or follows Easter."""
    n = len(context.residuals.values)
    terms = [each[-n:] for each in calendar_terms(context).values()]
    return bool(terms) and are_spanned(values[-n:, None], np.hstack(terms))
