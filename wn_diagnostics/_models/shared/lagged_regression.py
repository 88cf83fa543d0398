"""Gives the degrees of freedom and the bootstrap of a regression on lagged dependent variables."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import Residuals
from ..._core.refit import Refit, Shuffle, Wants
from ..._numerics.linalg import Array, Sample, column_basis, partial_out
from ..._utility.checks import counted
from ..._utility.exceptions import CalibrationWarning
from .lag_functions import STORED_ROUNDING
from .least_squares import LeastSquares, stacked_lags
from .one_step import OneStep, autoregressive_responses
from .own_lags import OwnLags, find_own_lags

NO_LAGS = (
    "The package assumes that no regressor is a lag of the dependent variable. If k of them are, "
    "pass model_df=k, which corrects the portmanteau tests of serial correlation."
)
# `LeastSquares` stores every lag up to the longest in each replication. If observations times lags
# exceed this, the bootstrap uses `OneStep`, which needs less memory.
MAX_STACKED_NUMBERS = 200_000


class InDifferences(LeastSquares):
    """The bootstrap of a regression in differences, such as an ECM, which simulates the level."""

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        sample = super().__call__(shuffle, wants)
        levels = sample.rebuilt
        assert levels is not None
        changes = levels._replace(change=lambda: np.diff(levels.change(), axis=-2))
        return replace(sample, rebuilt=changes)


def with_own_lags(residuals: Residuals, own: OwnLags, **info: Any) -> Residuals:
    """Add these lags to the order and the degrees of freedom. `info` sets other model fields."""
    model = replace(
        residuals.model,
        order=max(residuals.model.order, *own.lag_counts),
        lag_counts=dict(Counter(residuals.model.lag_counts) + Counter(own.lag_counts)),
        **info,
    )
    note = (
        f"model_df counts {counted(own.count, 'regressor')} built from lags of the dependent "
        "variable, and assumes that the other regressors are exogenous."
    )
    notes = (*residuals.notes, note)
    return replace(residuals, model_df=residuals.model_df + own.count, notes=notes, model=model)


def with_lags_in_exog(residuals: Residuals, y: Array, exog: Array | None) -> Residuals:
    """Count lags of y among the exogenous regressors, and warn that the bootstrap fixes them."""
    own = find_own_lags(y, exog) if residuals.model.fitted else None
    if own is None:
        return residuals
    problem = CalibrationWarning(
        "The exogenous regressors include lags of the dependent variable. The bootstrap holds "
        "them fixed, which makes its p-values unreliable. Specify them as AR terms of the model, "
        'or use method="lm".'
    )
    return with_own_lags(
        residuals,
        own,
        warnings=(*residuals.model.warnings, problem),
        n_exog=max(residuals.model.n_exog - own.count, 0),
    )


def responses_of(own: OwnLags, coefs: Array, shape: tuple[int, ...]) -> Array:
    """Return the impulse response of each column of an (n, d) design matrix to a unit error."""
    responses = np.zeros(shape)
    responses[:, own.columns] = autoregressive_responses(coefs[:, 0], own.lag_map, shape[0])
    return responses


def filtered_refit(
    resid: Array, design: Array, responses: Array, sd: Array | None = None
) -> OneStep:
    """Return a bootstrap in which the regressors follow these impulse responses to the errors.

    For a weighted fit, `resid` and `design` are weighted, and `sd` undoes the weights. The
    regression is linear, so one Gauss-Newton step re-estimates it exactly.
    """
    unweighted = design if sd is None else design * sd
    return OneStep(resid, unweighted[:, None], responses[:, None, None], sd)


def _with_presample(series: Array, columns: Array, lag_map: Array) -> Array:
    """Prepend the presample values of the series, recovered from the first rows of its lags."""
    order = len(lag_map)
    gaps = columns - stacked_lags(np.pad(series, [(order, 0), (0, 0)]), order) @ lag_map
    gaps = gaps[:order] - np.median(gaps[order:], axis=0)
    # In row t of the regressors, presample value j appears as lag order + t - j.
    padded = np.vstack([lag_map, np.zeros_like(lag_map)])
    holds = padded[order - 1 + np.subtract.outer(np.arange(order), np.arange(order))]
    equations = holds.transpose(0, 2, 1).reshape(-1, order)
    presample = np.linalg.lstsq(equations, gaps.ravel(), rcond=None)[0]
    return np.vstack([presample[:, None], series])


def _lagged_series(y: Array, design: Array, own: OwnLags) -> Array:
    """Return the (n, 1) series whose lags are regressors: y, or its level if y is a difference."""
    for column, term, scale in own.matches:
        if term.kind == "level":
            total = np.cumsum(y, axis=0)
            return total + design[term.lag, column] / scale - total[0]
    return y


def autoregressive_refit(y: Array, design: Array, own: OwnLags) -> Refit:
    """Return the bootstrap of an unweighted regression of the (n, 1) series y on its own lags."""
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    params = np.linalg.lstsq(design / norms, y[:, 0], rcond=None)[0] / norms
    resid = partial_out(y, column_basis(design))
    coefs = own.coefs(params)
    lag_map = own.lag_map
    is_plain = own.count == own.linear_count == len(own.columns)
    if is_plain and len(y) * len(lag_map) <= MAX_STACKED_NUMBERS:
        columns = design[:, own.columns]
        fixed = np.delete(design, own.columns, 1)
        series = _with_presample(_lagged_series(y, design, own), columns, lag_map)
        rebuilt = stacked_lags(series, len(lag_map)) @ lag_map
        unexplained = partial_out(columns - rebuilt, column_basis(fixed)) / np.abs(lag_map).max(0)
        if np.abs(unexplained).max() < STORED_ROUNDING * resid.std():
            maker = InDifferences if own.of_level else LeastSquares
            return maker(series, resid, fixed, coefs, lag_map)
    # The series cannot be rebuilt exactly: observations are missing inside the sample, or the lags
    # are long, collinear, nonlinear or combined with other regressors.
    return filtered_refit(resid, design, responses_of(own, coefs, design.shape))
