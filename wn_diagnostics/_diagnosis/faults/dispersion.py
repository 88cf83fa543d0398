"""Looks for overdispersion: counts whose variance exceeds the one that their model implies."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from ..._core.changes import Overdispersion
from ..auxiliary_regressions import normal_pvalue
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotAxis, PlotHints
from ..outcomes import AsymptoticCheck, most_significant
from ..view import View, views_of

# The values of the negative binomial's dispersion parameter whose likelihoods are compared.
DISPERSION_GRID = np.geomspace(1e-4, 30, 120)


def _dispersion(view: View) -> float:
    """Return Pearson's statistic divided by its degrees of freedom."""
    return float(np.nansum(view.values**2) / view.df_resid)


def _check(view: View) -> AsymptoticCheck | None:
    if not view.specification.fixes_dispersion:
        return None
    squares = view.values[view.observed] ** 2
    # The cube root of a sum of squares is nearly normal (Wilson and Hilferty, 1931). The squared
    # residuals of small counts vary more than squared normal ones, whose variance is 2.
    variance = max(np.var(squares) / np.mean(squares) ** 2, 2) / (9 * view.df_resid)
    ratio = (np.cbrt(_dispersion(view)) - 1 + variance) / np.sqrt(variance)
    null = "The counts have the variance that the model gives them"
    return AsymptoticCheck.largest("dispersion", null, ratio, view.names, normal_pvalue, "normal")


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    yield from most_significant(map(_check, views_of(context)))


def candidates(view: View) -> Iterator[Candidate]:
    if not view.specification.fixes_dispersion:
        return
    dispersion = _dispersion(view)
    means = view.specification.count_means
    change = None
    against = None
    if means is not None and view.data is not None:
        counts = np.round(view.data[-len(means) :])
        fits = [
            stats.nbinom.logpmf(counts, 1 / a, 1 / (1 + a * means)).sum() for a in DISPERSION_GRID
        ]
        change = Overdispersion(float(f"{DISPERSION_GRID[np.argmax(fits)]:.3g}"))
        against = PlotAxis("fitted count", means[-view.n :])
    yield Candidate(
        kind="dispersion",
        series=view.name,
        evidence=f"The variance of {view.name} is {dispersion:.1f} times what the model allows",
        change=change,
        increase=view.n / 2 * (dispersion - 1 - np.log(dispersion)),
        shown=PlotHints(against),
        otherwise='scale the standard errors by the dispersion, as with fit(scale="X2")',
    )


def impact(view: View) -> str:
    errors = "the usual standard errors are too small"
    if view.specification.allows_for_spread:
        errors = "the robust standard errors already allow for it"
    return (
        f"This alone leaves the coefficients consistent, and {errors}. Prediction intervals are "
        "too narrow."
    )


FAULT = Fault(
    "dispersion",
    "heteroskedasticity",
    "The counts are overdispersed",
    "overdispersion",
    Part.VARIANCE,
    checks,
    candidates,
    impact,
    needs_own_test=True,
    min_df_resid=10,
)
