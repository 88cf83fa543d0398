"""Looks for omitted seasonality, deterministic or stochastic, and for a cycle of unknown period."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from ..._core import changes
from ..._core.changes import YEAR
from ..._methods.adaptive import AdaptiveTest
from ..._models.prepare import Checked
from ..._numerics.linalg import Array
from ..auxiliary_regressions import added_variable_test, moving_average_increase, starting_at
from ..calendar_terms import MOST_DUMMIES, days_between
from ..context import Context
from ..fault import Candidate, Fault, NotApplicable, Part, PlotAxis, PlotHints, RegisteredCheck
from ..impact import consequences
from ..outcomes import AsymptoticCheck, most_significant
from ..view import View, increase_from_r2, whole_of
from .lags import own_dependence
from .overdifference import overdifferenced_period

MONTHS_IN_A_YEAR = 12
# A smooth seasonal pattern is described by at most this many pairs of Fourier terms.
MOST_HARMONICS = 4
# A seasonal pattern is tested only if the sample covers this many whole periods.
FEWEST_PERIODS = 3
FEWEST_YEARS = 1.9
# Observations at most this many days apart are more frequent than monthly, so a year does not hold
# a whole number of them.
FINER_THAN_MONTHS = 20
# A seasonal lag k is used only if its n - k pairs of observations are at least this share of n.
MIN_PAIR_SHARE = 0.25
FEWEST_PAIRS = 4
# The seasonal MA coefficients that are tried with a seasonal difference, from a quickly changing
# pattern to a nearly fixed one.
SEASONAL_MA_GRID = (0.0, 0.3, 0.5, 0.7, 0.85)
# The numbers of days in a week and in a weekend.
WEEK = 7
WEEKEND = 2
UNITS = {4: "quarter", 12: "month"}
# A period counts as one year if its length is within this share of a year.
YEAR_LENGTH_TOLERANCE = 0.1
NULL = "The mean is the same in every season"


def _is_a_year(period: int, dates: pd.DatetimeIndex) -> bool:
    return abs(period * days_between(dates) / YEAR - 1) < YEAR_LENGTH_TOLERANCE


def seasons_of(context: Context, period: int) -> tuple[Array, tuple[int, ...]]:
    """Return the season of each observation, counted from 0, and the weekdays that occur.

    The weekdays are given only for daily data with gaps, whose seasons are then the weekdays.
    """
    dates = context.dates
    if dates is None or period > WEEK or days_between(dates) != 1:
        return np.arange(len(context.residuals.values)) % period, ()
    weekdays, codes = np.unique(dates.day_of_week, return_inverse=True)
    if (np.diff(codes) % period == 1).all() or abs(len(weekdays) - period) > WEEKEND:
        return np.arange(len(codes)) % period, ()
    return codes, tuple(weekdays.tolist())


def fourier_terms(angles: Array, order: int) -> Array:
    """Return the Fourier terms of the first `order` harmonics."""
    multiples = np.outer(angles, np.arange(1, order + 1))
    return np.hstack([np.sin(multiples), np.cos(multiples)])


def _yearly_angles(context: Context) -> Array | None:
    """Return each date's position in the year as an angle, for about two years or more of dates."""
    dates = context.dates
    if dates is None or (dates[-1] - dates[0]).days < FEWEST_YEARS * YEAR:
        return None
    is_fine = days_between(dates) <= FINER_THAN_MONTHS
    return 2 * np.pi * dates.day_of_year.to_numpy() / YEAR if is_fine else None


def _fixed_periods(view: View) -> list[int]:
    """Return the periods at which the model may lack a deterministic seasonal pattern."""
    context = view.context
    periods = [k for k in context.periods if FEWEST_PERIODS * k <= view.n]
    if view.specification.seasonal_differences:
        periods = [k for k in periods if k != view.model.period]
    if context.dates is not None and _yearly_angles(context) is not None:
        periods = [k for k in periods if not _is_a_year(k, context.dates)]
    return periods


def _fixed_pattern(context: Context, period: int) -> Array:
    if period > MOST_DUMMIES:
        return fourier_terms(
            2 * np.pi * np.arange(len(context.residuals.values)) / period, MOST_HARMONICS
        )
    codes = seasons_of(context, period)[0]
    return np.eye(codes.max() + 1)[codes]


