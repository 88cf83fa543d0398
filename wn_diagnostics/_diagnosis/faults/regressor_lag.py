"""Looks for an omitted lag of a regressor."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._core.changes import RegressorLag
from ..._numerics.linalg import Array, partial_out
from ..auxiliary_regressions import f_pvalue
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotAxis, PlotHints
from ..impact import consequences
from ..outcomes import AsymptoticCheck, most_significant
from ..view import NEARLY_ALL, SPANNED, View, views_of

# The longest lag that is tested, and the observations that the sample needs for each lag.
MOST_LAGS = 8
NOBS_PER_LAG = 15


def _lagged(view: View) -> tuple[list[RegressorLag], Array, Array]:
    """Return the lags that the model lacks, and their effects on the residuals.

    The effects are returned twice: as they are, and with the model's regressors partialled out and
    scaled to unit length.
    """
    lags = range(1, min(MOST_LAGS, view.n // NOBS_PER_LAG) + 1)
    free = view.exogenous
    changes = [RegressorLag(each.variable, lag) for each in free for lag in lags]
    if not changes:
        return [], np.empty((view.n, 0)), np.empty((view.n, 0))
    columns = [np.pad(x.values[:-lag], (lag, 0), mode="edge") for x in free for lag in lags]
    # Transposing stores each column contiguously, which halves the time for a long sample.
    values = np.array(columns).T
    patterns = view.filtered(values - values.mean(0))
    new = partial_out(patterns, view.basis)
    lengths = np.linalg.norm(new, axis=0)
    kept = np.flatnonzero(lengths > SPANNED * np.linalg.norm(patterns, axis=0))
    return [changes[j] for j in kept], patterns[:, kept], new[:, kept] / lengths[kept]


def _check(view: View) -> AsymptoticCheck | None:
    """Apply `added_variable_test` to each lag separately, and return the most significant."""
    changes, _, new = _lagged(view)
    if not changes:
        return None
    degrees = view.df_resid - 1
    robust = new.T**2 @ (view.errors**2 / view.one_minus_leverage) * view.df_resid
    shares = (new.T @ view.errors) ** 2 / np.maximum(robust, view.squares)
    statistics = shares / (1 - np.minimum(shares, NEARLY_ALL)) * degrees
    pvalue_of = partial(f_pvalue, numerator=1, denominator=degrees)
    null = "The omitted lags of the regressors have zero coefficients"
    # Short lags are the most likely, so lag k gets a share of the significance level in proportion
    # to 1 / k (a weighted Bonferroni bound).
    lags = np.array([each.lag for each in changes])
    multipliers = lags * np.sum(1 / lags)
    best = int(
        np.argmin([pvalue_of(x) * m for x, m in zip(statistics[:, 0], multipliers, strict=True)])
    )
    check = AsymptoticCheck.largest(
        "lagged regressors", null, statistics[best], view.names, pvalue_of, "F"
    )
    return check.among(multipliers[best])


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    yield from most_significant(map(_check, views_of(context)))


def candidates(view: View) -> Iterator[Candidate]:
    changes, patterns, new = _lagged(view)
    if not changes:
        return
    best = int(np.abs(new.T @ view.errors).argmax())
    change = changes[best]
    added = view.add(patterns[:, [best]])
    name = change.variable.name
    values = next(each.values for each in view.regressors if each.variable == change.variable)
    yield Candidate(
        kind="regressor_lag",
        series=view.name,
        evidence=f"{view.name} depends on {name} at lag {change.lag}",
        change=change,
        increase=added.increase,
        # Short lags are the most likely, so the penalty grows with the lag.
        alternatives=len({each.variable for each in changes}) * change.lag**2,
        lag=change.lag,
        explained=added.explained,
        shown=PlotHints(PlotAxis(f"{name} at lag {change.lag}", view.past(values, change.lag))),
    )


FAULT = Fault(
    "regressor_lag",
    "functional_form",
    "The mean equation omits a lag of a regressor",
    "an omitted lag of a regressor",
    Part.MEAN,
    checks,
    candidates,
    consequences(
        "The coefficients of the regressors that are correlated with the omitted lag are biased.",
        "Forecasts miss the delayed effect.",
    ),
    needs_own_test=True,
    min_df_resid=20,
)
