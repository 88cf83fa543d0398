"""Looks for structural breaks: shifts in the mean, and changes in the coefficients.

The tests are CUSUM tests and the sup-LM test of Andrews (1993). Several break dates are estimated
one at a time, as in Bai (1997).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import log, sqrt

import numpy as np
from scipy import stats

from ..._core import cached, part_of
from ..._core.changes import Dummies, Event, SlopeBreak, Variable
from ..._engine.result import arrays_of
from ..._methods.stability import CusumTest, NyblomTest
from ..._models.prepare import Checked
from ..._numerics.linalg import TINY, Array, partial_out
from ..._numerics.tails import bessel_supremum
from ..._utility.checks import listing
from ..auxiliary_regressions import f_pvalue, scan, scan_controlling_for, starting_at
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotHints, RegisteredCheck, ScorePath
from ..impact import consequences
from ..joint_breaks import JointBreak, coefficient_break, whitened_system
from ..outcomes import OWN_SHARE, AsymptoticCheck, most_significant
from ..view import SPANNED, View, increase_from_r2, views_of, whole_of

# The share of the observations required on each side of a break. In a short sample the requirement
# is raised to the smaller of the share SHORT_TRIM and FEWEST_IN_REGIME observations.
TRIM = 0.05
SHORT_TRIM = 0.1
FEWEST_IN_REGIME = 8
MOST_BREAKS = 4
# The search for a break date needs this many residual degrees of freedom.
MIN_DF_RESID = 25
# For a true break in a slope, the increase in the log likelihood is at most about this multiple of
# the heteroskedasticity-robust LM statistic. `_changed_slopes` uses this as a cap.
ROBUST_MULTIPLE = 2.0
# A step cannot be distinguished from a single outlier if more than this share of its effect on the
# residuals (as a sum of squares) falls on one observation, as after differencing.
SINGLE_OUTLIER_SHARE = 0.9
SPLIT = "fit the model separately up to {0} and after {0}"
# The infinite series for Kuiper's p-value is cut off after about 20 terms, which is accurate for
# statistics above this value. For smaller statistics the p-value is one.
SMALLEST_RANGE = 0.4


def _inside(n: int) -> slice:
    """Return the positions at which a new regime may start."""
    edge = max(int(TRIM * n), min(int(SHORT_TRIM * n), FEWEST_IN_REGIME), 1)
    return slice(edge + 1, n - edge)


def step_pattern(view: View) -> Array:
    """Return the effect on the residuals of a unit step in the series at the first observation."""
    return np.cumsum(view.pulse)


def is_concentrated(pattern: Array) -> bool:
    """Whether nearly all of an effect on the residuals falls on its first observation."""
    return bool(pattern[0] ** 2 > SINGLE_OUTLIER_SHARE * pattern @ pattern)


def _is_integrated(view: View) -> bool:
    spec = view.specification
    return spec.polynomials is not None and bool(spec.differences or spec.seasonal_differences)


def _shift_statistics(view: View, column: Array) -> Array:
    """Return the LM statistics for a break in a column's coefficient, by date and series."""
    # Control for the column over the whole sample. Otherwise, if the model omits this variable, its
    # interaction with any step dummy would be significant even without a break.
    basis = np.hstack([view.basis, view.new_directions(column)])
    found = scan(partial_out(view.errors, basis), basis, np.ones(view.n), column)
    inside = _inside(view.n)
    # Allow for heteroskedasticity, so that a period of high variance is not taken for a shift. The
    # shorter regime gets the larger weight in the variance of the statistic.
    weights = np.cumsum(column**2, 0)
    squares = np.cumsum(column**2 * view.errors**2 / view.one_minus_leverage, 0)
    share = np.clip(weights[inside] / weights[-1], SPANNED, 1 - SPANNED)
    before = squares[inside] / share * (1 - share)
    after = (squares[-1] - squares[inside]) / (1 - share) * share
    variance = np.maximum((before + after) / weights[-1], view.squares / view.df_resid)
    return found.explained[inside] / variance


def is_trend(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.allclose(steps, steps[0], atol=0))


