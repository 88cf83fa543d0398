"""Looks for a variance that grows with the level, which calls for logs or a root."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.changes import Log, Root
from ..._numerics.linalg import Array, column_basis, partial_out
from ..._numerics.ties import ranks
from ..auxiliary_regressions import (
    added_variable_test,
    increase_from_variances,
    normal_pvalue,
    variance_t_ratios,
)
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotAxis, PlotHints
from ..impact import consequences
from ..outcomes import AsymptoticCheck, most_significant
from ..view import SPANNED, View, increase_from_r2, views_of

# Logs are nearly linear in the levels unless the coefficient of variation of the fitted values
# exceeds this.
LEAST_VARIATION = 0.03
# Logs would break the linear relations among rates in a system. A series in a system therefore
# takes logs only if its correlation with time exceeds MIN_CORRELATION_WITH_TIME and its largest
# value exceeds LEAST_GROWTH times its smallest.
MIN_CORRELATION_WITH_TIME = 0.8
LEAST_GROWTH = 2.0
# A threshold for the increase in the log likelihood from making the standard deviation proportional
# to the level. With homoskedastic normal errors it is exceeded in fewer than 1 of 1000 samples. If
# it is exceeded, the rank test only has to rule out heavy tails as the cause, and is run at the
# full significance level.
PROPORTIONAL_INCREASE = 7.0
# The significance level of the test that the series is convex in its fitted values, which suggests
# logs. It is small because the diagnosis does not include this test in its Bonferroni adjustment.
CONVEXITY_LEVEL = 0.001
# The Box-Cox powers that are tried, besides the logarithm.
POWERS = (0.25, 0.5)
# Logs have a percentage interpretation and roots do not, so a root must raise the log likelihood by
# this much more (a likelihood ratio of 150).
PLAINLY_BETTER = 5.0


def _grows(data: Array) -> bool:
    """Whether a positive series keeps growing, as an amount does and a rate does not."""
    values = data[~np.isnan(data)]
    is_steady = np.corrcoef(values, np.arange(len(values)))[0, 1] > MIN_CORRELATION_WITH_TIME
    return bool(is_steady and values.max() > LEAST_GROWTH * values.min() > 0)


def _levels(view: View) -> Array | None:
    """Return the fitted values if the series could take logs, and otherwise None."""
    data = view.data
    fitted = view.fitted
    if data is None or fitted is None or view.model.has_variance or np.nanmin(data) <= 0:
        return None
    if view.specification.variance_moves or (view.is_in_system and not _grows(data)):
        return None
    complete = np.nan_to_num(fitted, nan=float(np.nanmean(fitted)))
    levels = np.maximum(complete, np.nanmin(data))
    return levels if levels.std() > LEAST_VARIATION * levels.mean() else None


def _check(view: View) -> AsymptoticCheck | None:
    if (levels := _levels(view)) is None:
        return None
    centred = ranks(levels, 0) - (view.n + 1) / 2
    ratio = variance_t_ratios(view, centred[:, None] / np.linalg.norm(centred))
    null = "The variance does not grow with the level"
    check = AsymptoticCheck.largest(
        "spread and level", null, ratio, view.names, normal_pvalue, "normal"
    )
    is_likely = increase_from_variances(view, levels**2) > PROPORTIONAL_INCREASE
    return replace(check, own_share=1.0) if is_likely else check


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    yield from most_significant(map(_check, views_of(context)))


def _least_squares_increase(view: View, logged: list[Array]) -> float:
    """Return the increase in the log likelihood from logs of the series and these regressors."""
    assert view.data is not None
    y = view.data[-view.n :, None]
    design = view.design / view.weights
    for values in logged:
        is_same = np.isclose(design / design[-1], (values / values[-1])[:, None]).all(0)
        design = np.where(is_same, np.log(values)[:, None], design)
    basis = column_basis(np.hstack([design, np.ones_like(y)]) * view.weights, SPANNED)
    errors = partial_out(np.log(y) * view.weights, basis)
    weights = view.specification.row_weights
    squares = np.sum(errors**2) * (1 if weights is None else np.mean(weights) ** 2)
    return float(increase_from_r2(1 - squares / view.squares[0], view.n) - np.log(y).sum())


def _log_slopes(data: Array, power: float) -> Array:
    """Return each observation's log Jacobian, summed over the series. Power 0 means logs."""
    return np.sum(np.log(power or 1) + (power - 1) * np.log(data), 1)


