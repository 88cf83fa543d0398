"""Looks for an omitted constant, drift, linear trend or quadratic trend."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._core.changes import Trend
from ..._methods.stability import ZeroMeanTest
from ..._models.prepare import Checked
from ..._numerics.linalg import Array, column_basis, partial_out
from ..advice import model_of, specification_of
from ..auxiliary_regressions import added_variable_test, chi_square_pvalue
from ..context import Context
from ..fault import Candidate, Fault, Part, RegisteredCheck
from ..impact import consequences
from ..outcomes import AsymptoticCheck, most_significant
from ..view import FEW_SERIES, SPANNED, View, increase_from_r2, view_of, whole_of

# `ZeroMeanTest` can test a trend only if the largest root is at most 1 - TREND_ROOT_MARGIN / n, or
# at most SMALL_ROOT.
TREND_ROOT_MARGIN = 30
SMALL_ROOT = 0.7
# In a random walk, the spurious increase in the log likelihood from a constant is about this share
# of that from a trend.
CONSTANT_SPURIOUS_SHARE = 0.3
# An ARIMA or exponential smoothing model is taken to include a linear trend already if partialling
# `View.basis` out of a trend leaves less than this share of the trend's norm.
MAX_UNEXPLAINED_SHARE = 0.03
# In a model with two differences, a constant implies a quadratic trend in the level, which badly
# distorts forecasts if it is spurious. The p-value of the constant must then be this many times
# smaller than usual.
QUADRATIC_PVALUE_FACTOR = 100.0


def _lacks_constant(context: Context, name: str) -> bool:
    model = model_of(context.residuals, name)
    return not model.fitted or not specification_of(model).has_constant


def _next_power(view: View) -> tuple[int, Array]:
    """Return the lowest power of time (1 or 2) that the model lacks, and its regressor."""
    time = np.linspace(-1, 1, view.n)[:, None]
    trend = time * view.weights
    left = np.linalg.norm(partial_out(trend, view.basis)) / np.linalg.norm(trend)
    is_included = left < (
        SPANNED if view.specification.polynomials is None else MAX_UNEXPLAINED_SHARE
    )
    return (2, time * trend) if is_included else (1, trend)


def _pvalue_factor(view: View) -> float:
    """Return the factor by which the p-value of a constant or trend must be smaller than usual."""
    spec = view.specification
    differences = spec.differences + spec.seasonal_differences
    return QUADRATIC_PVALUE_FACTOR if spec.moving_average is not None and differences > 1 else 1.0


def checks(context: Context) -> Iterator[RegisteredCheck | AsymptoticCheck]:
    residuals = context.residuals
    view = whole_of(context)
    pvalue_factor = _pvalue_factor(view)
    lacking = [name for name in residuals.names if _lacks_constant(context, name)]
    if lacking:
        some = residuals if len(lacking) == len(residuals.names) else residuals.select(lacking)
        yield RegisteredCheck(
            ZeroMeanTest(some, missing=context.missing), pvalue_factor=pvalue_factor
        )
        # In a persistent model the lag coefficients absorb most of an omitted constant, so the
        # residual mean is near zero and `ZeroMeanTest` has little power. Add a test that controls
        # for the lags.
        yield from most_significant(
            _constant_given_lags(view_of(context, name)) for name in lacking[:FEW_SERIES]
        )
    power, column = _next_power(view)
    if power == 1 and context.evidence.root <= max(1 - TREND_ROOT_MARGIN / view.n, SMALL_ROOT):
        yield RegisteredCheck(
            ZeroMeanTest(Checked(residuals), trend=True, missing=context.missing),
            pvalue_factor=pvalue_factor,
        )
    else:
        null = "The mean has no trend" if power == 1 else "The trend is linear"
        yield from most_significant(
            [added_variable_test(view, column, "trend", null, view.spurious_increase)]
        )


def _constant(view: View) -> Candidate:
    """Return the candidate that adds a constant."""
    values = np.nan_to_num(view.values) if view.remainder is None else view.remainder
    # Parameters that were given, and not estimated, cannot absorb any of the mean.
    basis = column_basis(view.design if view.model.fitted else view.design[:, :0], SPANNED)
    errors = partial_out(values, basis)
    new = view.new_directions(view.weights, basis)
    share = np.sum((new.T @ errors) ** 2) / np.sum(errors**2)
    return Candidate(
        kind="constant",
        series=view.name,
        evidence=f"The residuals of {view.name} have a mean of {np.nanmean(view.values):.3g}",
        change=Trend(0),
        increase=float(increase_from_r2(share, view.df_resid)),
        extra_penalty=CONSTANT_SPURIOUS_SHARE * view.spurious_increase
        + np.log(_pvalue_factor(view)),
        otherwise="add a constant, or subtract the mean or trend",
        explained=np.zeros((view.n, 1)),
        controls_for_lags=True,
    )


def _constant_given_lags(view: View) -> AsymptoticCheck | None:
    """Test for an omitted constant by a likelihood ratio, controlling for the model's lags."""
    if not view.model.lag_counts or not view.design.size or _pvalue_factor(view) > 1:
        return None
    each = _constant(view)
    statistic = np.array([max(2 * (each.increase - each.extra_penalty), 0)])
    pvalue_of = partial(chi_square_pvalue, df=1)
    return AsymptoticCheck.largest(
        "constant", "The mean is zero", statistic, view.names, pvalue_of, "chi-square"
    )


def candidates(view: View) -> Iterator[Candidate]:
    if _lacks_constant(view.context, view.name):
        yield _constant(view)
    power, column = _next_power(view)
    added = view.add(column)
    name = view.name
    yield Candidate(
        kind="constant",
        series=name,
        evidence=f"The residuals of {name} have a {'linear' if power == 1 else 'quadratic'} trend",
        change=Trend(power),
        increase=added.increase,
        extra_penalty=view.spurious_increase + np.log(_pvalue_factor(view)),
        columns=added.columns,
        explained=added.explained,
    )


FAULT = Fault(
    "constant",
    "mean",
    "The mean equation omits a constant or trend",
    "an omitted constant or trend",
    Part.MEAN,
    checks,
    candidates,
    consequences(
        "The other coefficients may be biased, because they absorb part of the omitted term.",
        "Forecasts that omit the constant or trend are biased.",
    ),
)