def _slopes(view: View) -> list[tuple[Variable, Array]]:
    """Return the variables whose coefficients may break, and their effects on the residuals."""
    if view.model.has_variance:
        return []
    trends = [each for each in view.regressors if is_trend(each.values)]
    found = [
        (each.variable, view.pattern(each.variable, each.values - each.values.mean()))
        for each in [*view.varying, *trends[:1], *view.own_lags]
    ]
    if not view.is_alone and view.model.order:
        for other in views_of(view.context):
            if other.name != view.name:
                lagged = starting_at(other.errors[:, 0], 1)
                found.append((Variable(f"lag 1 of {other.name}"), lagged))
    elif view.model.lag_counts and not any(variable.lag for variable, _ in found):
        found.append((Variable(f"the past of {view.name}"), starting_at(view.errors[:, 0], 1)))
    return found


def _kuiper_pvalue(statistic: float) -> float:
    """Return the probability that the range of a Brownian bridge exceeds the statistic."""
    squares = (np.arange(1, 20) * max(statistic, SMALLEST_RANGE)) ** 2
    return float(np.clip(2 * np.sum((4 * squares - 1) * np.exp(-2 * squares)), 0, 1))


def _step_test(view: View) -> Iterator[AsymptoticCheck]:
    """Test for a level shift in a model with differences, whose residuals show it only briefly."""
    pattern = step_pattern(view)
    inside = _inside(view.n)
    explained = scan(view.errors, view.basis, pattern, view.weights).explained[inside]
    row = inside.start + int(explained.argmax())
    rest = view.errors - view.add(starting_at(pattern, row) * view.weights).explained
    # A single large error looks much like a shift. If the tails may be heavy, leave the decision to
    # the test of outliers, which allows for them.
    if stats.kurtosis(rest[view.observed]) > 0:
        return
    degrees = view.df_resid - 1
    statistics = explained / np.maximum(view.squares - explained, TINY) * degrees
    pvalue_of = partial(f_pvalue, numerator=1, denominator=degrees)
    null = "The level does not shift"
    check = AsymptoticCheck.largest("level shift", null, statistics, view.names, pvalue_of, "F")
    # No other test detects a level shift in a model with differences.
    yield replace(check, own_share=OWN_SHARE)


def _slope_test(view: View, column: Array) -> AsymptoticCheck:
    statistic = np.maximum(_shift_statistics(view, column).max(0) - 2 * view.spurious_increase, 0)
    null = "The coefficients are the same throughout the sample"
    pvalue_of = partial(bessel_supremum, df=1, trim=TRIM)
    return AsymptoticCheck.largest(
        "sup-LM of a coefficient", null, statistic, view.names, pvalue_of, "sup-LM"
    )


@cached
def _common_shift(context: Context) -> JointBreak | None:
    """Test whether the constants of a small system shift at one date.

    If the errors are correlated, a shift of one series against the others is far clearer in the
    system than in that series' equation.
    """
    view = whitened_system(context)
    if view is None or view.df_resid < MIN_DF_RESID:
        return None
    whole = whole_of(context)
    p = view.errors.shape[1]
    statistics = _shift_statistics(view, view.weights).sum(1)
    at = int(statistics.argmax())
    # Unit roots inflate the statistic, so subtract an allowance in proportion to sqrt(2p), the
    # standard deviation of a chi-square with p degrees of freedom.
    statistic = max(float(statistics[at]) - sqrt(2 * p) * whole.spurious_increase, 0)
    stop = _inside(view.n).start + at
    series = view.names[int(_shift_statistics(whole, view.weights)[at].argmax())]
    pvalue_of = partial(bessel_supremum, df=p, trim=TRIM)
    null = "The intercepts of all equations are the same throughout the sample"
    method = "sup-LM of the constants"
    check = AsymptoticCheck(
        method, null, series, pvalue_of(statistic), statistic, pvalue_of, "sup-LM", OWN_SHARE / 2
    )
    return JointBreak(check, stop)