def _filtered_increase(view: View, power: float) -> float:
    """Estimate the increase in the log likelihood from a power transformation (0 for logs).

    The model's fitted ARMA filter is applied to the transformed series, without re-estimation.
    """
    assert view.data is not None
    transformed = view.data**power if power else np.log(view.data)
    before, after = view.filtered(np.column_stack([view.data, transformed])).var(0)
    slopes = _log_slopes(view.data[-view.n :, None], power)
    return float(view.n / 2 * np.log(before / after) + slopes.sum())


def _evidence(view: View, levels: Array) -> str | None:
    """Return the sentence that supports a transformation, or None if no test supports one.

    Skewed errors alone would raise the likelihood of logs, so a test that allows for them must
    agree.
    """
    context = view.context
    if context.has_rejection("transform"):
        is_high = levels > np.median(levels)
        ratio = np.sqrt(np.mean(view.errors[is_high] ** 2) / np.mean(view.errors[~is_high] ** 2))
        return (
            f"The residual standard deviation of {view.name} is {ratio:.1f} times as large at "
            "high levels as at low ones"
        )
    square = ((levels - levels.mean()) ** 2)[:, None] * view.weights
    curve = added_variable_test(
        view.controlling_for(levels[:, None] * view.weights), square, "", ""
    )
    if curve is not None and curve.pvalue <= CONVEXITY_LEVEL and np.sum(square * view.errors) > 0:
        return f"{view.name} is convex in its fitted values"
    return None


def _regression(view: View, logs: Candidate) -> Iterator[Candidate]:
    """Yield logs of the series and its lags, without and with logs of the positive regressors."""
    own = [each for each in view.regressors if each.variable.lag and each.values.min() > 0]
    others = [each for each in view.exogenous if each.values.min() > 0]
    for logged in [[], others] if others else [[]]:
        increase = logs.increase
        if view.model.response is not None and view.remainder is None and not view.own_lags:
            increase = _least_squares_increase(
                view, [each.values[-view.n :] for each in own + logged]
            )
        columns = [tuple(each.variable.column or 0 for each in some) for some in (own, logged)]
        yield replace(logs, change=Log(*columns), increase=increase)


def _filtered(view: View, logs: Candidate, levels: Array, data: Array) -> Iterator[Candidate]:
    """Yield logs and the best root, for an ARIMA or smoothing model."""
    if view.remainder is not None or np.isnan(data).any():
        yield logs
        return
    increase = max(logs.increase, _filtered_increase(view, 0))
    yield replace(logs, increase=increase)
    power = max(POWERS, key=lambda each: _filtered_increase(view, each))
    yield replace(
        logs,
        change=Root(power),
        increase=_filtered_increase(view, power),
        coefficients=1,
        alternatives=len(POWERS),
        extra_penalty=PLAINLY_BETTER if increase > 0 else 0,
        variances=levels ** (2 - 2 * power),
        jacobian=_log_slopes(data, power),
    )


def candidates(view: View) -> Iterator[Candidate]:
    levels = _levels(view)
    endog = view.model.endog
    if levels is None or endog is None or (evidence := _evidence(view, levels)) is None:
        return
    data = np.reshape(np.asarray(endog, dtype=float), (len(endog), -1))
    data = data[: len(data) - view.specification.trailing_rows]
    # In a system all the series take logs together.
    can_log = view.is_alone or all(map(_grows, data.T))
    logs = Candidate(
        kind="transform",
        series=view.name,
        evidence=evidence,
        change=Log() if can_log else None,
        increase=float(increase_from_variances(view, levels**2)),
        coefficients=0,
        variances=levels**2,
        jacobian=_log_slopes(data, 0) if can_log else None,
        shown=PlotHints(PlotAxis("fitted value", levels)),
        otherwise=f"take logs of {view.name}",
    )
    if not view.is_alone:
        yield logs
    elif view.specification.polynomials is None:
        yield from _regression(view, logs)
    else:
        yield from _filtered(view, logs, levels, data)


FAULT = Fault(
    "transform",
    "heteroskedasticity",
    "The series needs a transformation, such as logs",
    "a need for logs",
    Part.BOTH,
    checks,
    candidates,
    consequences(
        "The model is linear with a constant variance on the wrong scale, so its standard errors "
        "may be wrong.",
        "Forecast intervals tend to be too narrow at high levels and too wide at low ones.",
    ),
    min_df_resid=15,
)
