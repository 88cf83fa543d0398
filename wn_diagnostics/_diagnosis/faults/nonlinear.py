"""The mean is curved in a regressor or in the series' own past, or changes at a threshold."""

from collections.abc import Iterator
from contextlib import suppress
from math import floor, log10

import numpy as np

from ..._methods.adaptive.asymptotic import ROWS_PER_KURTOSIS, is_long
from ..._methods.least_squares import ResetTest
from ..._models.prepare import Checked
from ..._numerics.linalg import Array
from ..._record.changes import Change, Square, Threshold
from ..._record.specification import Regressor
from ..._utility.exceptions import DataError
from ..context import Context
from ..fault import Against, Candidate, Fault, NotApplicable, Part, Planned, Shown
from ..scores import mean_test, readable
from ..signals import Score, best_of
from ..view import FEW_SERIES, View, views_of, whole_of

# The quantiles of a variable at which a threshold is tried.
KNOTS = np.linspace(0.15, 0.85, 15)
# The test lets the slope change at these quantiles. That follows a curve as well as a threshold,
# and unlike a square it gives no weight to a few far values.
TESTED_KNOTS = (0.3, 0.7)
# Thresholds so close together are about as many separate tries as this.
DISTINCT_KNOTS = 5
MOST_SEARCHED = 3
# The square of a variable larger than this, or as small, upsets the fit unless it is scaled.
MODERATE = 1e3
NULL = "The mean is linear in each regressor"


def _variables(view: View) -> list[Regressor]:
    """Those in which the mean could be curved. A bent trend is another fault."""
    return view.varying + view.own_lags


def _with_line(view: View, each: Regressor) -> View:
    """A multiplicative or restricted model may lack the plain coefficient of its own lag."""
    return view.beside(view.pattern(each.variable, each.values))


def _centred(values: Array) -> Array:
    return (values - np.median(values)) / values.std()


def _has_accurate_limit(view: View) -> bool:
    """Whether the sample is long, and the cubes of the fitted values do not rest on a few rows."""
    if view.fitted is None or not is_long(view.context.record) or not np.ptp(view.fitted):
        return False
    sixth_powers = np.square(_centred(view.fitted)) ** 3
    return bool(sixth_powers.sum() ** 2 > ROWS_PER_KURTOSIS * np.sum(sixth_powers**2))


def checks(context: Context) -> Iterator[Planned | Score]:
    variables = [(view, each) for view in views_of(context) for each in _variables(view)]
    if not variables:
        if len(context.record.names) > FEW_SERIES:
            raise NotApplicable(f"It is tested for up to {FEW_SERIES} series.")
        raise NotApplicable("The model has no regressor or lag in which the mean could be curved.")
    scores = []
    for view, each in variables:
        variable, values = each
        bends = np.abs(values[:, None] - np.quantile(values, TESTED_KNOTS))
        curves = view.pattern(variable, bends)
        # In a wandering series a bend gains by chance, as a step does.
        scores.append(mean_test(_with_line(view, each), curves, "curvature", NULL, view.wandering))
    yield from best_of(scores)
    # With several regressors, RESET also finds their products.
    if (
        whole_of(context).is_alone
        and context.record.model.response is not None
        and len(variables) > 1
    ):
        with suppress(DataError):
            if _has_accurate_limit(whole_of(context)):
                yield Planned(ResetTest(Checked(context.record), cov_type="HC3"))
            else:
                yield Planned(ResetTest(Checked(context.record)), resample=True)


def _candidate(
    view: View, each: Regressor, change: Change, terms: Array, **more: float
) -> Candidate:
    added = _with_line(view, each).add(view.pattern(each.variable, terms))
    return Candidate(
        kind="nonlinear",
        series=view.name,
        evidence=f"The residuals of {view.name} are curved in {each.variable.name}",
        change=change,
        gain=added.gain,
        handicap=view.wandering,
        columns=added.columns,
        explained=added.explained,
        shown=Shown(Against(each.variable.name, each.values[-view.n :])),
        **more,  # type: ignore[arg-type]
    )


def _square(each: Regressor) -> Square:
    size = np.abs(each.values).max()
    is_moderate = 1 / MODERATE < size < MODERATE
    return Square(each.variable, 1.0 if is_moderate else 10.0 ** floor(log10(size)))


def _thresholds(view: View, each: Regressor, count: int) -> Iterator[Candidate]:
    values = each.values
    knots = sorted({readable(knot, values) for knot in np.quantile(values, KNOTS)})
    for jump in (False, True):
        tries = []
        for knot in knots:
            terms = [np.maximum(values - knot, 0), *([values > knot] if jump else [])]
            change = Threshold(each.variable, knot, jump)
            searched = count * (len(knots) if jump else DISTINCT_KNOTS)
            columns = np.column_stack(terms)
            tries.append(
                _candidate(view, each, change, columns, coefficients=len(terms), searched=searched)
            )
        yield max(tries, key=lambda candidate: candidate.gain)


def _in_fitted_values(view: View) -> Iterator[Candidate]:
    if view.fitted is None or np.isnan(view.fitted).any():
        return
    x = _centred(view.fitted)
    line = x[:, None] * view.weights
    added = view.beside(line).add(np.column_stack([x**2, x**3]) * view.weights)
    yield Candidate(
        kind="nonlinear",
        series=view.name,
        evidence=f"The residuals of {view.name} are curved in the fitted values",
        change=None,
        gain=added.gain,
        coefficients=2,
        explained=added.explained,
        columns=added.columns,
        shown=Shown(Against("fitted value", view.fitted)),
        otherwise="try products of the regressors, or another scale for the series",
    )


def candidates(view: View) -> Iterator[Candidate]:
    variables = _variables(view)
    squares = [
        _candidate(view, x, _square(x), _centred(x.values) ** 2, searched=len(variables))
        for x in variables
    ]
    yield from squares
    # A threshold also shows as a curve, so only the most curved variables are searched for one.
    for j in np.argsort([-each.gain for each in squares])[:MOST_SEARCHED]:
        yield from _thresholds(view, variables[j], len(variables))
    if len(variables) > 1:
        yield from _in_fitted_values(view)


FAULT = Fault(
    "nonlinear",
    "functional_form",
    "The mean equation has the wrong form",
    "a curved mean",
    Part.MEAN,
    checks,
    candidates,
    needs_own_test=True,
    fewest_rows=20,
)
