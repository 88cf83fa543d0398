"""Looks for outliers, and distinguishes them from heavy tails, skewness and volatility clustering.

An observation is an outlier if it is too large both for the tail of the rest of its series and for
the absolute residuals around it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import signal, special
from scipy.ndimage import convolve1d

from ..._core.changes import DECAY, Dummies, Event
from ..._numerics.linalg import TINY, Array
from ..._utility.checks import counted, listing
from ..auxiliary_regressions import scan_controlling_for, starting_at
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotHints
from ..impact import is_volatility_model
from ..outcomes import AsymptoticCheck
from ..outlier_cluster import cluster_test, covered_observations, in_the_cluster, pulses
from ..view import View, whole_of
from .breaks import is_concentrated, step_before, step_pattern

# With normal errors the test hardly ever rejects, so it gets this share of the significance level
# to itself.
OWN_SHARE = 0.5
# The residuals below the outlier cutoff are modelled by a t distribution, averaged over this grid
# of degrees of freedom and scales. PRIOR holds the log prior weights: the nearly normal t (200
# degrees of freedom) has as much weight as the other 22 together.
PRIOR = np.log(np.r_[22, np.ones(22)])[:, None]
DEGREES = 1 / np.linspace(0.005, 0.5, 23)[:, None, None]
SCALES = np.geomspace(0.6, 1.4, 25)[:, None]
# The fit of each t distribution is judged on a histogram with this many bins. A Pareto tail is
# fitted to at least as many observations.
BINS = 16
# The cutoff for an outlier is the value that a normal sample exceeds with this probability.
OUTLIER_PROBABILITY = 0.005
# The window for the local scale. It omits the adjacent observations, because an autoregression
# carries an outlier into them.
WINDOW = np.r_[np.ones(8), np.zeros(3), np.ones(8)]
# The mean absolute value of a standard normal variable is NORMAL_MEAN_ABSOLUTE. A period counts as
# volatile if the mean absolute residual over WINDOW exceeds VOLATILE_MEAN_ABSOLUTE, which is two
# standard errors higher.
NORMAL_MEAN_ABSOLUTE = 0.8
VOLATILE_MEAN_ABSOLUTE = 1.15
# To save time, only this many series are tested, namely those with the largest residuals.
MOST_TESTED = 5
# If the residuals above the cutoff number more than MOST_OUTLIERS, and more than one in
# NOBS_PER_OUTLIER, they are treated as a heavy tail and not as outliers.
MOST_OUTLIERS = 4
NOBS_PER_OUTLIER = 40
# A series is skewed if the log ratio of the distances from its median to its 10% and 90% quantiles
# exceeds SKEWED / sqrt(n). That is two to three standard errors.
SKEWED = 5.0
# `_spacing_pvalue` fits its Pareto tail to this share of the largest absolute residuals.
PARETO_TAIL_SHARE = 0.125
# Once any test rejects, a residual of this many standard deviations gets a candidate dummy even if
# heavy tails could explain it, because it distorts every other test.
GROSS_OUTLIER_SDS = 8.0
# Each dummy after the first needs this t ratio, as in X-13ARIMA-SEATS.
LEAST_RATIO = 3.8
MOST_DUMMIES = 10
NOBS_PER_DUMMY = 10
SHAPES = {"pulse": "an isolated outlier", "decay": "a temporary change", "step": "a level shift"}


def _exceedance_pvalue(distances: Array, cut: float) -> float:
    """Return the probability of values as extreme as those above the cutoff.

    The probability is averaged over t distributions, weighted by how well they fit the values below
    the cutoff.
    """
    edges = np.linspace(0, cut, BINS + 1)
    far = np.sort(distances[distances > cut])[::-1]
    tails = 2 * special.stdtr(DEGREES, -np.r_[edges, far] / SCALES)
    inside = -np.diff(tails[..., : BINS + 1]) / (1 - tails[..., BINS : BINS + 1])
    counts = np.histogram(distances, edges)[0]
    weights = special.softmax(PRIOR + np.log(np.maximum(inside, TINY)) @ counts)
    probabilities = special.gammainc(
        np.arange(1, len(far) + 1), len(distances) * tails[..., BINS + 1 :]
    )
    return float(len(far) * np.tensordot(weights, probabilities, 2).min())


def _robust_distances(values: Array) -> tuple[Array, Array]:
    """Return robust z values in absolute terms, and whether each series is skewed."""
    quantile = np.nanquantile if np.isnan(values).any() else np.quantile
    low, lower, median, upper, high = quantile(values, [0.1, 0.25, 0.5, 0.75, 0.9], axis=0)
    scale = (upper - lower) / (2 * special.ndtri(0.75))
    with np.errstate(all="ignore"):
        asymmetry = np.abs(np.log((high - median) / (median - low)))
    magnitudes = np.abs(values - median) / np.where(scale > 0, scale, np.inf)
    return magnitudes, asymmetry > SKEWED / np.sqrt(len(values))


def _spacing_pvalue(distances: Array) -> float:
    """Return the p-value of the ratio of the two largest values, under a Pareto tail.

    The spacings of the ordered logs, each times its rank, are then independent exponentials (Hill,
    1975).
    """
    count = max(int(PARETO_TAIL_SHARE * len(distances)), BINS)
    logs = np.log(np.maximum(np.sort(distances)[::-1][: count + 2], TINY))
    first, *others = -np.diff(logs) * np.arange(1, len(logs))
    return float((1 + first / max(sum(others), TINY)) ** -len(others))


def _isolated(distances: Array, is_skewed: bool, cut: float) -> float:
    """Return the p-value for isolated outliers in one series."""
    observed = ~np.isnan(distances)
    distances = np.nan_to_num(distances)
    if not 0 < np.sum(distances > cut) <= max(MOST_OUTLIERS, len(distances) / NOBS_PER_OUTLIER):
        return 1.0
    around = convolve1d(np.minimum(distances, cut), WINDOW / WINDOW.sum(), mode="mirror")
    local = distances / np.where(around > VOLATILE_MEAN_ABSOLUTE, around / NORMAL_MEAN_ABSOLUTE, 1)
    if not (local > cut).any():
        return 1.0
    # Only the suspected outliers are divided by the local scale. The other residuals are left
    # unscaled, and capped at `cut`. Volatility clustering then gives them a heavier tail, which
    # raises the p-value of the suspected outliers.
    judged = np.where(local > cut, local, np.minimum(distances, cut))[observed]
    # A symmetric t distribution says nothing about a skewed tail.
    return (
        _spacing_pvalue(distances[observed])
        if is_skewed
        else min(_exceedance_pvalue(judged, cut), _spacing_pvalue(judged))
    )


def _without_carryover(view: View) -> Array:
    """Return the residuals with the whole effect of the largest outlier moved to its own date.

    An ARMA filter carries an outlier into later residuals, which would otherwise look like a heavy
    tail or a cluster.
    """
    _, row, column = _events(view, 1)[0]
    coefficient = np.sum(column * view.errors) / np.sum(column**2)
    values = view.values - coefficient * column
    values[row] = coefficient * np.linalg.norm(column)
    return values


def _isolation(view: View) -> AsymptoticCheck:
    """Test for isolated outliers in the series with the largest residuals."""
    magnitudes, is_skewed = _robust_distances(view.values)
    cut = -special.ndtri(OUTLIER_PROBABILITY / magnitudes.size)
    if view.specification.polynomials is not None and np.nanmax(magnitudes) > cut:
        magnitudes, is_skewed = _robust_distances(_without_carryover(view))
    largest = np.argsort(-np.nanmax(magnitudes, 0))[:MOST_TESTED]
    pvalue, column = min((_isolated(magnitudes[:, j], is_skewed[j], cut), j) for j in largest)
    null = "The residuals have no isolated outliers"
    return AsymptoticCheck("outliers", null, view.names[column], min(pvalue * len(view.names), 1.0))


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    view = whole_of(context)
    model = context.residuals.model
    if view.specification.is_discrete or view.specification.variance_moves:
        return
    if model.distribution != "Normal" and not model.has_variance:
        return
    check = _isolation(view)
    # The test of isolated outliers misses a cluster, because many outliers look like a heavy tail.
    if model.distribution == "Normal" and not view.has_own_distribution:
        check = min(filter(None, [check, cluster_test(view)]), key=lambda each: each.pvalue)
    section = "distribution" if model.has_variance else "normality"
    yield replace(check, own_share=OWN_SHARE, section=section)


def _patterns(view: View) -> dict[str, Array]:
    """Return the effect on the residuals of each type of outlier."""
    if view.specification.polynomials is None:
        return {"pulse": view.pulse}
    patterns = {"pulse": view.pulse, "decay": signal.lfilter([1], [1, -DECAY], view.pulse)}
    if view.specification.differences or view.specification.seasonal_differences:
        patterns["step"] = step_pattern(view)
    return patterns


def _events(view: View, most: int) -> list[tuple[str, int, Array]]:
    """Return each outlier's type, position and effect, the largest first (Chen and Liu, 1993)."""
    patterns = _patterns(view)
    found: list[tuple[str, int, Array]] = []
    while len(found) < min(most, max(view.df_resid // NOBS_PER_DUMMY, 1)):
        tries = []
        for shape, pattern in patterns.items():
            scanned, errors = scan_controlling_for(view, [column for *_, column in found], pattern)
            explained = scanned.explained[:, 0]
            tries.append((explained.max(), shape, explained))
        # At the last observation all types fit equally well. Take the first, an additive outlier,
        # which assumes least.
        best = max(each[0] for each in tries)
        _, shape, explained = next(each for each in tries if np.isclose(each[0], best, atol=0))
        variance = (np.sum(errors**2) - best) / (view.df_resid - len(found) - 1)
        if found and best < LEAST_RATIO**2 * variance:
            break
        row = int(explained.argmax())
        found.append((shape, row, starting_at(patterns[shape], row) * view.weights))
    return found


def _has_lags_as_regressors(view: View) -> bool:
    model = view.model
    is_least_squares = model.response is not None and view.specification.polynomials is None
    return is_least_squares and bool(model.order or model.lag_counts)


def candidates(view: View) -> Iterator[Candidate]:
    context = view.context
    own: list[Any] = [each for each in context.outcomes if each.kind == "outliers"]
    if context.residuals.model.members:
        # In a panel, outliers in one series are no evidence of outliers in another.
        own = [each if each.series == view.name else _isolation(view) for each in own]
    is_gross = np.abs(view.errors).max() > GROSS_OUTLIER_SDS * view.errors.std()
    is_gross &= view.model.distribution == "Normal"
    if not any(is_gross or each.pvalue <= context.signif for each in own):
        return
    found = _events(view, MOST_DUMMIES)
    label = view.context.label
    rows = in_the_cluster(view, [row for _, row, _ in found])
    found = [each for each in found if each[1] in rows]
    shape, row, _ = found[0]
    what = f"outliers at {listing(map(label, rows))}"
    if len(found) == 1:
        what = f"{SHAPES[shape]} at {label(row)}"
    values = view.values[:, 0]
    largest = np.nanmax(np.abs(values[rows] - np.nanmean(values))) / np.nanstd(values)
    evidence = f"{view.name} has {what}, reaching {largest:.1f} standard deviations"
    if _has_lags_as_regressors(view):
        further = np.setdiff1d(covered_observations(view, np.array(rows)), rows)
        found += [("pulse", each, pulses(view, np.array([each]))) for each in further.tolist()]
        if len(further):
            verb = "needs" if len(further) == 1 else "need"
            evidence += f", and {counted(len(further), 'nearby observation')} {verb} a dummy too"
    added = view.add(np.hstack([column for *_, column in found]))
    events = tuple(
        step_before(view, row)
        if shape == "step" and row
        else Event(shape, label(row), row - view.n)
        for shape, row, _ in found
    )
    is_break = shape == "step" and row > 0 and not is_concentrated(step_pattern(view))
    yield Candidate(
        kind="break" if is_break else "outliers",
        series=view.name,
        evidence=evidence,
        change=Dummies(events),
        increase=added.increase,
        coefficients=len(found),
        alternatives=float(view.n) ** len(rows),
        row=label(row - 1 if is_break else row),
        columns=added.columns,
        explained=added.explained,
        shown=PlotHints(points=tuple(rows)),
        otherwise="check those values, and correct or replace any that are wrong",
    )


def impact(view: View) -> str:
    if is_volatility_model(view):
        return (
            "The outliers can distort the variance equation, and the fitted distribution "
            "understates the risk of such values."
        )
    if view.model.is_data:
        return "The outliers inflate the sample variance, and can distort the other tests."
    return (
        "A few observations may dominate the estimates. They also inflate the residual variance, "
        "which widens forecast intervals."
    )


FAULT = Fault(
    "outliers",
    "normality",
    "There are outliers",
    "outliers",
    Part.BOTH,
    checks,
    candidates,
    impact,
    min_df_resid=10,
)