def checks(context: Context) -> Iterator[RegisteredCheck | AsymptoticCheck]:
    residuals = context.residuals
    view = whole_of(context)
    scores = part_of(residuals, "scores") if residuals.model.has_variance else None
    if scores is not None and scores.any((1, 2)).all():
        yield RegisteredCheck(NyblomTest(Checked(residuals)))
    else:
        yield RegisteredCheck(CusumTest(Checked(residuals), missing=context.missing))
    if view.df_resid < MIN_DF_RESID:
        return
    pvalue_of = partial(bessel_supremum, df=1, trim=TRIM)
    null = "The mean is the same throughout the sample"
    shifts = _shift_statistics(view, view.weights).max(0) - 2 * view.spurious_increase
    sums = np.cumsum(view.errors, 0)
    ranges = np.ptp(sums, axis=0) / np.sqrt(view.squares)
    yield from most_significant(
        [
            AsymptoticCheck.largest(
                "sup-LM", null, np.maximum(shifts, 0), view.names, pvalue_of, "sup-LM"
            ),
            AsymptoticCheck.largest(
                "CUSUM range", null, ranges, view.names, _kuiper_pvalue, "Kuiper"
            ),
        ]
    )
    if _is_integrated(view) and not is_concentrated(step_pattern(view)):
        yield from _step_test(view)
    yield from most_significant(
        _slope_test(each, column) for each in views_of(context) for _, column in _slopes(each)
    )
    yield from (each.check for each in (_common_shift(context), coefficient_break(context)) if each)


def step_before(view: View, row: int) -> Event:
    """Return the step dummy whose first nonzero value is at this position."""
    return Event("step", view.context.label(row - 1), row - view.n)


