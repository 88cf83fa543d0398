"""Looks for an error variance that depends on a regressor."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from ..._core.changes import WeightByRegressor
from ..._core.specification import Regressor
from ..._numerics.linalg import Array
from ..._numerics.ties import ranks
from ..auxiliary_regressions import increase_from_variances, readable, variance_test
from ..changing_variance import require_constant_variance, robust_errors
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotAxis, PlotHints
from ..impact import of_changing_variance
from ..outcomes import AsymptoticCheck, most_significant
from ..view import MOST_REGRESSORS, View, views_of

# The log variance may change by at most this much per standard deviation of a regressor.
MAX_LOG_VARIANCE_SLOPE = 4.0
# A dummy is tested only if it is zero, and nonzero, in at least this many observations.
MIN_NOBS_IN_GROUP = 10
NULL = "The variance does not depend on the regressors"


def _variables(view: View) -> list[Regressor]:
    dummies = [
        each
        for each in view.regressors[:MOST_REGRESSORS]
        if each.is_dummy and each.active_rows >= MIN_NOBS_IN_GROUP
    ]
    return view.exogenous + dummies


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    require_constant_variance(context)
    results = []
    for view in views_of(context):
        for each in _variables(view):
            centred = ranks(each.values[-view.n :], 0) - (view.n + 1) / 2
            columns = np.column_stack([centred, np.abs(centred)])
            results.append(variance_test(view, columns, "spread and regressors", NULL))
    yield from most_significant(results)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _fitted(view: View, x: Array) -> tuple[float, float, Array]:
    """Fit a variance proportional to exp(rate * x).

    Return the rate, the increase in the log likelihood and the variances.
    """
    z = (x - x.mean()) / x.std()
    found = optimize.minimize_scalar(
        lambda rate: -increase_from_variances(view, np.exp(rate * z)),
        bounds=(-MAX_LOG_VARIANCE_SLOPE, MAX_LOG_VARIANCE_SLOPE),
    )
    return _rounded(found.x / x.std()), -float(found.fun), np.exp(found.x * z)


def candidates(view: View) -> Iterator[Candidate]:
    variables = _variables(view)
    for variable, values in variables:
        x = values[-view.n :]
        centre = readable(np.median(x), values)
        forms = {"linear": x, "distance": np.abs(x - centre)}
        if values.min() > 0:
            forms["power"] = np.log(x)
        for form, column in forms.items():
            if not np.ptp(column):
                continue
            rate, increase, variances = _fitted(view, column)
            yield Candidate(
                kind="heteroskedasticity",
                series=view.name,
                evidence=f"The residual variance of {view.name} depends on {variable.name}",
                change=WeightByRegressor(variable, form, rate, centre),
                increase=increase,
                alternatives=len(variables) * len(forms),
                variances=variances,
                shown=PlotHints(PlotAxis(variable.name, x)),
                otherwise=robust_errors(view),
            )


FAULT = Fault(
    "heteroskedasticity",
    "heteroskedasticity",
    "The errors are heteroskedastic",
    "a variance that depends on a regressor",
    Part.VARIANCE,
    checks,
    candidates,
    of_changing_variance,
    needs_own_test=True,
    min_df_resid=20,
)
