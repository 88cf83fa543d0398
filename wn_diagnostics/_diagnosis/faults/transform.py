"""The spread grows with the level, so the series needs logs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._numerics.linalg import Array, column_basis, partial_out
from ..._numerics.ties import ranks
from ..._record.changes import Log, Root
from ..context import Context
from ..fault import Against, Candidate, Fault, Part, Shown
from ..scores import mean_test, normal_tail, scaled_gain, spread_ratios
from ..signals import Score, best_of
from ..view import SPANNED, View, gain_of, views_of

# Logs hardly differ from levels unless the fitted values vary by this share of their size.
LEAST_VARIATION = 0.03
# Logs would break a system's linear relations among rates, so only its growing series take them:
# those that follow time this closely, and at least double.
STEADY = 0.8
LEAST_GROWTH = 2.0
# A spread in proportion to the level gains this much by chance less than once in 1000 normal
# samples. The test of ranks, which guards against heavy tails, then has the level to itself.
PROPORTIONAL_GAIN = 7.0
# A curve also speaks for logs, but it is not among the tests, so it must be plain.
CURVED = 0.001
# Between the logarithm and the series itself, on the usual ladder of powers.
POWERS = (0.25, 0.5)
# Logs read as percentages and roots do not, so a root must be 150 times as likely to go first.
PLAINLY_BETTER = 5.0


def _grows(data: Array) -> bool:
    """Whether a positive series keeps growing, as an amount does and a rate does not."""
    values = data[~np.isnan(data)]
    is_steady = np.corrcoef(values, np.arange(len(values)))[0, 1] > STEADY
    return bool(is_steady and values.max() > LEAST_GROWTH * values.min() > 0)


def _levels(view: View) -> Array | None:
    """The fitted values, if the series could take logs."""
    data = view.data
    fitted = view.fitted
    if data is None or fitted is None or view.model.has_variance or np.nanmin(data) <= 0:
        return None
    if view.specification.variance_moves or (view.is_in_system and not _grows(data)):
        return None
    complete = np.nan_to_num(fitted, nan=float(np.nanmean(fitted)))
    levels = np.maximum(complete, np.nanmin(data))
    return levels if levels.std() > LEAST_VARIATION * levels.mean() else None


def _score(view: View) -> Score | None:
    if (levels := _levels(view)) is None:
        return None
    centred = ranks(levels, 0) - (view.n + 1) / 2
    ratio = spread_ratios(view, centred[:, None] / np.linalg.norm(centred))
    null = "The spread does not grow with the level"
    score = Score.largest("spread and level", null, ratio, view.names, normal_tail, "normal")
    is_likely = scaled_gain(view, levels**2) > PROPORTIONAL_GAIN
    return replace(score, own_share=1.0) if is_likely else score


def checks(context: Context) -> Iterator[Score]:
    yield from best_of(map(_score, views_of(context)))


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


def _log_slopes(data: Array, power: float) -> Array:
    """The log of the transform's derivative, summed over the series. Power 0 is the logarithm."""
    return np.sum(np.log(power or 1) + (power - 1) * np.log(data), 1)


def _filtered_gain(view: View, power: float) -> float:
    """The gain of the model's own filter on the transformed series."""
    assert view.data is not None
    transformed = view.data**power if power else np.log(view.data)
    before, after = view.filtered(np.column_stack([view.data, transformed])).var(0)
    slopes = _log_slopes(view.data[-view.n :, None], power)
    return float(view.n / 2 * np.log(before / after) + slopes.sum())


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
    curve = mean_test(view.beside(levels[:, None] * view.weights), square, "", "")
    if curve is not None and curve.pvalue <= CURVED and np.sum(square * view.errors) > 0:
        return f"{view.name} grows faster than the model at high levels"
    return None


def _regression(view: View, logs: Candidate) -> Iterator[Candidate]:
    """The series' own lags take logs with it, and the other positive regressors may."""
    own = [each for each in view.regressors if each.variable.lag and each.values.min() > 0]
    others = [each for each in view.exogenous if each.values.min() > 0]
    for logged in [[], others] if others else [[]]:
        gain = logs.gain
        if view.model.response is not None and view.remainder is None and not view.own_lags:
            gain = _least_squares_gain(view, [each.values[-view.n :] for each in own + logged])
        columns = [tuple(each.variable.column or 0 for each in some) for some in (own, logged)]
        yield replace(logs, change=Log(*columns), gain=gain)


def _filtered(view: View, logs: Candidate, levels: Array, data: Array) -> Iterator[Candidate]:
    if view.remainder is not None or np.isnan(data).any():
        yield logs
        return
    gain = max(logs.gain, _filtered_gain(view, 0))
    yield replace(logs, gain=gain)
    power = max(POWERS, key=lambda each: _filtered_gain(view, each))
    yield replace(
        logs,
        change=Root(power),
        gain=_filtered_gain(view, power),
        coefficients=1,
        searched=len(POWERS),
        handicap=PLAINLY_BETTER if gain > 0 else 0,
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
        gain=float(scaled_gain(view, levels**2)),
        coefficients=0,
        variances=levels**2,
        jacobian=_log_slopes(data, 0) if can_log else None,
        shown=Shown(Against("fitted value", levels)),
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
    "The series is on the wrong scale",
    "a missing logarithm",
    Part.BOTH,
    checks,
    candidates,
    fewest_rows=15,
)
