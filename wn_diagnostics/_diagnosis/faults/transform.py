"""The spread grows with the level, so the series needs logs."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from ..._numerics.linalg import Array, column_basis, partial_out
from ..._specification.changes import Log
from ..context import Context
from ..fault import Against, Candidate, Fault, Part, Score, best_of
from ..scores import mean_test, normal_tail, scaled_gain, spread_ratios
from ..view import SPANNED, View, gain_of

# Logs hardly differ from levels unless the fitted values vary by this share of their size.
LEAST_VARIATION = 0.03
# A curve also speaks for logs, but it is not among the tests, so it must be plain.
CURVED = 0.001


def _levels(view: View) -> Array | None:
    """The fitted values, if the series could take logs."""
    data = view.data
    fitted = view.fitted
    if data is None or fitted is None or view.model.has_variance or np.nanmin(data) <= 0:
        return None
    if view.specification.variance_moves:
        return None
    levels = np.maximum(np.nan_to_num(fitted, nan=float(np.nanmean(fitted))), np.nanmin(data))
    return levels if levels.std() > LEAST_VARIATION * levels.mean() else None


def _score(view: View) -> Score | None:
    if (levels := _levels(view)) is None:
        return None
    ranks = stats.rankdata(levels) - (view.n + 1) / 2
    ratio = spread_ratios(view, ranks[:, None] / np.linalg.norm(ranks))
    null = "The spread does not grow with the level"
    return Score.largest("spread and level", null, ratio, view.names, normal_tail, "normal")


def checks(context: Context) -> Iterator[Score]:
    yield from best_of(map(_score, context.each))


def _least_squares_gain(view: View, logged: list[Array]) -> float:
    """The gain of the same regression in logs, with these regressors logged too."""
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
    return float(gain_of(1 - squares / view.squares[0], view.n) - np.log(y).sum())


def _filtered_gain(view: View) -> float:
    """The gain of the same filter on the logs."""
    assert view.data is not None
    logs = np.log(view.data)
    in_levels, in_logs = view.filtered(np.column_stack([view.data, logs])).var(0)
    return float(view.n / 2 * np.log(in_levels / in_logs) - logs[-view.n :].sum())


def _evidence(view: View, levels: Array) -> str | None:
    """Skewed errors alone would give logs a gain, so a test that allows for them must agree."""
    context = view.context
    if any(x.kind == "transform" and x.pvalue <= context.signif for x in context.signals):
        is_high = levels > np.median(levels)
        ratio = np.sqrt(np.mean(view.errors[is_high] ** 2) / np.mean(view.errors[~is_high] ** 2))
        return (
            f"The spread of {view.name} is {ratio:.1f} times as large at high levels as at low ones"
        )
    square = ((levels - levels.mean()) ** 2)[:, None] * view.weights
    curve = mean_test(view, square, "", "")
    if curve is not None and curve.pvalue <= CURVED and np.sum(square * view.errors) > 0:
        return f"{view.name} grows faster than the model at high levels"
    return None


def candidates(view: View) -> Iterator[Candidate]:
    levels = _levels(view)
    endog = view.model.endog
    if levels is None or view.data is None or endog is None:
        return
    if (evidence := _evidence(view, levels)) is None:
        return
    own = [each for each in view.regressors if each.variable.lag and each.values.min() > 0]
    others = [each for each in view.exogenous if each.values.min() > 0]
    table = np.reshape(np.asarray(endog, dtype=float), (len(endog), -1))
    table = table[: len(table) - view.specification.trailing_rows]
    can_log = np.nanmin(table) > 0
    has_filter = view.specification.polynomials is not None and view.remainder is None
    is_regression = view.model.response is not None and view.specification.polynomials is None
    is_regression = is_regression and view.is_alone and view.remainder is None
    for regressors in [own, own + others] if others and view.is_alone else [own]:
        gain = float(scaled_gain(view, levels**2))
        if is_regression and not view.own_lags:
            gain = _least_squares_gain(view, [each.values[-view.n :] for each in regressors])
        elif has_filter and not np.isnan(view.data).any():
            gain = max(gain, _filtered_gain(view))
        columns = tuple(each.variable.column or 0 for each in regressors)
        yield Candidate(
            kind="transform",
            series=view.name,
            evidence=evidence,
            change=Log(columns[: len(own)], columns[len(own) :]) if can_log else None,
            gain=gain,
            coefficients=0,
            variances=levels**2,
            jacobian=-np.log(table).sum(1) if can_log else None,
            against=Against("fitted value", levels),
            otherwise=f"take logs of {view.name}",
        )


FAULT = Fault(
    "transform",
    "heteroskedasticity",
    "The series needs logs",
    "a missing logarithm",
    Part.BOTH,
    checks,
    candidates,
    fewest_rows=15,
)
