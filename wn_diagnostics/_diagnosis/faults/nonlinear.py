"""Looks for a mean that is nonlinear in a regressor or in a lag of the series.

The proposed changes are a squared term and a threshold.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import floor, log10

import numpy as np

from ..._core.changes import Change, Square, Threshold
from ..._core.specification import Regressor
from ..._methods.adaptive.asymptotic import NOBS_PER_KURTOSIS, is_long
from ..._methods.least_squares import ResetTest
from ..._models.prepare import Checked
from ..._numerics.linalg import Array
from ..._utility.exceptions import DataError
from ..auxiliary_regressions import added_variable_test, readable
from ..context import Context
from ..fault import Candidate, Fault, NotApplicable, Part, PlotAxis, PlotHints, RegisteredCheck
from ..impact import consequences
from ..outcomes import AsymptoticCheck, most_significant
from ..view import FEW_SERIES, View, views_of, whole_of

# The quantiles of a variable at which a threshold is tried.
KNOTS = np.linspace(0.15, 0.85, 15)
# The test adds a linear spline with knots at these quantiles. That detects a smooth curve as well
# as a threshold, and unlike a square it is not dominated by a few extreme values.
TESTED_KNOTS = (0.3, 0.7)
# Neighbouring thresholds are highly correlated, so the search counts as this many independent
# alternatives.
DISTINCT_KNOTS = 5
# A search for a threshold is slow, so it is made only for the variables whose squares fit best.
MOST_WITH_THRESHOLD = 3
# A variable is rescaled before it is squared if its largest absolute value is above this or below
# its reciprocal. This keeps the regression well conditioned.
MAX_UNSCALED_VALUE = 1e3
NULL = "The mean is linear in each regressor"


def _variables(view: View) -> list[Regressor]:
    """Return the variables in which the mean could be nonlinear. `constant` deals with trends."""
    return view.varying + view.own_lags


def _with_line(view: View, each: Regressor) -> View:
    """Partial out the variable's linear term, which a restricted model may lack."""
    return view.controlling_for(view.pattern(each.variable, each.values))


def _centred(values: Array) -> Array:
    return (values - np.median(values)) / values.std()


def _has_accurate_limit(view: View) -> bool:
    """Whether RESET's asymptotic p-value is accurate.

    That requires a long sample, in which the cubed fitted values are not dominated by a few
    observations.
    """
    if view.fitted is None or not is_long(view.context.residuals) or not np.ptp(view.fitted):
        return False
    sixth_powers = np.square(_centred(view.fitted)) ** 3
    return bool(sixth_powers.sum() ** 2 > NOBS_PER_KURTOSIS * np.sum(sixth_powers**2))


def checks(context: Context) -> Iterator[RegisteredCheck | AsymptoticCheck]:
    variables = [(view, each) for view in views_of(context) for each in _variables(view)]
    if not variables:
        if len(context.residuals.names) > FEW_SERIES:
            raise NotApplicable(f"The functional form is tested for at most {FEW_SERIES} series.")
        raise NotApplicable(
            "The test covers only regressors other than dummies and trends, and the lags of a "
            "pure autoregression that has no differences, missing values or variance equation."
        )
    results = []
    for view, each in variables:
        variable, values = each
        spline_terms = np.abs(values[:, None] - np.quantile(values, TESTED_KNOTS))
        spline = view.pattern(variable, spline_terms)
        # In a persistent series a spline, like a step, raises the likelihood spuriously.
        results.append(
            added_variable_test(
                _with_line(view, each), spline, "curvature", NULL, view.spurious_increase
            )
        )
    yield from most_significant(results)
    # With several regressors RESET is run too, because it also detects omitted interactions.
    if (
        whole_of(context).is_alone
        and context.residuals.model.response is not None
        and len(variables) > 1
    ):
        with suppress(DataError):
            if _has_accurate_limit(whole_of(context)):
                yield RegisteredCheck(ResetTest(Checked(context.residuals), cov_type="HC3"))
            else:
                yield RegisteredCheck(ResetTest(Checked(context.residuals)), resample=True)


def _candidate(
    view: View, each: Regressor, change: Change, terms: Array, **more: float
) -> Candidate:
    added = _with_line(view, each).add(view.pattern(each.variable, terms))
    return Candidate(
        kind="nonlinear",
        series=view.name,
        evidence=f"The residuals of {view.name} depend nonlinearly on {each.variable.name}",
        change=change,
        increase=added.increase,
        extra_penalty=view.spurious_increase,
        columns=added.columns,
        explained=added.explained,
        shown=PlotHints(PlotAxis(each.variable.name, each.values[-view.n :])),
        **more,  # type: ignore[arg-type]
    )


def _square(each: Regressor) -> Square:
    largest = np.abs(each.values).max()
    is_moderate = 1 / MAX_UNSCALED_VALUE < largest < MAX_UNSCALED_VALUE
    return Square(each.variable, 1.0 if is_moderate else 10.0 ** floor(log10(largest)))


def _thresholds(view: View, each: Regressor, count: int) -> Iterator[Candidate]:
    values = each.values
    knots = sorted({readable(knot, values) for knot in np.quantile(values, KNOTS)})
    for jump in (False, True):
        tries = []
        for knot in knots:
            terms = [np.maximum(values - knot, 0), *([values > knot] if jump else [])]
            change = Threshold(each.variable, knot, jump)
            alternatives = count * (len(knots) if jump else DISTINCT_KNOTS)
            columns = np.column_stack(terms)
            tries.append(
                _candidate(
                    view, each, change, columns, coefficients=len(terms), alternatives=alternatives
                )
            )
        yield max(tries, key=lambda candidate: candidate.increase)


def _in_fitted_values(view: View) -> Iterator[Candidate]:
    if view.fitted is None or np.isnan(view.fitted).any():
        return
    x = _centred(view.fitted)
    line = x[:, None] * view.weights
    added = view.controlling_for(line).add(np.column_stack([x**2, x**3]) * view.weights)
    yield Candidate(
        kind="nonlinear",
        series=view.name,
        evidence=f"The residuals of {view.name} depend nonlinearly on the fitted values",
        change=None,
        increase=added.increase,
        coefficients=2,
        explained=added.explained,
        columns=added.columns,
        shown=PlotHints(PlotAxis("fitted value", view.fitted)),
        otherwise="try interactions of the regressors, or a transformation of the series",
    )


def candidates(view: View) -> Iterator[Candidate]:
    # If the series has a unit root, its lags are trends. A threshold in them would date a break in
    # the growth rate, and would stand in for the difference that the series needs.
    variables = view.varying if view.context.has_rejection("difference") else _variables(view)
    squares = [
        _candidate(view, x, _square(x), _centred(x.values) ** 2, alternatives=len(variables))
        for x in variables
    ]
    yield from squares
    # A threshold also makes the square significant, so thresholds are sought only in the variables
    # whose squares explain most.
    for j in np.argsort([-each.increase for each in squares])[:MOST_WITH_THRESHOLD]:
        yield from _thresholds(view, variables[j], len(variables))
    if len(variables) > 1:
        yield from _in_fitted_values(view)


FAULT = Fault(
    "nonlinear",
    "functional_form",
    "The mean equation has the wrong functional form",
    "nonlinearity",
    Part.MEAN,
    checks,
    candidates,
    consequences(
        "The coefficients give only a linear approximation to the true effects.",
        "Predictions are too high for some values of the variables and too low for others.",
    ),
    needs_own_test=True,
    min_df_resid=20,
)