def _best_position(view: View, pattern: Array, others: list[int]) -> int:
    """Return the position at which a step explains most, controlling for steps at `others`."""
    columns = [starting_at(pattern, row) * view.weights for row in others]
    explained = scan_controlling_for(view, columns, pattern)[0].explained[:, 0]
    inside = _inside(view.n)
    for row in others:
        # Two steps so close together would describe an outlier.
        explained[max(row - inside.start // 2, 0) : row + inside.start // 2 + 1] = -1
    return inside.start + int(explained[inside].argmax())


def _steps(view: View) -> Iterator[Candidate]:
    """Yield the best single step dummy, the best two, and so on up to `MOST_BREAKS`."""
    # Only a model with differences has the step passed through its fitted ARMA filter. The
    # coefficients of a stationary ARMA model would change once the step is added, so its current
    # filter would mislead.
    pattern = step_pattern(view) if _is_integrated(view) else np.ones(view.n)
    if is_concentrated(pattern):
        return
    rows: list[int] = []
    for count in range(1, min(MOST_BREAKS, view.df_resid // MIN_DF_RESID + 1) + 1):
        rows.append(_best_position(view, pattern, rows))
        # Estimate each date again, controlling for the others, as in Bai (1997).
        for j in range(count if count > 1 else 0):
            rows[j] = _best_position(view, pattern, rows[:j] + rows[j + 1 :])
        patterns = [pattern]
        if view.specification.polynomials is not None and not _is_integrated(view):
            patterns.append(view.pulse)
        columns = [starting_at(each, row) for each in patterns for row in rows]
        added = view.add(np.hstack(columns) * view.weights)
        events = tuple(step_before(view, row) for row in sorted(rows))
        yield Candidate(
            kind="break",
            series=view.name,
            evidence=f"The mean of {view.name} shifts after {listing(x.row for x in events)}",
            change=Dummies(events),
            increase=added.increase,
            coefficients=count,
            alternatives=float(view.n) ** count,
            extra_penalty=0 if _is_integrated(view) else count * view.spurious_increase,
            row=view.context.label(rows[0] - 1),
            columns=added.columns,
            explained=added.explained,
            shown=PlotHints(steps=tuple(row - 1 for row in sorted(rows))),
            otherwise=f"{Dummies(events).words}, or split the sample there",
        )


def _changed_slopes(view: View) -> Iterator[Candidate]:
    """Yield, for each variable, a break in its coefficient and in the intercept."""
    slopes = _slopes(view)
    for variable, column in slopes:
        statistics = _shift_statistics(view, column)[:, 0]
        row = _inside(view.n).start + int(statistics.argmax())
        later = (np.arange(view.n) >= row)[:, None]
        added = view.controlling_for(column).add(np.hstack([later * column, later * view.weights]))
        step = step_before(view, row)
        is_named = variable.column is not None or variable.lag
        yield Candidate(
            kind="break",
            series=view.name,
            evidence=f"A coefficient in the equation of {view.name} changes after {step.row}",
            change=SlopeBreak(variable, step) if is_named else None,
            # Heteroskedasticity alone can raise the likelihood of a slope break, but not its robust
            # statistic, which therefore caps the increase.
            increase=min(added.increase, ROBUST_MULTIPLE * statistics.max()),
            coefficients=2,
            alternatives=view.n * len(slopes),
            extra_penalty=view.spurious_increase,
            row=step.row,
            columns=added.columns,
            explained=added.explained,
            shown=PlotHints(steps=(row - 1,)),
            otherwise=SPLIT.format(step.row),
        )


def _from_the_test(view: View) -> Iterator[Candidate]:
    """Yield the break that Nyblom's test or the CUSUM test located.

    This serves volatility models, and samples that are too short for a search over the dates.
    """
    context = view.context
    for outcome in context.outcomes:
        result = outcome.registered
        if outcome.kind != "break" or result is None or outcome.series != view.name:
            continue
        if not view.model.has_variance and view.df_resid >= MIN_DF_RESID:
            continue
        position = arrays_of(result)["position"]
        what = f"The mean of {view.name} shifts"
        drift = None
        if "parameter" in arrays_of(result):
            drift = ScorePath(*arrays_of(result)["parameter"])
            position = int(np.abs(drift.path).argmax())
            what = f"The parameter {drift.parameter} of {view.name} changes"
        row = context.label(position)
        yield Candidate(
            kind="break",
            series=view.name,
            evidence=f"{what}, most likely after {row}",
            change=None,
            increase=outcome.strength + log(view.n) / 2 if view.remainder is None else 0,
            row=row,
            shown=PlotHints(steps=(position,), drift=drift),
            otherwise=SPLIT.format(row),
            alternatives=view.n**0.5,
        )


def _is_found_in(view: View, found: JointBreak) -> bool:
    """Whether the test rejects and names this series."""
    return found.check.series == view.name and found.check.pvalue <= view.context.signif


def _system_step(view: View) -> Iterator[Candidate]:
    """Yield a step in every equation, with the increase in the whole system's log likelihood."""
    found = _common_shift(view.context)
    system = whitened_system(view.context)
    if found is None or system is None or not _is_found_in(view, found):
        return
    added = view.add(starting_at(np.ones(view.n), found.stop))
    share = np.sum((system.new_directions(added.columns).T @ system.errors) ** 2)
    step = step_before(view, found.stop)
    yield Candidate(
        kind="break",
        series=view.name,
        evidence=f"The intercepts of the equations shift after {step.row}",
        change=Dummies((step,)),
        increase=float(increase_from_r2(share, view.df_resid))
        if view.remainder is None
        else added.increase,
        coefficients=system.errors.shape[1],
        alternatives=view.n,
        extra_penalty=view.spurious_increase,
        row=step.row,
        columns=added.columns,
        explained=added.explained,
        shown=PlotHints(steps=(found.stop - 1,)),
        otherwise=f"{Dummies((step,)).words}, or split the sample there",
    )


def _system_split(view: View) -> Iterator[Candidate]:
    """Yield the advice to split the sample, if all the coefficients of a system break."""
    found = coefficient_break(view.context)
    if found is None or not _is_found_in(view, found):
        return
    row = view.context.label(found.stop - 1)
    strength = -log(max(found.check.pvalue, TINY))
    yield Candidate(
        kind="break",
        series=view.name,
        evidence=f"The coefficients of the system change, most likely after {row}",
        change=None,
        increase=strength + log(view.n) / 2 if view.remainder is None else 0,
        row=row,
        shown=PlotHints(steps=(found.stop - 1,)),
        otherwise=SPLIT.format(row),
    )


def candidates(view: View) -> Iterator[Candidate]:
    yield from _from_the_test(view)
    if view.df_resid >= MIN_DF_RESID:
        yield from _steps(view)
        yield from _changed_slopes(view)
        yield from _system_step(view)
        yield from _system_split(view)


FAULT = Fault(
    "break",
    "stability",
    "There is a structural break",
    "a structural break",
    Part.MEAN,
    checks,
    candidates,
    consequences(
        "The estimates mix the periods before and after the break, and may describe neither.",
        "Forecasts that ignore the break may be biased.",
    ),
)
