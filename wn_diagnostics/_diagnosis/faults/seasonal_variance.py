"""Looks for a variance that depends on the season, the day of the week or the time of day."""

from collections.abc import Iterator

import numpy as np

from ..._core.changes import WeightBySeason
from ..._numerics.linalg import Array
from ..auxiliary_regressions import increase_from_variances, variance_test
from ..changing_variance import require_constant_variance
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotHints
from ..impact import of_changing_variance
from ..outcomes import AsymptoticCheck, most_significant
from ..view import View, whole_of
from .seasonal import MONTHS_IN_A_YEAR, season_axis, seasons_of

# Each season needs this many observations for a variance of its own.
FEWEST_PERIODS = 5
NULL = "The variance is the same in every season"


def _groups(context: Context) -> dict[int, Array]:
    """Return the season of each observation, by period. A long period is merged into 12 seasons."""
    found = {}
    for period in context.periods:
        if FEWEST_PERIODS * period <= len(context.residuals.values):
            codes = seasons_of(context, period)[0]
            found[period] = (
                codes if period <= MONTHS_IN_A_YEAR else codes * MONTHS_IN_A_YEAR // period
            )
    return found


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    require_constant_variance(context)
    yield from most_significant(
        variance_test(
            whole_of(context), np.eye(groups.max() + 1)[groups], "spread and season", NULL
        )
        for groups in _groups(context).values()
    )


def candidates(view: View) -> Iterator[Candidate]:
    for period, groups in _groups(view.context).items():
        usual = view.squares[0] / view.n
        # Add one observation of average variance to each season, so that a season with tiny
        # residuals does not get a huge weight.
        sums = np.bincount(groups, view.errors[:, 0] ** 2) + usual
        variances = (sums / (np.bincount(groups, view.observed[:, 0]) + 1) / usual)[groups]
        ratio = np.sqrt(variances.max() / variances.min())
        repeats = (groups[period:] == groups[:-period]).all()
        last = tuple(float(f"{each:.3g}") for each in variances[-period:])
        yield Candidate(
            kind="seasonal_variance",
            series=view.name,
            evidence=(
                f"The residual standard deviation of {view.name} is {ratio:.1f} times as large in "
                f"some seasons as in others (period {period})"
            ),
            change=WeightBySeason(last) if repeats else None,
            increase=float(increase_from_variances(view, variances)),
            coefficients=int(groups.max()),
            lag=period,
            variances=variances,
            shown=PlotHints(season_axis(view.context, period)),
            otherwise="divide the demeaned series by each season's standard deviation",
        )


FAULT = Fault(
    "seasonal_variance",
    "heteroskedasticity",
    "The error variance has a seasonal pattern",
    "a seasonal variance",
    Part.VARIANCE,
    checks,
    candidates,
    of_changing_variance,
    needs_own_test=True,
    min_df_resid=20,
)
