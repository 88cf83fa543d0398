"""Looks for overdispersion: counts whose variance exceeds the one that their model implies."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from ..._record.changes import Overdispersion
from ..context import Context
from ..fault import Against, Candidate, Fault, Part, Shown
from ..scores import normal_tail
from ..signals import Score, best_of
from ..view import View, views_of

ALPHAS = np.geomspace(1e-4, 30, 120)


def _dispersion(view: View) -> float:
    """Return Pearson's statistic divided by its degrees of freedom."""
    return float(np.nansum(view.values**2) / view.free_rows)


def _score(view: View) -> Score | None:
    if not view.specification.fixes_dispersion:
        return None
    squares = view.values[view.observed] ** 2
    # The cube root of a sum of squares is nearly normal (Wilson and Hilferty, 1931). The squared
    # residuals of small counts vary more than squared normal ones, whose variance is 2.
    variance = max(np.var(squares) / np.mean(squares) ** 2, 2) / (9 * view.free_rows)
    ratio = (np.cbrt(_dispersion(view)) - 1 + variance) / np.sqrt(variance)
    null = "The counts have the variance that the model gives them"
    return Score.largest("dispersion", null, ratio, view.names, normal_tail, "normal")


def checks(context: Context) -> Iterator[Score]:
    yield from best_of(map(_score, views_of(context)))


def candidates(view: View) -> Iterator[Candidate]:
    if not view.specification.fixes_dispersion:
        return
    dispersion = _dispersion(view)
    means = view.specification.count_means
    change = None
    against = None
    if means is not None and view.data is not None:
        counts = np.round(view.data[-len(means) :])
        fits = [stats.nbinom.logpmf(counts, 1 / a, 1 / (1 + a * means)).sum() for a in ALPHAS]
        change = Overdispersion(float(f"{ALPHAS[np.argmax(fits)]:.3g}"))
        against = Against("fitted count", means[-view.n :])
    yield Candidate(
        kind="dispersion",
        series=view.name,
        evidence=f"The variance of {view.name} is {dispersion:.1f} times what the model allows",
        change=change,
        gain=view.n / 2 * (dispersion - 1 - np.log(dispersion)),
        shown=Shown(against),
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
    fewest_rows=10,
)