def checks(context: Context) -> Iterator[RegisteredCheck | AsymptoticCheck]:
    view = whole_of(context)
    angles = _yearly_angles(context)
    if not context.periods and angles is None:
        if context.overlaps:
            raise NotApplicable(
                "For multi-step forecast errors, the test of serial correlation covers the "
                "seasonal lags."
            )
        raise NotApplicable(
            "Neither the model nor the dates have a seasonal period. Pass period to test one."
        )
    patterns = [_fixed_pattern(context, period) for period in _fixed_periods(view)]
    if angles is not None:
        patterns.append(fourier_terms(angles, 2))
    yield from most_significant(
        added_variable_test(view, x * view.weights, "seasonal means", NULL) for x in patterns
    )
    reachable = [k for k in context.periods if k + FEWEST_PAIRS <= (1 - MIN_PAIR_SHARE) * view.n]
    for period in reachable or context.periods[:1]:
        yield RegisteredCheck(
            AdaptiveTest(Checked(context.residuals), period=period, missing=context.missing)
        )


def _pattern(view: View, change: Any, columns: Array, period: float, **more: Any) -> Candidate:
    added = view.add(columns * view.weights)
    return Candidate(
        kind="seasonal",
        series=view.name,
        change=change,
        increase=added.increase,
        lag=round(period),
        columns=added.columns,
        explained=added.explained,
        **more,
    )


