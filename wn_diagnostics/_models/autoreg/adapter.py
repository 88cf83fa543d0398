"""Reads the residuals of statsmodels' AutoReg, ARDL and UECM."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.tsa.ar_model import AutoRegResults
from statsmodels.tsa.ardl import UECM

from ..._core import ModelInfo, Residuals
from ..._numerics.linalg import Array
from ..._utility.exceptions import DataError
from ..shared.lagged_regression import autoregressive_refit, with_own_lags
from ..shared.least_squares import LeastSquares, stacked_lags
from ..shared.own_lags import find_own_lags
from ..shared.reading import (
    ESTIMATED_ON_OTHER_DATA,
    MeanOnly,
    check_inexact,
    labels,
    periods,
    presample_notes,
    require_data,
    splice_warnings,
    with_exact_zeros,
)
from . import specification as autoregression


def _declared_lags(design: Array, lags: Array) -> tuple[Array, Array]:
    """Find the regressors that are lags of y, or differences of consecutive lags.

    Return their positions in `design`, and the matrix that multiplies `lags` to give them.
    """
    order = lags.shape[1]
    candidates = np.hstack([np.eye(order), (np.eye(order) - np.eye(order, k=-1))[:, :-1]])
    series = lags @ candidates
    found = {}
    for j, column in enumerate(design.T):
        same = np.flatnonzero((series == column[:, None]).all(0))
        if len(same):
            found[j] = same[0]
    return np.array(list(found), dtype=int), candidates[:, list(found.values())]


def _periods(model: Any) -> dict[str, Any]:
    terms = getattr(getattr(model, "_deterministics", None), "terms", ())
    own = model.period if model.seasonal else None
    return periods(own, *(getattr(term, "period", None) for term in terms))


def _autoreg(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog, model._x)
    design = np.asarray(model._x)
    params = np.asarray(results.params)
    if design.shape[1] != len(params):
        raise DataError(
            "The fit's coefficients do not match its regressors: in this version of statsmodels, "
            "apply() and append() of an ARDL lose its lags. Upgrade statsmodels, or fit again."
        )
    response = np.reshape(model._y, (-1, 1))
    # Older statsmodels computes a UECM's residuals from the level of y, so they are recomputed.
    resid = response - design @ params[:, None]
    check_inexact(resid, model.endog, model.endog_names)
    resid = with_exact_zeros(resid, model.endog)
    error_correction = isinstance(model, UECM)
    ar_lags = list(model.ar_lags or [])
    n = len(resid)
    order = max([*ar_lags, int(error_correction)])
    is_applied = "different dataset" in getattr(results, "_summary_text", "")
    residuals = Residuals(
        resid,
        **labels(model, n),
        regressors=design,
        notes=presample_notes(len(model.endog) - n),
        model=ModelInfo(
            label=f"{type(model).__name__}({order})",
            order=order,
            family="AutoReg",
            specification=autoregression.describe(results, resid, not is_applied),
            spec={"trend": model.trend, "lags": ar_lags},
            endog=model.endog,
            response=response,
            fitted=False,
            **_periods(model),
            warnings=splice_warnings(model),
        ),
    )
    if is_applied:
        return replace(residuals, notes=(*residuals.notes, ESTIMATED_ON_OTHER_DATA))

    y = np.reshape(model.endog, (-1, 1))[-n - order :].astype(float)
    lag_columns, lag_map = _declared_lags(design, stacked_lags(y, order))
    has_exog = model.exog is not None or getattr(model, "fixed", None) is not None
    own = find_own_lags(response, design) if has_exog else None
    if own is not None and set(own.columns) > set(lag_columns):
        # The user has put further lags among the exogenous regressors.
        estimator = MeanOnly(partial(autoregressive_refit, response, design, own))
        return with_own_lags(
            residuals, own, fitted=True, coefs=own.coefs(params), estimator=estimator
        )

    coefs = lag_map @ params[lag_columns, None]
    if error_correction:
        coefs[0] += 1
    fixed = np.delete(design, lag_columns, 1)
    info = replace(
        residuals.model,
        fitted=True,
        lag_counts=dict.fromkeys(ar_lags, 1),
        coefs=coefs,
        estimator=MeanOnly(partial(LeastSquares, y, resid, fixed, coefs, lag_map)),
    )
    return replace(residuals, model_df=len(lag_columns), model=info)


ADAPTERS = {AutoRegResults: _autoreg}
