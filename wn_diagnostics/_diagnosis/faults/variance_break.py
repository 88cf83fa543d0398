"""Looks for a break in the error variance at an unknown date."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.changes import DropEarlier, WeightAfter
from ..._models.shared.rebuild import changed_model
from ..._numerics.linalg import row_squares
from ..._numerics.tails import bessel_supremum
from ..auxiliary_regressions import increase_from_variances
from ..changing_variance import require_constant_variance, robust_errors
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotHints
from ..impact import of_changing_variance
from ..outcomes import AsymptoticCheck
from ..view import View, whole_of
from .breaks import step_before

# Each regime needs this share of the observations, and at least this many.
TRIM = 0.1
MIN_NOBS_IN_REGIME = 12
# If a model does not accept weights, the alternative is to fit it to the observations after the
# break. That needs at least FEWEST_KEPT observations and FEWEST_PERIODS seasonal periods.
FEWEST_KEPT = 50
FEWEST_PERIODS = 4
# Each regime's variance is raised by this share of the overall one, so that a run of exact zeros
# has a finite likelihood.
LEAST_VARIANCE = 1e-6


def _first_regime_lengths(n: int) -> np.ndarray:
    """Return the lengths that the first regime may have."""
    edge = max(int(TRIM * n), MIN_NOBS_IN_REGIME)
    return np.arange(edge, n - edge + 1)


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    require_constant_variance(context)
    view = whole_of(context)
    counts = _first_regime_lengths(view.n)
    sums = np.cumsum(view.absolute_ranks.values, 0)[counts - 1]
    # Estimating the mean equation adds to the variance of each cumulative sum, in proportion to how
    # much of a step at that date the regressors (a trend, for example) explain.
    spanned = row_squares(np.cumsum(view.basis - view.basis.mean(0), 0))[counts - 1]
    variances = (counts * (1 - counts / view.n))[:, None] + spanned * view.absolute_ranks.noise
    statistics = np.max(sums**2 / variances, 0)
    null = "The variance is the same throughout the sample"
    pvalue_of = partial(bessel_supremum, df=1, trim=TRIM)
    yield AsymptoticCheck.largest(
        "spread and time", null, statistics, view.names, pvalue_of, "sup-LM"
    )


def candidates(view: View) -> Iterator[Candidate]:
    counts = _first_regime_lengths(view.n)
    squares = np.cumsum(view.errors[:, 0] ** 2)
    rows = np.cumsum(view.observed[:, 0])
    earlier = np.maximum(rows[counts - 1], 1)
    later = np.maximum(rows[-1] - earlier, 1)
    floor = LEAST_VARIANCE * squares[-1] / view.n
    before = squares[counts - 1] / earlier + floor
    after = (squares[-1] - squares[counts - 1]) / later + floor
    best = int(np.argmin(earlier * np.log(before) + later * np.log(after)))
    row = int(counts[best])
    ratio = float(f"{after[best] / before[best]:.3g}")
    variances = np.where(np.arange(view.n) >= row, ratio, 1.0)
    step = step_before(view, row)
    weighted = Candidate(
        kind="variance_break",
        series=view.name,
        evidence=(
            f"The residual standard deviation of {view.name} is {ratio**0.5:.2g} times as large "
            f"after {step.row}"
        ),
        change=WeightAfter(step, ratio),
        increase=float(increase_from_variances(view, variances)),
        alternatives=view.n,
        row=step.row,
        variances=variances,
        shown=PlotHints(steps=(row - 1,)),
        otherwise=robust_errors(view, "base forecast intervals on the later observations"),
    )
    yield weighted
    needed = max([FEWEST_KEPT, *(FEWEST_PERIODS * period for period in view.context.periods[:1])])
    if (
        view.n - row >= needed
        and weighted.net_increase(view.n) > 0
        and changed_model(view.specification, WeightAfter(step, ratio)) is None
    ):
        yield replace(weighted, change=DropEarlier(step), min_increase=0)


FAULT = Fault(
    "variance_break",
    "heteroskedasticity",
    "The error variance has a break",
    "a break in the variance",
    Part.VARIANCE,
    checks,
    candidates,
    of_changing_variance,
    needs_own_test=True,
    min_df_resid=3 * MIN_NOBS_IN_REGIME,
)