def _fourier_candidates(
    view: View, angles: Array, period: float, yearly: bool
) -> Iterator[Candidate]:
    length = "a year" if yearly else f"{period:.4g} observations"
    position = angles / (2 * np.pi) % 1 * (YEAR if yearly else period)
    for order in range(1, min(MOST_HARMONICS, int(period - 1) // 2) + 1):
        columns = fourier_terms(angles, order)
        # The harmonics that the model has already are not added again.
        new = view.new_directions(columns * view.weights).shape[1]
        if not new:
            continue
        yield _pattern(
            view,
            changes.Waves(period, order, yearly),
            columns,
            period,
            evidence=f"The residuals of {view.name} have a cycle with a period of {length}",
            coefficients=new,
            shown=PlotHints(
                PlotAxis("day of the year" if yearly else "position within the period", position)
            ),
        )


def _fixed(view: View, period: int) -> Iterator[Candidate]:
    if period > MONTHS_IN_A_YEAR:
        yield from _fourier_candidates(view, 2 * np.pi * np.arange(view.n) / period, period, False)
    if period > 2 * MOST_DUMMIES:
        return
    codes, weekdays = seasons_of(view.context, period)
    what = "the day of the week" if weekdays else f"the season (period {period})"
    yield _pattern(
        view,
        changes.SeasonalMeans(period, weekdays),
        np.eye(codes.max() + 1)[codes],
        period,
        evidence=f"The mean of {view.name} depends on {what}",
        coefficients=int(codes.max()),
        shown=PlotHints(season_axis(view.context, period)),
    )


def season_axis(context: Context, period: int) -> PlotAxis:
    """Return the seasons for the plot's axis: months, quarters or weekdays if there are dates."""
    dates = context.dates
    if dates is not None:
        if period <= WEEK and days_between(dates) == 1:
            return PlotAxis("day of the week (1 is Monday)", dates.day_of_week.to_numpy() + 1)
        if period in UNITS and _is_a_year(period, dates):
            name = UNITS[period]
            return PlotAxis(name, getattr(dates, name).to_numpy())
    return PlotAxis(
        "position within the period", np.arange(len(context.residuals.values)) % period + 1
    )


def _seasonal_difference(view: View, period: int) -> tuple[float, Array]:
    """Estimate what a seasonal difference with a seasonal MA term would achieve.

    That model forecasts each season by exponential smoothing of its own past. Return the increase
    in the log likelihood, and the part of the residuals that it explains.
    """
    errors = view.errors[:, 0]
    table = np.pad(errors, (0, -view.n % period)).reshape(-1, period)
    memories = np.array(SEASONAL_MA_GRID)[:, None]
    level = np.tile(table[0], (len(SEASONAL_MA_GRID), 1))
    forecasts = np.zeros((len(SEASONAL_MA_GRID), *table.shape))
    for year in range(1, len(table)):
        forecasts[:, year] = level
        # In the first years the plain mean is the better forecast.
        level = level + np.maximum(1 - memories, 1 / (year + 1)) * (table[year] - level)
    forecasts = forecasts.reshape(len(SEASONAL_MA_GRID), -1)[:, : view.n]
    left = np.sum((errors - forecasts)[:, period:] ** 2, 1)
    increase = increase_from_r2(
        1 - left.min() / np.sum(errors[period:] ** 2), view.df_resid - period
    )
    explained = np.r_[errors[:period], forecasts[left.argmin(), period:]]
    return float(increase), explained[:, None]


def _moving(view: View, period: int) -> Iterator[Candidate]:
    """Yield the changes for stochastic seasonality: seasonal AR or MA terms, or a difference."""
    errors = view.errors[:, 0]
    included = sum(lag % period == 0 for lag in view.model.lag_counts)
    reach = [
        k * period for k in range(1, included + 3) if k * period <= (1 - MIN_PAIR_SHARE) * view.n
    ]
    # No finite number of seasonal lags undoes an unnecessary seasonal difference.
    if not reach or period == overdifferenced_period(view.context):
        return
    base = Candidate(
        kind="seasonal",
        series=view.name,
        evidence=own_dependence(view, reach),
        change=None,
        increase=0,
        lag=period,
        otherwise=f"try seasonal dummies, or a seasonal AR or MA term with period {period}",
    )
    for terms in (1, 2)[: max(len(reach) - included, 1)]:
        increase, _, explained = view.add(
            np.hstack([starting_at(errors, lag) for lag in reach[: included + terms]])
        )
        # The regression includes the `included` seasonal lags that the model already has. Under H0
        # each raises the log likelihood by 1/2 on average, which is subtracted.
        added = replace(
            base, increase=increase - included / 2, explained=explained, coefficients=terms
        )
        yield replace(added, change=changes.AddSeasonalLag(period, False, terms))
        if view.specification.moving_average is None:
            continue
        increase, explained = moving_average_increase(view, period)
        if increase > added.increase:
            added = replace(added, increase=increase, explained=explained)
        yield replace(added, change=changes.AddSeasonalLag(period, True, terms))
    spec = view.specification
    if spec.moving_average is not None and not spec.seasonal_differences:
        increase, explained = _seasonal_difference(view, period)
        yield replace(
            base, change=changes.Difference(1, period), increase=increase, explained=explained
        )


def _unnamed_period(view: View) -> Iterator[Candidate]:
    """Yield seasonal dummies at the period that the BIC selects, if no period is known."""
    rows = np.arange(view.n)
    periods = range(2, min(MOST_DUMMIES, view.n // FEWEST_PERIODS) + 1)

    def criterion(period: int) -> float:
        sums = np.bincount(rows % period, view.errors[:, 0])
        share = np.sum(sums**2 / np.bincount(rows % period)) / view.squares[0]
        return float(increase_from_r2(share, view.n) - period * np.log(view.n) / 2)

    for each in _fixed(view, max(periods, key=criterion)):
        yield replace(each, alternatives=len(periods))


def _cycle(view: View) -> Iterator[Candidate]:
    """Yield Fourier terms at the highest peak of the periodogram, unless it is a known season."""
    # Zero padding locates the frequency to within a small fraction of a cycle over the sample.
    size = fft.next_fast_len(16 * view.n, real=True)
    power = np.abs(fft.rfft(view.errors[:, 0], size))
    # A cycle must repeat to be told from a trend or a break.
    lowest = (FEWEST_PERIODS + 1) * size // view.n
    period = size / (lowest + int(power[lowest:-1].argmax()))
    for known in view.context.periods:
        # Stop if the peak is within one cycle per sample of a harmonic of a known season.
        if abs(known / period - max(round(known / period), 1)) * view.n / known < 1:
            return
    for each in _fourier_candidates(view, 2 * np.pi * np.arange(view.n) / period, period, False):
        # Serial correlation alone can also produce a high peak. `columns` is set to None so that
        # `increase_controlling_for_lags` never treats the cycle as the cause of that correlation.
        yield replace(
            each, coefficients=each.coefficients + 1, alternatives=view.n / 2, columns=None
        )


def candidates(view: View) -> Iterator[Candidate]:
    context = view.context
    for period in _fixed_periods(view):
        yield from _fixed(view, period)
    for period in context.periods:
        yield from _moving(view, period)
    if context.dates is not None and (angles := _yearly_angles(context)) is not None:
        yield from _fourier_candidates(view, angles, YEAR / days_between(context.dates), True)
    if not context.overlaps and view.n > 2 * (FEWEST_PERIODS + 2) ** 2:
        yield from _cycle(view)
        if not context.periods and context.residuals.model.named_periods is None:
            yield from _unnamed_period(view)


FAULT = Fault(
    "seasonal",
    "seasonal",
    "The mean equation omits a seasonal pattern or cycle",
    "omitted seasonality",
    Part.MEAN,
    checks,
    candidates,
    consequences(
        "The usual standard errors are unreliable, and the coefficients of any lags may be biased.",
        "Forecasts that ignore the pattern are less accurate than they could be.",
    ),
)
